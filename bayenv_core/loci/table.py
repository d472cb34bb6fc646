"""The listed loci: their rows of `loci.tsv`, their close-ups for the report, and their copy for later jobs.

A locus's lead is its strongest SNP, and evidence is a weighted 1/p.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.genes.annotation import GeneIndex
from bayenv_core.io.results import Columns
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import COPY_R2, Stretches, evenly_spaced, unit
from bayenv_core.loci.evidence import Evidence
from bayenv_core.loci.search import Locus
from bayenv_core.quality.snps import Snps
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import ENVIRONMENT, Test

# The columns of `results/loci.tsv` and `suggestive.tsv`: a row for each locus.

LIKELY_SHARE = 0.9  # of a locus's evidence, which its likely causal SNPs hold
_MOST_NAMED = 20  # positions given in the column `likely_snps`
_LEAST_ALIKE = 5  # a block with this many SNPs that cannot be told apart has no likely SNPs


def finders_of(locus: Locus, evidence: Evidence, enough: float) -> tuple[Test, list[str]]:
    """Return a locus's best test, and the names of the test types that would have listed it alone.

    A set of tests suffices if its weighted mean evidence reaches `enough`, or it holds half of the total.
    Tests of the environment are preferred, as XᵀX is often higher at a locus that follows a covariate.
    Test types of the environment are named only if the best test is of the environment.
    """
    tests, weights = evidence.tests, evidence.test_weights
    weighted = locus.by_test * weights

    def suffices(chosen: np.ndarray) -> bool:
        return bool(
            chosen.any() and weighted[chosen].sum() >= min(enough * weights[chosen].sum(), weighted.sum() / 2)
        )

    environment = np.array([test.test_type.family == ENVIRONMENT for test in tests])
    best = tests[int((weighted * (environment if suffices(environment) else ~environment)).argmax())]
    test_types = [
        test_type
        for test_type in dict.fromkeys(test.test_type for test in tests)
        if test_type.family in (best.test_type.family, test_type.name)
    ]
    return best, [
        test_type.name
        for test_type in test_types
        if test_type is best.test_type or suffices(np.array([t.test_type is test_type for t in tests]))
    ]


def _alike(locus: Locus, store: CountStore) -> int:
    """Count the SNPs that cannot be told from the lead: by their evidence, or by individuals' genotypes."""
    alike = locus.leading
    if store.called or store.individuals is not None:
        genotypes = unit(Snps.at(store, np.append(locus.lead, locus.support)).centred_genotypes())
        alike = np.union1d(alike, locus.support[np.square(genotypes[1:] @ genotypes[0]) > COPY_R2])
    return len(alike)


def _likely_snps(locus: Locus, store: CountStore, background: Background) -> tuple[str, int]:
    """Return the positions of the fewest SNPs that hold 90% of the evidence, with ties, and their number.

    In a block of many SNPs that are alike, only chance puts one before another, so none is named.
    """
    last = np.searchsorted(locus.evidence.cumsum(), LIKELY_SHARE * locus.evidence.sum())
    likely = locus.rows[locus.evidence >= locus.evidence[last]]
    in_block = background.blocks.contains(locus.support).any()
    if in_block and (alike := _alike(locus, store)) >= _LEAST_ALIKE:
        return "NA", max(alike, len(likely))
    first, final = locus.extent
    positions = store.take(likely[(likely >= first) & (likely <= final)][:_MOST_NAMED]).pos
    return ",".join(map(str, dict.fromkeys(positions.tolist()))) or "NA", len(likely)


def _row(locus: Locus, evidence: Evidence, store: CountStore, background: Background) -> dict[str, Any]:
    """Return the table's cells that come from a locus's own SNPs."""
    sites, pieces = store.take([locus.lead, *locus.extent]), store.take(locus.elsewhere)
    likely, likely_count = _likely_snps(locus, store, background)
    contigs = [name for name in dict.fromkeys(pieces.chrom) if name != sites.chrom[0]]
    return {
        "start": sites.pos[1],
        "end": sites.pos[2],
        "snps": len(locus.support),
        "locus_p": min(evidence.weight_at(sites.maf[0]) / locus.clump.evidence, 1),
        "likely_snps": likely,
        "likely_snp_count": likely_count,
        "other_contigs": ",".join(contigs) or "NA",
        "other_pieces": ",".join(map("{}:{}".format, pieces.chrom, pieces.pos)) or "NA",
    }


