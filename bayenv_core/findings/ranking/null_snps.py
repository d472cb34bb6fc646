"""The SNPs that each test's null is made from: simulated neutral ones, and real ones taken to be neutral."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.findings.ranking.calibration import Calibration, fit_inflation, fit_unevenness
from bayenv_core.findings.ranking.pvalues import MIN_SNPS_FOR_TAIL, NullDistribution
from bayenv_core.findings.ranking.scans import Scans, open_scans
from bayenv_core.findings.ranking.tails import xtx_weights
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.omega.jobs import neutral_model
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.selected_snps import SelectedSnps, scan_selected_snps
from bayenv_core.scans.test_types.base import Test
from bayenv_core.scans.test_types.registry import covariates_of
from bayenv_core.structure.background import sample_rows
from bayenv_core.structure.patterns import deviations
from bayenv_core.structure.stretches import Stretches

_TEMPLATE_CELLS = 2_000_000  # limits the memory of the null SNPs that serve as templates for selected ones
_LEAST_SNPS = 200  # that λ is fitted to. With fewer, its standard error passes 15%


def _deviations(store: CountStore, rows: np.ndarray) -> np.ndarray:
    return store.at(rows, lambda start, stop: deviations(store.counts(start, stop)))


def _inflation(real: np.ndarray, null: NullDistribution, degrees: int) -> float | None:
    """Return λ from real SNPs' statistics and the null of SNPs like them, or None if either are too few."""
    real = real[np.isfinite(real)]  # few may vary where a covariate is known
    if min(len(real), len(null.simulated)) < _LEAST_SNPS:
        return None
    return fit_inflation(null.p_values(real), null.p_values(null.simulated), degrees)


@dataclass(frozen=True)
class NullSnps:
    """The simulated neutral SNPs, and how they are to be used."""

    scans: Scans
    neutral: Model  # that they were drawn from
    model: Model  # that they and the real SNPs were scanned under
    controls: CountStore | None  # the user's own neutral SNPs
    fit_to_bulk: bool  # whether to apply genomic control
    seed: int

    def _tail_shape(self, test: Test, values: np.ndarray) -> SelectedSnps | np.ndarray | None:
        """Return what `NullDistribution.of` needs to extend the null SNPs' `values`."""
        store = self.scans.store
        templates = store.observed(0, min(len(values), _TEMPLATE_CELLS // store.cells_per_snp))
        if not test.test_type.is_bayes_factor:
            return xtx_weights(self.model, templates)
        if np.isfinite(values).sum() < MIN_SNPS_FOR_TAIL:
            return None
        return scan_selected_snps(test, templates, self.neutral, self.model, self.seed)

    def _scan_controls(self, rows: np.ndarray, tests: Sequence[Test]) -> np.ndarray:
        """Scan the controls at `rows`, which need not be among the study's SNPs."""
        assert self.controls
        test_types = list(dict.fromkeys(test.test_type for test in tests))
        covariates = np.array(list(covariates_of(tests).values()))
        sampling = Sampling(self.seed).for_null_snps()
        return measure(self.controls.take(rows).observed, self.model, test_types, covariates, sampling)

    def calibrate(self, scans: Scans, tests: Sequence[Test], left_out: Stretches) -> Iterator[Calibration]:
        """Yield each test's calibration, on the user's controls or else the `scans` outside `left_out`.

        The commoner and the rarer half of the SNPs are fitted apart, since rare alleles have Bayes factors
        near 1 whatever their drift, and drift less normally.
        """
        maf = self.scans.maf(0, self.scans.records.snps)
        middle, store = float(np.median(maf)), self.controls or scans.store
        rows = sample_rows(store)
        rows = rows if self.controls else rows[~left_out.contains(rows)]
        common = store.at(rows, store.index)["maf"] >= middle
        fitted = self.fit_to_bulk and min(common.sum(), len(maf) // 2) >= _LEAST_SNPS
        if fitted:
            simulated = _deviations(self.scans.store, sample_rows(self.scans.store, np.nextafter(middle, 0)))
            covariates = np.array(list(covariates_of(tests).values()))
            unevenness = fit_unevenness(_deviations(store, rows[common]), simulated, covariates)
            records = self._scan_controls(rows, tests) if self.controls else None

        for test in tests:
            values = self.scans.values(test, 0, len(maf))
            shape, degrees = self._tail_shape(test, values), test.degrees(self.model)
            null = NullDistribution.of(values, shape)
            if not fitted:
                yield Calibration(null, degrees)
                continue
            if records is None:
                real = store.at(rows, partial(scans.values, test))
            else:
                real = records[test.test_type.name][test.test_type.statistic][:, test.number]
            inflation = _inflation(real[common], NullDistribution.of(values[maf >= middle], shape), degrees)
            of_rare = _inflation(real[~common], NullDistribution.of(values[maf < middle], shape), degrees)
            yield Calibration(null, degrees, inflation, unevenness, middle, of_rare)


@contextmanager
def open_null(
    store: PathArg,
    scan: PathArg | None,
    scratch: PathArg,
    model: PathArg,
    account: PathArg,
    controls: PathArg | None,
    fit_to_bulk: bool,
    seed: int,
) -> Iterator[NullSnps | None]:
    """Open the scanned null SNPs, or yield None with no `scan`.

    `account` is the JSON record of Ω's fit, and `controls` the count store of the user's own controls.
    """
    if not scan:
        yield None
        return
    own = CountStore(controls) if controls else None
    # Random covariates scan only some of the null SNPs.
    with open_scans(store, scan, scratch, whole=False) as scans:
        yield NullSnps(scans, neutral_model(model, account), Model.load(model), own, fit_to_bulk, seed)
