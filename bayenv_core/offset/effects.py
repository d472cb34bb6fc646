"""The covariates' effects on allele frequencies, summed up as the matrix that a genetic offset needs.

Arrays have one entry for each sampled SNP: `rows` holds its index in the genome, and `probabilities` its
chance of following a covariate. `frequencies`, `standardised` and `residuals` have a column per population. X
holds the K covariates of the J populations, as (J, K). `span_of` factors it as QR. J is the number of
populations, and K that of covariates. z is (SNPs, J): each SNP's frequencies less their mean p, over
√(p(1−p)). A component of the mixture is one covariate at one strength. `factors` are Bayes factors against
neutrality, (SNPs, components). β holds one SNP's K effects, per SD of each covariate. The offset of a change
d in the covariates is the weighted mean over SNPs of (βᵀd)². The plain distance is the offset that would
follow if all covariates mattered alike. A row is a SNP's index in the genome's order.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.names import listing
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.linkage.background import find_shared_patterns
from bayenv_core.linkage.patterns import COMMON, Stretches, departures, is_narrow, unit
from bayenv_core.model.spec import spanning_axes

# Which SNPs count together, as one locus. Hundreds of SNPs in an inversion say no more about the environment
# than one does. Those that a bottleneck has raised in a few populations, all over the genome, say nothing.

# Rules of thumb: the most stretches tested for linkage, and the lag at which the autocorrelation is cut off.
_MOST_STRETCHES, _NEIGHBOURS = 100, 16
# A stretch is one locus if its mean r² is this many times that of unlinked SNPs. Neighbours that only follow
# the same covariate, as in a simulation that puts its causal SNPs side by side, stay below this.
_LEAST_LINKAGE = 1.5


def shared_patterns(frequencies: np.ndarray, standardised: np.ndarray, rows: np.ndarray) -> Stretches:
    """Find the stretches whose SNPs share a pattern over the populations, from a sample at these `rows`."""
    common = np.abs(np.nanmean(frequencies, axis=1) - 0.5) < 0.5 - COMMON
    if not common.any():
        return Stretches.where(common, rows)
    # Only the SNPs' order is known here, so the genome counts as one contig.
    contigs, left_out_already = np.zeros(common.sum(), int), np.zeros(common.sum(), bool)
    _, in_stretch = find_shared_patterns(standardised[common].astype(np.float32), contigs, left_out_already)
    return Stretches.where(in_stretch, rows[common])


def _linkage(residuals: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the weighted mean r² between these SNPs' residuals, as a multiple of that of unlinked SNPs."""
    weighted = unit(residuals) * np.sqrt(probabilities)[:, None]
    # The squares of WᵀW have the same sum as those of WWᵀ, which has a cell for every pair of SNPs.
    all_pairs, self_pairs = np.square(weighted.T @ weighted).sum(), probabilities @ probabilities
    mean_r2 = (all_pairs - self_pairs) / max(probabilities.sum() ** 2 - self_pairs, 1e-12)
    # Unlinked SNPs have a mean r² of 1 over the degrees of freedom. Each has lost its mean and one covariate.
    return float(mean_r2 * max(residuals.shape[1] - 2, 1))


def single_loci(
    stretches: Stretches, rows: np.ndarray, probabilities: np.ndarray, residuals: np.ndarray
) -> Stretches:
    """Those of `stretches` whose SNPs drift together, apart from following a covariate.

    Each sampled SNP has a probability of following one, and `residuals` once that is allowed for.
    """
    numbers = stretches.index_of(rows)  # −1 for a SNP outside them all
    weights = np.bincount(numbers + 1, probabilities, len(stretches) + 1)[1:]
    heaviest = np.sort(np.argsort(-weights, kind="stable")[:_MOST_STRETCHES])
    linked = [
        n for n in heaviest if _linkage(residuals[numbers == n], probabilities[numbers == n]) > _LEAST_LINKAGE
    ]
    return Stretches(stretches.starts[linked], stretches.stops[linked])


