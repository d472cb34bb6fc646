"""XᵀX: Günther and Coop's (2013) measure of differentiation."""

import numpy as np

from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.test_types.base import Cutoffs, TestType


class Differentiation(TestType):
    name = statistic = prefix = "xtx"
    title = "Differentiation (XᵀX)"
    question = "Does the SNP differ among populations more than their history explains, for whatever reason?"
    method = "Differentiation was measured by XᵀX (Günther and Coop 2013)."
    label = "XᵀX"
    track_title = "XtX"
    unprinted = ("xtx_gap",)
    weight = 0.1

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        return {name: getattr(snps, name)[:, None] for name in ("xtx", "xtx_gap", "diagnostic")}

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        return self.in_tails(columns, cutoffs.tail)
