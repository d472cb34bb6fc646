"""What is held fixed during a scan, and what a scan returns for each SNP.

There are J populations and K covariates, and Y is a standardised covariate. Ω is the covariance of drift
between populations, ε a SNP's ancestral frequency, and β a covariate's effect on the frequencies. The fit is
the fast sampler's analytic approximation to a posterior, which draws from Markov chains then check.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from bayenv_core.files import PathArg, atomic
from bayenv_core.model.algebra import cached_by_matrix, condition_number, whitener
from bayenv_core.model.observed import effective_share

ASSOCIATION_STATISTICS = ("log10_bf", "beta", "beta_sd", "z", "rho", "r")
# The variance that Ω gains along a nuisance variable with an SD of 1. It lets a batch shift a frequency
# from 0 to 1 at next to no cost; more would only force float64 on the scan.
_NUISANCE_VARIANCE = 1.0
# Past this condition number of Ω, or this many allele copies in a sample, float32's rounding shows.
_MAX_FLOAT32_CONDITION, _MAX_FLOAT32_SAMPLE = 2e4, 4000
_LEAST_FOR_FITTED_RANKS = 10  # populations. Among fewer, the fit's ρ and r err by more than the draws' noise


@cached_by_matrix
def _whitened(omega: np.ndarray, whitening: str, covariate: bytes) -> np.ndarray:
    return np.asarray(whitener(omega, whitening) @ np.frombuffer(covariate))


@dataclass(frozen=True)
class Model:
    """The priors and sampling design that all SNPs of a scan share."""

    omega: np.ndarray  # (J, J)
    ancestral_shape: float = 1.0  # ε ~ Beta(a, a)
    beta_bound: float = 0.2  # β ~ Uniform(−bound, bound)
    whitening: str = "symmetric"  # or "cholesky": the square root of Ω that `whitener` inverts
    pool_chromosomes: np.ndarray | None = None  # (J,): haploid genomes in each pool; 0 for individuals
    nuisance: np.ndarray | None = None  # (k, J) rows Z, where `omega` is the populations' drift plus ZᵀZ

    @cached_property
    def drift(self) -> np.ndarray:
        """Ω without the nuisance terms. Gene flow, null SNPs and random covariates all follow this."""
        return self.omega if self.nuisance is None else self.omega - self.nuisance.T @ self.nuisance

    def with_drift(self, drift: np.ndarray) -> "Model":
        """Return a copy whose Ω is `drift` plus this model's nuisance terms."""
        return replace(
            self, omega=drift if self.nuisance is None else drift + self.nuisance.T @ self.nuisance
        )

    def adjusted_for(self, variables: np.ndarray) -> "Model":
        """Return a model whose null and alternatives allow any effect of k nuisance `variables`.

        They are (k, J), in any units, and replace any that the model was adjusted for before.
        """
        if not len(variables):
            return self
        axes = spanning_axes(variables)
        nuisance = axes * np.sqrt(_NUISANCE_VARIANCE * (axes.shape[1] - 1))
        return replace(self, nuisance=nuisance).with_drift(self.drift)

    def of_populations(self, kept: np.ndarray) -> "Model":
        """Return the model of the populations where the mask `kept` is true."""
        if kept.all():
            return self
        pools = None if self.pool_chromosomes is None else self.pool_chromosomes[kept]
        nuisance = None if self.nuisance is None else self.nuisance[:, kept]
        return replace(self, omega=self.omega[np.ix_(kept, kept)], pool_chromosomes=pools, nuisance=nuisance)

    def whitener(self) -> np.ndarray:
        """W, with W Ω Wᵀ = I."""
        return whitener(self.omega, self.whitening)

    def whitened(self, covariates: np.ndarray) -> np.ndarray:
        """Return Y′ = W·Y for each row of (K, J), in any units, over the populations where it is not NaN."""
        whitened = standardize(covariates)
        for known, rows in by_known_populations(whitened):
            omega = self.of_populations(known).omega
            whitened[np.ix_(rows, known)] = [
                _whitened(omega, self.whitening, y[known].tobytes()) for y in whitened[rows]
            ]
        return whitened

    def sampling_variances(self, total: np.ndarray) -> np.ndarray:
        """Return what sampling usually adds to Ω's diagonal, at SNPs with the (snps, J) totals."""
        chromosomes = (total * effective_share(total, self.pool_chromosomes)).mean(axis=0)
        return np.asarray(1 / np.maximum(chromosomes, 1e-3))

    def needs_float64(self, total: np.ndarray) -> np.ndarray:
        """Mark the SNPs, of (snps, J) totals, that need float64, which costs twice as much as float32."""
        sample = (total * effective_share(total, self.pool_chromosomes)).max(axis=1)
        return (sample > _MAX_FLOAT32_SAMPLE) | (condition_number(self.omega) > _MAX_FLOAT32_CONDITION)

    def save(self, path: PathArg) -> None:
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **{name: value for name, value in vars(self).items() if value is not None})

    @classmethod
    def load(cls, path: PathArg) -> "Model":
        with np.load(path) as stored:
            model = cls(**{name: value if value.ndim else value.item() for name, value in stored.items()})
        model.omega.flags.writeable = False  # so that `cached_by_matrix` needs no copy
        return model


