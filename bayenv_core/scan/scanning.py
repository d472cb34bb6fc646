"""The scan's jobs: compile, then one per chunk."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.jit import cpu_name, lane_count
from bayenv_core.jobs import note_progress
from bayenv_core.model.scan import scan
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.scan.chunks import chunk_record, writing_records
from bayenv_core.scan.cost import chunk_rows
from bayenv_core.scan.measuring import measure, snp_record
from bayenv_core.scan.tests import TEST_TYPES

logger = logging.getLogger(__name__)

_SPAN_SNPS, _SPAN_BYTES = 50_000, 40_000_000  # limits on what is scanned at once, to bound memory


def compile_scan(store_folder: PathArg, model_file: PathArg, sampler: str) -> None:
    """Scan one SNP in each precision that the study needs, so that no chunk has to compile."""
    store, model = CountStore(store_folder), Model.load(model_file)
    examples: dict[bool, int] = {}
    for start, stop in store.spans():
        counts = store.counts(start, stop)
        is_double, rows = np.unique(model.needs_float64(counts[:, :, 0] + counts[:, :, 1]), return_index=True)
        examples = dict(zip(is_double.tolist(), (start + rows).tolist(), strict=True)) | examples
    block = store.take(examples.values())
    covariate = np.arange(len(store.populations))
    for sampler_name in {"fast", sampler}:
        scan(
            block.alt_counts,
            block.totals,
            model,
            covariate,
            seed=0,
            sampler=sampler_name,
            likelihoods=block.likelihoods,
        )
    precisions = sorted("float64" if double else "float32" for double in examples)
    logger.info("Compiled for %s, with %d lanes, in %s.", cpu_name(), lane_count(), " and ".join(precisions))


def _note_finished_chunks(task: str, folder: Path, snps: int, chunks: int) -> None:
    """Count the chunks that are already finished, as by an interrupted run, toward this run's progress."""
    for file in folder.glob(f"[0-9]*-of-{chunks}.npy"):
        chunk = int(file.name.partition("-")[0])
        first, last = chunk_rows(snps, chunk, chunks)
        note_progress(task, chunk, last - first, snps)


def scan_chunk(
    store_folder: PathArg,
    model_file: PathArg,
    type_names: Sequence[str],
    covariates: np.ndarray,
    chunk: int,
    chunks: int,
    sampling: Sampling,
    target: PathArg,
    task: str = "Scanning",
) -> None:
    """Run the tests on part `chunk` (from 0) of `chunks`, and write a `chunk_record` per SNP to `target`.

    `covariates` is (covariates, populations), and `task` labels the progress reports.
    """
    store, model = CountStore(store_folder), Model.load(model_file)
    first, last = chunk_rows(store.snps, chunk, chunks)
    _note_finished_chunks(task, Path(target).parent, store.snps, chunks)
    test_types = [TEST_TYPES[name] for name in type_names]
    record = chunk_record(snp_record(test_types, len(covariates)))
    outcomes = np.zeros(len(Diagnostic), np.int64)
    with writing_records(target, record, last - first) as write:
        for start, stop in store.spans(first, last, min(_SPAN_SNPS, _SPAN_BYTES // record.itemsize)):
            rows = np.empty(stop - start, record)
            rows["snp"] = np.arange(start, stop)
            rows["values"] = measure(store.observed(start, stop), model, test_types, covariates, sampling)
            worst = np.max([rows["values"][name]["diagnostic"].max(axis=1) for name in type_names], axis=0)
            outcomes += np.bincount(worst, minlength=len(Diagnostic))
            write(rows)
            note_progress(task, chunk, stop - first, store.snps)
    logger.info("Rows %d to %d on %s, %d lanes.", first, last - 1, cpu_name(), lane_count())
    logger.info(
        "%s.", ", ".join(f"{outcomes[diagnostic]:,} {diagnostic.name.lower()}" for diagnostic in Diagnostic)
    )
