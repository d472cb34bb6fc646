"""Ω and the ancestral shape: estimated from control SNPs by chains or moments, or taken as given.

Ω is the (J, J) covariance of the J populations. The ancestral shape is the a of Beta(a, a), the prior of a
SNP's ancestral frequency ε. An argument that gives the shape is None if it is to be estimated. `estimator` is
"auto", "chain" or "moments". An account is a JSON summary for the report.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.jobs import log_messages, note_progress
from bayenv_core.model.algebra import MOST_UNFACTORED_POPULATIONS, factors_of
from bayenv_core.model.spec import Model
from bayenv_core.omega.convergence import SHAPE_ALONE, ChainDiverged, Convergence, OmegaChain, stages
from bayenv_core.omega.matrix_file import read_omega, write_omega
from bayenv_core.omega.moments import (
    ControlCounts,
    in_final_form,
    matching_scale,
    matching_shape,
    moment_omega,
    prior_shares,
    reason_for_moments,
    without_prior,
)
from bayenv_core.study.design import Design

_PRIOR_SHARE_LIMIT = 0.25  # the report notes it if more of a typical variance is due to the prior
_VARIANCE_LIMIT = 3.0  # drift gives at most about 1, so chains that pass this have diverged
_SWEEPS_AT_ONCE = 50  # between reports of progress


@dataclass(frozen=True)
class OmegaEstimate:
    omega: np.ndarray
    ancestral_shape: float
    estimator: str  # "chain", "moments", or "given" if nothing was estimated
    shape_estimated: bool
    chains: list[OmegaChain] = field(default_factory=list)
    sweeps: int = 0  # of each chain
    convergence: Convergence | None = None
    null_scale: float = 1.0  # for moments: the factor on Ω with which simulated SNPs match the real ones
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def draws(self) -> np.ndarray:
        """Posterior draws of Ω, (draws, J, J). An estimate by moments has none, and gives Ω itself."""
        return np.concatenate([chain.draws for chain in self.chains] or [self.omega[None]])


@dataclass(frozen=True)
class ChainPlan:
    """How the chains are run. No result depends on `threads`."""

    seed: int = 1
    chains: int = 2
    sweeps: int | str = "auto"
    threads: int = 1
    on_progress: Callable[[int, int], None] = lambda done, most: None


def least_controls(populations: int) -> int:
    """Return the fewest control SNPs with which the posterior of Ω has a mean."""
    return populations + 2


def require_enough_controls(snps: int, populations: int) -> None:
    if snps < least_controls(populations):
        raise InputError(
            f"Ω of {populations} populations cannot be estimated from {snps} control SNPs.",
            f"It takes at least {least_controls(populations)}, and thousands to do it well. "
            "Give more SNPs, loosen the filters, or supply a matrix as omega.file.",
        )


def _by_moments(counts: ControlCounts, shape: float | None, reason: str | None) -> OmegaEstimate:
    """Estimate without MCMC. A `reason` for doing so becomes a note."""
    omega = in_final_form(moment_omega(counts.frequencies), counts)
    note = f"Ω was estimated by moments and not by MCMC, because {reason}."
    return OmegaEstimate(
        omega,
        shape or matching_shape(counts, omega),
        "moments",
        shape_estimated=shape is None,
        null_scale=matching_scale(counts, omega),
        notes=[note] if reason else [],
    )


def _by_chains(
    counts: ControlCounts,
    shape: float | None,
    given_omega: np.ndarray | None,
    sampling: ChainPlan,
    to_be_factored: bool = False,
) -> OmegaEstimate:
    """Run the chains in step until they converge or reach their limit.

    With `given_omega`, only the shape is sampled. `to_be_factored` loosens the test of convergence, for an Ω
    that will be reduced to a few factors. Raises ChainDiverged if a variance runs off.
    """
    from bayenv_core.omega.chains import OmegaSampler, start_chains

    lengths = stages(sampling.sweeps, counts.total.shape[1], given_omega is not None)
    samplers = start_chains(counts, shape, given_omega, sampling.seed, sampling.chains, lengths)
    with ThreadPoolExecutor(sampling.threads) as pool:
        for sweeps in lengths:
            while (done := samplers[0].done) < sweeps:
                list(pool.map(OmegaSampler.run, samplers, repeat(min(done + _SWEEPS_AT_ONCE, sweeps))))
                sampling.on_progress(samplers[0].done, sweeps)
            chains = [sampler.summary() for sampler in samplers]
            convergence = Convergence.of(chains, sweeps)
            if given_omega is None and max(chain.mean.diagonal().max() for chain in chains) > _VARIANCE_LIMIT:
                raise ChainDiverged
            if convergence.precise(to_be_factored):
                break
    mean = np.mean([chain.mean for chain in chains], axis=0)
    mean_shape = shape or float(np.mean([chain.shape for chain in chains]))
    return OmegaEstimate((mean + mean.T) / 2, mean_shape, "chain", shape is None, chains, sweeps, convergence)


def _disagreement(found: OmegaEstimate, sweeps: int) -> list[str]:
    """Warn if the chains disagree. `sweeps` is their length as a value of `omega.sweeps`."""
    if found.convergence is None or not found.convergence.disagree():
        return []
    distance, spread, rhat = found.convergence
    return [
        f"The chains for Ω and the ancestral shape disagree (R-hat {rhat:.2f}; their means are "
        f"{distance:.2f} apart, where the posterior's own spread is {spread:.2f}). "
        f"Raise omega.sweeps from {sweeps} to {4 * sweeps}."
    ]


def _prior_notes(omega: np.ndarray, counts: ControlCounts) -> list[str]:
    """Return a note if much of Ω is due to its prior, and otherwise none."""
    share = np.median(prior_shares(omega, counts.sampling_variances(), len(counts.total))[1])
    if share <= _PRIOR_SHARE_LIMIT:
        return []
    return [
        f"Drift is slight beside the sampling noise, so roughly {share:.0%} of a typical variance in Ω "
        "is its prior's. That lowers XᵀX and the greatest Bayes factors; the p-values allow for it. "
        "The share falls as the number of control SNPs rises."
    ]


def estimate_omega_and_shape(
    counts: ControlCounts, ancestral_shape: float | None, estimator: str, sampling: ChainPlan
) -> OmegaEstimate:
    """Estimate Ω, and the shape if it is None. Too few SNPs only give a warning, as the run is under way."""
    snps, populations = counts.total.shape
    if snps < least_controls(populations):
        warning = (
            f"Ω of {populations} populations rests on {snps} control SNPs, which cannot show how they are "
            "all related. It was estimated by moments, and every statistic and p-value is only a hint. "
            "Give more SNPs, loosen the filters, or supply a matrix as omega.file."
        )
        return replace(_by_moments(counts, ancestral_shape, None), warnings=[warning])
    if estimator == "moments":
        return _by_moments(counts, ancestral_shape, None)
    if estimator == "auto" and (reason := reason_for_moments(counts.frequencies)):
        return _by_moments(counts, ancestral_shape, reason)
    to_be_factored = estimator == "auto" and populations > MOST_UNFACTORED_POPULATIONS
    try:
        found = _by_chains(counts, ancestral_shape, None, sampling, to_be_factored)
    except ChainDiverged:
        found = _by_moments(counts, ancestral_shape, "the chains ran off to variances that drift cannot give")
        return found if estimator == "auto" else replace(found, notes=[], warnings=found.notes)
    return replace(
        found,
        omega=in_final_form(found.omega, counts) if estimator == "auto" else found.omega,
        warnings=_disagreement(found, found.sweeps),
        notes=_prior_notes(found.omega, counts),
    )


def estimate_shape(
    counts: ControlCounts, omega: np.ndarray, estimator: str, sampling: ChainPlan
) -> OmegaEstimate:
    """Estimate the ancestral shape alone, under a given Ω."""
    if estimator == "moments" or (estimator == "auto" and reason_for_moments(counts.frequencies)):
        shape = matching_shape(counts, omega)
        return OmegaEstimate(omega, shape, "moments", shape_estimated=True)
    found = _by_chains(counts, None, omega, sampling)
    return replace(found, warnings=_disagreement(found, SHAPE_ALONE * found.sweeps))


def estimate_omega(
    alt: np.ndarray,
    total: np.ndarray,
    pool_chromosomes: np.ndarray | None = None,
    ancestral_shape: float | None = None,
    seed: int = 1,
    chains: int = 2,
    sweeps: int | str = "auto",
    estimator: str = "auto",
) -> OmegaEstimate:
    """Estimate Ω from the (snps, J) counts of unlinked control SNPs, all of which are used.

    `alt` and `total` count the ALT allele and both alleles. `pool_chromosomes` holds the pools' haploid
    sizes.
    """
    require_enough_controls(*total.shape)
    counts = ControlCounts(alt, total, pool_chromosomes)
    return estimate_omega_and_shape(counts, ancestral_shape, estimator, ChainPlan(seed, chains, sweeps))


# The jobs that estimate Ω and the ancestral shape, or take them as given.

logger = logging.getLogger(__name__)


def _pools(design: Design) -> np.ndarray | None:
    return None if design.pool_chromosomes is None else np.array(design.pool_chromosomes)


def _account(found: OmegaEstimate) -> dict[str, Any]:
    """Summarise how the estimate was reached, as JSON values for the report."""
    convergence = found.convergence._asdict() if found.convergence else dict.fromkeys(Convergence._fields)
    return {
        "estimator": found.estimator,
        "ancestral_shape": found.ancestral_shape,
        "shape_estimated": found.shape_estimated,
        "chains": len(found.chains),
        "sweeps": found.sweeps,
        **convergence,
        "null_scale": found.null_scale,
        "trace_sweeps": found.chains[0].trace_sweeps.tolist() if found.chains else [],
        "log_det_traces": [chain.traces[:, 0].round(4).tolist() for chain in found.chains],
        "notes": found.notes,
        "warnings": found.warnings,
    }


def _log(found: OmegaEstimate) -> None:
    logger.info("Ancestral shape %.3f.", found.ancestral_shape)
    if found.convergence:
        logger.info(
            "After %d sweeps the chains' means are %.2f apart, a draw is %.2f from its mean, "
            "and the greatest R-hat is %.3f.",
            found.sweeps,
            *found.convergence,
        )
    log_messages(notes=found.notes, warnings=found.warnings)


def _estimate(
    controls: PathArg,
    given: np.ndarray | None,
    design: Design,
    shape: float | None,
    estimator: str,
    sampling: ChainPlan,
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return Ω and its account, from the folder `controls`. With Ω `given`, only the shape is estimated."""
    store, chosen = CountStore(Path(controls, "counts")), read_json(Path(controls, "account.json"))
    counts = ControlCounts.of(store.observed(0, store.snps), _pools(design))
    sampling = replace(sampling, on_progress=partial(note_progress, "Sampling the control SNPs", 0))
    if given is None:
        found = estimate_omega_and_shape(counts, shape, estimator, sampling)
    else:
        found = estimate_shape(counts, given, estimator, sampling)
    _log(found)
    account = _account(found) | {"sampling_variances": counts.sampling_variances().tolist()}
    return found.omega, account | chosen | {key: chosen[key] + account[key] for key in ("notes", "warnings")}


