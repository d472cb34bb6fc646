"""RDA, LFMM2 and pcadapt, each from a cross-product of the frequencies. See docs/reference/comparison.md.

There are J populations, K factors and d covariates. `y` is (snps, J), as `Frequencies` has it. `nuisance` is
(a, J), the variables to adjust for. A method's `statistics` are (snps, tests), and χ² apart from their scale.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, chdtri

from bayenv_core.errors import InputError
from bayenv_core.model.spec import by_known_populations

RDA_AXES, RDA_SDS = 3, 3  # as in Forester et al. (2018)
PCADAPT_MAF = 0.05  # that package's default
SCREE = 20  # the components that K is chosen among
_BULK = 0.9  # the share of neutral SNPs that a robust covariance rests on, as in pcadapt


class Frequencies(NamedTuple):
    y: np.ndarray  # each frequency less the SNP's mean over the populations, and 0 where there is no data
    mean: np.ndarray  # (snps,)
    seen: np.ndarray  # (snps,): the populations with data

    @classmethod
    def of(cls, alt: np.ndarray, total: np.ndarray) -> "Frequencies":
        has_data = total > 0
        y, seen = alt / np.where(has_data, total, 1), has_data.sum(axis=1)
        mean = y.sum(axis=1) / np.maximum(seen, 1)
        y -= mean[:, None]
        y *= has_data
        return cls(y, mean, seen)

    @property
    def common(self) -> np.ndarray:
        return np.asarray(np.minimum(self.mean, 1 - self.mean) > PCADAPT_MAF)

    @property
    def scaled(self) -> np.ndarray:
        return np.asarray(self.y / np.sqrt(np.maximum(self.mean * (1 - self.mean), 1e-12))[:, None])


def require_populations(
    methods: Sequence[str], covariates: np.ndarray, adjusted: int, factors: int | str
) -> None:
    """Refuse a method that would have no degree of freedom left. `covariates` may hold NaN."""
    known, count = np.isfinite(covariates), factors if isinstance(factors, int) else 1
    needs = {  # the populations that each has, and what it fits beside a mean
        "rda": (known.all(axis=0).sum(), len(covariates), "covariate(s)", "Name fewer `covariates`"),
        "lfmm2": (
            known.sum(axis=1).min(initial=known.shape[1]),
            1 + count,
            "covariate and factor(s)",
            "Set fewer factors",
        ),
        "pcadapt": (known.shape[1], count, "factor(s)", "Set fewer factors"),
    }
    for method in methods:
        if method != "pcadapt" and not len(covariates):
            raise InputError(
                f"{method} needs a covariate.", "Name `covariates`, or compare with pcadapt alone."
            )
        populations, terms, what, cure = needs[method]
        if populations < terms + adjusted + 2:
            more = f" and {adjusted} of `adjust_for`" if adjusted else ""
            problem = f"{method} fits {terms} {what}{more}, which needs {terms + adjusted + 2} populations."
            raise InputError(
                f"{problem} Only {populations} have values.",
                f"{cure}, or leave it out of `comparison.methods`.",
            )


def _basis(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the `rows`, whatever their units."""
    axes, lengths, _ = np.linalg.svd(
        rows.T / np.maximum(np.linalg.norm(rows, axis=1), 1e-300), full_matrices=False
    )
    return np.asarray(axes[:, lengths > 1e-7])


