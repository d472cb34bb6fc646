"""The joint test: one Bayes factor for the whole environment, and which covariates its evidence is for."""

import numpy as np

from bayenv_core.model.alternatives import Alternative, joint
from bayenv_core.model.spec import Model
from bayenv_core.printing.columns import Columns
from bayenv_core.scans.test_types.base import Rescan, Test, TestType
from bayenv_core.scans.test_types.selection import Selection

CREDIBLE = 0.9  # the share of a SNP's evidence that its credible set of covariates holds
_AS_GOOD = 0.75  # a rule of thumb: a covariate with this much of the weakest member's share joins the set


def evidence_shares(log10_bf: np.ndarray) -> np.ndarray:
    """Turn (snps, covariates) log10 Bayes factors into each covariate's probability of being the one cause.

    All covariates have the same prior probability.
    """
    log10_bf = np.nan_to_num(log10_bf.astype(np.float64))  # with no value, there is no evidence
    weights = 10 ** (log10_bf - log10_bf.max(axis=1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def credible_sets(shares: np.ndarray, names: list[str]) -> list[list[str]]:
    """List for each SNP the fewest covariates that hold 90% of the evidence, with near ties, best first."""
    sets = []
    for row in shares:
        order = np.argsort(-row, kind="stable")
        last = order[np.searchsorted(row[order].cumsum(), CREDIBLE)]
        sets.append([names[k] for k in order if row[k] >= _AS_GOOD * row[last]])
    return sets


class Joint(TestType):
    name = "joint"
    title = "Selection by the environment as a whole"
    question = (
        "Does the SNP follow the environment in any way? All covariates enter as their main components."
    )
    method = (
        "The joint test is this workflow's, and not in Günther and Coop's paper. "
        "It gives the covariates' main principal "
        "components normal effects, spread by gene flow, with an SD of τ·2√(p(1−p)) in units of drift, and "
        "yields one Bayes factor for the whole environment."
    )
    reading = f"The covariates are the fewest that hold {CREDIBLE:.0%} of a SNP's evidence, best first."
    track_title = "joint log10 BF"
    least_covariates = 2
    has_pip = True

    def alternative(self, model: Model, covariates: np.ndarray) -> Alternative:
        return joint(model.drift, covariates)

    def annotate(self, test: Test, model: Model, seed: int, rescan: Rescan) -> Columns:
        """Return each candidate's credible set of covariates, and each covariate's share of its evidence."""
        names, shares = list(test.covariates), evidence_shares(rescan(Selection(), test.values)["log10_bf"])
        sets = np.array(list(map(",".join, credible_sets(shares, names))), dtype=object)
        return {"covariates": sets} | {f"{name}_share": shares[:, k] for k, name in enumerate(names)}
