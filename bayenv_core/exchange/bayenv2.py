"""Bayenv2's two modes, estimating the matrix and testing SNPs, with its input and output files.

The matrix is Ω, the populations' covariance. `iterations` is the flag -k.
"""

import fcntl
import logging
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from bayenv_core import __version__
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.tables import read_number_rows
from bayenv_core.jobs import log_messages
from bayenv_core.limits import MAX_COVARIATES, MAX_POOL_CHROMOSOMES
from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Diagnostic, Model
from bayenv_core.omega.matrix_file import PRINTED_HEADING
from bayenv_core.variants.bare_counts import read_snpsfile

# Read Bayenv2's environment and pool-size files, which BayPass also uses. Both are unlabelled numbers.

logger = logging.getLogger(__name__)


def read_environment(path: PathArg, populations: int, variables: int | None = None) -> np.ndarray:
    """Return the first `variables` rows of the file, or all, as a (variables, populations) array."""
    rows = read_number_rows(path, populations, "The environment file")
    if variables is not None and variables > len(rows):
        raise InputError(
            f"There are {len(rows)} variable(s), and -n asks for {variables}.",
            "Correct -n.",
            path,
            rows[-1].line,
        )
    if variables is not None and variables < len(rows):
        logger.warning("%s has %d variables; as -n asks, the first %d are used.", path, len(rows), variables)
    rows = rows[:variables]
    if len(rows) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(rows):,} variables, and the limit is {MAX_COVARIATES}.", "Split the file.", path
        )
    for row in rows:
        if min(row.values) == max(row.values):
            raise InputError("This variable is constant.", "Remove its row.", path, row.line)
    return np.array([row.values for row in rows])


def read_pool_sizes(path: PathArg, populations: int) -> np.ndarray:
    """Return each pool's size in haploid copies, such as 50 for 25 diploid individuals."""
    row, *others = read_number_rows(path, populations, "The pool-size file")
    if others:
        raise InputError("Pool sizes take one line.", "Is it the right file?", path, others[0].line)
    for size in row.values:
        if not size.is_integer() or not 2 <= size <= MAX_POOL_CHROMOSOMES:
            raise InputError(
                f"A pool has {size:g} chromosomes.",
                f"Give a whole number from 2 to {MAX_POOL_CHROMOSOMES:,}.",
                path,
                row.line,
            )
    return np.array(row.values, dtype=np.int64)


# Write Bayenv2's output files under locks: users' scripts send hundreds of processes to the same files.


def from_log10(log10: float) -> str:
    """Format 10**log10 as %.4e would, even if it is too large for a float."""
    if not math.isfinite(log10):
        return f"{10.0**log10:.4e}"
    whole = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - whole):.4e}".split("e")
    return f"{mantissa}e{whole + int(carry):+03d}"


def matrix_text(rows: Iterable[np.ndarray]) -> str:
    """Format rows of numbers as Bayenv2 does, with a tab after every value."""
    return "".join("".join(f"{value:.6e}\t" for value in row) + "\n" for row in rows)


@contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    """Open the file to read and append, with an exclusive lock if the file system has locks."""
    with path.open("a+b", buffering=0) as file:
        # Where there are no locks, appending each batch in one write still keeps its lines whole.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield file


def _append_whole(file: IO[bytes], batches: Iterable[bytes]) -> None:
    """Append all the batches or, on any error, truncate the file back to its original length."""
    start = file.seek(0, os.SEEK_END)
    try:
        for batch in batches:
            while batch:
                batch = batch[file.write(batch) :]
    except BaseException:
        file.truncate(start)
        raise


def append_lines(path: Path, lines: IO[bytes]) -> None:
    """Add all of `lines` to `path`, or none, with no other process's lines among them."""
    lines.seek(0)
    with _locked(path) as file:
        _append_whole(file, map(b"".join, iter(lambda: lines.readlines(2**20), [])))


def ensure_content(path: Path, content: bytes) -> None:
    """Replace the file's bytes with `content`, unless it already holds exactly that."""
    with _locked(path) as file:
        file.seek(0)
        if file.read() != content:
            file.truncate(0)
            _append_whole(file, [content])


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
    from bayenv_core.omega.estimate import estimate_omega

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
    from bayenv_core.model.fast import draw_standardized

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
    from bayenv_core.model.scan import scan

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
