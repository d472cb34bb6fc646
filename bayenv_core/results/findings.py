"""The job that lists the loci of all tests together, and sums everything up for the report.

A locus's lead is its strongest SNP. `by_test` holds each test's findings under the stem of its file names.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.comparison.overlap import OtherMethods
from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.genes.annotation import GeneIndex
from bayenv_core.genes.regions import gene_regions, window_regions
from bayenv_core.io.results import Columns, records_of, select, write_sheet
from bayenv_core.jobs import write_account
from bayenv_core.linkage.background import Background
from bayenv_core.linkage.patterns import Stretches, contig_stretches
from bayenv_core.loci.evidence import Evidence, detectable_changes
from bayenv_core.loci.flags import GenotypeChecks, flag_loci
from bayenv_core.loci.history import Lineage, find_history
from bayenv_core.loci.leads import best_covariates, check_leads
from bayenv_core.loci.search import Candidate, Locus, Search, search, shared_pattern
from bayenv_core.loci.table import CLOSE_UPS, StoredLoci, close_up, finders_of, loci_table
from bayenv_core.model.spec import Model
from bayenv_core.results.per_test import Context, FindingsOfTest, Genome, Settings, write_test_findings
from bayenv_core.results.warnings import audit, fit_warnings
from bayenv_core.scan.chunks import Scans
from bayenv_core.scan.tests import ENVIRONMENT, Test, covariates_of
from bayenv_core.significance.ranks import RankedTable, Ranking

LISTED_LOCI = 100  # loci shown in the report
_SUGGESTIVE_LOCI = 50  # rows of suggestive.tsv for each reason
# Above this `covariate_p`, a locus is not said to follow its covariate. At 0.05, that held of one true locus
# in eight of the linked benchmark.
GEOGRAPHY_P = 0.1


@dataclass(frozen=True)
class Tallies:
    """Counts over all listed loci, for the report. A family is as in `CheckedLoci.families`."""

    by_family: dict[str, int]  # of the unflagged loci
    flagged_by_family: dict[str, int]
    by_lead_covariate: dict[str, int]  # of the loci that follow one
    by_flag: dict[str, int]
    checks_lack: dict[str, str]  # what the input lacks for each check of genotypes, or ""
    lineages: list[Lineage]
    confounded: int  # loci that the history of a covariate's own populations could explain
    shared_pattern: list[str]  # the populations in which the loci are alike beyond their clines
    detectable: dict[str, float | None]  # by covariate; None if even a change of 1 is too small


@dataclass(frozen=True)
class CheckedLoci:
    """Some loci, strongest first. Every list and column has an entry for each."""

    loci: list[Locus]
    finders: list[Test]  # the test that is the best evidence for each
    flags: list[dict[str, Any]]  # as `flag_loci` returns them
    table: Columns  # the columns of results/loci.tsv
    checks: Columns  # as `check_leads` returns them

    def __getitem__(self, part: slice) -> "CheckedLoci":
        lists = self.loci[part], self.finders[part], self.flags[part]
        return CheckedLoci(*lists, select(self.table, part), select(self.checks, part))

    @property
    def families(self) -> np.ndarray:
        """The question that each locus's best test asks: ENVIRONMENT, or else the name of the test's type."""
        return np.array([test.test_type.family for test in self.finders], object)

    @property
    def unflagged(self) -> np.ndarray:
        return np.array([not own for own in self.flags], bool)

    @property
    def associated(self) -> np.ndarray:
        return np.asarray((self.families == ENVIRONMENT) & self.unflagged)

    @property
    def follows(self) -> np.ndarray:
        """Each locus's covariate, or "" if it has none, if random ones do as well, or if it is flagged."""
        specific = self.associated & (self.checks["covariate_p"] <= GEOGRAPHY_P)
        return np.where(specific, self.checks["lead_covariate"], "")

    @property
    def order(self) -> np.ndarray:
        """The order of the table: unflagged loci first and, of each kind, those of the environment first."""
        return np.lexsort((self.families != ENVIRONMENT, ~self.unflagged))


def _check(
    context: Context,
    store: CountStore,
    background: Background,
    tests: Sequence[Test],
    by_test: Mapping[str, FindingsOfTest],
    evidence: Evidence,
    genotypes: GenotypeChecks,
    candidates: list[Candidate],
    enough: float,
) -> CheckedLoci:
    """Check and flag the `candidates`. `enough` is the evidence that a locus needs to be listed."""
    loci, q = [each.locus for each in candidates], np.array([each.q for each in candidates])
    found = [finders_of(locus, evidence, enough) for locus in loci]
    finders, test_types = [test for test, _ in found], [names for _, names in found]
    leads = store.take(locus.lead for locus in loci).observed
    medians = {stem: each.summary["median"] for stem, each in by_test.items()}
    sampling = context.settings.sampling
    checks = check_leads(leads, finders, tests, medians, store.populations, context.model, sampling)
    flags = flag_loci(loci, genotypes, checks, covariates_of(tests), store.populations)
    checks["flags"] = np.array([",".join(own) or "NA" for own in flags], object)
    table = loci_table(loci, q, test_types, checks, evidence, store, background, context.genes)
    return CheckedLoci(loci, finders, flags, table, checks)