def loci_table(
    loci: list[Locus],
    q: np.ndarray,
    test_types: list[list[str]],
    checks: Columns,
    evidence: Evidence,
    store: CountStore,
    background: Background,
    genes: GeneIndex | None,
) -> Columns:
    """Return the table's columns, in the order of `loci`.

    `q` and `test_types` have each locus's q-value and its names from `finders_of`. `checks` has the columns
    from `check_leads`, and `flags`.
    """
    rows = [_row(locus, evidence, store, background) for locus in loci]
    lead = store.take(locus.lead for locus in loci)

    def columns_of(dtype: type, *names: str) -> Columns:
        return {name: np.array([row[name] for row in rows], dtype) for name in names}

    extent = columns_of(np.int64, "start", "end", "snps")
    return {
        **{"chrom": lead.chrom, **extent},
        **{"lead_pos": lead.pos, "lead_id": lead.id, "ref": lead.ref, "alt": lead.alt, "maf": lead.maf},
        **{"tests": np.array(list(map(",".join, test_types)), object), "covariates": checks["covariates"]},
        **{**columns_of(float, "locus_p"), "locus_q": q},
        **{name: checks[name] for name in ("covariate_p", "one_population", "top_population")},
        **(genes.nearest(lead.chrom, extent["start"], extent["end"]) if genes else {}),
        **{name: checks[name] for name in ("log10_bf", "frequency_change")},
        **columns_of(object, "likely_snps"),
        **columns_of(np.int64, "likely_snp_count"),
        **columns_of(object, "other_contigs"),
        "flags": checks["flags"],
        **columns_of(object, "other_pieces"),
    }


# What the report draws of one locus: the SNPs in and around it, and the genes there.

CLOSE_UPS = 5  # loci that the report plots in detail
_LEAST_FLANK = 40  # the fewest SNPs shown on each side of the locus
_EVEN_SNPS, _BEST_SNPS = 1500, 300  # the most SNPs plotted: evenly spaced ones, plus the strongest


def close_up(
    locus: Locus,
    test: Test,
    scans: Scans,
    background: Background,
    contigs: Stretches,
    genes: GeneIndex | None,
) -> dict[str, Any] | None:
    """Return the data for a locus's regional plot, or None for a SNP that has no neighbours."""
    store, contig = scans.store, int(contigs.index_of(np.array(locus.lead)))
    support = locus.support
    flank = max(_LEAST_FLANK, (support[-1] - support[0]) // 2)
    start, stop = (
        max(support[0] - flank, contigs.starts[contig]),
        min(support[-1] + 1 + flank, contigs.stops[contig]),
    )
    if stop - start == 1:
        return None
    values = scans.values(test, start, stop)
    known = np.flatnonzero(np.isfinite(values))
    best = known[np.argsort(-values[known], kind="stable")[:_BEST_SNPS]]
    rows = start + np.unique(np.concatenate([evenly_spaced(known, _EVEN_SNPS), best]))
    patterns, sites = (
        store.at(rows, lambda a, b: background.patterns(store.counts(a, b))),
        store.at(rows, store.index),
    )
    name, first, last = store.contigs[sites["contig"][0]], sites["pos"][0], sites["pos"][-1]
    near = (
        [gene for gene in genes.genes if gene.contig == name and gene.end >= first and gene.start <= last]
        if genes
        else []
    )
    return {
        "test": test.stem,
        "positions": sites["pos"].tolist(),
        "values": values[rows - start].tolist(),
        "r2": np.square(unit(patterns) @ unit(locus.clump.pattern), dtype=np.float64).round(2).tolist(),
        "genes": [[gene.start, gene.end, gene.name] for gene in near],
    }


# The listed loci and each SNP's evidence, as the findings job leaves them for the jobs that follow it.

_FILE = "loci.npz"


class StoredLoci(NamedTuple):
    """SNPs are known by their rows in the count store."""

    leads: np.ndarray  # each locus's strongest SNP
    extents: np.ndarray  # (loci, 2): the first and the last SNP
    follows: np.ndarray  # the covariate that each follows most closely; "" if none, or if it is flagged
    evidence_rows: np.ndarray  # of all SNPs that have any evidence, ascending
    evidence: np.ndarray  # the weighted mean of 1/p over the tests
    doubtful: np.ndarray  # the SNPs that are sex-linked, or in a locus with a flag on its genotypes

    def save(self, folder: PathArg) -> None:
        np.savez(Path(folder, _FILE), allow_pickle=False, **self._asdict())

    @classmethod
    def load(cls, folder: PathArg) -> "StoredLoci":
        with np.load(Path(folder, _FILE)) as stored:
            return cls(*(stored[name] for name in cls._fields))
