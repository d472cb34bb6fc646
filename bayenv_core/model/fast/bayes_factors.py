"""Bayes factors on the fast path: in closed form if precise enough, else by a fit, else by long chains.

A fit approximates one model's posterior by expectation propagation, and is sound if it converged on an
adequate grid. The closed form needs only the null's fit. A test is one hypothesis test, whose Bayes factor
(BF) averages its components: one for each variant and size of its `Alternative`. β is a covariate's linear
effect, and Ω the drift covariance. `log_bf` is a natural log, and `tolerance` is in log10.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayenv_core.model.algebra import inverse
from bayenv_core.model.alternatives import Alternative, size_factor
from bayenv_core.model.factors import factors_of
from bayenv_core.model.fast.block import Block
from bayenv_core.model.fit.closed_form import Estimate, closed_form, list_components
from bayenv_core.model.fit.evidence import CAREFUL, FINE, QUICK, Fit, Start
from bayenv_core.model.posterior import Values
from bayenv_core.model.spec import Diagnostic, Sampling

_LN10 = math.log(10)
_ALWAYS_FITTED = 1.5 * _LN10  # a log BF above this may be reported, so it does not rest on the closed form
# A selection or joint test takes a dozen long chains, so a log10 BF below this is only marked doubtful.
_WORTH_LONG_CHAINS = 0.5
# Rules of thumb that bound the memory of fits run together: fits × populations, and fits × `cells_per_snp`.
_PAIR_CELLS, _PAIR_CELLS_WITH_INDIVIDUALS = 120_000, 1_000_000


class NullFit(NamedTuple):
    """The fits of the null model to a block of SNPs."""

    block: Block
    fits: list[tuple[np.ndarray, Block, Fit]]  # (rows, their block, fit): all rows first, then any refits
    start: Start  # for the fits of alternatives
    log_evidence: np.ndarray  # (snps,): the log marginal likelihood, from the latest fit
    trusted: np.ndarray  # (snps,): whether that fit passed its checks


def _in_closed_form(null: NullFit, alternatives: Sequence[Alternative]) -> list[Estimate]:
    """Return each alternative's closed-form `Estimate`, from the latest null fit of each SNP."""
    components = list_components(alternatives, null.block.model.omega, null.block.model.beta_bound)
    found, *better = (
        closed_form(block.counts, fit, components, size_factor(block.observed)) for _, block, fit in null.fits
    )
    for (rows, _, _), values in zip(null.fits[1:], better, strict=True):
        found[rows] = values
    found = found.swapaxes(0, 1)
    estimates, first = [], 0
    for alternative in alternatives:
        tests, variants = alternative.directions.shape[:2]
        last = first + tests * variants * max(1, len(alternative.sizes))
        estimates.append(Estimate(*found[:, :, first:last].reshape(*found.shape[:2], tests, -1)))
        first = last
    return estimates


