"""Simulating the power of a planned study, for `bayenv simulate`."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bayenv_core.counts.publish import write_count_table
from bayenv_core.counts.store import write_store
from bayenv_core.model.fast.scan import scan
from bayenv_core.model.power import Rate, power, simulate_snps
from bayenv_core.model.spec import Model, standardize
from bayenv_core.study.design import Study
from bayenv_core.variants.blocks.snps import SnpBlock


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
