"""Read Bayenv2's environment and pool-size files, which BayPass also uses. Both are unlabelled numbers."""

import logging

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.limits import MAX_COVARIATES, MAX_POOL_CHROMOSOMES
from bayenv_core.user_tables.bare_matrix import read_number_rows

logger = logging.getLogger(__name__)


def read_environment(path: PathArg, populations: int, variables: int | None = None) -> np.ndarray:
    """Return the first `variables` rows of the file, or all, as a (variables, populations) array."""
    rows = read_number_rows(path, populations, "The environment file")
    if variables is not None and variables > len(rows):
        raise InputError(
            f"There are {len(rows)} variable(s), and -n asks for {variables}.",
            "Correct -n.",
            path,
            rows[-1].line,
        )
    if variables is not None and variables < len(rows):
        logger.warning("%s has %d variables; as -n asks, the first %d are used.", path, len(rows), variables)
    rows = rows[:variables]
    if len(rows) > MAX_COVARIATES:
        raise InputError(
            f"There are {len(rows):,} variables, and the limit is {MAX_COVARIATES}.", "Split the file.", path
        )
    for row in rows:
        if min(row.values) == max(row.values):
            raise InputError("This variable is constant.", "Remove its row.", path, row.line)
    return np.array([row.values for row in rows])


def read_pool_sizes(path: PathArg, populations: int) -> np.ndarray:
    """Return each pool's size in haploid copies, such as 50 for 25 diploid individuals."""
    row, *others = read_number_rows(path, populations, "The pool-size file")
    if others:
        raise InputError("Pool sizes take one line.", "Is it the right file?", path, others[0].line)
    for size in row.values:
        if not size.is_integer() or not 2 <= size <= MAX_POOL_CHROMOSOMES:
            raise InputError(
                f"A pool has {size:g} chromosomes.",
                f"Give a whole number from 2 to {MAX_POOL_CHROMOSOMES:,}.",
                path,
                row.line,
            )
    return np.array(row.values, dtype=np.int64)