class Subset:
    """The populations in the mask `known`, with their mean and the `nuisance` variables taken out."""

    def __init__(self, known: np.ndarray, nuisance: np.ndarray) -> None:
        centred = nuisance[:, known] - nuisance[:, known].mean(axis=1, keepdims=True)
        own = _basis(np.vstack([np.ones(known.sum()), centred]))
        self.known, self.degrees = known, int(known.sum()) - own.shape[1]
        self._fixed = np.zeros((len(known), own.shape[1]))
        self._fixed[known] = own

    def residuals(self, rows: np.ndarray) -> np.ndarray:
        rows = np.where(self.known, rows, 0)
        return np.asarray(rows - rows @ self._fixed @ self._fixed.T)

    def squares(self, y: np.ndarray) -> np.ndarray:
        """Return the sum of each SNP's squared residuals, with NaN if it does not vary."""
        total = np.einsum("sj,sj->s", *[y if self.known.all() else y[:, self.known]] * 2, dtype=np.float64)
        left = total - np.square(y @ self._fixed.astype(y.dtype)).sum(axis=1)
        return np.where(left > 1e-6 * total + 1e-20, left, np.nan)

    def components(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the eigenvalues, greatest first, and eigenvectors of the residuals' (J, J) `products`."""
        variances, axes = np.linalg.eigh(self.residuals(self.residuals(products).T))
        return variances[::-1][: self.degrees].clip(0), axes[:, ::-1][:, : self.degrees]


def elbow(variances: np.ndarray) -> int:
    """Choose K by Cattell's rule: the components before the point where the scree bends most."""
    scree = variances[:SCREE]
    return max(1, int((np.linspace(scree[0], scree[-1], len(scree)) - scree).argmax()))


class Mahalanobis:
    """Squared distances from the bulk of some (snps, k) `points`, which outliers cannot stretch."""

    def __init__(self, points: np.ndarray) -> None:
        points, dimensions = points[np.isfinite(points).all(axis=1)], points.shape[1]
        self._centre, self._root = np.zeros(dimensions), np.eye(dimensions)
        bulk = points
        for _ in range(3 if len(points) > dimensions + 1 else 0):
            self._centre = bulk.mean(axis=0)
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(bulk.T)))
            self._root = axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max() + 1e-300))
            squares = self(points)
            bulk = points[
                squares <= np.median(squares) * chdtri(dimensions, 1 - _BULK) / chdtri(dimensions, 0.5)
            ]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        whitened = (points - self._centre) @ self._root
        return np.asarray(np.einsum("sk,sk->s", whitened, whitened))


def controlled(statistics: np.ndarray, degrees: int) -> np.ndarray:
    """Genomic control: scale one test's statistics so that their median is that of a χ²."""
    known = statistics[np.isfinite(statistics)]
    median = np.median(known) if len(known) else 0
    return np.asarray(statistics * (chdtri(degrees, 0.5) / median if median else np.nan))


def p_values(statistics: np.ndarray, degrees: int) -> np.ndarray:
    return np.asarray(np.maximum(chdtrc(degrees, controlled(statistics, degrees)), 1e-300))


