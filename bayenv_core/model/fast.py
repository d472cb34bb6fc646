"""The fast path: fit, check by sampling, and where the two disagree let a long chain decide.

A fit is an analytic approximation to a model's posterior, which Markov chains then check. Each SNP takes one
lane of a SIMD vector. ε is a SNP's ancestral frequency, and β a covariate's effect. A fit approximates one
model's posterior by expectation propagation, and is sound if it converged on an adequate grid. The closed
form needs only the null's fit. A test is one hypothesis test, whose Bayes factor (BF) averages its
components: one for each variant and size of its `Alternative`. β is a covariate's linear effect, and Ω the
drift covariance. `log_bf` is a natural log, and `tolerance` is in log10. It is sound if it converged and the
grid was adequate, and trusted if a Markov chain's draws, where made, agree as well. X holds a SNP's
frequencies in J populations, less the ancestral one, with their drift covariance removed.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayenv_core.model.algebra import factors_of, times_inverse
from bayenv_core.model.alternatives import Alternative, linear_effect, size_factor
from bayenv_core.model.chains.sampler import Draws, run_chains, summarize
from bayenv_core.model.fit.closed_form import Estimate, closed_form, list_components
from bayenv_core.model.fit.evidence import CAREFUL, FINE, QUICK, Fit, FitSettings, Start, cold_start
from bayenv_core.model.fit.propagation import make_problem
from bayenv_core.model.fit.summary import summarise_fit
from bayenv_core.model.lanes.special import snp_keys
from bayenv_core.model.likelihood import pack_counts, take_snps
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.spec import Diagnostic, Model, Sampling, default_draws

# A block of SNPs on the fast path: its fits and its chains.

# Rules of thumb that bound a block's memory: SNPs × populations, and SNPs × `Observed.cells_per_snp`.
_BLOCK_CELLS, _BLOCK_CELLS_WITH_INDIVIDUALS = 120_000, 500_000
_LEAST_BLOCK = 96  # SNPs. With fewer, the few that need another fit or a chain would leave vectors empty


class Block:
    """Some SNPs packed into lanes at one float precision. Indexing selects SNPs."""

    def __init__(self, observed: Observed, model: Model, seed: int, dtype: Any) -> None:
        self.observed, self.model, self.seed, self.dtype = observed, model, seed, dtype
        self.counts = pack_counts(observed, model.pool_chromosomes, dtype)
        self.keys = snp_keys(observed.alt, observed.total, seed)  # each SNP's own random seed

    def __getitem__(self, rows: np.ndarray) -> "Block":
        part = copy.copy(self)
        part.observed, part.keys = self.observed[rows], self.keys[rows]
        part.counts = take_snps(self.counts, rows)
        return part

    def cold_start(self) -> Start:
        """Guess a fit's starting values from the counts alone."""
        share = effective_share(self.observed.total, self.model.pool_chromosomes)
        return cold_start(self.observed.alt * share, self.observed.total * share)

    def fit(
        self, start: Start, settings: FitSettings, shifts: np.ndarray | None = None, bound: float = 0.0
    ) -> Fit:
        """Fit the null or, given each SNP's `Effect` rows in `shifts`, an alternative.

        `bound` is the greatest |β|, or 0 if the effect is not a β.
        """
        problem = make_problem(self.model.omega, self.model.ancestral_shape, self.dtype, shifts, bound)
        return Fit(self.counts, problem, start, settings)

    def refit(
        self, start: Start, settings: FitSettings, shifts: np.ndarray | None = None, bound: float = 0.0
    ) -> Fit:
        """As `fit`, but a CAREFUL fit runs twice: the first run only finds where ε's posterior lies."""
        if settings == CAREFUL:
            start = self.fit(start, settings, shifts, bound).as_start(start)
        return self.fit(start, settings, shifts, bound)

    def sample(self, null: Fit, draws: int, keep_every: int = 0) -> Draws:
        """Run each SNP's chain on the null posterior, and keep every `keep_every`th draw (none if 0)."""
        return run_chains(self.counts, null, self.model, self.keys, self.seed, draws, keep_every)


