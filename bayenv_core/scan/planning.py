"""The power of a planned study, by Günther and Coop's (2013) simulation, for `bayenv simulate`.

There are J populations with the drift covariance `omega`. ε is a SNP's ancestral frequency, and β the change
in its frequency per SD of the covariate. `chromosomes` is the number of allele copies in each sample.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.publish import write_count_table
from bayenv_core.counts.store import write_store
from bayenv_core.errors import InputError
from bayenv_core.model.scan import scan
from bayenv_core.model.simulate import draw_frequencies
from bayenv_core.model.spec import Model, standardize
from bayenv_core.study.design import Study
from bayenv_core.variants.records import SnpBlock

# Günther and Coop's (2013) simulation of SNPs that follow a covariate, and the power to find them.

ANCESTRAL_BETA = (0.5, 3.0)  # ε's Beta shapes in the simulations of docs/reference/paper.md
DEPTH_DISPERSION = 5  # the size parameter of the negative binomial distribution of read depths
LEVEL = 0.05  # the false positive rate at which power is measured
_RESAMPLES = 400  # bootstrap replicates for the interval of a power; a rule of thumb


@dataclass(frozen=True)
class Simulated:
    """Counts, (snps, J), of sampled allele copies (`sample_*`) and of reads. They differ only for pools."""

    sample_alt: np.ndarray
    sample_total: np.ndarray
    alt: np.ndarray
    total: np.ndarray


def simulate_snps(
    rng: np.random.Generator,
    omega: np.ndarray,
    y: np.ndarray,
    betas: np.ndarray,
    chromosomes: np.ndarray | int,
    depth: float | None = None,
) -> Simulated:
    """Simulate a SNP for each β, with the standardised covariate `y`. A mean `depth` makes samples pools.

    A SNP that shows one allele only is drawn again, since no scan would see it.
    """
    sample_total = np.broadcast_to(chromosomes, (len(betas), len(y))).copy()
    sample_alt, alt, total = np.zeros_like(sample_total), np.zeros_like(sample_total), sample_total.copy()
    rows = np.arange(len(betas))
    for _ in range(1000):
        frequencies = draw_frequencies(
            rng, rng.beta(*ANCESTRAL_BETA, len(rows)), omega, betas[rows, None] * y
        )
        alt[rows] = sample_alt[rows] = rng.binomial(sample_total[rows], frequencies)
        if depth is not None:
            chance = DEPTH_DISPERSION / (DEPTH_DISPERSION + depth)
            total[rows] = rng.negative_binomial(DEPTH_DISPERSION, chance, frequencies.shape)
            alt[rows] = rng.binomial(total[rows], sample_alt[rows] / sample_total[rows])
        copies = alt[rows].sum(axis=1)
        rows = rows[(copies == 0) | (copies == total[rows].sum(axis=1))]
        if not len(rows):
            return Simulated(sample_alt, sample_total, alt, total)
    raise InputError("Samples this small hardly ever show both alleles.", "Raise their size or depth.")


class Rate(NamedTuple):
    """A proportion with its 95% confidence interval."""

    value: float
    low: float
    high: float


def wilson_rate(hits: int, trials: int) -> Rate:
    """Return hits/trials with Wilson's score interval."""
    z_squared = 1.96**2
    centre = (hits + z_squared / 2) / (trials + z_squared)
    margin = np.sqrt(z_squared * (hits * (trials - hits) / trials + z_squared / 4)) / (trials + z_squared)
    return Rate(hits / trials, float(max(centre - margin, 0)), float(min(centre + margin, 1)))


def power(null: np.ndarray, values: np.ndarray) -> Rate:
    """Return the share of `values` above the 95th percentile of `null`. Its interval bootstraps both."""
    rng, ordered = np.random.default_rng(0), np.sort(values)
    thresholds = [np.quantile(rng.choice(null, len(null)), 1 - LEVEL) for _ in range(_RESAMPLES)]
    shares = 1 - np.searchsorted(ordered, thresholds, side="right") / len(values)
    low, high = np.quantile(rng.binomial(len(values), shares) / len(values), [0.025, 0.975])
    # Resampling alone would give no width to a share of 0 or 1.
    wilson = wilson_rate(int((values > np.quantile(null, 1 - LEVEL)).sum()), len(values))
    return Rate(wilson.value, min(float(low), wilson.low), max(float(high), wilson.high))


def simulated_block(contig: str, alt: np.ndarray, total: np.ndarray, spacing: int = 1) -> SnpBlock:
    """Wrap simulated counts in a block, with placeholders for positions, ids and alleles."""
    chrom, name, ref, alt_allele = (np.full(len(alt), text, object) for text in (contig, ".", "A", "C"))
    counts = np.stack([total - alt, alt], axis=2).astype(np.int32)
    return SnpBlock(chrom, spacing * np.arange(1, len(alt) + 1), name, ref, alt_allele, counts)


def plan_power(
    study: Study,
    omega: np.ndarray,
    betas: Sequence[float],
    snps: int,
    chromosomes: int | list[int],
    depth: float | None,
    seed: int,
    count_table: Path | None,
) -> list[tuple[float, str, Rate]]:
    """Return (β, statistic, power) for each effect β of the study's first covariate, per SD.

    `snps` SNPs are simulated for each β and for β = 0. `chromosomes` is the haploid sample size, of all
    populations or of each. With a mean read `depth`, the samples are pools. With `count_table`, the SNPs are
    also written there, and each one's contig names its β.
    """
    rng, y = np.random.default_rng(seed), standardize(np.array(list(study.covariates.values())))
    sizes = np.broadcast_to(chromosomes, len(omega))
    model = Model(omega, pool_chromosomes=None if depth is None else sizes)
    statistics, blocks = {}, []
    for beta in dict.fromkeys([0.0, *betas]):
        drawn = simulate_snps(rng, omega, y[0], np.full(snps, beta), sizes, depth)
        found = scan(drawn.alt, drawn.total, model, y, seed)
        statistics[beta] = {
            "log10_bf": found["log10_bf"][:, 0],
            "rho": np.abs(found["rho"][:, 0]),
            "xtx": found["xtx"],
        }
        if count_table:
            blocks.append(simulated_block(f"beta_{beta:g}", drawn.alt, drawn.total))
    if count_table:
        with TemporaryDirectory() as scratch:
            write_store(Path(scratch, "counts"), study.design.populations, blocks)
            write_count_table(Path(scratch, "counts"), count_table)
    return [
        (beta, name, power(statistics[0.0][name], values))
        for beta in betas
        for name, values in statistics[beta].items()
    ]
