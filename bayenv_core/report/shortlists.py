"""What the page has room for: the most telling covariates, and the strongest SNPs outside the loci."""

from collections import defaultdict

import numpy as np

from bayenv_core.findings.loci.history import are_alike, counted_departures
from bayenv_core.report.summaries import Findings, Outcome, Row

_MOST_COVARIATES = 6
_MOST_LEADS = 100


def telling_covariates(findings: Findings) -> list[str]:
    """Those that lead most loci first. Of nearly identical ones, only the best, if room is short."""
    least: dict[str, tuple[float, float]] = {}
    for outcome in findings.outcomes:
        if outcome.test.kind.per_covariate:
            chance = min(map(outcome.chance, outcome.snps), default=1)
            least.setdefault(str(outcome.test.covariate), (chance, -outcome.summary["greatest"]))
    leads = findings.tallies["by_lead_covariate"]
    ranked = sorted(findings.covariates, key=lambda name: (-leads.get(name, 0), least.get(name, (1, 0))))
    if len(ranked) <= _MOST_COVARIATES:
        return ranked
    best = {min(group, key=ranked.index) for group in findings.groups}
    return [name for name in ranked if name in best][:_MOST_COVARIATES]


def shown_outcomes(findings: Findings, covariates: list[str]) -> list[Outcome]:
    """In the order of the kinds, and then of `covariates`."""
    shown = []
    for kind, outcomes in findings.by_kind.items():
        own = {outcome.test.covariate: outcome for outcome in outcomes}
        shown += [own[name] for name in covariates] if kind.per_covariate else outcomes
    return shown


def _site(snp: Row) -> tuple[object, ...]:
    return tuple(snp[name] for name in ("chrom", "pos", "id", "ref", "alt"))


def _is_history(snp: Row, findings: Findings) -> bool:
    patterns = np.array([lineage["pattern"] for lineage in findings.tallies["lineages"]])
    return len(patterns) > 0 and bool(
        are_alike(counted_departures(np.array([snp["counts"]])), patterns).any()
    )


def leads(findings: Findings, window: int) -> list[Row]:
    """Each SNP once, with the tests that rank it high, the best of which is its `outcome`."""
    if findings.locus_count > len(findings.loci):
        return []  # any of them may lie in a locus that is not listed
    reach, spans = window * findings.genome.has_positions, defaultdict(list)
    listed = set(map(_site, findings.loci))
    for locus in (locus for locus in findings.loci if locus["start"]):  # an unplaced one is its lead alone
        spans[locus["chrom"]].append((locus["start"] - reach, locus["end"] + reach))
        for contig in locus["other_contigs"].split(",") if locus["other_contigs"] != "NA" else ():
            spans[contig].append((0, np.inf))
    sightings = defaultdict(list)
    for outcome in findings.outcomes:
        for snp in outcome.snps:
            near = any(start <= snp["pos"] <= end for start, end in spans[snp["chrom"]])
            if not near and (site := _site(snp)) not in listed and not _is_history(snp, findings):
                sightings[site].append((outcome.chance(snp), outcome, snp))
    ordered = [sorted(seen, key=lambda each: each[0]) for seen in sightings.values()]
    rows = []
    for seen in sorted(ordered, key=lambda seen: (seen[0][0], -len(seen)))[:_MOST_LEADS]:
        (_, outcome, snp), tests = seen[0], [outcome.test for _, outcome, _ in seen]
        kinds = [kind.name for kind in findings.by_kind if any(test.kind is kind for test in tests)]
        names = dict.fromkeys(test.covariate for test in tests if test.kind.per_covariate)
        rows.append(snp | {"outcome": outcome, "kinds": kinds, "covariates": list(names)})
    return rows
