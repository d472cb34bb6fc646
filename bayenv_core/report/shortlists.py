"""Choose what the report has room for: the main covariates, and the top SNPs outside the loci."""

from collections import defaultdict

import numpy as np

from bayenv_core.findings.loci.history import are_alike, counted_departures
from bayenv_core.report.summaries import Findings, Outcome, Row

_MOST_COVARIATES = 6  # that get their own figures and tables on the page
_MOST_SUGGESTIVE = 100  # rows in the table of top SNPs outside the loci


def top_covariates(findings: Findings) -> list[str]:
    """Return the covariates to show, ranked by how many loci they fit best, then by their top SNP.

    If there are too many, only the best of each group of nearly identical covariates is kept.
    """
    # Each covariate's least p-value (or rank), and minus its greatest statistic, in its first test.
    top_snp: dict[str, tuple[float, float]] = {}
    for outcome in findings.outcomes:
        if outcome.test.test_type.per_covariate:
            p_value = min(map(outcome.p_or_rank, outcome.snps), default=1)
            top_snp.setdefault(str(outcome.test.covariate), (p_value, -outcome.summary["greatest"]))
    locus_counts = findings.tallies["by_lead_covariate"]
    ranked = sorted(
        findings.covariates, key=lambda name: (-locus_counts.get(name, 0), top_snp.get(name, (1, 0)))
    )
    if len(ranked) <= _MOST_COVARIATES:
        return ranked
    best = {min(group, key=ranked.index) for group in findings.groups}
    return [name for name in ranked if name in best][:_MOST_COVARIATES]


def shown_outcomes(findings: Findings, covariates: list[str]) -> list[Outcome]:
    """Return the tests to show, ordered by test type and then as in `covariates`."""
    shown = []
    for test_type, outcomes in findings.by_test_type.items():
        by_covariate = {outcome.test.covariate: outcome for outcome in outcomes}
        shown += [by_covariate[name] for name in covariates] if test_type.per_covariate else outcomes
    return shown


def _site(snp: Row) -> tuple[object, ...]:
    return tuple(snp[name] for name in ("chrom", "pos", "id", "ref", "alt"))


def _matches_lineage(snp: Row, findings: Findings) -> bool:
    """Return whether the SNP has the frequency pattern of a lineage that was set aside as history."""
    patterns = np.array([lineage["pattern"] for lineage in findings.tallies["lineages"]])
    return len(patterns) > 0 and bool(
        are_alike(counted_departures(np.array([snp["counts"]])), patterns).any()
    )


def suggestive_snps(findings: Findings, window: int) -> list[Row]:
    """Return the top-ranked SNPs that lie more than `window` bases from every locus, best first.

    Each appears once, with three more keys: `outcome` is its best test, and `test_types` and `covariates`
    name all those that rank it high.
    """
    if findings.locus_count > len(findings.loci):
        return []  # any of them may lie in a locus that is not listed
    margin, spans = window * findings.genome.has_positions, defaultdict(list)
    listed = set(map(_site, findings.loci))
    for locus in (locus for locus in findings.loci if locus["start"]):  # skip loci without positions
        spans[locus["chrom"]].append((locus["start"] - margin, locus["end"] + margin))
        for contig in locus["other_contigs"].split(",") if locus["other_contigs"] != "NA" else ():
            spans[contig].append((0, np.inf))
    hits_by_site = defaultdict(list)
    for outcome in findings.outcomes:
        for snp in outcome.snps:
            near = any(start <= snp["pos"] <= end for start, end in spans[snp["chrom"]])
            if not near and (site := _site(snp)) not in listed and not _matches_lineage(snp, findings):
                hits_by_site[site].append((outcome.p_or_rank(snp), outcome, snp))
    ordered = [sorted(seen, key=lambda each: each[0]) for seen in hits_by_site.values()]
    rows = []
    for seen in sorted(ordered, key=lambda seen: (seen[0][0], -len(seen)))[:_MOST_SUGGESTIVE]:
        (_, outcome, snp), tests = seen[0], [outcome.test for _, outcome, _ in seen]
        type_names = [
            test_type.name
            for test_type in findings.by_test_type
            if any(test.test_type is test_type for test in tests)
        ]
        names = dict.fromkeys(test.covariate for test in tests if test.test_type.per_covariate)
        rows.append(snp | {"outcome": outcome, "test_types": type_names, "covariates": list(names)})
    return rows
