"""Drawing genotype likelihoods at the depths of real ones, individual by individual.

Files need not state depths, but likelihoods show them. With an error rate e, each read of an allele makes its
homozygote 2(1−e) times as likely as the heterozygote, and the other homozygote 2e times. `gain` and `loss`
are the sizes of the logs of these two factors, in codes. A code is −1000·log10 of a likelihood over the
individual's greatest. There are J populations, and `starts` and `sizes` are as in `Likelihoods`.
"""

import math

import numpy as np

from bayenv_core.jit import inlined, kernel
from bayenv_core.model.reads.likelihoods import (
    GREATEST_CODE,
    HAPLOID,
    NATS_PER_CODE,
    RULED_OUT,
    USUAL_ERROR,
    Likelihoods,
)

# The limits on an estimate of the error rate per read.
_LEAST_ERROR, _MOST_ERROR = 1e-4, 0.1
_MOST_READS = 40  # cap on a depth: more reads would make no genotype more certain
_SAMPLED_CELLS = 200_000  # SNPs × individuals from which the error rate is estimated; it bounds the time


def error_rate(likelihoods: Likelihoods) -> float:
    """Estimate the error rate per read, as the median over individuals whose reads all show one allele."""
    step = max(1, likelihoods.codes[..., 0].size // _SAMPLED_CELLS)
    codes = likelihoods.codes[::step].reshape(-1, 3).astype(np.float64)
    het, other = codes[:, 1], np.maximum(codes[:, 0], codes[:, 2])
    informative = (np.minimum(codes[:, 0], codes[:, 2]) == 0) & (het > 0) & (other > het) & (other < HAPLOID)
    if not informative.any():
        return USUAL_ERROR
    errors = np.geomspace(_MOST_ERROR, _LEAST_ERROR, 50)
    ratios = np.log((1 - errors) / errors) / np.log(2 * (1 - errors))
    return float(np.interp(np.median(other[informative] / het[informative]), ratios, errors))


@inlined
def _depth_of(ref: int, het: int, alt: int, gain: float, loss: float) -> float:
    """Infer an individual's depth from its three genotypes' codes, or NaN for a certain heterozygote."""
    near, far = min(ref, alt), max(ref, alt)
    if het == HAPLOID:
        return max(1.0, far / (gain + loss))
    if het > 0 or near == 0:
        return max(1.0, het / gain) if het or far else 0.0
    if near == RULED_OUT:
        return np.nan
    # If the less likely homozygote was rounded to 0, it is taken to lie one read beyond the other.
    return max(2.0, (near + (near + gain + loss if far == RULED_OUT else far)) / (loss - gain))


@kernel
def _depths(codes: np.ndarray, starts: np.ndarray, gain: float, loss: float) -> np.ndarray:
    """Do the work of `read_depths`."""
    depths = np.empty(codes.shape[:2], np.uint8)
    for row in range(len(codes)):
        for j in range(len(starts) - 1):
            known = total = 0
            for i in range(starts[j], starts[j + 1]):
                ref, het, alt = (
                    np.int64(codes[row, i, 0]),
                    np.int64(codes[row, i, 1]),
                    np.int64(codes[row, i, 2]),
                )
                reads = _depth_of(ref, het, alt, gain, loss)
                depths[row, i] = 255 if math.isnan(reads) else round(min(reads, _MOST_READS))
                if depths[row, i] < 255:
                    known, total = known + 1, total + depths[row, i]
            # Certain heterozygotes (255) get the mean depth, but at least 6: from about there on, likelihoods
            # with six decimals show them as certain.
            usual = max(6, round(total / known)) if known else _MOST_READS
            for i in range(starts[j], starts[j + 1]):
                depths[row, i] = usual if depths[row, i] == 255 else depths[row, i]
    return depths


def _per_read(error: float) -> tuple[float, float]:
    """Return `gain` and `loss` at this error rate."""
    return math.log(2 * (1 - error)) / NATS_PER_CODE, -math.log(2 * error) / NATS_PER_CODE


def read_depths(likelihoods: Likelihoods, error: float) -> np.ndarray:
    """Infer the number of reads behind each genotype's likelihoods: (snps, individuals)."""
    return np.asarray(_depths(np.ascontiguousarray(likelihoods.codes), likelihoods.starts, *_per_read(error)))


@inlined
def _code(steps: float) -> int:
    """Round to a whole code, or to RULED_OUT if the likelihood is too small to store."""
    return round(steps) if steps <= GREATEST_CODE else RULED_OUT


@kernel
def _draw(
    rng: np.random.Generator,
    frequencies: np.ndarray,
    depths: np.ndarray,
    haploid: np.ndarray,
    error: float,
    per_read: tuple[float, float],
    populations: np.ndarray,
) -> np.ndarray:
    """Draw each individual's genotype and then its reads, and return the codes of their likelihoods.

    `depths` and `haploid` are (snps, individuals), and `populations` gives each individual's population.
    """
    codes, (gain, loss) = np.zeros((len(depths), depths.shape[1], 3), np.uint16), per_read
    for row in range(len(depths)):
        for i in range(depths.shape[1]):
            reads = np.int64(depths[row, i])
            if not reads:
                continue
            p, alt_reads = frequencies[row, populations[i]], 0
            share = 1.0 * (rng.random() < p)
            share = share if haploid[row, i] else (share + (rng.random() < p)) / 2
            for _ in range(reads):
                alt_reads += rng.random() < error + share * (1 - 2 * error)
            ref = alt_reads * loss - (reads - alt_reads) * gain
            alt = (reads - alt_reads) * loss - alt_reads * gain
            best = min(ref, alt) if haploid[row, i] else min(ref, alt, 0.0)
            if not haploid[row, i] or ref != alt:
                codes[row, i, 0], codes[row, i, 2] = _code(ref - best), _code(alt - best)
                codes[row, i, 1] = HAPLOID if haploid[row, i] else _code(-best)
    return codes


def draw_from_reads(
    rng: np.random.Generator,
    frequencies: np.ndarray,
    sizes: np.ndarray,
    depths: np.ndarray,
    error: float,
    haploid: np.ndarray | bool = False,
) -> Likelihoods:
    """Simulate likelihoods from `frequencies`, (snps, J), at `depths`, (snps, individuals)."""
    marks, populations = np.broadcast_to(haploid, depths.shape).copy(), np.arange(len(sizes)).repeat(sizes)
    depths = np.minimum(depths, _MOST_READS).astype(np.uint8)
    return Likelihoods(_draw(rng, frequencies, depths, marks, error, _per_read(error), populations), sizes)


def draw_likelihoods(rng: np.random.Generator, frequencies: np.ndarray, like: Likelihoods) -> Likelihoods:
    """Simulate each SNP of `frequencies` with the depths and ploidies of its row in `like`."""
    error = error_rate(like)
    haploid = like.codes[..., 1] == HAPLOID
    return draw_from_reads(rng, frequencies, like.sizes, read_depths(like, error), error, haploid)
