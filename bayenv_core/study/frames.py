"""Checking the arrays and data frames that the Python API is given. Frames are joined by name.

`alt` counts the ALT allele and `total` both alleles. `what` is an argument's name, for messages. Ω (omega) is
the covariance matrix of allele frequencies between the populations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing
from bayenv_core.io.values import from_text, is_no_data
from bayenv_core.limits import MAX_DEPTH, MAX_POOL_CHROMOSOMES, MAX_POPULATIONS
from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import Likelihoods, encode
from bayenv_core.study.config import load_config

_TEXT_CURE = "Give a text covariate as a column of 0 and 1 for each level, as `pandas.get_dummies` does."
_GAP_CURES = {
    **dict.fromkeys(["alt", "total"], "A population with no data has counts of 0."),
    "covariates": "Leave a population with no value out of the counts.",
}


def _numbers(values: Any, what: str, gaps: bool = False) -> np.ndarray:
    """Convert the argument called `what` to finite floats. With `gaps`, NaN is allowed too."""
    try:
        if isinstance(values, pd.DataFrame | pd.Series):
            values = values.astype(np.float64)  # which takes pd.NA too
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        cure = _TEXT_CURE if what in ("covariates", "adjust_for", "scenario") else ""
        raise InputError(f"`{what}` is not an array of numbers: {error}.", cure) from None
    if not (np.isfinite(numbers) | gaps & np.isnan(numbers)).all():
        raise InputError(f"`{what}` holds a missing or infinite value.", _GAP_CURES.get(what, ""))
    return numbers


def _whole_numbers(values: Any, what: str, least: int, most: int) -> np.ndarray:
    numbers = _numbers(values, what)
    if ((numbers != numbers.round()) | (numbers < least) | (numbers > most)).any():
        raise InputError(f"`{what}` must hold whole numbers from {least} to {most:,}.")
    return numbers.astype(np.int64)


def _are_labels(values: Any) -> bool:
    """Whether `values` is a flat sequence, such as each individual's population, and not a matrix."""
    is_sequence = isinstance(values, list | tuple | np.ndarray | pd.Series | pd.Index)
    return is_sequence and len(values) > 0 and all(map(np.isscalar, values))


def refuse_repeated(names: list[Any]) -> None:
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two columns are called {repeated[0]!r}.", "Give each a name of its own.")


