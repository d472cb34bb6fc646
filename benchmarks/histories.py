"""Made-up population histories, and studies simulated under them."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core.counts.publish import write_count_table
from bayenv_core.counts.store import write_store
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.scan.planning import simulated_block
from bayenv_core.variants.records import SnpBlock

POOL_CHROMOSOMES, POOL_DEPTH = 100, 60
_CONTINENTS = 7


def continents(populations: int) -> tuple[pd.DataFrame, pd.Series]:
    """Ω and latitudes for a species that spread over continents, with drift of the size seen in humans."""
    rng = np.random.default_rng(populations)
    continent = np.arange(populations) * _CONTINENTS // populations
    region = np.arange(populations) // 3
    same_continent = continent[:, None] == continent
    omega = (
        0.03 * np.minimum.outer(continent, continent)
        + 0.05 * same_continent
        + 0.01 * (same_continent & (region[:, None] == region))
        + np.diag(0.005 + rng.gamma(1, 0.015, populations))
    )
    latitude = np.array([-5, 30, 48, 32, 40, 5, -8])[continent] + rng.normal(0, 10, populations)
    names = [f"pop{number + 1}" for number in range(populations)]
    return pd.DataFrame(omega, names, names), pd.Series(latitude.round(1), names, name="latitude")


def neutral_counts(
    rng: np.random.Generator, omega: np.ndarray, snps: int, pooled: bool = False, individuals: int = 20
) -> tuple[np.ndarray, np.ndarray]:
    """`alt` and `total` of SNPs with a minor allele frequency of at least 1%."""
    pools = np.full(len(omega), POOL_CHROMOSOMES) if pooled else None
    shape = (2 * snps + 50, len(omega))
    total = rng.poisson(POOL_DEPTH, shape) if pooled else 2 * rng.binomial(individuals, 0.95, shape)
    alt = draw_counts(rng, draw_frequencies(rng, rng.beta(0.7, 0.7, len(total)), omega), total, pools)
    kept = np.flatnonzero(np.abs(alt.sum(axis=1) / total.sum(axis=1) - 0.5) < 0.49)[:snps]
    return alt[kept], total[kept]


def neutral_genome(
    omega: np.ndarray, snps: int, contigs: int, pooled: bool, individuals: int = 20
) -> Iterator[SnpBlock]:
    """One block a contig."""
    rng = np.random.default_rng(1)
    ends = np.linspace(0, snps, contigs + 1).astype(int)
    for number, size in enumerate(np.diff(ends).tolist(), 1):
        yield simulated_block(
            f"chr{number}", *neutral_counts(rng, omega, size, pooled, individuals), spacing=500
        )


def write_counts(path: Path, populations: list[str], blocks: Iterator[SnpBlock]) -> None:
    with TemporaryDirectory(dir=path.parent) as scratch:
        write_store(Path(scratch, "store"), populations, blocks)
        write_count_table(Path(scratch, "store"), path)


def populations_table(latitude: pd.Series, covariates: int, pooled: bool) -> pd.DataFrame:
    """Latitude, then covariates that half follow it."""
    rng = np.random.default_rng(2)
    climates = {
        f"climate{number}": (latitude + rng.normal(0, 30, len(latitude))).round(1)
        for number in range(2, covariates + 1)
    }
    table = pd.DataFrame({"latitude": latitude} | climates).rename_axis("population")
    return table.assign(pool_chromosomes=POOL_CHROMOSOMES) if pooled else table
