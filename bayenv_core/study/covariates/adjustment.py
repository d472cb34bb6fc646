"""Whether the covariates can still be tested once the columns of `adjust_for` are allowed for."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.model.spec import spanning_axes
from bayenv_core.user_tables.names import listing

NEARLY_EXPLAINED = 0.8  # warn from this R² on, at which a fifth of the variance is left (rule of thumb)
_MIN_DEGREES_OF_FREEDOM = 2  # how many must remain between the populations after adjusting
_MOST_LABELS = 12  # more distinct integers than this are unlikely to be batch numbers (rule of thumb)

Variables = Mapping[str, Sequence[float | None]]


def explained_share(covariate: np.ndarray, variables: np.ndarray) -> float:
    """Return the R² of a covariate on `variables`, (variables, populations), skipping its NaNs."""
    known = np.isfinite(covariate)
    design, values = np.column_stack([np.ones(known.sum()), variables[:, known].T]), covariate[known]
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    return float(1 - residuals.var() / values.var())


def _seem_labels(values: np.ndarray) -> bool:
    """Whether the values are a few repeated integers, which may be batch numbers and not a quantity."""
    levels = np.unique(values)
    return 2 < len(levels) <= min(_MOST_LABELS, len(values) / 2) and bool(np.all(levels % 1 == 0))


def check_adjustment(
    adjusted_for: Variables, covariates: Variables, populations: Sequence[str], path: PathArg | None = None
) -> list[str]:
    """Refuse `adjust_for` columns that cannot be used, and return warnings about doubtful ones.

    Both mappings give a value for each of `populations`, by name. `path` is the table to name in errors.
    """
    if not adjusted_for:
        return []
    variables = np.array(list(adjusted_for.values()), np.float64)
    for name, values in zip(adjusted_for, variables, strict=True):
        if lacking := [populations[j] for j in np.flatnonzero(np.isnan(values)).tolist()]:
            cure = "Fill it in, or leave these populations out with `filters.exclude_populations`."
            raise InputError(f"`adjust_for`: {name!r} has no value for {listing(lacking)}.", cure, path)
        if name in covariates:
            raise InputError(f"{name!r} is in both `covariates` and `adjust_for`.", "Remove it from one.")
    if len(populations) - 1 - (axes := len(spanning_axes(variables))) < _MIN_DEGREES_OF_FREEDOM:
        problem = (
            f"`adjust_for` takes {axes} of the {len(populations) - 1} contrasts between the populations."
        )
        raise InputError(problem, "Adjust for fewer columns, or join some of their levels.", path)
    warnings = [
        f"`adjust_for`: {name!r} is taken as a quantity. If it names batches, start each with a letter."
        for name, values in zip(adjusted_for, variables, strict=True)
        if _seem_labels(values)
    ]
    shares = {
        name: explained_share(np.array(values, np.float64), variables) for name, values in covariates.items()
    }
    if lost := [name for name, share in shares.items() if share >= NEARLY_EXPLAINED]:
        warnings.append(
            f"`adjust_for` explains {min(shares[name] for name in lost):.0%} or more of the variance of "
            f"{listing(lost, 20)}. This study can hardly tell the two apart, so expect to find little."
        )
    return warnings