def block_size(observed: Observed, most: int) -> int:
    """Return the SNPs per block: up to `most`, but a positive multiple of 16, to fill whole vectors."""
    fitting = min(
        max(_BLOCK_CELLS // observed.populations, _LEAST_BLOCK),
        _BLOCK_CELLS_WITH_INDIVIDUALS // observed.cells_per_snp,
        most,
    )
    return max(1, fitting // 16) * 16


def blocks(
    observed: Observed, model: Model, seed: int, most: int = _BLOCK_CELLS
) -> Iterator[tuple[np.ndarray, Block]]:
    """Yield row numbers and their block. SNPs are sorted by frequency, so that lanes converge together."""
    order = np.argsort(observed.frequency(), kind="stable")
    double = model.needs_float64(observed.total)[order]
    step = block_size(observed, most)
    for dtype, rows in ((np.float32, order[~double]), (np.float64, order[double])):
        for first in range(0, len(rows), step):
            chosen = rows[first : first + step]
            yield chosen, Block(observed[chosen], model, seed, dtype)


# Bayes factors on the fast path: in closed form if precise enough, else by a fit, else by long chains.

_LN10 = math.log(10)
_ALWAYS_FITTED = 1.5 * _LN10  # a log BF above this may be reported, so it does not rest on the closed form
# The tolerance holds from a log BF of this up. Below, it grows evenly, to this many times itself at 0.
_READ_CLOSELY, _WIDEST = _LN10, 2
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
    rows = alternative.directions[np.divmod(used, per_test)]
    size = (np.array(alternative.sizes or [0])[sizes] * size_factor(block.observed)[snps])[:, None]
    if alternative.sizes and factors_of(block.model.omega):
        return rows[index] * size[:, :, None], np.zeros(len(pairs))
    weighted = np.array([times_inverse(block.model.omega, variant) for variant in rows])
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
    at_most = mean + np.log1p(moved.sum(axis=-1, keepdims=True))
    widened = tolerance * np.interp(at_most, [0, _READ_CLOSELY], [_WIDEST, 1])
    return np.asarray(moved >= widened * _LN10 / math.sqrt(count))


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


# These are rules of thumb.
_LONG_CHAIN = 32  # a long chain's multiple of the usual draws
_CHECKED_SDS, _ONE_IN = 2, 64  # a SNP gets a chain if its XᵀX is this far above the mean, or by this chance


class FittedPosterior(Posterior):
    """The posterior of a block of SNPs, whose ALT must be the minor allele. The constructor computes it.

    Every SNP is fitted. A chain checks those that stand out, those that are hard to fit, and a random few.
    No covariate changes another's values, so a chain that a Bayes factor calls for only bears on that one.
    """

    def __init__(self, block: Block, signs: np.ndarray, sampling: Sampling, check_all: bool = False) -> None:
        super().__init__(block.observed, signs, block.model)
        self._block, self._sampling, populations = block, sampling, block.observed.populations
        self._draws, self._cold = math.ceil(sampling.effort * default_draws(populations)), block.cold_start()
        # Whether ρ and r are means over draws, and not the fit's.
        self._by_draws = sampling.draws_for_all(populations)
        fit, all_rows = block.fit(self._cold, QUICK), np.arange(len(signs))
        self._start, self._log_evidence, self._sound = fit.as_start(self._cold), fit.log_evidence, fit.sound()
        self._trusted = self._sound.copy()  # unless draws contradict the fit
        self._fits, self._checked = [(all_rows, block, fit)], np.zeros(len(signs), bool)
        self._summarise(all_rows, fit)
        stands_out = fit.xtx() > populations + _CHECKED_SDS * math.sqrt(2 * populations)  # as of a χ²
        suspect, self._weighed = stands_out | (block.keys % _ONE_IN == 0), False
        if sampling.chains and (check_all or self._by_draws):
            self._check(all_rows, block, fit, self._draws)
        elif sampling.chains and len(rows := np.flatnonzero(self._sound & suspect)):
            self._check(rows, *self._fitted_again(rows), self._draws)

        # A poor grid needs only a better one; a sound fit that the draws contradict needs a long chain.
        for settings in (FINE, CAREFUL):
            if not self._sound.all():
                self._redo(np.flatnonzero(~self._sound), settings, self._draws if sampling.chains else 0)
        if len(rows := np.flatnonzero(~self._trusted)):
            precise = self._redo(rows, CAREFUL, _LONG_CHAIN * self._draws)
            self.diagnostic[rows] = Diagnostic.LONG_CHAIN
            for row in rows[~(self._trusted[rows] | precise)]:
                from bayenv_core.model.plain.long_chains import plain_null

                self._xtx[row], self.ranks[row], self.direction[row], self.diagnostic[row] = plain_null(
                    block.observed[row], self.model, int(block.keys[row]), sampling.effort
                )

    def _summarise(self, rows: np.ndarray, fit: Fit) -> None:
        """Store the statistics that `fit` gives for `rows`."""
        self._xtx[rows] = np.nan  # the fit's, unless a chain overrules it
        if self._sampling.chains:
            self.ranks[rows], self.direction[rows] = summarise_fit(fit, self.model)

    @property
    def xtx(self) -> np.ndarray:
        if not self._weighed:  # any closed form will do
            self._weigh([linear_effect(np.arange(len(self.model.omega))[None])])
        fitted = np.empty(len(self._xtx))
        for rows, _, fit in self._fits:
            fitted[rows] = fit.xtx()
        return np.where(np.isnan(self._xtx), fitted, self._xtx)

    def _weigh(self, alternatives: Sequence[Alternative]) -> tuple[NullFit, list[Estimate]]:
        null = NullFit(self._block, self._fits, self._start, self._log_evidence, self._trusted)
        self._weighed = True
        return null, _in_closed_form(null, alternatives)

    def _fitted_again(self, rows: np.ndarray) -> tuple[Block, Fit]:
        """Return these rows as a block of their own, as a chain needs, with the same fit as before."""
        part = self._block[rows]
        return part, part.fit(self._cold[rows], QUICK)

    def _check(self, rows: np.ndarray, part: Block, fit: Fit, draws: int) -> np.ndarray:
        """Run chains for `rows`, whose block is `part`, and store whether to trust `fit`.

        Returns where the draws are precise enough to stand alone.
        """
        found = summarize(part.sample(fit, draws), self._sound[rows])
        self.xtx_gap[rows], self._trusted[rows], self._checked[rows] = found.xtx_gap, found.agrees, True
        drawn = ~found.agrees | self._by_draws
        self._xtx[rows] = np.where(found.agrees, np.nan, found.xtx)
        self.ranks[rows[drawn]], self.direction[rows[drawn]] = found.ranks[drawn], found.direction[drawn]
        return found.precise

    def _redo(self, rows: np.ndarray, settings: FitSettings, draws: int) -> np.ndarray:
        """Fit these rows again with finer `settings`, and `_check` that fit if there are to be `draws`."""
        part = self._block[rows]
        better = part.refit(self._start[rows], settings)
        self._sound[rows] = self._trusted[rows] = better.sound()
        self._log_evidence[rows] = better.log_evidence
        self._fits.append((rows, part, better))
        self._summarise(rows, better)
        return self._check(rows, part, better, draws) if draws else np.zeros(len(rows), bool)

    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        null, estimates = self._weigh(alternatives)
        pairs = zip(alternatives, estimates, strict=True)
        found = [
            _bayes_factor(null, alternative, estimate, self._sampling) for alternative, estimate in pairs
        ]
        large = [values["log10_bf"] * _LN10 > _ALWAYS_FITTED for values in found]
        rows = np.flatnonzero(np.hstack(large).any(axis=1) & ~self._checked & self._sampling.chains)
        if len(rows):
            part, fit = self._fitted_again(rows)
            rows = rows[~summarize(part.sample(fit, self._draws), self._sound[rows]).agrees]
        if len(rows):
            checked = FittedPosterior(self._block[rows], np.ones(len(rows)), self._sampling, check_all=True)
            for values, better, own in zip(found, checked.bayes_factors(alternatives), large, strict=True):
                for name, column in values.items():
                    column[rows] = np.where(own[rows], better[name], column[rows])
        return found


# Draws of the standardised frequencies X from the null posterior, for users' own statistics.

_THINNING = 8  # sweeps for each draw that is kept, to weaken autocorrelation; a rule of thumb
_DRAWN_CELLS = 4_000_000  # bounds a block's memory: SNPs × draws × populations


def draw_standardized(observed: Observed, model: Model, draws: int, seed: int) -> np.ndarray:
    """Draw X for the ALT allele from each SNP's null posterior: (snps, draws, J)."""
    minor, signs = observed.minor()
    standardized = np.empty((len(minor), draws, minor.populations))
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for rows, block in blocks(minor, model, seed, _DRAWN_CELLS // (draws * minor.populations)):
            cold = block.cold_start()
            fit = block.refit(block.fit(cold, QUICK).as_start(cold), CAREFUL)
            standardized[rows] = block.sample(fit, draws * _THINNING, _THINNING).kept[:, :draws]
            for row in np.flatnonzero(~fit.sound()):
                from bayenv_core.model.plain.long_chains import null_chain

                chain = null_chain(block.observed[row], model, int(block.keys[row]), effort=4)
                standardized[rows[row]] = chain.standardized(model.whitener(), draws)
    return standardized * signs[:, None, None]
