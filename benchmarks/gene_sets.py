"""Error rates, power and cost of the test of gene sets, on linked studies with made-up genes.

Give it the folders of studies with a truth.tsv, such as those that benchmarks.linked keeps.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from bayenv_core.counts.store import CountStore
from bayenv_core.genes.annotation import Gene, GeneIndex
from bayenv_core.linkage.background import Background
from bayenv_core.loci.table import StoredLoci
from bayenv_core.results.enrichment import score_genes, set_table
from benchmarks.linked.folders import read_table
from benchmarks.power.ours import Workflow

_GENES, _GENIC_SHARE = 3000, 0.4
_ANNOTATIONS = 30  # of each study. In any one, the long genes hold more or fewer loci by chance
_NULL_SETS, _TRIED_SETS = 1000, 10
_SET_SIZE, _CLUSTER_SIZE = 25, 40
_OTHER_SETS = 100  # that a planted set is tested beside, when it is judged by its q-value


def made_up_genes(rng: np.random.Generator, store: CountStore, causes: pd.DataFrame) -> pd.DataFrame:
    """Their lengths vary a hundredfold. The gene that is nearest to a cause is moved onto it."""
    sites = pd.DataFrame(store.index(0, store.snps)[["contig", "pos"]])
    ends = sites.groupby("contig")["pos"].max()
    genes = []
    for contig, end in ends.items():
        count = max(1, round(_GENES * end / ends.sum()))
        lengths, gaps = rng.lognormal(0, 1, count), rng.exponential(1, count)
        lengths, gaps = lengths * _GENIC_SHARE / lengths.sum(), gaps * (1 - _GENIC_SHARE) / gaps.sum()
        stops = (lengths + gaps).cumsum() * end
        spans = {"start": (stops - lengths * end).astype(int) + 1, "end": stops.astype(int) + 1}
        genes.append(pd.DataFrame({"chrom": store.contigs[contig], **spans, "selected": False}))
    table = pd.concat(genes).sort_values(["chrom", "start"], ignore_index=True)
    for chrom, position in zip(causes["chrom"], causes["start"], strict=True):
        gene = np.maximum(table["start"] - position, position - table["end"])[
            table["chrom"] == chrom
        ].idxmin()
        table.loc[gene, ["start", "end"]] += position - np.clip(
            position, table["start"][gene], table["end"][gene]
        )
        table.loc[gene, "selected"] = True
    return table.sort_values(["chrom", "start"], ignore_index=True)


def _measure_once(folder: Path, seed: int) -> dict[str, float]:
    rng, store = np.random.default_rng(seed), CountStore(folder / "work/study/counts")
    truth = read_table(folder / "truth.tsv")
    genes = made_up_genes(rng, store, truth[(truth["kind"] != "inversion") & (truth["effect"] != 0)])
    index = GeneIndex([Gene(row.chrom, row.start, row.end, "") for row in genes.itertuples()])
    selected, everyone = np.flatnonzero(genes["selected"]), np.arange(len(genes))
    longest = np.argsort((genes["start"] - genes["end"]).to_numpy())[: len(genes) // 10]

    def drawn(among: np.ndarray, most: int) -> list[np.ndarray]:
        return [
            rng.choice(among, size, replace=False) for size in np.geomspace(5, most, _NULL_SETS).astype(int)
        ]

    def planted() -> np.ndarray:
        half = rng.choice(selected, -(-len(selected) // 2), replace=False)
        return np.union1d(half, rng.choice(everyone, _SET_SIZE - len(half), replace=False))

    kinds = {"random": drawn(everyone, 300), "long": drawn(longest, 100), "cluster": list[np.ndarray]()}
    kinds["planted"] = [planted() for _ in range(_TRIED_SETS if len(selected) else 0)]
    for _, inversion in truth[(truth["kind"] == "inversion") & (truth["effect"] != 0)].iterrows():
        within = (genes["chrom"] == inversion["chrom"]) & genes["start"].between(
            inversion["start"], inversion["end"]
        )
        inside = genes.index[within]
        firsts = rng.integers(max(len(inside) - _CLUSTER_SIZE, 0) + 1, size=_TRIED_SETS)
        kinds["cluster"] += [inside[first : first + _CLUSTER_SIZE].to_numpy() for first in firsts]
    sets = {f"{kind} {n}": ("", len(own), own) for kind, each in kinds.items() for n, own in enumerate(each)}

    started = time.process_time()
    loci, background = (
        StoredLoci.load(folder / "work/findings"),
        Background.load(folder / "work/study/background.npz"),
    )
    table = pd.DataFrame(set_table(sets, score_genes(store, index, loci, background), [""] * len(genes)))
    seconds = time.process_time() - started
    p = {kind: table["p"][table["set"].str.startswith(kind)].dropna() for kind in kinds}
    return {
        **{f"{kind} p<0.01": (p[kind] < 0.01).mean() for kind in ("random", "long")},
        "random p<0.001": (p["random"] < 0.001).mean(),
        **{f"{kind} found": (p[kind] < 0.05 / _OTHER_SETS).mean() for kind in ("planted", "cluster")},
        "loci listed": len(loci.leads),
        "s per 10,000 sets": seconds * 10_000 / len(sets),
    }


def measure(folder: Path) -> pd.Series:
    return pd.DataFrame([_measure_once(folder, seed) for seed in range(_ANNOTATIONS)]).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    rows = {}
    for folder in parser.parse_args().folders:
        Workflow(cores=1, afresh=False).loci(folder)
        rows[folder.name] = measure(folder)
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(4).to_string())


if __name__ == "__main__":
    main()
