"""What estimating Ω costs, to within a factor of about two. Times are CPU seconds on one core.

Ω is the populations' covariance. `settings` is the config's `omega` section, and `snps` counts the controls.
"""

from collections.abc import Mapping
from typing import Any

from bayenv_core.omega.estimation.choice import MOST_CHAIN_POPULATIONS
from bayenv_core.omega.estimation.record import SHAPE_ALONE, stages

_USUAL_SWEEPS = 500  # a rule of thumb for the length at which chains stop with `sweeps: auto`


def _runs_chains(settings: Mapping[str, Any], populations: int) -> bool:
    estimator = settings["estimator"]
    return bool(estimator == "chain" or (estimator == "auto" and populations <= MOST_CHAIN_POPULATIONS))


def omega_seconds(settings: Mapping[str, Any], snps: int, populations: int, longest: bool = False) -> float:
    """Forecast the CPU time. `longest` assumes that the MCMC chains never stop early."""
    moments = 1 + snps * populations * (4e-7 + 6e-10 * populations) + 6e-9 * populations**3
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
