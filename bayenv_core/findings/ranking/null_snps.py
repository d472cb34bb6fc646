"""The scanned null SNPs, from which each test gets its null distribution."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from bayenv_core.files import PathArg
from bayenv_core.findings.ranking.calibration import Calibrated, Sample, calibrate
from bayenv_core.findings.ranking.pvalues import MIN_SNPS_FOR_TAIL, NullDistribution
from bayenv_core.findings.ranking.scans import Scans, open_scans
from bayenv_core.model.spec import Model
from bayenv_core.omega.jobs import neutral_model
from bayenv_core.scans.selected_snps import scan_selected_snps
from bayenv_core.scans.test_types.base import Test

_TEMPLATE_CELLS = 2_000_000  # limits the memory of the null SNPs that serve as templates for selected ones


@dataclass(frozen=True)
class NullSnps:
    """The simulated neutral SNPs, and how they are to be used."""

    scans: Scans
    neutral: Model  # that they were drawn from
    model: Model  # that they and the real SNPs were scanned under
    fit_to_bulk: bool  # whether to rescale the real SNPs' statistics so that most of them match the null
    seed: int

    def calibrate(self, test: Test, background: Sample) -> Calibrated:
        """Build the test's null distribution from the null SNPs, and fit it to the real `background`."""
        store, snps = self.scans.store, self.scans.records.snps
        simulated = Sample(self.scans.values(test, 0, snps), self.scans.maf(0, snps))
        simulated, selected = simulated.take(np.isfinite(simulated.values)), None
        if test.test_type.is_bayes_factor and len(simulated.values) >= MIN_SNPS_FOR_TAIL:
            templates = store.observed(0, min(snps, _TEMPLATE_CELLS // store.cells_per_snp))
            selected = scan_selected_snps(test, templates, self.neutral, self.model, self.seed)
        return calibrate(
            NullDistribution.of(simulated.values, selected), simulated, background, self.fit_to_bulk
        )


@contextmanager
def open_null(
    store: PathArg,
    scan: PathArg | None,
    scratch: PathArg,
    model: PathArg,
    account: PathArg,
    fit_to_bulk: bool,
    seed: int,
) -> Iterator[NullSnps | None]:
    """Open the scanned null SNPs, or yield None with no `scan`. `account` is the JSON record of Ω's fit."""
    if not scan:
        yield None
        return
    # Random covariates scan only some of the null SNPs.
    with open_scans(store, scan, scratch, whole=False) as scans:
        yield NullSnps(scans, neutral_model(model, account), Model.load(model), fit_to_bulk, seed)
