"""The selection test: a Bayes factor that lets gene flow spread the covariate's effect."""

import numpy as np

from bayenv_core.model.alternatives import SIZES, SPREADS, Alternative, selection
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.test_types.base import Rescan, Test, TestType

RANDOM_COVARIATES = 199  # with the real one they make 200, so `covariate_p` goes in steps of 0.005


class Selection(TestType):
    name = "selection"
    title = "Selection by {}"
    question = (
        "Does the SNP's frequency follow the covariate as it would under selection, "
        "given that migration blurs the difference between neighbours?"
    )
    method = (
        "The selection test is this workflow's, and not in Günther and Coop's paper. "
        "Its alternative shifts the frequencies "
        "along Ω^γ·Y, where Ω is centred and Y is the covariate, by a normal effect with an SD of "
        "τ·2√(p(1−p)) in units of drift, at a SNP of overall frequency p. Its Bayes factor is the mean over "
        f"γ in {SPREADS} and τ in {SIZES}. Each candidate was also scored against {RANDOM_COVARIATES} "
        "random covariates with covariance Ω."
    )
    reading = (
        "covariate_p is the share of random covariates, with the populations' own geography, that fit the "
        "SNP as well. Above 0.05, in bold, the SNP may be selected by something else."
    )
    track_title = "selection log10 BF {}"
    per_covariate = has_pip = True
    weight = 0.6  # it finds the most loci in the benchmarks

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return selection(model.drift, covariates)

    def annotate(self, test: Test, model: Model, seed: int, rescan: Rescan) -> Columns:
        """Compute `covariate_p`: how often a random covariate with covariance Ω scores as high."""
        random = np.where(
            np.isnan(test.values), np.nan, draw_covariates(model.drift, RANDOM_COVARIATES, seed)
        )
        scores = rescan(self, np.vstack([test.values, random]), roughly=True)[self.statistic]
        return {"covariate_p": 1 - (scores < scores[:, :1]).mean(axis=1)}
