"""Whether the covariates can still be tested once the columns of `adjust_for` are allowed for."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.model.spec import spanning_axes
from bayenv_core.user_tables.names import listing

NEARLY_EXPLAINED = 0.8  # warn from this R² on, at which a fifth of the variance is left (rule of thumb)
_MIN_DEGREES_OF_FREEDOM = 2  # how many must remain between the populations after adjusting
_NOTHING_LEFT = 0.95  # from this R² on, a covariate's effects are noise, which an offset would magnify

Variables = Mapping[str, Sequence[float | None]]


def explained_share(covariate: np.ndarray, variables: np.ndarray) -> float:
    """Return the R² of a covariate on `variables`, (variables, populations), skipping its NaNs."""
    known = np.isfinite(covariate)
    design, values = np.column_stack([np.ones(known.sum()), variables[:, known].T]), covariate[known]
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    return float(1 - residuals.var() / values.var())


def refuse_offset_if_explained(adjusted_for: Variables, covariates: Variables) -> None:
    """Refuse an offset for covariates that the columns of `adjust_for` leave next to nothing of."""
    variables = np.array(list(adjusted_for.values()), np.float64)
    for name, values in covariates.items() if adjusted_for else ():
        if (share := explained_share(np.array(values, np.float64), variables)) >= _NOTHING_LEFT:
            raise InputError(
                f"`adjust_for` ({listing(adjusted_for)}) explains {share:.0%} of the variance of {name!r}, "
                "so its effects cannot be measured for an offset.",
                "Leave it out of `offset.covariates`, or adjust for less.",
            )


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
    warnings = []
    shares = {
        name: explained_share(np.array(values, np.float64), variables) for name, values in covariates.items()
    }
    if lost := [name for name, share in shares.items() if share >= NEARLY_EXPLAINED]:
        warnings.append(
            f"`adjust_for` explains {min(shares[name] for name in lost):.0%} or more of the variance of "
            f"{listing(lost, 20)}. This study can hardly tell the two apart, so expect to find little."
        )
    return warnings
