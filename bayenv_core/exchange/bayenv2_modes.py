"""Bayenv2's two modes: estimating the matrix, and testing SNPs.

The matrix is Ω, the populations' covariance. `iterations` is the flag -k.
"""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayenv_core import __version__
from bayenv_core.errors import InputError
from bayenv_core.exchange.bayenv2_outputs import append_lines, ensure_content, from_log10, matrix_text
from bayenv_core.files import atomic
from bayenv_core.jobs.messages import log_messages
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Diagnostic, Model
from bayenv_core.omega.matrix_file import PRINTED_HEADING
from bayenv_core.variants.count_files.bayenv import read_snpsfile

logger = logging.getLogger(__name__)

_WHITENED = Path("standardized.env")

USUAL_ITERATIONS = 100_000  # the -k that gives the default effort; a greater -k adds draws in proportion
ITERATIONS_PER_PRINT = 500  # Bayenv2 prints one draw per this many iterations
MOST_CONTROL_SNPS = 20_000  # Ω uses at most this many evenly spaced SNPs; a rule of thumb to bound the time


def _is_polymorphic(counts: np.ndarray) -> np.ndarray:
    """Mark the SNPs of (snps, populations, 2) counts at which both alleles were seen."""
    return counts.sum(axis=1, dtype=np.int64).min(axis=1) > 0