class Rda:
    """Redundancy analysis of SNPs scaled to unit variance, on the populations that have every covariate.

    Call `add` on all SNPs, and then `fit`.
    """

    def __init__(self, covariates: np.ndarray, nuisance: np.ndarray, axes: int = RDA_AXES) -> None:
        known = np.isfinite(covariates).all(axis=0)
        self._all, subset = Subset(known, nuisance[:0]), Subset(known, nuisance)
        centred = self._all.residuals(covariates)
        left = subset.residuals(centred)
        self._basis = _basis(left[np.linalg.norm(left, axis=1) > 1e-7 * np.linalg.norm(centred, axis=1)])
        if not self._basis.size:
            raise InputError("rda has no covariate that varies beyond `adjust_for`.", "Leave it out.")
        self.axes = min(axes, self._basis.shape[1])
        self._products, self._sums, self._snps = np.zeros((self._basis.shape[1],) * 2), np.zeros(1), 0

    def spreads(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(np.sqrt(self._all.squares(y)))

    def fitted(self, y: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Return what the covariates predict of each scaled SNP, on orthonormal axes: (snps, d)."""
        return np.asarray(y @ self._basis.astype(y.dtype) / spreads[:, None])

    def add(self, fitted: np.ndarray) -> None:
        fitted = fitted[np.isfinite(fitted[:, 0])]
        self._products += fitted.T @ fitted
        self._sums, self._snps = self._sums + fitted.sum(axis=0), self._snps + len(fitted)

    def fit(self, sample: np.ndarray) -> None:
        """`sample` is what `fitted` returns for all SNPs, or for many."""
        squares, axes = np.linalg.eigh(self._products / max(self._snps, 1))
        squares, axes = squares[::-1][: self.axes], axes[:, ::-1][:, : self.axes]
        mean = self._sums @ axes / max(self._snps, 1)
        sds = np.sqrt(np.maximum(squares - mean**2, 1e-300) * self._snps / max(self._snps - 1, 1))
        self._rotation, self._mean = axes / sds, mean / sds
        self.distances = Mahalanobis(self.loadings(sample))

    def loadings(self, fitted: np.ndarray) -> np.ndarray:
        """Return the (snps, axes) loadings, in SDs from their mean."""
        return np.asarray(fitted @ self._rotation - self._mean)


class Lfmm2:
    """The latent factor mixed model of Caye et al. (2019), fitted for each covariate on its own.

    `products` is YᵀY over all SNPs. With the usual tiny ridge penalty, the factors come from the leading
    eigenvectors of that matrix at right angles to the covariate. One decomposition gives those for any.
    """

    def __init__(self, products: np.ndarray, like: np.ndarray, nuisance: np.ndarray, factors: int) -> None:
        """`like` is (d, J). Any covariates that are tested must lack values where these do."""
        self._factors, self._groups = factors, []
        for known, rows in by_known_populations(like):
            subset = Subset(known, nuisance)
            self._groups.append((rows, subset, *subset.components(products)))

    def _design(self, variances: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return (d, K + 1, J′) orthonormal rows: the factors, then what they leave of the covariate.

        `x` is (d, J′), on the eigenvectors that have the `variances`.
        """
        # An eigenvalue μ at right angles to x solves Σ x²/(λ − μ) = 0, between two neighbouring λ.
        low, high = (np.tile(variances[first : first + self._factors], (len(x), 1)) for first in (1, 0))
        for _ in range(40):
            middle = (low + high) / 2
            gaps = variances - middle[:, :, None]
            gaps[gaps == 0] = 1e-12 * variances[0] + 1e-100
            below = (np.square(x)[:, None] / gaps).sum(axis=2) < 0
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        columns = np.concatenate([variances * x[:, None] / gaps, x[:, None]], axis=1).swapaxes(1, 2)
        return np.asarray(np.linalg.qr(columns)[0].swapaxes(1, 2))

    def designs(self, covariates: np.ndarray) -> np.ndarray:
        """Return the (d, K + 1, J) regressors of each covariate's model."""
        designs = np.empty((len(covariates), self._factors + 1, covariates.shape[1]))
        for rows, subset, variances, axes in self._groups:
            designs[rows] = self._design(variances, subset.residuals(covariates[rows]) @ axes) @ axes.T
        return designs

    def squares(self, y: np.ndarray) -> list[np.ndarray]:
        return [subset.squares(y) for _, subset, _, _ in self._groups]

    def statistics(self, y: np.ndarray, squares: list[np.ndarray], designs: np.ndarray) -> np.ndarray:
        """Return the squared t of each covariate's slope, (d, snps). `squares` is from that method."""
        statistics = np.empty((len(designs), len(y)), y.dtype)
        for (rows, subset, _, _), total in zip(self._groups, squares, strict=True):
            explained = designs[rows].reshape(-1, y.shape[1]).astype(y.dtype) @ y.T
            explained = np.square(explained, out=explained).reshape(len(rows), -1, len(y))
            left = np.maximum(total.astype(y.dtype) - explained.sum(axis=1), 1e-12)
            statistics[rows] = explained[:, -1] / left * (subset.degrees - self._factors - 1)
        return statistics


class Pcadapt:
    """Outliers along the K main components of the common SNPs (Luu et al. 2017).

    As in that package, single individuals get z-scores on components of scaled genotypes, and populations
    get loadings on components of plain frequencies. `products` are of `responses`.
    """

    def __init__(self, products: np.ndarray, nuisance: np.ndarray, factors: int, singles: bool) -> None:
        self._subset, self._singles = Subset(np.ones(len(products), bool), nuisance), singles
        self._axes = self._subset.components(products)[1][:, :factors]

    @staticmethod
    def responses(snps: Frequencies, singles: bool) -> np.ndarray:
        return np.asarray((snps.scaled if singles else snps.y)[snps.common])

    def scores(self, snps: Frequencies) -> np.ndarray:
        """Return (snps, K), with NaN for a rare SNP."""
        scores = snps.y @ self._axes
        if self._singles:
            left = np.maximum(self._subset.squares(snps.y) - np.square(scores).sum(axis=1), 1e-12)
            scores /= np.sqrt(left / np.maximum(snps.seen - self._axes.shape[1], 1))[:, None]
        return np.where(snps.common[:, None], scores, np.nan)
