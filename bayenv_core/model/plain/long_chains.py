"""Every statistic of a SNP from long chains of the plain sampler.

θ holds the J populations' unclipped frequencies, ε is the ancestral frequency, and θ's covariance is ε(1−ε)Ω.
X is θ standardised by a matrix W with WΩWᵀ = I. A covariate Y either adds βY to θ's mean, as in Günther and
Coop (2013), or widens Ω to Ω + τ²DᵀD, as `Alternative` describes. `key` is a SNP's own random seed, and
`effort` multiplies the sweeps between draws.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_ndtr, logsumexp, xlogy

from bayenv_core.model.alternatives import Alternative, size_factor
from bayenv_core.model.observed import Observed
from bayenv_core.model.plain.metropolis import Snp, sample
from bayenv_core.model.posterior import Posterior, Values, mean_ranks_and_direction
from bayenv_core.model.spec import Diagnostic, Model

# These settings are rules of thumb.
_DRAWS = 8000  # kept from one run of a chain
_THINNING = 5  # sweeps for each draw that is kept, at an effort of 1
_GROUPS = 16  # of successive draws, whose means give the Monte Carlo error
_MOST_STAGES = 400  # steps in shrinking an effect to 0, after which its Bayes factor is doubtful
_LEAST_INDEPENDENT = 50  # the effective sample size that a chain needs to count as mixed
# Factors by which one step may shrink the effect. The first whose importance weights vary little is taken.
_SHARES = (0.0, 0.25, *(1 - 0.5 ** np.arange(1, 12, 0.5)))
# Monte Carlo errors above which a value is doubtful.
_XTX_ERROR = 0.02
_LOG10_BF_ERROR = 0.05


class Association(NamedTuple):
    log10_bf: float
    beta: float
    beta_sd: float
    z: float  # |P(β > 0) − ½|
    diagnostic: Diagnostic


def _standard_error(values: np.ndarray) -> float:
    """Return the Monte Carlo error of the mean of successive draws, by the method of batch means."""
    return float(values.reshape(_GROUPS, -1).mean(axis=1).std(ddof=1) / math.sqrt(_GROUPS))


def _mixed(values: np.ndarray) -> bool:
    """Whether (draws, ...) have a large enough effective sample size. A stuck chain understates its error."""
    groups = values.reshape(_GROUPS, -1, *values.shape[1:]).mean(axis=1)
    return bool(np.mean(groups.var(axis=0, ddof=1) / _GROUPS / values.var(axis=0)) < 1 / _LEAST_INDEPENDENT)


def _read_terms(alt: np.ndarray, total: np.ndarray, pools: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute `Snp.read_terms` and `read_ratios`: the parts of a pool's likelihood that p does not change."""
    terms = np.zeros((len(alt), pools.max() + 1))
    for j in np.flatnonzero(pools):
        n, i = pools[j], np.arange(pools[j] + 1)
        choose = gammaln(n + 1) - gammaln(i + 1) - gammaln(n - i + 1)
        terms[j, : n + 1] = choose + xlogy(alt[j], i / n) + xlogy(total[j] - alt[j], 1 - i / n)
    with np.errstate(over="ignore"):  # an infinite ratio makes the lower term 0, as it should
        return terms, np.exp(np.diff(terms, axis=1))