@dataclass(frozen=True)
class SnpsFile:
    """Bayenv2's file of allele counts, with two lines per SNP and a column per population."""

    name: str  # as typed, since every output line starts with it
    populations: int

    def count(self) -> tuple[int, int]:
        """Count all SNPs and the polymorphic ones. Reading the whole file also catches bad input early."""
        snps = polymorphic = 0
        for block in read_snpsfile(self.name, self.populations):
            snps += len(block)
            polymorphic += int(_is_polymorphic(block).sum())
        if polymorphic < snps:
            logger.warning(
                "%s: %d of %d SNP(s) are monomorphic, and skipped.", self.name, snps - polymorphic, snps
            )
        return snps, polymorphic

    def polymorphic(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield blocks of polymorphic SNPs: their numbers from 1, first-allele counts and total counts."""
        seen = 0
        for block in read_snpsfile(self.name, self.populations):
            rows = np.flatnonzero(_is_polymorphic(block))
            if len(rows):
                yield seen + rows + 1, block[rows, :, 1], block[rows].sum(axis=2)
            seen += len(block)


def printed_matrices(
    snps: SnpsFile, pool_chromosomes: np.ndarray | None, shape: float | None, iterations: int, seed: int
) -> Iterator[str]:
    """Estimate Ω, and yield a header and then posterior draws as Bayenv2 prints them.

    The last matrix is the posterior mean, because users' scripts keep only that one.

    `pool_chromosomes` holds the pools' haploid sizes, if the counts are reads. `shape` is the a of Beta(a,
    a), the prior of ancestral frequencies, or None to estimate it.
    """
    from bayenv_core.omega.estimation.estimate import estimate_omega

    _, available = snps.count()
    if available < 2:
        raise InputError(
            f"{available} polymorphic SNP(s) cannot give a matrix.", "To test a SNP, add -t.", snps.name
        )
    chosen = np.zeros(available, bool)
    chosen[np.linspace(0, available - 1, min(available, MOST_CONTROL_SNPS)).round().astype(int)] = True
    seen, alts, totals = 0, [], []
    for _, alt, total in snps.polymorphic():
        alts.append(alt[chosen[seen : seen + len(alt)]])
        totals.append(total[chosen[seen : seen + len(alt)]])
        seen += len(alt)
    estimate = estimate_omega(np.concatenate(alts), np.concatenate(totals), pool_chromosomes, shape, seed)
    log_messages(warnings=estimate.warnings)
    origin = (
        "The last matrix is the posterior mean; the others are draws"
        if estimate.chains
        else f"{estimate.notes[0].replace('Ω', 'The matrix')} All those printed are the same"
    )
    yield (
        f"===== bayenv2, of bayenv {__version__} =====\n"
        f"Input: {snps.name}; populations: {snps.populations}; SNPs used: {chosen.sum()} of {available}\n"
        f"Ancestral shape: {estimate.ancestral_shape:.3g}, for --ancestral-shape in test mode\n"
        f"{origin}\n\n"
    )
    prints = max(1, iterations // ITERATIONS_PER_PRINT)
    spread = np.linspace(0, len(estimate.draws) - 1, prints - 1).round().astype(int)
    for number in range(prints):
        omega = estimate.draws[spread[number]] if number < len(spread) else estimate.omega
        iteration = min(iterations, (number + 1) * ITERATIONS_PER_PRINT)
        yield f"{PRINTED_HEADING} {iteration}\n{matrix_text(omega)}\n"


@dataclass(frozen=True)
class Outputs:
    """The output file of each statistic, or None if it was not asked for."""

    bayes_factors: Path | None
    xtx: Path | None
    z: Path | None
    draws: Path | None
    correlations: bool  # whether Spearman's ρ and Pearson's r follow each Bayes factor

    def paths(self) -> list[Path]:
        whitened = _WHITENED if self.correlations else None
        return list(filter(None, (self.bayes_factors, self.xtx, self.z, self.draws, whitened)))


def _lines(name: str, record: np.void, outputs: Outputs) -> Iterator[tuple[Path, str]]:
    """Yield one SNP's line for each output file, with that file's path."""
    if outputs.bayes_factors:
        cells = [name]
        for log10_bf, rho, r in zip(record["log10_bf"], record["rho"], record["r"], strict=True):
            cells += [from_log10(float(log10_bf)), *([f"{rho:.4e}", f"{r:.4e}"] * outputs.correlations)]
        yield outputs.bayes_factors, "\t".join(cells)
    if outputs.xtx:
        yield outputs.xtx, f"{name}\t{record['xtx']:.4e}"
    if outputs.z:
        yield outputs.z, "\t".join([name, *(f"{z:.10e}" for z in record["z"])])


def _write_draws(path: Path, snps: SnpsFile, numbered: bool, model: Model, draws: int, seed: int) -> None:
    """Write posterior draws of each SNP's standardised allele frequencies, one draw per line.

    If `numbered`, each line starts with INPUT:n, for the input's nth SNP.
    """
    from bayenv_core.model.fast.draws import draw_standardized

    step = max(1, 2_000_000 // (draws * snps.populations))  # SNPs per batch, to bound the memory
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8") as file:
        for numbers, alt, total in snps.polymorphic():
            for start in range(0, len(alt), step):
                rows = slice(start, start + step)
                drawn = draw_standardized(Observed(alt, total)[rows], model, draws, seed)
                for number, values in zip(numbers[rows], drawn, strict=True):
                    label = f"{snps.name}:{number}\t" if numbered else ""
                    file.writelines(label + matrix_text([row]) for row in values)


def scan_snps(
    snps: SnpsFile, model: Model, environment: np.ndarray, outputs: Outputs, iterations: int, seed: int
) -> None:
    """Test each SNP and append its line to each output. If the input has several, SNP n is named INPUT:n.

    `environment` is (variables, populations). The file of draws is replaced, not appended to. With
    correlations, `standardized.env` is also written, in the working directory.
    """
    from bayenv_core.model.fast.scan import scan

    count, polymorphic = snps.count()
    if not polymorphic:
        return
    effort = min(max(1.0, iterations / USUAL_ITERATIONS), 100.0)
    with ExitStack() as stack:
        # Collect the lines in temporary files, so that a failure appends nothing to the outputs.
        waiting = {
            path: stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            for path in filter(None, (outputs.bayes_factors, outputs.xtx, outputs.z))
        }
        for numbers, alt, total in snps.polymorphic():
            # Nothing here checks approximate Bayes factors as the workflow does, so fit each in full.
            records = scan(alt, total, model, environment, seed, effort, tolerance=0)
            for number, record in zip(numbers, records, strict=True):
                name = snps.name if count == 1 else f"{snps.name}:{number}"
                if Diagnostic.DOUBTFUL in (record["diagnostic"], *record["bf_diagnostic"]):
                    logger.warning("%s: its values are doubtful, even after a long chain.", name)
                for path, line in _lines(name, record, outputs):
                    waiting[path].write(f"{line}\n".encode(errors="surrogateescape"))
        if outputs.draws:
            draws = int(effort * USUAL_ITERATIONS) // ITERATIONS_PER_PRINT
            _write_draws(outputs.draws, snps, count > 1, model, draws, seed)
        if outputs.correlations:
            ensure_content(_WHITENED, matrix_text(model.whitened(environment)).encode())
        for path, lines in waiting.items():
            append_lines(path, lines)
