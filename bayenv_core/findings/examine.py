"""The job that writes each test's findings, the list of loci across tests, and the audit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.findings.audit import audit
from bayenv_core.findings.fit_warnings import fit_warnings
from bayenv_core.findings.loci.checks import check_leads
from bayenv_core.findings.loci.close_up import CLOSE_UPS, close_up
from bayenv_core.findings.loci.clumps import find_clumps
from bayenv_core.findings.loci.evidence import Evidence
from bayenv_core.findings.loci.flags import GenotypeChecks, flag_loci
from bayenv_core.findings.loci.history import Lineage, without_history
from bayenv_core.findings.loci.listing import list_loci
from bayenv_core.findings.loci.stored import StoredLoci
from bayenv_core.findings.loci.table import finders_of, loci_table
from bayenv_core.findings.points import Genome
from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.findings.ranking.ranking import Ranking
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.intervals import gene_regions, window_regions
from bayenv_core.findings.table_pass import Context, Examined, Settings, examine
from bayenv_core.jobs.messages import log_messages
from bayenv_core.model.spec import Model
from bayenv_core.printing.columns import records_of, select
from bayenv_core.printing.sheets import write_sheet
from bayenv_core.scans.test_types.base import ENVIRONMENT, Test
from bayenv_core.scans.test_types.registry import covariates_of
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import contig_stretches

LISTED_LOCI = 100  # loci shown in the report


def _write_loci(
    context: Context,
    scans: Scans,
    background: Background,
    tests: Sequence[Test],
    examined: Mapping[str, Examined],
    target: Path,
) -> dict[str, Any]:
    """Find, check and flag the loci, write their table to `target`, and return the report's summary."""
    store, settings, contigs = scans.store, context.settings, contig_stretches(scans.store)
    small_p = {stem: each.small_p for stem, each in examined.items() if each.small_p is not None}
    evidence = Evidence.of(store, [test for test in tests if test.stem in small_p], small_p)
    lineages: list[Lineage] = []
    if context.null_store:
        evidence, lineages = without_history(store, context.null_store, background, evidence, settings.fdr)
    clumps = find_clumps(store, background, contigs, evidence)
    loci, q = list_loci(clumps, evidence, store, contigs, settings.window, settings.fdr)

    found = [finders_of(locus, evidence, store.snps / (settings.fdr * len(loci))) for locus in loci]
    finders, leads = [test for test, _ in found], store.take(locus.lead for locus in loci)
    medians = {stem: each.summary["median"] for stem, each in examined.items()}
    checks = check_leads(
        leads.observed, finders, tests, medians, store.populations, context.model, settings.sampling
    )
    pools = context.model.pool_chromosomes
    pools = np.zeros(len(store.populations), bool) if pools is None else pools > 0
    genotypes = GenotypeChecks(store, background, pools, context.sexes)
    flags = flag_loci(loci, evidence, genotypes, checks, covariates_of(tests))
    checks["flags"] = np.array([",".join(own) or "NA" for own in flags], object)
    columns = loci_table(
        loci, q, [test_types for _, test_types in found], checks, evidence, store, context.genes
    )
    families = np.array([test.test_type.family for test in finders], object)
    associated, unflagged = families == ENVIRONMENT, np.array([not own for own in flags], bool)
    order = np.lexsort((~associated, ~unflagged))
    write_sheet(target, select(columns, order))
    StoredLoci(
        np.array([locus.lead for locus in loci], np.int64),
        np.array([locus.extent for locus in loci], np.int64).reshape(-1, 2),
        np.where(associated & unflagged, checks["lead_covariate"], "").astype(str),
        evidence.rows,
        evidence.totals,
    ).save(context.folders["summaries"])

    sites = np.concatenate([store.index(0, 0), *(store.index(locus.lead, locus.lead + 1) for locus in loci)])
    drawn = {
        "family": families,
        "counts": leads.counts,
        "plot_x": context.genome.plot_x(sites["contig"], sites["pos"]),
    }
    listed = records_of(select(columns | checks | drawn, order[:LISTED_LOCI]))
    for row, number in zip(listed, order, strict=False):
        row["flagged"] = flags[number]
    for row, number in zip(listed[:CLOSE_UPS], order, strict=False):
        # Plot the highest-weighted test of the locus's best covariate, or else the test that found it.
        own = [
            test for test in evidence.tests if test.covariate == row["lead_covariate"] and associated[number]
        ]
        test = max(own, key=lambda test: test.test_type.weight, default=finders[number])
        row["close_up"] = close_up(loci[number], test, scans, background, contigs, context.genes)
    return {
        "by_family": Counter(families[unflagged].tolist()),
        "by_lead_covariate": Counter(checks["lead_covariate"][associated & unflagged].tolist()),
        "flagged_by_family": Counter(families[~unflagged].tolist()),
        "by_flag": Counter(flag for own in flags for flag in own),
        "checks_lack": genotypes.lacking,
        "lineages": [lineage._asdict() for lineage in lineages],
        "listed": listed,
    }


def write_findings(
    scans: Scans,
    rankings: PathArg,
    background: Background,
    model: Model,
    tests: Sequence[Test],
    settings: Settings,
    genes: PathArg | None,
    outputs: dict[str, PathArg],
    null_store: PathArg | None,
    sexes: np.ndarray | None = None,
) -> None:
    """Write every test's candidates, regions and tracks, the list of loci, and the report's summaries.

    `outputs` has the paths of the table `loci` and of `candidates`, `regions`, `tracks` and `summaries`.
    """
    store, genome = scans.store, Genome(scans.store)
    index = GeneIndex.load(genes) if genes else None
    by_genes = settings.by == "genes"
    regions = (
        gene_regions(store, index) if index and by_genes else window_regions(store, settings.window, index)
    )
    with ExitStack() as stack:
        scratch = {name: stack.enter_context(atomic(folder)) for name, folder in outputs.items()}
        loci_file = scratch.pop("loci")
        for folder in scratch.values():
            folder.mkdir()
        null = CountStore(null_store) if null_store else None
        context = Context(settings, model, genome, index, regions, null, sexes, scratch)
        summaries = scratch["summaries"]
        tables = (RankedTable(scans, test, Ranking.load(rankings, test)) for test in tests)
        examined = {table.test.stem: examine(context, table) for table in tables}
        write_json(
            summaries / "loci.json", _write_loci(context, scans, background, tests, examined, loci_file)
        )
        audited = audit(scans, tests, model, settings.sampling)
        faults = fit_warnings([(test, examined[test.stem].summary) for test in tests], store.snps)
        log_messages(warnings=[*(fault.warning for fault in faults), *audited["warnings"]])
        write_json(summaries / "audit.json", audited)
        ends = [
            store.at(rows, store.index) for rows in (background.blocks.starts, background.blocks.stops - 1)
        ]
        blocks = np.column_stack([genome.plot_x(sites["contig"], sites["pos"]) for sites in ends])
        np.savez(summaries / "genome.npz", edges=genome.edges, origin=genome.origin, blocks=blocks)
        about = {"snps": store.snps, "contigs": store.contigs.tolist(), "has_positions": store.has_positions}
        write_json(summaries / "genome.json", about)
