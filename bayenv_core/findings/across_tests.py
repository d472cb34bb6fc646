"""The loci of all tests together: their table, and their summary for the report.

A locus's lead is its strongest SNP. `by_test` holds each test's findings under the stem of its file names.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import write_json
from bayenv_core.findings.loci.checks import check_leads
from bayenv_core.findings.loci.close_up import CLOSE_UPS, close_up
from bayenv_core.findings.loci.clumps import find_clumps
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.findings.loci.flags import GenotypeChecks, flag_loci
from bayenv_core.findings.loci.history import Lineage, without_history
from bayenv_core.findings.loci.listing import Locus, list_loci
from bayenv_core.findings.loci.stored import StoredLoci
from bayenv_core.findings.loci.table import finders_of, loci_table
from bayenv_core.findings.per_test import Context, FindingsOfTest
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.printing.columns import Columns, records_of, select
from bayenv_core.printing.sheets import write_sheet
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test
from bayenv_core.scans.test_types.registry import covariates_of
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import Stretches, contig_stretches

LISTED_LOCI = 100  # loci shown in the report


@dataclass(frozen=True)
class CheckedLoci:
    """The significant loci, strongest first. Every list and column has an entry for each."""

    loci: list[Locus]
    finders: list[Test]  # the test that is the best evidence for each
    flags: list[dict[str, Any]]  # as `flag_loci` returns them
    table: Columns  # the columns of results/loci.tsv
    checks: Columns  # as `check_leads` returns them
    evidence: Evidence
    lineages: list[Lineage]  # whose SNPs were set aside as history
    checks_lack: dict[str, str]  # what the input lacks for each check of genotypes

    @property
    def families(self) -> np.ndarray:
        """The question that each locus's best test asks: ENVIRONMENT, or else the name of the test's type."""
        return np.array([test.test_type.family for test in self.finders], object)

    @property
    def unflagged(self) -> np.ndarray:
        return np.array([not own for own in self.flags], bool)

    @property
    def follows(self) -> np.ndarray:
        """The covariate that each locus follows most closely; "" if none, or if it is flagged."""
        return np.where((self.families == ENVIRONMENT) & self.unflagged, self.checks["lead_covariate"], "")

    @property
    def order(self) -> np.ndarray:
        """The order of the table: unflagged loci first and, of each kind, those of the environment first."""
        return np.lexsort((self.families != ENVIRONMENT, ~self.unflagged))


def _find_and_check(
    context: Context,
    store: CountStore,
    background: Background,
    contigs: Stretches,
    tests: Sequence[Test],
    by_test: Mapping[str, FindingsOfTest],
) -> CheckedLoci:
    """Combine the tests' evidence, set aside lineages' own alleles, and list, check and flag the loci."""
    settings, model = context.settings, context.model
    small_p = {stem: each.small_p for stem, each in by_test.items() if each.small_p is not None}
    evidence = Evidence.of(store, [test for test in tests if test.stem in small_p], small_p)
    lineages: list[Lineage] = []
    if context.null_store:
        evidence, lineages = without_history(store, context.null_store, background, evidence, settings.fdr)
    clumps = find_clumps(store, background, contigs, evidence)
    loci, q = list_loci(clumps, evidence, store, contigs, settings.window, settings.fdr)

    found = [finders_of(locus, evidence, store.snps / (settings.fdr * len(loci))) for locus in loci]
    finders, test_types = [test for test, _ in found], [names for _, names in found]
    leads = store.take(locus.lead for locus in loci).observed
    medians = {stem: each.summary["median"] for stem, each in by_test.items()}
    checks = check_leads(leads, finders, tests, medians, store.populations, model, settings.sampling)

    sizes = model.pool_chromosomes
    pools = np.zeros(len(store.populations), bool) if sizes is None else sizes > 0
    genotypes = GenotypeChecks(store, background, pools, context.sexes)
    flags = flag_loci(loci, evidence, genotypes, checks, covariates_of(tests))
    checks["flags"] = np.array([",".join(own) or "NA" for own in flags], object)
    table = loci_table(loci, q, test_types, checks, evidence, store, context.genes)
    return CheckedLoci(loci, finders, flags, table, checks, evidence, lineages, genotypes.lacking)


def _top_rows(
    context: Context, scans: Scans, background: Background, contigs: Stretches, found: CheckedLoci
) -> list[dict[str, Any]]:
    """Return the loci that the report lists, with what it needs to draw them."""
    store, order, leads = scans.store, found.order[:LISTED_LOCI], [locus.lead for locus in found.loci]
    sites = np.concatenate([store.index(0, 0), *(store.index(lead, lead + 1) for lead in leads)])
    drawn = {
        "family": found.families,
        "counts": store.take(leads).counts,
        "plot_x": context.genome.plot_x(sites["contig"], sites["pos"]),
    }
    rows = records_of(select(found.table | found.checks | drawn, order))
    for row, number in zip(rows, order, strict=True):
        row["flagged"] = found.flags[number]
    for row, number in zip(rows[:CLOSE_UPS], order, strict=False):
        # Plot the highest-weighted test of the locus's best covariate, or else the test that found it.
        covariate = row["lead_covariate"]
        own = [test for test in found.evidence.tests if covariate is not None and test.covariate == covariate]
        test = max(own, key=lambda test: test.test_type.weight, default=found.finders[number])
        row["close_up"] = close_up(found.loci[number], test, scans, background, contigs, context.genes)
    return rows


def write_loci(
    context: Context,
    scans: Scans,
    background: Background,
    tests: Sequence[Test],
    by_test: Mapping[str, FindingsOfTest],
    target: Path,
) -> None:
    """Find, check and flag the loci. Write their table to `target`, and what later jobs need of them."""
    contigs, summaries = contig_stretches(scans.store), context.folders["summaries"]
    found = _find_and_check(context, scans.store, background, contigs, tests, by_test)
    write_sheet(target, select(found.table, found.order))
    StoredLoci(
        np.array([locus.lead for locus in found.loci], np.int64),
        np.array([locus.extent for locus in found.loci], np.int64).reshape(-1, 2),
        found.follows.astype(str),
        found.evidence.rows,
        found.evidence.totals,
    ).save(summaries)
    summary = {
        "by_family": Counter(found.families[found.unflagged].tolist()),
        "by_lead_covariate": Counter(filter(None, found.follows.tolist())),
        "flagged_by_family": Counter(found.families[~found.unflagged].tolist()),
        "by_flag": Counter(flag for own in found.flags for flag in own),
        "checks_lack": found.checks_lack,
        "lineages": [lineage._asdict() for lineage in found.lineages],
        "listed": _top_rows(context, scans, background, contigs, found),
    }
    write_json(summaries / "loci.json", summary)