def check_settings(**sections: Any) -> None:
    """Validate API arguments against the limits of the config keys of the same names."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        return value.item() if isinstance(value, np.generic) else value

    load_config({"variants": "-", "populations": "-", **plain(sections)})


@dataclass(frozen=True)
class CountFrames:
    """Validated allele counts, (SNPs, populations), with methods that align other arguments to them."""

    alt: np.ndarray
    total: np.ndarray
    snps: pd.Index
    populations: pd.Index
    named: bool  # whether the populations' names are the user's
    likelihoods: Likelihoods | None = None

    @property
    def observed(self) -> Observed:
        return Observed(self.alt, self.total, self.likelihoods)

    @classmethod
    def _of_likelihoods(cls, values: Any, labels: Any) -> "CountFrames":
        """Build the counts from genotype likelihoods, with each individual's population in `labels`.

        `values` is (SNPs, individuals, 3), or a frame with three columns for each individual.
        """
        numbers, framed = _numbers(values, "likelihoods", gaps=True), isinstance(values, pd.DataFrame)
        if framed and numbers.shape[1] % 3 == 0:
            numbers = numbers.reshape(len(numbers), -1, 3)
        columns, populations = pd.factorize(pd.Series(list(labels)))
        if (
            numbers.shape[1:] != (len(columns), 3)
            or not 2 <= len(populations) <= MAX_POPULATIONS
            or -1 in columns
        ):
            raise InputError(
                f"The likelihoods have the shape {numbers.shape}, for {len(columns)} individuals.",
                "Give three for each SNP and individual, and for each individual one of "
                f"2 to {MAX_POPULATIONS} populations.",
            )
        if (
            bad := (numbers < 0).any(axis=2) | (np.nansum(numbers, axis=2) == 0) & ~np.isnan(numbers[:, :, 0])
        ).any():
            raise InputError(
                f"Row {np.argwhere(bad)[0, 0]} has negative or all-zero likelihoods.", "Give no logs."
            )
        with np.errstate(divide="ignore"):
            codes = encode(np.log10(numbers[:, np.argsort(columns, kind="stable")]))
        seen = Observed.estimated(Likelihoods(codes, np.bincount(columns)))
        snps = values.index if framed else pd.RangeIndex(len(codes), name="snp")
        return cls(seen.alt, seen.total, snps, populations, True, seen.likelihoods)

    @classmethod
    def of(cls, alt: Any, total: Any) -> "CountFrames":
        """Build from ALT and total counts, each (SNPs, populations), having validated them.

        If `total` is a flat list, it has each individual's population, and `alt` their genotype likelihoods.
        """
        if _are_labels(total) and np.ndim(alt) > 1:
            return cls._of_likelihoods(alt, total)
        named = isinstance(alt, pd.DataFrame)
        if named and isinstance(total, pd.DataFrame):
            if not alt.index.equals(total.index) or set(alt.columns) != set(total.columns):
                raise InputError("`alt` and `total` do not have the same SNPs and populations.")
            total = total[alt.columns]
        k, n = _whole_numbers(alt, "alt", 0, MAX_DEPTH), _whole_numbers(total, "total", 0, MAX_DEPTH)
        if k.ndim != 2 or k.shape != n.shape or not 2 <= k.shape[1] <= MAX_POPULATIONS:
            raise InputError(
                f"`alt` has the shape {k.shape} and `total` {n.shape}.",
                f"Give both a row per SNP and a column for each of 2 to {MAX_POPULATIONS} populations.",
            )
        if (k > n).any():
            raise InputError(
                f"`alt` exceeds `total` in row {np.argwhere(k > n)[0, 0]}.", "`total` counts both alleles."
            )
        if named:
            return cls(k, n, alt.index, alt.columns, True)
        return cls(k, n, pd.RangeIndex(len(k), name="snp"), pd.RangeIndex(k.shape[1]), False)

    def _ordered(self, values: Any, what: str) -> Any:
        """Put the rows of a series or frame in the order of the counts' populations, if those are named."""
        values = pd.Series(values) if isinstance(values, dict) else values
        if not (self.named and isinstance(values, pd.Series | pd.DataFrame)):
            return values
        # In a result file read by pandas, the name 1 is a number and the name =a starts with an apostrophe.
        spelt = {from_text(str(label)): label for label in values.index}
        labels = [name if name in values.index else spelt.get(str(name), name) for name in self.populations]
        if missing := [str(label) for label in labels if label not in values.index]:
            raise InputError(f"`{what}` lacks population {listing(missing)}.", "Index it by population.")
        return values.loc[labels]

    def _check_shape(self, numbers: np.ndarray, what: str, dimensions: int) -> np.ndarray:
        """Return `numbers` unchanged, if it has so many `dimensions` and a row per population."""
        if numbers.ndim != dimensions or len(numbers) != len(self.populations):
            raise InputError(
                f"`{what}` has the shape {numbers.shape}, for {len(self.populations)} populations."
            )
        return numbers

    def pools(self, chromosomes: Any) -> np.ndarray | None:
        """Return each population's pool size in haploid genome copies, or None if none is given.

        `chromosomes` is one size for all, or one each. NaN marks a population that is no pool, and becomes 0.
        """
        if chromosomes is None:
            return None
        if self.likelihoods:
            raise InputError("`pool_chromosomes` is for counts, and these are likelihoods.")
        given = _numbers(self._ordered(chromosomes, "pool_chromosomes"), "pool_chromosomes", gaps=True)
        sizes = _whole_numbers(np.nan_to_num(given, nan=2), "pool_chromosomes", 2, MAX_POOL_CHROMOSOMES)
        sizes = sizes * ~np.isnan(given)
        return self._check_shape(
            sizes if sizes.ndim else np.full(len(self.populations), sizes), "pool_chromosomes", 1
        )

    def omega(self, matrix: Any) -> np.ndarray:
        """Return Ω in the populations' order, having checked that it is symmetric and positive definite."""
        if isinstance(matrix, pd.DataFrame):
            matrix = self._ordered(self._ordered(matrix, "omega").T, "omega").T
        omega = self._check_shape(_numbers(matrix, "omega"), "omega", 2)
        if omega.shape[0] != omega.shape[1] or not np.allclose(omega, omega.T, rtol=1e-4, atol=2e-6):
            raise InputError("`omega` is not a symmetric matrix.")
        omega = (omega + omega.T) / 2
        variances = np.linalg.eigvalsh(omega)
        if variances[0] <= 1e-14 * abs(variances[-1]):
            raise InputError("`omega` is not positive definite.", "Check for a repeated population.")
        return omega

    def _refuse_codes(self, columns: np.ndarray, names: list[Any], what: str) -> None:
        """Refuse a code for no data, such as −9999, among (covariates, populations) values."""
        for name, column in zip(names, columns, strict=True):
            for row in np.flatnonzero(is_no_data(column) & ~np.isnan(column))[:1]:
                raise InputError(
                    f"`{what}`: {name!r} is {column[row]:.12g} for population {self.populations[row]!r}, "
                    "which is a code for no data.",
                    "Give the real value, or NaN to leave it out.",
                )

    def covariates(
        self, values: Any, gaps: bool = False, what: str = "covariates"
    ) -> tuple[list[Any], np.ndarray]:
        """Return the names, and the values as (covariates, populations). With `gaps`, NaN is allowed."""
        if values is None:
            return [], np.empty((0, len(self.populations)))
        values = self._ordered(values, what)
        numbers = _numbers(values, what, gaps)
        columns = self._check_shape(numbers[:, None] if numbers.ndim == 1 else numbers, what, 2).T
        names = list(pd.DataFrame(values).columns)
        refuse_repeated(names)
        self._refuse_codes(columns, names, what)
        for name, column in zip(names, columns, strict=True):
            if np.isnan(column).any() and np.isfinite(column).sum() < 3:
                raise InputError(
                    f"Covariate {name!r} has values for fewer than 3 populations.", "Leave it out."
                )
            if np.nanmin(column) == np.nanmax(column):
                raise InputError(f"Covariate {name!r} is the same in every population.", "Leave it out.")
        return names, columns

    def scenario(self, values: Any, names: list[Any]) -> np.ndarray:
        """Return new values of the covariates `names` as (populations, covariates). Frames join by name."""
        values = self._ordered(values, "scenario")
        if isinstance(values, pd.DataFrame) and names != list(range(len(names))):
            if lacking := [str(name) for name in names if name not in values]:
                raise InputError(f"`scenario` lacks covariate {listing(lacking)}.")
            values = values[names]
        numbers = _numbers(values, "scenario", gaps=True)
        numbers = self._check_shape(numbers[:, None] if numbers.ndim == 1 else numbers, "scenario", 2)
        if numbers.shape[1] != len(names):
            raise InputError(f"`scenario` has {numbers.shape[1]} columns, for {len(names)} covariates.")
        self._refuse_codes(numbers.T, names, "scenario")
        return numbers
