"""The columns of `results/loci.tsv` and `suggestive.tsv`: a row for each locus.

A locus's lead is its strongest SNP, and evidence is a weighted 1/p.
"""

from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.findings.loci.listing import Locus
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.printing.columns import Columns
from bayenv_core.quality.snps import Snps
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test
from bayenv_core.structure.background import Background
from bayenv_core.structure.patterns import COPY_R2, unit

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