def _doubtful_rows(checked: CheckedLoci, background: Background) -> np.ndarray:
    """Return the rows of the SNPs that later analyses must not rest on."""
    rows = [np.arange(0), *map(np.arange, background.sex_linked.starts, background.sex_linked.stops)]
    for locus, flags in zip(checked.loci, checked.flags, strict=True):
        if flags.keys() - {"one_population"}:
            rows += [locus.rows, np.arange(locus.extent[0], locus.extent[1] + 1)]
    return np.unique(np.concatenate(rows))


def _blocks_table(
    context: Context, store: CountStore, background: Background, tests: Sequence[Test], found: Search
) -> Columns:
    """Return the columns of results/blocks.tsv. A block with no notable SNP has a q of 1."""
    blocks, candidates = background.blocks, found.of_blocks(background.blocks)
    first, last, tags = (store.take(rows) for rows in (blocks.starts, blocks.stops - 1, background.tags))
    not_by_sex = "NA" if context.sexes is None else "no"
    by_sex = np.where(background.sex_linked.contains(background.tags), "yes", not_by_sex)
    leads = [each.locus.lead if each else tag for each, tag in zip(candidates, background.tags, strict=True)]
    best = best_covariates(store.take(leads).observed, tests, context.model, context.settings.sampling)
    no_q = 1 if context.null_store else np.nan
    return {
        "chrom": first.chrom,
        "start": first.pos,
        "end": last.pos,
        "snps": blocks.stops - blocks.starts,
        "tag_pos": tags.pos,
        "tag_id": tags.id,
        "sex_linked": by_sex.astype(object),
        "covariate": best,
        "block_q": np.array([each.q if each else no_q for each in candidates], np.float64),
    }


def _report_rows(
    context: Context, store: CountStore, found: CheckedLoci, order: np.ndarray
) -> list[dict[str, Any]]:
    """Return the loci at `order` as rows for the report, with what it needs to plot their lead SNPs."""
    leads = [locus.lead for locus in found.loci]
    sites = np.concatenate([store.index(0, 0), *(store.index(lead, lead + 1) for lead in leads)])
    drawn = {
        "family": found.families,
        "counts": store.take(leads).counts,
        "plot_x": context.genome.plot_x(sites["contig"], sites["pos"]),
    }
    rows = records_of(select(found.table | found.checks | drawn, order))
    return [row | {"flagged": found.flags[number]} for row, number in zip(rows, order, strict=True)]


def _top_rows(
    context: Context,
    scans: Scans,
    background: Background,
    contigs: Stretches,
    tests: Sequence[Test],
    found: CheckedLoci,
) -> list[dict[str, Any]]:
    """Return the loci that the report lists, the first of them with a close-up."""
    order = found.order[:LISTED_LOCI]
    rows = _report_rows(context, scans.store, found, order)
    for row, number in zip(rows[:CLOSE_UPS], order, strict=False):
        # Plot the highest-weighted test of the locus's best covariate, or else the test that found it.
        covariate = row["lead_covariate"]
        own = [test for test in tests if covariate is not None and test.covariate == covariate]
        test = max(own, key=lambda test: test.test_type.weight, default=found.finders[number])
        row["close_up"] = close_up(found.loci[number], test, scans, background, contigs, context.genes)
    return rows


