"""Choose what the report has room for: the main covariates, and the top SNPs of a run with no loci."""

from collections import defaultdict

from bayenv_core.report.summaries import Findings, Outcome, Row

_MOST_COVARIATES = 6  # that get their own figures and tables on the page
_MOST_SNPS = 100  # rows in the table of top SNPs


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


def top_snps(findings: Findings) -> list[Row]:
    """Return the top-ranked SNPs, best first, for a run without p-values.

    Each appears once, with three more keys: `outcome` is its best test, and `test_types` and `covariates`
    name all those that rank it high.
    """
    hits_by_site = defaultdict(list)
    for outcome in findings.outcomes:
        for snp in outcome.snps:
            hits_by_site[_site(snp)].append((outcome.p_or_rank(snp), outcome, snp))
    ordered = [sorted(seen, key=lambda each: each[0]) for seen in hits_by_site.values()]
    rows = []
    for seen in sorted(ordered, key=lambda seen: (seen[0][0], -len(seen)))[:_MOST_SNPS]:
        (_, outcome, snp), tests = seen[0], [outcome.test for _, outcome, _ in seen]
        type_names = [
            test_type.name
            for test_type in findings.by_test_type
            if any(test.test_type is test_type for test in tests)
        ]
        names = dict.fromkeys(test.covariate for test in tests if test.test_type.per_covariate)
        rows.append(snp | {"outcome": outcome, "test_types": type_names, "covariates": list(names)})
    return rows
