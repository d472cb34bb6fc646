"""Bayenv2's test: the Bayes factor of a linear effect, with ρ to guard against outliers.

The effect β is the change in ALT frequency per SD of the covariate, and ρ is Spearman's correlation.
"""

import numpy as np

from bayenv_core.model.alternatives import Alternative, linear_effect
from bayenv_core.model.posterior import Posterior, Values
from bayenv_core.model.spec import Model
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.test_types.base import Cutoffs, TestType


class Association(TestType):
    name = "association"
    title = "Association with {}"
    question = (
        "Does each population's frequency shift with its own value of the covariate? "
        "This is the test of Bayenv2 and BayPass."
    )
    method = (
        "For each covariate we computed Spearman's ρ and Bayenv2's Bayes factor of a linear effect β, with a "
        "uniform prior between ±{beta_bound} per SD. Its candidates were the top {tail} by both that and |ρ|."
    )
    reading = (
        "β is the change in ALT frequency per SD of the covariate. Its prior keeps it within ±{beta_bound}, "
        "so a value near that may be too small. One population can fool the Bayes factor, but rarely ρ."
    )
    track_title = "log10 BF {}"
    columns = {"beta": "β", "beta_sd": "", "z": "", "rho": "ρ", "r": ""}
    also_ranked = ("rho",)
    per_covariate = True
    yields_to = "selection"

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return linear_effect(covariates)

    def measure(self, snps: Posterior, covariates: np.ndarray, evidence: Values) -> Values:
        return evidence | snps.correlations(covariates)

    def is_candidate(self, columns: Columns, cutoffs: Cutoffs) -> np.ndarray:
        return self.in_tails(columns, cutoffs.tail)
