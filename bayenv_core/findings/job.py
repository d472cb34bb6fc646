"""The job that writes each test's findings, the list of loci across tests, and the audit."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.findings.across_tests import write_loci
from bayenv_core.findings.audit import audit
from bayenv_core.findings.fit_warnings import fit_warnings
from bayenv_core.findings.per_test import Context, Settings, write_test_findings
from bayenv_core.findings.points import Genome
from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.findings.ranking.ranking import Ranking
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.findings.regions.genes import GeneIndex
from bayenv_core.findings.regions.intervals import gene_regions, window_regions
from bayenv_core.jobs.messages import write_account
from bayenv_core.model.spec import Model
from bayenv_core.scans.test_types.base import Test
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import Stretches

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
) -> None:
    """Write every test's candidates, regions and tracks, the list of loci, and the report's summaries.

    `outputs` has the paths of the tables that `write_loci` writes, and of the folders in `_FOLDERS`.
    `rankings` is the folder of saved rankings, and `genes` the file from `write_genes`. `null_store` has the
    simulated neutral SNPs, and `controls` the user's own. `sexes` is as `sexes_of` returns it.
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
        tables = (RankedTable(scans, test, Ranking.load(rankings, test)) for test in tests)
        by_test = {table.test.stem: write_test_findings(context, table) for table in tables}
        write_loci(context, scans, background, tests, by_test, scratch)
        _write_genome(summaries, store, genome, background.blocks)
        audited = audit(scans, tests, model, settings.sampling)
        write_json(summaries / "audit.json", audited)
        warnings = fit_warnings(tests, {stem: each.summary for stem, each in by_test.items()}, store.snps)
        write_account(summaries / "account.json", {"warnings": warnings + audited["warnings"]})
