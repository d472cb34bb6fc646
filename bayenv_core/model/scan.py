"""Computing the posteriors of SNPs, and statistics from them, block by block.

A SNP's values depend on its counts, the model and the seed alone, and a covariate's values on no other
covariate. So neither chunks nor an added covariate can change them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bayenv_core.model.alternatives import linear_effect
from bayenv_core.model.fast import FittedPosterior, blocks
from bayenv_core.model.lanes.special import snp_keys
from bayenv_core.model.observed import Observed
from bayenv_core.model.posterior import Posterior
from bayenv_core.model.reads import Likelihoods
from bayenv_core.model.spec import Model, Sampling, scan_record

_BLOCK_TESTS = 60_000  # bounds a block's SNPs × covariates, as each pair takes a kilobyte of Bayes factors


def _posteriors(
    observed: Observed, model: Model, sampling: Sampling, most: int
) -> Iterator[tuple[np.ndarray, Posterior]]:
    """Yield row numbers and their posterior, in blocks of about `most` SNPs or fewer.

    The plain sampler takes all rows as one block.
    """
    minor, signs = observed.minor()
    if sampling.sampler == "plain" and len(minor):
        from bayenv_core.model.plain.long_chains import PlainPosterior

        keys = snp_keys(minor.alt, minor.total, sampling.seed)
        yield np.arange(len(minor)), PlainPosterior(minor, signs, model, keys, sampling.effort)
        return
    for rows, block in blocks(minor, model, sampling.seed, most):
        yield rows, FittedPosterior(block, signs[rows], sampling)


def for_each_block(
    observed: Observed,
    model: Model,
    sampling: Sampling,
    measure: Callable[[np.ndarray, Posterior], None],
    covariates: int = 0,
) -> None:
    """Call `measure` with each block's rows and posterior.

    `covariates` is how many `measure` will test, which limits the size of a block.
    """
    # A fit that breaks down gives NaN, which fails its checks and is redone.
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for rows, posterior in _posteriors(observed, model, sampling, _BLOCK_TESTS // max(covariates, 1)):
            measure(rows, posterior)


def scan(
    alt: np.ndarray,
    total: np.ndarray,
    model: Model,
    covariates: np.ndarray,
    seed: int,
    effort: float = 1.0,
    sampler: str = "fast",
    tolerance: float = Sampling.tolerance,
    likelihoods: Likelihoods | None = None,
) -> np.ndarray:
    """Compute Günther and Coop's (2013) statistics, one `scan_record` per SNP.

    `alt` and `total` are counts, (snps, populations), and `covariates` is (covariates, populations), in any
    units. With `likelihoods`, the counts are the effective ones of `Observed`. `Sampling` describes the
    options.
    """
    covariates = np.asarray(covariates, np.float64).reshape(-1, np.shape(total)[1])
    records = np.zeros(len(total), scan_record(len(covariates)))

    def measure(rows: np.ndarray, posterior: Posterior) -> None:
        if len(covariates):
            (evidence,) = posterior.bayes_factors([linear_effect(covariates)])
            for name, values in (evidence | posterior.correlations(covariates)).items():
                records["bf_diagnostic" if name == "diagnostic" else name][rows] = values
        records["xtx"][rows], records["diagnostic"][rows] = posterior.xtx, posterior.diagnostic

    observed = Observed(np.asarray(alt), np.asarray(total), likelihoods)
    for_each_block(observed, model, Sampling(seed, effort, sampler, tolerance), measure, len(covariates))
    return records