def write_structure(
    controls: PathArg | None,
    omega_file: PathArg | None,
    design: Design,
    ancestral_shape: float | str,
    estimator: str,
    sampling: ChainPlan,
    outputs: Mapping[str, PathArg],
) -> None:
    """Write Ω to the `outputs` `table` and `matrix`, with its `account`.

    `controls` is the folder of the control SNPs, or None if both Ω and the `ancestral_shape` are given.
    """
    given = read_omega(omega_file, design) if omega_file else None
    shape = None if ancestral_shape == "estimate" else float(ancestral_shape)
    if controls:
        omega, account = _estimate(controls, given, design, shape, estimator, sampling)
    else:
        assert given is not None and shape
        omega, account = given, _account(OmegaEstimate(given, shape, "given", False)) | {"control_snps": 0}
    omega = (omega + omega.T) / 2  # as it is read, so that giving the table as `omega.file` changes nothing
    factors = factors_of(omega)
    account["factors"] = None if factors is None else factors.loadings.shape[1]
    account = {"estimated": not omega_file, "trimmed_snps": 0, "linked_snps": 0} | account
    if omega_file:
        account |= {
            "chain_distance": None,
            "posterior_spread": None,
            "trace_sweeps": [],
            "log_det_traces": [],
        }
    write_omega(outputs["table"], design.populations, omega)
    with atomic(outputs["matrix"]) as scratch, scratch.open("wb") as file:
        np.save(file, omega)
    write_json(outputs["account"], account)


def write_model(
    matrix: PathArg,
    account_file: PathArg,
    design: Design,
    beta_bound: float,
    whitening: str,
    target: PathArg,
    adjusted_for: Sequence[Sequence[float]] = (),
) -> None:
    """Save the model that the scan jobs share.

    `adjusted_for` has a row for each nuisance variable, with a value for each population.
    """
    shape = float(read_json(account_file)["ancestral_shape"])
    model = Model(np.load(matrix), shape, beta_bound, whitening, _pools(design))
    model.adjusted_for(np.array(adjusted_for, np.float64)).save(target)


def neutral_model(model_file: PathArg, account_file: PathArg) -> Model:
    """Return the model that null SNPs are drawn from, with an estimated Ω corrected for its bias.

    A chain's Ω is inflated by its prior. A moment estimate misses the drift that is hidden because
    frequencies stop at 0 and 1.
    """
    model, account = Model.load(model_file), read_json(account_file)
    if not account["estimated"]:
        return model
    if account.get("estimator") == "moments":
        return model.with_drift(account["null_scale"] * model.drift)
    noise = np.array(account["sampling_variances"])
    return model.with_drift(without_prior(model.drift, noise, account["control_snps"]))