class LongChain:
    """One SNP's chain under the plain sampler. Each run continues from where the last one ended.

    `y` is the standardised covariate, and `state` is θ followed by logit ε and β.
    """

    def __init__(self, snp: Observed, model: Model, y: np.ndarray, seed: list[int], effort: float) -> None:
        alt, total, (variances, axes) = snp.alt, snp.total, np.linalg.eigh(model.omega)
        pools = np.array(
            np.zeros(len(alt)) if model.pool_chromosomes is None else model.pool_chromosomes, np.int64
        )
        self.snp = Snp(
            np.rint(alt).astype(np.int64),
            np.rint(total).astype(np.int64),
            pools,
            *_read_terms(alt, total, pools),
            snp.likelihoods.unpacked() if snp.likelihoods else np.empty((0, 3)),
            snp.likelihoods.starts if snp.likelihoods else np.zeros(len(alt) + 1, np.int64),
            np.ascontiguousarray(np.linalg.inv(model.omega)),
            np.ascontiguousarray((axes * np.sqrt(variances)).T[::-1]),
            np.array(y, np.float64),
            float(model.ancestral_shape),
        )
        mean = (alt.sum() + 0.5) / (total.sum() + 1)
        self.state = np.array([*(alt + mean) / (total + 1), math.log(mean / (1 - mean)), 0.0])
        self.rng = np.random.default_rng(seed)
        self.thinning = max(1, round(_THINNING * effort))

    def draw(self, bound: float, draws: int = _DRAWS) -> tuple[np.ndarray, ...]:
        """Burn in, then draw θ − ε, (draws, J), and ε(1−ε) and β, (draws,). A `bound` of 0 is the null."""
        self.state[-1] = np.clip(self.state[-1], -bound, bound)
        start = sample(self.snp, self.state, bound, 1, _DRAWS * self.thinning // 10, self.rng)[0]
        rows = sample(self.snp, start, bound, draws, self.thinning, self.rng)
        self.state, logit = rows[-1].copy(), rows[:, -2]
        return rows[:, :-2] - expit(logit)[:, None], expit(logit) * expit(-logit), rows[:, -1]

    def standardized(self, whitener: np.ndarray, draws: int = _DRAWS) -> np.ndarray:
        """Draws of X = W(θ − ε)/√(ε(1−ε)) from the null posterior, (draws, J)."""
        drift, scale, _ = self.draw(0.0, draws)
        return drift @ whitener.T / np.sqrt(scale)[:, None]

    def association(self, bound: float) -> Association:
        """Estimate the Bayes factor of β ~ Uniform(−bound, bound) against the null, and β's posterior.

        The Bayes factor is a product of ratios of marginal likelihoods, as β's bound shrinks to 0. A single
        step would be the Savage–Dickey ratio. Each step here is only as long as the draws can support, so
        that no average is dominated by draws too rare to see.
        """
        weighted = self.snp.precision @ self.snp.covariate
        information = weighted @ self.snp.covariate
        log_bf = variance = 0.0
        for stage in range(_MOST_STAGES):
            drift, scale, beta = self.draw(bound, 2 * _DRAWS if stage == 0 else _DRAWS)
            if stage == 0:
                posterior, mixed = (beta.mean(), beta.std(), abs(0.5 - (beta > 0).mean())), _mixed(beta)
            # Given θ and ε, the likelihood of β is normal.
            mean, sd = drift @ weighted / information, np.sqrt(scale / information)
            log_evidence = _log_mean_density(mean, sd, bound)
            for share in _SHARES:
                log_ratio, ratios = _mean_ratio(_log_mean_density(mean, sd, share * bound) - log_evidence)
                if ratios.var() < (1.0 if share else 0.5):
                    break
            log_bf, variance, bound = (
                log_bf - log_ratio,
                variance + _standard_error(ratios) ** 2,
                share * bound,
            )
            if bound == 0:
                break
        return Association(
            log_bf / math.log(10), *posterior, _diagnostic_of(log_bf, variance, mixed and bound == 0)
        )


def _mean_ratio(log_ratios: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log of the ratios' mean, and the ratios divided by that mean."""
    log_mean = logsumexp(log_ratios) - math.log(len(log_ratios))
    return log_mean, np.exp(log_ratios - log_mean)


def _diagnostic_of(log_bf: float, variance: float, complete: bool) -> Diagnostic:
    """Return LONG_CHAIN if the log BF's Monte Carlo `variance` is small, else DOUBTFUL.

    It is also DOUBTFUL unless the chains were `complete`: they mixed, and shrank the effect to 0.
    """
    precise = math.sqrt(variance) < _LOG10_BF_ERROR * max(math.log(10), log_bf / 4)
    return Diagnostic.LONG_CHAIN if complete and precise else Diagnostic.DOUBTFUL


def _log_mean_density(mean: np.ndarray, sd: np.ndarray, bound: float) -> np.ndarray:
    """Return the log of the mean density of Normal(β; mean, sd) over |β| ≤ bound."""
    if bound == 0:
        return -0.5 * (mean / sd) ** 2 - np.log(sd * math.sqrt(2 * math.pi))
    near, far = log_ndtr((bound - np.abs(mean)) / sd), log_ndtr((-bound - np.abs(mean)) / sd)
    return near + np.log(-np.expm1(far - near) / (2 * bound))


def null_chain(snp: Observed, model: Model, key: int, effort: float) -> LongChain:
    return LongChain(snp, model, np.zeros(snp.populations), [key, 0], effort)


def plain_null(
    snp: Observed, model: Model, key: int, effort: float
) -> tuple[float, np.ndarray, np.ndarray, Diagnostic]:
    """Return one SNP's posterior means of XᵀX and of X's ranks and direction, and their diagnostic."""
    draws = null_chain(snp, model, key, effort).standardized(model.whitener(), 2 * _DRAWS)
    xtx = (draws**2).sum(axis=1)
    sure = _mixed(draws) and _standard_error(xtx) < _XTX_ERROR * xtx.mean()
    return (
        xtx.mean(),
        *mean_ranks_and_direction(draws),
        Diagnostic.LONG_CHAIN if sure else Diagnostic.DOUBTFUL,
    )


def _shrink_to_null(
    snp: Observed,
    model: Model,
    rows: np.ndarray,
    sizes: tuple[float, ...],
    seed: list[int],
    effort: float,
) -> tuple[np.ndarray, float, bool]:
    """Return the log BF of Ω + τ²DᵀD for each τ in `sizes`, its variance, and whether to trust the chains.

    `rows` is D. As for β, the effect shrinks to nothing in steps that the draws can support.
    """
    weighted = np.linalg.solve(model.omega, rows.T)
    information, axes = np.linalg.eigh(rows @ weighted)

    def log_density(squares: np.ndarray, size: float) -> np.ndarray:
        """Return θ's log prior density at this effect size, relative to the null's."""
        growth = 1 + size**2 * information
        return np.asarray(0.5 * (squares @ (size**2 / growth) - np.log(growth).sum()))

    size, level, variance, mixed, state = max(sizes), 0.0, 0.0, True, None
    levels = {}  # log marginal likelihoods, relative to that at the greatest size
    for stage in range(_MOST_STAGES):
        widened = replace(model, omega=model.omega + size**2 * rows.T @ rows)
        chain = LongChain(snp, widened, np.zeros(snp.populations), [*seed, stage], effort)
        chain.state = chain.state if state is None else state
        drift, scale, _ = chain.draw(0.0)
        scores = drift @ weighted @ axes / np.sqrt(scale)[:, None]
        squares, state, mixed = scores**2, chain.state, mixed and _mixed(scores)
        here = log_density(squares, size)
        for share in _SHARES:
            log_ratio, ratios = _mean_ratio(log_density(squares, share * size) - here)
            if ratios.var() < (1.0 if share else 0.5):
                break
        for passed in (wanted for wanted in sizes if share * size < wanted <= size):
            levels[passed] = level + _mean_ratio(log_density(squares, passed) - here)[0]
        size, level, variance = share * size, level + log_ratio, variance + _standard_error(ratios) ** 2
        if size == 0:
            break
    return np.array([levels.get(wanted, level) for wanted in sizes]) - level, variance, mixed and size == 0


def plain_evidence(
    snp: Observed,
    model: Model,
    alternative: Alternative,
    test: int,
    key: int,
    effort: float,
) -> dict[str, float]:
    """Return one SNP's `log10_bf` and `diagnostic` in the alternative's test number `test`.

    An alternative without `sizes` gives all the fields of an `Association`.
    """
    variants = alternative.directions[test]
    if not alternative.sizes:
        chain = LongChain(snp, model, variants[0, 0], [key, 1], effort)
        return chain.association(float(model.beta_bound))._asdict()
    sizes = tuple(size * float(size_factor(snp)) for size in alternative.sizes)
    found = [
        _shrink_to_null(snp, model, rows, sizes, [key, 2, number], effort)
        for number, rows in enumerate(variants)
    ]
    log_bfs, variances, sound = map(np.array, zip(*found, strict=True))
    log_bf, ratios = _mean_ratio(log_bfs.ravel())
    shares = ratios.reshape(log_bfs.shape).sum(axis=1) / ratios.size
    diagnostic = _diagnostic_of(log_bf, shares**2 @ variances, bool(sound[shares > 0.01].all()))
    return {"log10_bf": log_bf / math.log(10), "diagnostic": diagnostic}


class PlainPosterior(Posterior):
    """The constructor runs each SNP's null chain, seeded by its entry in `keys`."""

    def __init__(
        self, minor: Observed, signs: np.ndarray, model: Model, keys: np.ndarray, effort: float
    ) -> None:
        super().__init__(minor, signs, model)
        self._effort, self._snps = effort, [(minor[row], key) for row, key in enumerate(keys.tolist())]
        for row, (snp, key) in enumerate(self._snps):
            self.xtx[row], self.ranks[row], self.direction[row], self.diagnostic[row] = plain_null(
                snp, model, key, effort
            )

    def _bayes_factor(self, alternative: Alternative) -> Values:
        """Run chains for every SNP and hypothesis test, and return the statistics as (snps, tests)."""
        tests = range(len(alternative.directions))
        found = [
            [plain_evidence(snp, self.model, alternative, test, key, self._effort) for test in tests]
            for snp, key in self._snps
        ]
        return {name: np.array([[test[name] for test in snp] for snp in found]) for name in found[0][0]}

    def _bayes_factors(self, alternatives: Sequence[Alternative]) -> list[Values]:
        return list(map(self._bayes_factor, alternatives))
