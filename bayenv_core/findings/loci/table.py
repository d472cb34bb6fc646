"""`results/loci.tsv`: a row for each locus.

A locus's lead is its strongest SNP, and evidence is a weighted 1/p.
"""

from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.findings.loci.listing import Locus
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test

LIKELY_SHARE = 0.9  # of a locus's evidence, which its likely causal SNPs hold
_MOST_NAMED = 20  # positions given in the column `likely_snps`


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


def likely_rows(locus: Locus, evidence: Evidence) -> np.ndarray:
    """Return the rows of the fewest SNPs that hold 90% of the locus's evidence, best first, with ties."""
    totals = evidence.totals[locus.evidence_indices]
    order = np.argsort(-totals, kind="stable")
    last = order[np.searchsorted(totals[order].cumsum(), LIKELY_SHARE * totals.sum())]
    return np.asarray(evidence.rows[locus.evidence_indices[order[totals[order] >= totals[last]]]])


def _row(locus: Locus, evidence: Evidence, store: CountStore) -> dict[str, Any]:
    """Return the table's cells that come from a locus's own SNPs. Positions are on its lead's contig."""
    contig = store.index(locus.lead, locus.lead + 1)["contig"][0]
    support, likely = store.at(locus.support, store.index), likely_rows(locus, evidence)
    others = [store.contigs[store.index(clump.lead, clump.lead + 1)["contig"][0]] for clump in locus.clumps]
    others = [name for name in dict.fromkeys(others) if name != store.contigs[contig]]
    named = np.concatenate([store.index(row, row + 1) for row in likely[:_MOST_NAMED]])
    positions, lead = (
        support["pos"][support["contig"] == contig],
        evidence.within(locus.lead, locus.lead).start,
    )
    return {
        "start": positions[0],
        "end": positions[-1],
        "snps": len(support),
        "locus_p": min(evidence.snp_weights[lead] / evidence.totals[lead], 1),
        "likely_snps": ",".join(map(str, dict.fromkeys(named["pos"][named["contig"] == contig].tolist()))),
        "likely_snp_count": len(likely),
        "other_contigs": ",".join(others) or "NA",
    }


def loci_table(
    loci: list[Locus],
    q: np.ndarray,
    test_types: list[list[str]],
    checks: Columns,
    evidence: Evidence,
    store: CountStore,
    genes: GeneIndex | None,
) -> Columns:
    """Return the table's columns, in the order of `loci`.

    `q` and `test_types` have each locus's q-value and its names from `finders_of`. `checks` has the columns
    from `check_leads`, and `flags`.
    """
    rows, lead = [_row(locus, evidence, store) for locus in loci], store.take(locus.lead for locus in loci)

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
    }
