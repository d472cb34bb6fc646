"""A forecast of a run's time, memory and disk, to within a factor of about two.

Ω is the populations' covariance. `settings` is the config's `omega` section, and `snps` counts the controls.
Null SNPs and null covariates are simulated, for calibration.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayenv_core.counts.preview import Inspection
from bayenv_core.model.algebra import MOST_DECOMPOSED
from bayenv_core.model.spec import Model
from bayenv_core.omega.convergence import SHAPE_ALONE, stages
from bayenv_core.omega.moments import MOST_CHAIN_POPULATIONS
from bayenv_core.scan.cost import ScanCost, bayes_factor_tests, data_cost, null_count
from bayenv_core.scan.tests import chosen_types
from bayenv_core.study.design import Study

# What estimating Ω costs, to within a factor of about two. Times are CPU seconds on one core.

_USUAL_SWEEPS = 400  # a rule of thumb for the length at which chains stop with `sweeps: auto`


def _runs_chains(settings: Mapping[str, Any], populations: int) -> bool:
    estimator = settings["estimator"]
    return bool(estimator == "chain" or (estimator == "auto" and populations <= MOST_CHAIN_POPULATIONS))


def omega_seconds(settings: Mapping[str, Any], snps: int, populations: int, longest: bool = False) -> float:
    """Forecast the CPU time. `longest` assumes that the MCMC chains never stop early."""
    moments = (
        1
        + snps * populations * (4e-7 + 6e-10 * populations)
        + 2e-9 * populations**2 * min(populations, MOST_DECOMPOSED)
    )
    if not _runs_chains(settings, populations):
        return moments
    sweeps = stages(settings["sweeps"], populations, bool(settings["file"]))[-1]
    if settings["sweeps"] == "auto" and not longest:
        sweeps = _USUAL_SWEEPS // (SHAPE_ALONE if settings["file"] else 1)
    proposals = snps * 1e-6 * (0.7 * populations + 1.6e-4 * populations**3)
    sweep = 3e-4 + snps * populations * (1.2e-8 + 1.3e-10 * populations) + 1e-9 * populations**3
    return float(moments + proposals + settings["chains"] * sweeps * sweep)


def omega_megabytes(settings: Mapping[str, Any], snps: int, populations: int, genotyped: int = 0) -> float:
    """Forecast the largest job's memory. `genotyped` counts the individuals with genotype likelihoods."""
    chains = settings["chains"] if _runs_chains(settings, populations) else 0
    per_cell, per_pair = 90 + 30 * chains, 120 + 300 * chains
    per_snp = per_cell * populations + 45 * genotyped
    return float(150 + 250 * bool(chains) + (per_snp * snps + per_pair * populations**2) / 1e6)


# CPU seconds on one core, once the kernels are compiled. The scan's own cost is a `ScanCost`.
# The times lie between those of a fast CPU and a slow one; `python -m benchmarks.forecast` checks them.
START_SECONDS = 9.0
START_SECONDS_PER_PAIR = 7e-6  # per pair of populations: each job reads Ω and decomposes it
REPORT_SECONDS_PER_TEST = 0.05
READ_SECONDS_PER_BYTE = 6e-8
STORE_SECONDS_PER_COUNT = 2.5e-7  # per SNP and population, or individual with genotype likelihoods
USUAL_NODES = 15  # quadrature nodes for the ancestral frequency ε, as assumed for a scan job's memory
# Rough disk use per SNP: a fixed part, and parts for each population, individual and covariate.
DISK_BYTES_PER_SNP = 150
DISK_BYTES_PER_COUNT = 20
DISK_BYTES_PER_INDIVIDUAL = 15
DISK_BYTES_PER_ASSOCIATION = 100


@dataclass(frozen=True)
class Forecast:
    cpu_seconds: float
    job_memory_mb: float
    disk_mb: float


def share_in_float64(totals: np.ndarray, study: Study, omega: np.ndarray | None) -> float:
    """Return the share of SNPs that need double precision, from their (snps, populations) total counts.

    If Ω is still to be estimated, only the sample sizes are considered.
    """
    pools = np.array(study.design.pool_chromosomes) if study.design.pool_chromosomes else None
    model = Model(np.eye(1) if omega is None else omega, pool_chromosomes=pools)
    return float(model.needs_float64(totals).sum() / max(len(totals), 1))


def forecast(
    config: Mapping[str, Any], study: Study, variants: Inspection, float64_share: float, factors: int | None
) -> Forecast:
    """Estimate a run's CPU time, memory per job and disk use, assuming that every record is kept.

    `float64_share` is from `share_in_float64`. `factors` counts those of a low-rank Ω, or is None.
    """
    populations, covariates = len(study.design.populations), len(study.covariates)
    records, genotyped, omega = variants.estimated_records, variants.genotyped, config["omega"]
    null_snps = null_count(config["calibration"]["null_snps"], records, populations)
    null_tests = config["calibration"]["null_covariates"]
    cost = ScanCost(
        populations, config["scan"], data_cost(study.design.are_pools, genotyped), float64_share, factors
    )
    tests = bayes_factor_tests(chosen_types(config["scan"]["tests"], covariates), covariates)
    controls = min(records, omega["control_snps"])
    omega_is_given = omega["file"] and config["model"]["ancestral_shape"] != "estimate"
    seconds = (
        START_SECONDS
        + START_SECONDS_PER_PAIR * populations**2
        + READ_SECONDS_PER_BYTE * variants.input_bytes
        + STORE_SECONDS_PER_COUNT * (records + null_snps) * (populations + genotyped)
        + (
            0
            if omega_is_given
            else omega_seconds(omega, controls, populations) * (cost.data if genotyped else 1)
        )
        + cost.scan(records, tests, config["scan"]["sampler"])
        + cost.null_scan(null_snps, tests)
        + (cost.scan(records, null_tests) + cost.null_scan(null_snps, null_tests) if null_tests else 0)
        + (cost.tails(tests + null_tests) if null_snps else 0)
        + cost.findings(records, tests)
        + REPORT_SECONDS_PER_TEST * tests
    )
    per_snp = (
        DISK_BYTES_PER_SNP + DISK_BYTES_PER_COUNT * populations + DISK_BYTES_PER_ASSOCIATION * covariates
    )
    # Calls take a byte each, as read and as filtered.
    per_snp += DISK_BYTES_PER_INDIVIDUAL * genotyped + 2 * sum(
        (variants.samples_per_population or {}).values()
    )
    memory = max(
        cost.megabytes(USUAL_NODES),
        0 if omega_is_given else omega_megabytes(omega, controls, populations, genotyped),
    )
    return Forecast(seconds, memory, (records + null_snps) * per_snp / 1e6)