def write_loci(
    context: Context,
    scans: Scans,
    background: Background,
    tests: Sequence[Test],
    by_test: Mapping[str, FindingsOfTest],
    targets: Mapping[str, Path],
    others: OtherMethods | None,
) -> None:
    """Find, check and flag the loci, and write what later jobs need of them.

    `targets` has the paths of the tables `loci`, `suggestive`, `blocks` and `detectable` and, with `others`,
    of the `comparison`.
    """
    store, model, settings, covariates = scans.store, context.model, context.settings, covariates_of(tests)
    contigs, fdr = contig_stretches(store), settings.fdr
    everything = Evidence.of(store, list(tests), {stem: each.small_p for stem, each in by_test.items()})
    history = find_history(
        store, context.controls, context.null_store, background, everything, covariates, fdr
    )
    evidence, of_history = everything.only(~history.set_aside), everything.only(history.set_aside)
    found = search(store, background, contigs, evidence, of_history, covariates, settings.window)
    significant, near_misses = found.listed(fdr), found.suggestive(fdr, _SUGGESTIVE_LOCI)

    sizes = model.pool_chromosomes
    pools = np.zeros(len(store.populations), bool) if sizes is None else sizes > 0
    genotypes = GenotypeChecks(store, background, pools, context.sexes)
    enough = store.snps / (fdr * (len(significant) + 1))  # the evidence that one more locus would need
    checked = _check(
        context, store, background, tests, by_test, evidence, genotypes, significant + near_misses, enough
    )
    compared: Columns = {}
    if others:
        checked.table["other_methods"] = others.column(checked.loci)
        loci = checked.loci[: len(significant)]
        compared = others.summary(loci, store, background, contigs, covariates, settings.window)
        write_sheet(targets["comparison"], compared)
    listed, suggestive = checked[: len(significant)], checked[len(significant) :]
    suggestive.table["reason"] = np.array([each.set_aside for each in near_misses], object)
    detectable = dict.fromkeys(covariates, np.nan)
    if calibrations := {stem: each.calibration for stem, each in by_test.items() if each.calibration}:
        seed = settings.sampling.seed
        detectable = detectable_changes(store, model, evidence, calibrations, found.weights, enough, seed)
    changes = {
        "covariate": np.array(list(detectable), object),
        "frequency_change": np.array(list(detectable.values()), np.float64),
    }

    write_sheet(targets["loci"], select(listed.table, listed.order))
    write_sheet(targets["suggestive"], suggestive.table)
    write_sheet(targets["blocks"], _blocks_table(context, store, background, tests, found))
    write_sheet(targets["detectable"], changes)
    leads, summaries = np.array([locus.lead for locus in listed.loci], np.int64), context.folders["summaries"]
    extents = np.array([locus.extent for locus in listed.loci], np.int64).reshape(-1, 2)
    doubtful = _doubtful_rows(checked, background)
    StoredLoci(leads, extents, listed.follows.astype(str), evidence.rows, evidence.totals, doubtful).save(
        summaries
    )
    associated = store.take(leads[listed.associated]).observed
    tallies = Tallies(
        by_family=dict(Counter(listed.families[listed.unflagged].tolist())),
        flagged_by_family=dict(Counter(listed.families[~listed.unflagged].tolist())),
        by_lead_covariate=dict(Counter(filter(None, listed.follows.tolist()))),
        by_flag=dict(Counter(flag for own in listed.flags for flag in own)),
        checks_lack=genotypes.lacking,
        lineages=history.lineages,
        confounded=int(np.isin(leads[listed.unflagged], history.confounded).sum()),
        shared_pattern=shared_pattern(associated, covariates, background, store.populations),
        detectable={row["covariate"]: row["frequency_change"] for row in records_of(changes)},
    )
    summary = {
        "comparison": records_of(compared),
        "tallies": asdict(tallies),
        "listed": _top_rows(context, scans, background, contigs, evidence.tests, listed),
        "suggestive": _report_rows(context, store, suggestive, np.arange(len(near_misses))),
    }
    write_json(summaries / "loci.json", summary)


# The job that writes each test's findings, the list of loci across tests, and the audit.

_FOLDERS = "candidates", "regions", "tracks", "summaries"


def _write_genome(folder: Path, store: CountStore, genome: Genome, blocks: Stretches) -> None:
    """Save the x axis of the Manhattan plots, with the ends of the linked blocks on it."""
    ends = [store.at(rows, store.index) for rows in (blocks.starts, blocks.stops - 1)]
    on_axis = np.column_stack([genome.plot_x(sites["contig"], sites["pos"]) for sites in ends])
    np.savez(folder / "genome.npz", edges=genome.edges, origin=genome.origin, blocks=on_axis)
    about = {"snps": store.snps, "contigs": store.contigs.tolist(), "has_positions": store.has_positions}
    write_json(folder / "genome.json", about)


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
    controls: PathArg | None = None,
    sexes: np.ndarray | None = None,
    comparison: PathArg | None = None,
) -> None:
    """Write every test's candidates, regions and tracks, the list of loci, and the report's summaries.

    `outputs` has the paths of the tables that `write_loci` writes, and of the folders in `_FOLDERS`.
    `rankings` is the folder of saved rankings, and `genes` the file from `write_genes`. `null_store` has the
    simulated neutral SNPs, and `controls` the user's own. `sexes` is as `sexes_of` returns it.
    `comparison` is the folder from `write_comparison`.
    """
    store, genome = scans.store, Genome(scans.store)
    index = GeneIndex.load(genes) if genes else None
    by_genes = settings.by == "genes"
    regions = (
        gene_regions(store, index) if index and by_genes else window_regions(store, settings.window, index)
    )
    with ExitStack() as stack:
        scratch = {name: stack.enter_context(atomic(folder)) for name, folder in outputs.items()}
        folders = {name: scratch.pop(name) for name in _FOLDERS}
        for folder in folders.values():
            folder.mkdir()
        null, own = (CountStore(folder) if folder else None for folder in (null_store, controls))
        context = Context(settings, model, genome, index, regions, null, own, sexes, folders)
        summaries = folders["summaries"]
        by_test = {
            test.stem: write_test_findings(context, RankedTable(scans, test, Ranking.load(rankings, test)))
            for test in tests
        }
        write_loci(
            context,
            scans,
            background,
            tests,
            by_test,
            scratch,
            OtherMethods(comparison) if comparison else None,
        )
        _write_genome(summaries, store, genome, background.blocks)
        audited = audit(scans, tests, model, settings.sampling)
        write_json(summaries / "audit.json", audited)
        warnings = fit_warnings(tests, {stem: each.summary for stem, each in by_test.items()}, store.snps)
        write_account(summaries / "account.json", {"warnings": warnings + audited["warnings"]})
