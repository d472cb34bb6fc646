"""The types of test, in the order that the report gives them, and the list of a study's tests."""

from collections.abc import Mapping, Sequence

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.scans.test_types import association, joint, selection, xtx
from bayenv_core.scans.test_types.base import Test, TestType
from bayenv_core.user_tables.names import listing

TEST_TYPES: dict[str, TestType] = {
    test_type.name: test_type
    for test_type in (joint.Joint(), selection.Selection(), association.Association(), xtx.Differentiation())
}


def chosen_types(setting: Sequence[str], covariates: int) -> list[str]:
    """Return the names in `setting`, the config's `scan.tests`, that can run with so many covariates.

    An empty `setting` means all. An unknown name, or no test that can run, is an InputError.
    """
    wanted = setting or list(TEST_TYPES)
    if unknown := [name for name in wanted if name not in TEST_TYPES]:
        raise InputError(
            f"`scan.tests` has no test {listing(unknown)}.", f"Choose from {', '.join(TEST_TYPES)}."
        )
    if not (
        chosen := [name for name in TEST_TYPES if name in wanted and TEST_TYPES[name].test_count(covariates)]
    ):
        raise InputError(
            f"No test of `scan.tests` can run with {covariates} covariate{'s' * (covariates != 1)}.",
            "Name more `covariates`, or add xtx, which needs none.",
        )
    return chosen


def plan_tests(
    test_types: Sequence[str], covariates: Mapping[str, Sequence[float | None]], file_names: Mapping[str, str]
) -> list[Test]:
    """List the tests of the types named in `test_types`: one per covariate, or one in all, by type.

    `covariates` maps each name to a value per population, and `file_names` maps it to its form in file names.
    """
    values = {name: np.array(column, np.float64) for name, column in covariates.items()}
    tests = []
    for test_type in (
        test_type
        for name, test_type in TEST_TYPES.items()
        if name in test_types and test_type.test_count(len(values))
    ):
        if test_type.per_covariate:
            tests += [
                Test(test_type, n, {name: values[name]}, file_names[name]) for n, name in enumerate(values)
            ]
        else:
            tests.append(Test(test_type, 0, values if test_type.least_covariates else {}, None))
    return tests


def covariates_of(tests: Sequence[Test]) -> dict[str, np.ndarray]:
    """Return the covariates that any of the tests uses, in the study's order."""
    return {name: values for test in tests for name, values in test.covariates.items()}
