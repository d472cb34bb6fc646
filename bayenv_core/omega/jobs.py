"""The jobs that estimate Ω and the ancestral shape, or take them as given.

Ω is the populations' covariance. The ancestral shape is the a of Beta(a, a), the prior of a SNP's ancestral
frequency ε. An account is a JSON summary for the report.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.jobs.messages import log_messages
from bayenv_core.jobs.progress import note_progress
from bayenv_core.model.factors import factors_of
from bayenv_core.model.spec import Model
from bayenv_core.omega.estimation.control_counts import ControlCounts
from bayenv_core.omega.estimation.convergence import Convergence
from bayenv_core.omega.estimation.estimate import (
    ChainPlan,
    OmegaEstimate,
    estimate_omega_and_shape,
    estimate_shape,
)
from bayenv_core.omega.estimation.prior import without_prior
from bayenv_core.omega.matrix_file import read_omega, write_omega
from bayenv_core.study.design import Design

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


def estimate_structure(
    controls_folder: PathArg,
    omega_file: PathArg | None,
    design: Design,
    ancestral_shape: float | str,
    estimator: str,
    sampling: ChainPlan,
    target: PathArg,
) -> None:
    """Estimate Ω and the ancestral shape, and save Ω and the account in the .npz file `target`.

    With `omega_file`, Ω is read from it and only the shape is estimated. Otherwise `ancestral_shape` is a
    fixed value or "estimate".
    """
    store = CountStore(controls_folder)
    counts = ControlCounts.of(store.observed(0, store.snps), _pools(design))
    sampling = replace(sampling, on_progress=partial(note_progress, "Sampling the control SNPs", 0))
    if omega_file:
        found = estimate_shape(counts, read_omega(omega_file, design), estimator, sampling)
    else:
        shape = None if ancestral_shape == "estimate" else float(ancestral_shape)
        found = estimate_omega_and_shape(counts, shape, estimator, sampling)
    _log(found)
    account = _account(found) | {"sampling_variances": counts.sampling_variances().tolist()}
    with atomic(target) as scratch, scratch.open("wb") as file:
        np.savez(file, omega=found.omega, account=json.dumps(account))


def conclude_omega(
    estimate_file: PathArg | None,
    controls_account: PathArg | None,
    omega_file: PathArg | None,
    design: Design,
    ancestral_shape: float | str,
    omega_table: PathArg,
    account_file: PathArg,
) -> None:
    """Write `omega_table` and `account_file`.

    They come from `estimate_file` and `controls_account` if there are such, and otherwise from the user's
    `omega_file` and `ancestral_shape`.
    """
    if estimate_file and controls_account:
        with np.load(estimate_file) as stored:
            omega, account = stored["omega"], json.loads(stored["account"].item())
        controls = read_json(controls_account)
        account |= controls | {key: controls[key] + account[key] for key in ("notes", "warnings")}
    else:
        omega = read_omega(str(omega_file), design)
        account = _account(OmegaEstimate(omega, float(ancestral_shape), "given", False)) | {"control_snps": 0}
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
    write_omega(omega_table, design.populations, omega)
    write_json(account_file, account)


def write_model(
    omega_table: PathArg,
    account_file: PathArg,
    design: Design,
    beta_bound: float,
    whitening: str,
    target: PathArg,
    adjusted_for: Sequence[Sequence[float]] = (),
) -> None:
    """Save the model that the scan jobs share.

    Ω is read back from the result table, so that giving that table as `omega.file` changes nothing.
    `adjusted_for` has a row for each nuisance variable, with a value for each population.
    """
    shape = float(read_json(account_file)["ancestral_shape"])
    model = Model(read_omega(omega_table, design), shape, beta_bound, whitening, _pools(design))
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
