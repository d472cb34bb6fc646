"""What the other methods list, as loci by our linkage, and how that overlaps our own list."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, read_json
from bayenv_core.io.results import Columns
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import Stretches
from bayenv_core.loci.search import Locus, find_clumps, join_pieces

_MOST_JOINED = 2000  # clumps that are compared in pairs. Weaker ones count as a locus each


def _rows_of(locus: Locus) -> np.ndarray:
    """Return the SNPs within a locus's extent, and those with evidence in its other pieces."""
    return np.union1d(np.arange(locus.extent[0], locus.extent[1] + 1), locus.rows if locus.elsewhere else [])


class OtherMethods:
    """Reads the `folder` that `write_comparison` made."""

    def __init__(self, folder: PathArg) -> None:
        self._random = read_json(Path(folder, "account.json"))["random"]
        self._listed = {}  # by method: each SNP once, strongest first, with its least p-value
        with np.load(Path(folder, "listed.npz")) as stored:
            for name, (rows, p) in stored.items():
                order = np.argsort(p, kind="stable")
                order = order[np.sort(np.unique(rows[order], return_index=True)[1])]
                self._listed[name] = rows[order].astype(np.int64), p[order]

    def _finds(self, loci: Sequence[Locus]) -> dict[str, list[bool]]:
        listed, own = (
            {name: set(rows.tolist()) for name, (rows, _) in self._listed.items()},
            list(map(_rows_of, loci)),
        )
        return {name: [not rows.isdisjoint(each.tolist()) for each in own] for name, rows in listed.items()}

    def column(self, loci: Sequence[Locus]) -> np.ndarray:
        """Return for each locus the names of the methods that list any of its SNPs."""
        finds = self._finds(loci)
        names = ([name for name in finds if finds[name][number]] for number in range(len(loci)))
        return np.array([",".join(own) or "NA" for own in names], object)

    def summary(
        self,
        loci: Sequence[Locus],
        store: CountStore,
        background: Background,
        contigs: Stretches,
        covariates: Mapping[str, np.ndarray],
        window: int,
    ) -> Columns:
        """Return the columns of results/comparison/summary.tsv. `loci` are ours."""
        ours, finds = np.concatenate([[], *map(_rows_of, loci)]), self._finds(loci)
        supporting = sum(len(locus.support) for locus in loci)
        rows = [("bayenv", supporting, len(loci), supporting, len(loci), np.nan, np.nan, np.nan)]
        for name, (listed, p) in self._listed.items():
            clumps, _ = find_clumps(store, background, contigs, listed, 1 / p)
            events = len(join_pieces(clumps[:_MOST_JOINED], store, contigs, covariates, window))
            events += len(clumps[_MOST_JOINED:])
            random = sorted(self._random.get(name, [np.nan] * 3))
            shared = int(np.isin(listed, ours).sum()), sum(finds[name])
            rows.append((name, len(listed), events, *shared, random[len(random) // 2], random[1], random[-2]))
        names = "method", "snps", "loci", "shared_snps", "shared_loci"
        names_of_random = "random_median_snps", "random_low_snps", "random_high_snps"
        columns = zip((*names, *names_of_random), zip(*rows, strict=True), strict=True)
        return {name: np.array(cells, object if name == "method" else float) for name, cells in columns}