def snps_per_locus(probabilities: np.ndarray, stride: int) -> float:
    """Estimate the SNPs in a typical locus from the autocorrelation of every `stride`th SNP's probability.

    Linkage that is shorter than the stride is not seen, so the estimate can be up to `stride` too low.
    """
    centred = probabilities - probabilities.mean()
    shared = sum(centred[lag:] @ centred[:-lag] for lag in range(1, min(_NEIGHBOURS, len(centred))))
    return float(1 + 2 * stride * max(shared, 0) / max(centred @ centred, 1e-12))


# The mean of ββᵀ over SNPs, where β holds a SNP's joint effects of all covariates. A SNP's whitened
# frequencies y are Xβ + noise, with β ~ Normal(0, diag(a)). Each covariate's `a` and the noise's variance are
# fitted to all SNPs at once, by maximum likelihood. An irrelevant covariate's goes to 0, and collinear
# covariates, even more of them than populations, share an effect that least squares would blow up.

_MOST_STEPS = 150  # of the fixed-point iteration for the variances; a rule of thumb
_SETTLED = 1e-4  # the relative change in the variances at which it stops
_LEAST_NOISE = 1e-6  # a floor on the noise's share of the variance, which keeps the covariance invertible


def span_of(covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor X into orthonormal Q (J, rank) and R (rank, K). The fit needs only each SNP's Qᵀy and |y|."""
    axes, singular_values, rotation = np.linalg.svd(covariates, full_matrices=False)
    kept = singular_values > 1e-8 * singular_values[0]
    return axes[:, kept], singular_values[kept, None] * rotation[kept]


def shrunk_regression(
    loadings: np.ndarray, products: np.ndarray, square: float, degrees: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (K, rank) matrix that takes a SNP's Qᵀy to the posterior mean of its β, and β's covariance.

    `loadings` is R, `products` the mean of Qᵀy·yᵀQ, `square` that of |y|², and `degrees` is J − 1, less one
    for each nuisance variable that was projected out.
    """
    rank, covariates = loadings.shape
    products, unexplained = products / square, max(0, 1 - products.trace() / square)
    variances, noise = np.full(covariates, 1 / degrees / covariates), 0.5 / degrees

    def precision() -> np.ndarray:
        return np.linalg.inv((loadings * variances) @ loadings.T + noise * np.eye(rank))

    for _ in range(_MOST_STEPS):
        # Each variance is multiplied by the root of what is observed along it over what is expected.
        inverse = precision()
        weighted = inverse @ loadings
        ratios = (weighted * (products @ weighted)).sum(axis=0) / (weighted * loadings).sum(axis=0)
        observed = (inverse * (products @ inverse)).sum() + unexplained / noise**2
        noise *= np.sqrt(observed / (inverse.trace() + (degrees - rank) / noise))
        noise = max(noise, _LEAST_NOISE / degrees)
        before, variances = variances, variances * np.sqrt(np.maximum(ratios, 0))
        if np.abs(variances - before).sum() <= _SETTLED * variances.sum():
            break
    estimator = (loadings * variances).T @ precision()
    uncertainty = np.diag(variances) - (estimator @ loadings) * variances
    return estimator, square * uncertainty


def mean_square_effects(
    loadings: np.ndarray, products: np.ndarray, square: float, degrees: int
) -> np.ndarray:
    """Return the (K, K) posterior mean of ββᵀ, averaged over SNPs. See `shrunk_regression`."""
    estimator, uncertainty = shrunk_regression(loadings, products, square, degrees)
    return np.asarray(estimator @ products @ estimator.T + uncertainty)


# How likely each SNP is to follow a covariate, rather than drift and sampling alone. Most SNPs are neutral,
# and in a plain mean their chance effects swamp the rest, in whichever direction the populations' history
# happens to share with a covariate. Here a neutral SNP's standardised frequencies are multivariate t, with
# the covariance of the bulk of the SNPs. A responding one has more variance along one covariate. The shares
# of neutral and responding SNPs are fitted to the genome.

# The constants below are rules of thumb.
_STRENGTHS = np.array([10.0, 40.0, 160.0])  # the variance of an effect, over that of its estimate
_TAIL_DEGREES = 10  # the t's degrees of freedom: heavy tails keep a merely noisy SNP from being evidence
_RIDGE = 0.02  # the least share of the mean variance added to the diagonal, so that it can be inverted
_FIRST_SHARE = 0.01  # the starting share of SNPs that respond
_ROUNDS, _SHARE_STEPS = 4, 20  # refits of the covariance, and EM steps for the shares in each
_GREATEST_LOG = 200  # caps a log Bayes factor, against overflow


@dataclass(frozen=True)
class Mixture:
    covariates: np.ndarray  # (J, K), centred
    precision: np.ndarray  # (J, J), of a neutral SNP
    usual_square: float  # the mean of zᵀ·precision·z, per degree of freedom
    shares: np.ndarray  # of the SNPs that respond, for each covariate and strength

    def bayes_factors(self, z: np.ndarray) -> np.ndarray:
        """Return each component's Bayes factor, (SNPs, K × strengths), from standardised z, (SNPs, J)."""
        whitened = z @ self.precision
        information = (self.covariates * (self.precision @ self.covariates)).sum(axis=0)
        whole = (whitened * z).sum(axis=1) + _TAIL_DEGREES * self.usual_square
        explained = (whitened @ self.covariates) ** 2 / information / whole[:, None]
        left = np.log1p(-explained[:, :, None] * (_STRENGTHS / (1 + _STRENGTHS)))
        logs = -0.5 * (np.log1p(_STRENGTHS) + (z.shape[1] - 1 + _TAIL_DEGREES) * left)
        return np.exp(np.minimum(logs, _GREATEST_LOG)).reshape(len(z), len(self.shares))

    def responding(self, z: np.ndarray) -> np.ndarray:
        """Each SNP's posterior probability of responding."""
        return _posterior(self.bayes_factors(z), self.shares)

    def residuals(self, z: np.ndarray) -> np.ndarray:
        """Each SNP's frequencies, whitened as a neutral SNP's, less the effect of its likeliest covariate."""
        by_covariate = (self.bayes_factors(z) * self.shares).reshape(len(z), -1, len(_STRENGTHS)).sum(axis=2)
        root = np.linalg.cholesky(self.precision)
        whitened, along = z @ root, unit(self.covariates.T @ root)[by_covariate.argmax(axis=1)]
        return np.asarray(whitened - along * (whitened * along).sum(axis=1, keepdims=True))

    def whitener(self) -> np.ndarray:
        """Return a (J, J) matrix that partly decorrelates a responding SNP's drift and sampling noise.

        The bulk's covariance also holds the selection that is too weak to stand out. So it gives at most half
        of the noise, and less where few SNPs are neutral.
        """
        precisions, axes = np.linalg.eigh(self.precision)
        variances = 1 + (1 - self.shares.sum()) / precisions / (1 / precisions).mean()
        return np.asarray((axes / np.sqrt(variances)) @ axes.T)


def _posterior(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return each SNP's probability of responding, with `shares` as the components' prior probabilities."""
    responding = factors @ shares
    return np.asarray(responding / (responding + 1 - shares.sum()))


def _refitted(factors: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Update the mixture's shares by EM. One neutral and one responding pseudo-SNP keep them all above 0."""
    for _ in range(_SHARE_STEPS):
        members = shares * (factors.T @ (1 / (factors @ shares + 1 - shares.sum())))
        shares = (members + 1 / len(shares)) / (len(factors) + 2)
    return shares


def fit_mixture(z: np.ndarray, covariates: np.ndarray, background: np.ndarray) -> Mixture:
    """Fit the mixture to z. Its covariance is that of the neutral-looking SNPs in the mask `background`."""
    snps, populations = z.shape
    components = covariates.shape[1] * len(_STRENGTHS)
    neutral, shares = 1.0 * background, np.full(components, _FIRST_SHARE / components)
    for _ in range(_ROUNDS):
        covariance = (z.T * neutral) @ z / neutral.sum()
        ridge = (_RIDGE + populations / snps) * covariance.trace() / populations
        precision = np.linalg.inv(covariance + ridge * np.eye(populations))
        usual_square = ((z @ precision) * z).sum() / snps / (populations - 1)
        factors = Mixture(covariates, precision, usual_square, shares).bayes_factors(z)
        shares = _refitted(factors, shares)
        neutral = background * np.maximum(1 - _posterior(factors, shares), 1e-9)
    return Mixture(covariates, precision, usual_square, shares)


# A function that reads rows `start` to `stop` as ALT frequencies (SNPs, J), with NaN for no data.
Frequencies = Callable[[int, int], np.ndarray]

_EVEN_WEIGHT = 1  # SNPs' worth, spread over them all, so that there is a mean where no SNP stands out
# With this many loci, the fitted effects and the plain environmental distance get equal weight. Neutral
# genomes gave up to 2 loci by chance.
_HALF_TRUSTED_LOCI = 2
RESAMPLES = 200  # of the bootstrap that gives the 95% intervals
_LEAST_SNPS = 20  # the fewest usable SNPs; a rule of thumb, as are the limits below
_MOST_BLOCKS, _LEAST_BLOCK_SNPS = 100, 10  # the bootstrap's blocks of neighbouring SNPs
_MOST_SAMPLED_SNPS, _CELLS_AT_ONCE = 50_000, 4_000_000  # bound the first pass's sample, and memory
_LEAST_CALLED = 0.2  # a population needs data at over this share of the median population's SNP count


@dataclass(frozen=True)
class Effects:
    """All that is needed to compute the offset of any change in the covariates, with its interval."""

    today: np.ndarray  # (J, K): today's covariates in their own units, with NaN where missing
    fitted: np.ndarray  # (J,): whether the population's SNPs were used
    mean_square: np.ndarray  # (K, K): the weighted mean of ββᵀ per SD, shrunk toward the distance
    resampled: np.ndarray  # (resamples, K, K): `mean_square`, with the loci weighted at random
    snps: int  # the number of SNPs used
    skipped: int  # SNPs with no data in most of the fitted populations, or the same frequency in all
    loci: float  # the number of loci that stand out from drift, each weighted by its certainty

    @property
    def distance_share(self) -> float:
        return _distance_share(self.loci)

    @property
    def scales(self) -> np.ndarray:
        """Each covariate's SD among the fitted populations."""
        return np.asarray(self.today[self.fitted].std(axis=0, ddof=1))

    def offsets(self, change: np.ndarray) -> np.ndarray:
        """The mean over SNPs of (βᵀd)², for each row d of `change`, which is in the covariates' units."""
        return _quadratic_form(change / self.scales, self.mean_square)

    def interval(self, change: np.ndarray) -> np.ndarray:
        """Return (2, rows): the ends of the central 95% of the resampled offsets of each row of `change`."""
        scaled = change / self.scales
        return np.quantile(
            [_quadratic_form(scaled, matrix) for matrix in self.resampled], [0.025, 0.975], axis=0
        )

    def outside(self, values: np.ndarray) -> np.ndarray:
        """For each of (..., K) values, whether it lies beyond those of the fitted populations."""
        return beyond(self.today[self.fitted], values)

    def save(self, path: PathArg) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **{field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, path: PathArg) -> "Effects":
        with np.load(path) as stored:
            return cls(**{name: values if values.ndim else values.item() for name, values in stored.items()})


def beyond(sampled: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each of (..., K) values, whether it lies outside the range of the (J, K) `sampled` ones."""
    slack = 1e-6 * np.abs(sampled).max(axis=0)  # rasters hold float32
    return np.asarray((values < sampled.min(axis=0) - slack) | (values > sampled.max(axis=0) + slack))


def _distance_share(loci: float) -> float:
    """Return the weight that the offset gives to the plain environmental distance: 1 with no loci."""
    return 1 / (1 + (loci / _HALF_TRUSTED_LOCI) ** 2)


def _quadratic_form(scaled: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return dᵀ·matrix·d for each d along the last axis of `scaled`. No frequency changes by more than 1."""
    return np.asarray(np.einsum("...k,...k->...", scaled @ matrix, scaled).clip(0, 1))


class _Usable(NamedTuple):
    """The SNPs that vary, and have data in half the populations."""

    rows: np.ndarray
    frequencies: np.ndarray
    deviations: np.ndarray  # from their mean p, with 0 for no data
    standardised: np.ndarray  # those over √(p(1 − p))


def _usable(frequencies: np.ndarray, rows: np.ndarray, ignored: np.ndarray) -> _Usable:
    """Select and centre the usable SNPs, projecting out `ignored`: orthonormal rows of nuisance variables."""
    called = np.flatnonzero(2 * np.isnan(frequencies).sum(axis=1) <= frequencies.shape[1])
    mean = np.nanmean(frequencies[called], axis=1, keepdims=True)
    deviations = np.nan_to_num(frequencies[called] - mean)
    deviations -= deviations @ ignored.T @ ignored
    varies = np.abs(deviations).max(axis=1) > 1e-9
    kept, deviations, mean = called[varies], deviations[varies], mean[varies]
    return _Usable(rows[kept], frequencies[kept], deviations, deviations / np.sqrt(mean * (1 - mean)))


def _spans(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def _fitted_covariates(today: np.ndarray, fitted: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the fitted populations' covariates with mean 0 and SD 1, or refuse if there is too little."""
    cure = "Fill in the missing values, or choose other covariates with `offset.covariates`."
    if fitted.sum() < LEAST_OFFSET_POPULATIONS:
        problem = f"An offset needs {LEAST_OFFSET_POPULATIONS} populations with genotypes and every covariate"
        raise InputError(f"{problem}, and there are {fitted.sum()}.", cure)
    values = today[fitted]
    if constant := [name for name, spread in zip(names, np.ptp(values, axis=0), strict=True) if spread == 0]:
        raise InputError(f"Covariate {listing(constant)} is the same in all populations of the offset.", cure)
    return np.asarray((values - values.mean(axis=0)) / values.std(axis=0, ddof=1))


class _GroupSums:
    """The regression's sums for each group of SNPs, weighted by their probabilities of following a covariate.

    The groups are the stretches that are single loci, then the SNPs that only a few populations have, and
    last the blocks that the rest of the genome is cut into.

    `single` holds those stretches, and `snps` counts all SNPs. With a SNP's whitened deviations y, and Q and
    `loadings` from `span_of`, `products` sums Qᵀy·yᵀQ, `squares` sums |y|², and `totals` sums the weights.
    """

    def __init__(self, mixture: Mixture, single: Stretches, snps: int) -> None:
        self._mixture, self._single, self._snps, self._whitener = mixture, single, snps, mixture.whitener()
        self._axes, self.loadings = span_of(self._whitener @ mixture.covariates)
        self._blocks = min(_MOST_BLOCKS, snps // _LEAST_BLOCK_SNPS)
        groups, rank = len(single) + 1 + self._blocks, len(self.loadings)
        self.products, self.used = np.zeros((groups, rank, rank)), 0
        self.squares, self.totals, self._sure = np.zeros((3, groups))

    def add(self, snps: _Usable) -> None:
        probabilities, narrow_group = self._mixture.responding(snps.standardised), len(self._single)
        groups = narrow_group + 1 + snps.rows * self._blocks // self._snps
        groups[is_narrow(departures(snps.frequencies))] = narrow_group
        groups = np.where((stretch := self._single.index_of(snps.rows)) < 0, groups, stretch)
        weights, whitened = probabilities + _EVEN_WEIGHT / self._snps, snps.deviations @ self._whitener
        along = whitened @ self._axes
        for group in np.unique(groups):
            own = groups == group
            self.products[group] += (along[own].T * weights[own]) @ along[own]
        summed = (
            (self.squares, weights * (whitened**2).sum(axis=1)),
            (self.totals, weights),
            (self._sure, probabilities**2),
        )
        for sums, values in summed:
            sums += np.bincount(groups, values, len(sums))
        self.used += len(probabilities)

    def shares(self, most: float) -> np.ndarray:
        """Return a factor for each group's sums, so that no single locus weighs more than `most` SNPs."""
        shares, singles = np.ones(len(self.totals)), slice(len(self._single) + 1)
        shares[singles] = most / np.maximum(self.totals[singles], most)
        return shares

    def loci(self) -> float:
        """Count the loci by their SNPs' squared probabilities, without those of only a few populations."""
        return float(np.delete(self.shares(1) * self._sure, len(self._single)).sum())


def fit_effects(
    read: Frequencies,
    snps: int,
    today: np.ndarray,
    names: Sequence[str],
    seed: int,
    adjusted_for: Sequence[Sequence[float]] = (),
) -> Effects:
    """Fit the effects of the (J, K) covariates `today`, with bootstrap resamples for intervals.

    The first pass fits the mixture of neutral and responding SNPs to an evenly spaced sample, and the second
    sums over every SNP. `read` must give the SNPs in the genome's order, since linked neighbours count
    together.

    `snps` counts the rows that `read` can give, and `names` are the covariates'. `adjusted_for` has a row of
    J values for each nuisance variable, which is projected out.
    """
    step = min(_MOST_SAMPLED_SNPS, _CELLS_AT_ONCE // max(len(today), 3 * len(names)))
    stride = max(1, -(-snps // step))
    parts = (read(start, stop)[-start % stride :: stride].copy() for start, stop in _spans(0, snps, step))
    sampled = np.vstack([np.empty((0, len(today))), *parts])
    called = (~np.isnan(sampled)).sum(axis=0)
    fitted = ~np.isnan(today).any(axis=1) & (called > _LEAST_CALLED * np.median(called))
    scaled = _fitted_covariates(today, fitted, names)
    nuisance = [row for row in np.reshape(adjusted_for, (-1, len(today)))[:, fitted] if np.ptp(row)]
    ignored = spanning_axes(np.array(nuisance)) if nuisance else np.empty((0, len(scaled)))
    sample = _usable(sampled[:, fitted], np.arange(0, snps, stride), ignored)
    if len(sample.rows) < _LEAST_SNPS:
        problem = f"An offset needs {_LEAST_SNPS} SNPs that vary and have data in half the populations"
        raise InputError(f"{problem}, and there are {len(sample.rows)}.", "Loosen the filters.")

    stretches = shared_patterns(sample.frequencies, sample.standardised, sample.rows)
    covariates = scaled - ignored.T @ (ignored @ scaled)
    mixture = fit_mixture(sample.standardised, covariates, ~stretches.contains(sample.rows))
    probabilities, residuals = mixture.responding(sample.standardised), mixture.residuals(sample.standardised)
    single = single_loci(stretches, sample.rows, probabilities, residuals)
    sums = _GroupSums(mixture, single, snps)
    locus_snps = snps_per_locus(probabilities[~single.contains(sample.rows)], stride)
    for start, stop in _spans(0, snps, step):
        sums.add(_usable(read(start, stop)[:, fitted], np.arange(start, stop), ignored))

    shares, loci = sums.shares(locus_snps), sums.loci()
    correlations, distance_weight = scaled.T @ scaled / (len(scaled) - 1), _distance_share(loci)

    def fit_groups(weights: np.ndarray) -> np.ndarray:
        """Return the (K, K) mean of ββᵀ, with each group's sums multiplied by its weight."""
        weights = weights / (weights @ sums.totals)
        means = np.tensordot(weights, sums.products, 1), weights @ sums.squares
        return mean_square_effects(sums.loadings, *means, len(scaled) - 1 - len(ignored))

    def shrink(learnt: np.ndarray, importance: np.ndarray) -> np.ndarray:
        """Blend `learnt` with the plain distance, scaled to the same mean offset among today's sites."""
        distance = np.diag(importance) * (learnt * correlations).sum()
        return np.asarray((1 - distance_weight) * learnt + distance_weight * distance)

    # The Bayesian bootstrap, in which a group that holds less than a locus may well weigh nothing. Where the
    # distance stands in, any covariate may be the one that matters.
    rng, evenly = np.random.default_rng(seed), 1 / len(names)
    gamma_shapes = np.clip(shares * sums.totals / locus_snps, 0.05, 1)
    resampled = [
        shrink(
            fit_groups(shares * rng.gamma(gamma_shapes) / gamma_shapes),
            rng.dirichlet(np.full(len(names), 2 * evenly)),
        )
        for _ in range(RESAMPLES)
    ]
    mean_square = shrink(fit_groups(shares), np.full(len(names), evenly))
    return Effects(today, fitted, mean_square, np.array(resampled), sums.used, snps - sums.used, loci)