def _effect_rows(alternative: Alternative, block: Block, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row (SNP, test, component) of `pairs`, return its `Effect` rows and an offset.

    The offset is the part of the log BF that a fit with those rows leaves out.
    """
    snps, tests, components = pairs.T
    variants, sizes = np.divmod(components, max(1, len(alternative.sizes)))
    per_test = alternative.directions.shape[1]
    used, index = np.unique(tests * per_test + variants, return_inverse=True)
    rows, precision = alternative.directions[np.divmod(used, per_test)], inverse(block.model.omega)
    size = (np.array(alternative.sizes or [0])[sizes] * size_factor(block.observed)[snps])[:, None]
    if alternative.sizes and factors_of(block.model.omega):
        return rows[index] * size[:, :, None], np.zeros(len(pairs))
    weighted = np.array([variant @ precision for variant in rows])
    if not alternative.sizes:
        return np.concatenate([rows, weighted], axis=1)[index], np.zeros(len(pairs))
    # Woodbury's identity, along the axes that make DΩ⁻¹Dᵀ diagonal, where D is a variant's `rows`.
    information, axes = np.linalg.eigh(weighted @ np.swapaxes(rows, 1, 2))
    growth = 1 + size**2 * information[index]
    shifts = (np.swapaxes(axes, 1, 2) @ weighted)[index] * (size / np.sqrt(growth))[:, :, None]
    return shifts, -0.5 * np.log(growth).sum(axis=1)


def _fit_pairs(null: NullFit, snps: np.ndarray, shifts: np.ndarray, bound: float) -> np.ndarray:
    """Fit an alternative to each of `snps`, which may repeat, with more care where a fit is not sound.

    `shifts` is from `_effect_rows`, and `bound` is the greatest |β|, or 0 if the effect is not a β.
    Returns (5, snps): log BF, β's mean and SD, P(β > 0), and whether the fit is sound.
    """
    found, rows, start = np.zeros((5, len(snps))), np.arange(len(snps)), null.start[snps]
    for settings in (QUICK, FINE, CAREFUL):
        fit = null.block[snps[rows]].refit(start[rows], settings, shifts[rows], bound)
        found[:, rows] = fit.log_evidence - null.log_evidence[snps[rows]], *fit.effect(), fit.sound()
        if not len(rows := np.flatnonzero(found[4] == 0)):
            break
        start = fit.as_start(start) if settings == QUICK else start
    return found


def _log_mean_bf(log_bf: np.ndarray) -> np.ndarray:
    """Return the log of the mean Bayes factor along the last axis, which is kept with length 1."""
    if log_bf.shape[-1] == 1:
        return log_bf
    top = log_bf.max(axis=-1, keepdims=True)
    # numpy's exp is several times as fast in float32, and these are all at most 1.
    return np.asarray(top + np.log(np.exp(log_bf - top, dtype=np.float32).mean(axis=-1, keepdims=True)))


def _needs_fit(log_bf: np.ndarray, error: np.ndarray, tolerance: float) -> np.ndarray:
    """Mark the components, on the last axis, whose error could move their test's BF by the tolerance."""
    mean, count = _log_mean_bf(log_bf), log_bf.shape[-1]
    error = np.where(mean > _ALWAYS_FITTED, np.maximum(error, 1), error)
    moved = np.exp(np.maximum(log_bf - mean, -50)) / count * np.expm1(np.minimum(error, 10))
    return np.asarray(moved >= tolerance * _LN10 / math.sqrt(count))


def _refit(null: NullFit, alternative: Alternative, estimate: Estimate, tolerance: float) -> np.ndarray:
    """Overwrite imprecise values in `estimate` with fits. Returns where one was unsound, (snps, tests)."""
    model, observed = null.block.model, null.block.observed
    step = max(
        64, min(_PAIR_CELLS // observed.populations, _PAIR_CELLS_WITH_INDIVIDUALS // observed.cells_per_snp)
    )
    broken = ~np.isfinite(estimate.log_bf + estimate.error + estimate.beta_sd)
    estimate.log_bf[broken], estimate.error[broken] = 0, np.inf
    fitted, unsound = np.zeros((2, *estimate.log_bf.shape), bool)
    # No component has more than all of the weight, which rules out most tests cheaply.
    least_error = math.log1p(tolerance * _LN10 / math.sqrt(fitted.shape[2]))
    doubts = np.argwhere(((estimate.error >= least_error) | (estimate.log_bf > _ALWAYS_FITTED)).any(axis=2))
    # A fit can shift the weight to components that had seemed not to matter.
    while len(doubts):
        tests = tuple(doubts.T)
        wanting = _needs_fit(estimate.log_bf[tests], estimate.error[tests], tolerance) & ~fitted[tests]
        doubt, component = np.nonzero(wanting)
        wanted, doubts = np.column_stack([doubts[doubt], component]), doubts[wanting.any(axis=1)]
        for first in range(0, len(wanted), step):
            pairs = wanted[first : first + step]
            (shifts, offsets), at = _effect_rows(alternative, null.block, pairs), tuple(pairs.T)
            found = _fit_pairs(null, pairs[:, 0], shifts, 0.0 if alternative.sizes else model.beta_bound)
            estimate.log_bf[at], fitted[at], unsound[at] = found[0] + offsets, True, found[4] == 0
            estimate.beta[at], estimate.beta_sd[at], estimate.positive[at] = found[1:4]
    return np.asarray(unsound.any(axis=2))


def _bayes_factor(null: NullFit, alternative: Alternative, estimate: Estimate, sampling: Sampling) -> Values:
    """Finish one alternative's statistics, with the plain sampler where the fits cannot be trusted.

    It changes `estimate`. An infinite tolerance takes the closed form as it is, unchecked.
    """
    failed = np.zeros(estimate.log_bf.shape[:2], bool)
    if math.isfinite(sampling.tolerance):
        failed = _refit(null, alternative, estimate, sampling.tolerance) | ~null.trusted[:, None]
    values = {
        "log10_bf": _log_mean_bf(estimate.log_bf)[:, :, 0] / _LN10,
        "diagnostic": np.where(failed, Diagnostic.DOUBTFUL, Diagnostic.OK),
    }
    if alternative.sizes:
        failed &= ~(values["log10_bf"] < _WORTH_LONG_CHAINS)
    else:
        values["beta"], values["beta_sd"] = estimate.beta[:, :, 0], estimate.beta_sd[:, :, 0]
        values["z"] = np.minimum(np.abs(0.5 - estimate.positive[:, :, 0]), 0.5)
    block = null.block
    for row, test in np.argwhere(failed):
        from bayenv_core.model.plain.long_chains import plain_evidence

        snp = block.observed[row], block.model
        for name, value in plain_evidence(
            *snp, alternative, test, int(block.keys[row]), sampling.effort
        ).items():
            values[name][row, test] = value
    return values


def bayes_factors(null: NullFit, alternatives: Sequence[Alternative], sampling: Sampling) -> list[Values]:
    """Return each alternative's statistics as `Posterior.bayes_factors` does, but for the block's ALT."""
    pairs = zip(alternatives, _in_closed_form(null, alternatives), strict=True)
    return [_bayes_factor(null, alternative, estimate, sampling) for alternative, estimate in pairs]
