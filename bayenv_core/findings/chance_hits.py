"""Counts the hits of the study's covariates and of random ones, to show how many chance alone gives."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bayenv_core.files import PathArg, atomic
from bayenv_core.findings.ranking.inclusion import DECISIVE_LOG10_BF
from bayenv_core.findings.ranking.ranked import RankedTable
from bayenv_core.findings.ranking.ranking import Ranking
from bayenv_core.findings.ranking.scans import Scans
from bayenv_core.printing.sheets import write_sheet
from bayenv_core.scans.test_types.base import Cutoffs, Test
from bayenv_core.scans.test_types.registry import plan_tests

Row = dict[str, str | float]


def count_hits(
    scans: Scans, tests: Sequence[Test], rankings: Iterable[Ranking], origin: str, cutoffs: Cutoffs
) -> Iterator[Row]:
    """Yield a row of hit counts for each test. `origin` labels its covariate as "study" or "random"."""
    for test, ranking in zip(tests, rankings, strict=True):
        table = RankedTable(scans, test, ranking)
        histogram = table.histogram
        yield {
            "covariate": str(test.covariate),
            "kind": origin,
            "candidates": sum(
                int(test.test_type.is_candidate(table.columns(*s), cutoffs).sum())
                for s in table.store.spans()
            ),
            "bf_above_100": int(histogram.counts[histogram.values > DECISIVE_LOG10_BF].sum()),
            **({"significant": table.significant(cutoffs.fdr)} if table.calibration else {}),
            "max_log10_bf": histogram.quantile(1),
        }


def random_tests(test_type: str, covariates: PathArg) -> list[Test]:
    """Return a test for each row of the .npy file `covariates`, named random_1, random_2 and so on."""
    named = {f"random_{number}": values for number, values in enumerate(np.load(covariates), 1)}
    return plan_tests([test_type], named, {name: name for name in named})


def write_hits(rows: Sequence[Row], target: PathArg) -> None:
    with atomic(target) as scratch:
        write_sheet(scratch, {name: np.array([row[name] for row in rows]) for name in rows[0]})