@dataclass(frozen=True)
class Sampling:
    """How posteriors are computed, and how precisely."""

    seed: int
    effort: float = 1.0  # multiplies the number of draws
    sampler: str = "fast"  # or "plain", which uses long chains and no fit
    # A Bayes factor gets a fit of its own if its closed form may be further off than this, in log10.
    # A Bayes factor near 1 or below, which no one reads closely, may be off by twice as much.
    tolerance: float = 0.015
    # Without chains there is no ρ or r, and a sound fit goes unchecked. That will do for simulated SNPs,
    # and for a closer look at real ones that the scan has checked.
    chains: bool = True

    def draws_for_all(self, populations: int) -> bool:
        """Whether every SNP gets a chain, whose draws give its ρ and r."""
        return self.chains and (
            self.effort > 1 or self.tolerance == 0 or populations < _LEAST_FOR_FITTED_RANKS
        )

    def for_null_snps(self) -> "Sampling":
        return replace(self, chains=False)


def default_draws(populations: int) -> int:
    """Return a chain's length, by a rule of thumb.

    With few populations it is longer, because draws are cheap and their ranks are coarse.
    """
    return max(80, min(4200 // populations, 2000))


def standardize(covariates: np.ndarray) -> np.ndarray:
    """Return Y: each row of (K, J) scaled to mean 0 and sample SD 1. A missing value stays NaN."""
    rows = np.ascontiguousarray(covariates, dtype=np.float64)
    if not rows.size:
        return rows.copy()
    centred = rows - np.nanmean(rows, axis=1, keepdims=True)
    return np.asarray(centred / np.nanstd(rows, axis=1, ddof=1, keepdims=True))


def spanning_axes(variables: np.ndarray) -> np.ndarray:
    """Return an orthonormal basis of the centred rows of (k, J). n group indicators give n − 1 rows."""
    _, singular_values, axes = np.linalg.svd(standardize(variables), full_matrices=False)
    return np.asarray(axes[singular_values > 1e-6 * singular_values[0]])


def by_known_populations(covariates: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the rows of (K, J) by which populations have values. Returns (mask, row numbers) per group."""
    groups: dict[bytes, list[int]] = {}
    for row, mask in enumerate(~np.isnan(covariates)):
        groups.setdefault(mask.tobytes(), []).append(row)
    return [(np.frombuffer(mask, bool), np.array(rows)) for mask, rows in sorted(groups.items())]


class Diagnostic(IntEnum):
    """How a SNP's values were reached. Tables show the name, in lower case."""

    OK = 0  # the draws agree with the fit
    LONG_CHAIN = 1  # they did not, and a long chain confirmed or replaced the fit
    DOUBTFUL = 2  # the long chain's own error is large too
    MONOMORPHIC = 3  # in the populations that have the covariate, so there is no value


def scan_record(covariates: int) -> np.dtype:
    """Return the dtype of one SNP's statistics. Those of an association have one value per covariate."""
    return np.dtype(
        [
            ("xtx", "<f4"),
            ("diagnostic", "u1"),
            *((name, "<f4", (covariates,)) for name in ASSOCIATION_STATISTICS),
            ("bf_diagnostic", "u1", (covariates,)),
        ]
    )
