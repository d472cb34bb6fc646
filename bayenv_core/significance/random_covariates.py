"""Random covariates, which vary as neutral allele frequencies do, and the hits that chance gives them."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.files import PathArg
from bayenv_core.io.results import write_sheet
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scan.chunks import Scans, append_to_scan
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import Cutoffs, Test, plan_tests
from bayenv_core.significance.ranks import DECISIVE_LOG10_BF, RankedTable, Ranking, quantile

_MOST_NULL_SNPS = 20_000  # limits the cost, since they are scanned for every random covariate

Row = dict[str, str | float]


def random_tests(test_type: str, model: Model, count: int, seed: int) -> list[Test]:
    """Return a test for each random covariate. They are named random_1, random_2 and so on."""
    named = {f"random_{n}": values for n, values in enumerate(draw_covariates(model.drift, count, seed), 1)}
    return plan_tests([test_type], named, {name: name for name in named})


def scan_null_snps(
    null_store: PathArg, model: Model, tests: Sequence[Test], seed: int, folder: Path
) -> Scans:
    """Scan the null SNPs against each random covariate, since a Bayes factor's null depends on it."""
    store, values = CountStore(null_store), np.array([test.values for test in tests])
    spans = list(store.spans(0, min(store.snps, _MOST_NULL_SNPS)))
    write_store(folder / "counts", store.populations, (store.read(*span) for span in spans))
    for span in spans:
        found = measure(
            store.observed(*span), model, [tests[0].test_type], values, Sampling(seed).for_null_snps()
        )
        append_to_scan(folder / "scan", found)
    return Scans(folder / "counts", folder / "scan")


def count_hits(
    scans: Scans, tests: Sequence[Test], rankings: Iterable[Ranking], origin: str, cutoffs: Cutoffs
) -> Iterator[Row]:
    """Yield a row of hit counts for each test. `origin` labels its covariate as "study" or "random"."""
    for test, ranking in zip(tests, rankings, strict=True):
        table = RankedTable(scans, test, ranking)
        yield {
            "covariate": str(test.covariate),
            "kind": origin,
            "candidates": int(test.test_type.is_candidate(table.columns, cutoffs).sum()),
            "bf_above_100": int((table.values > DECISIVE_LOG10_BF).sum()),
            **({"significant": int((table.q < cutoffs.fdr).sum())} if table.calibration else {}),
            "max_log10_bf": quantile(table.values, 1),
        }


def write_hits(rows: Sequence[Row], target: PathArg) -> None:
    write_sheet(target, {name: np.array([row[name] for row in rows]) for name in rows[0]})
