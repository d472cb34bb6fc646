"""Both samplers against numerical integration of the model as it is written, for 2 and 3 populations."""

import numpy as np
import pytest
from model_studies import assert_close, clades
from scipy import stats

from bayenv_core.model.scan import scan
from bayenv_core.model.spec import Model


def likelihood(alt, total, pool, theta):
    p, product = np.clip(theta, 0, 1), 1.0
    for j, (k, n) in enumerate(zip(alt, total, strict=True)):
        grid = np.linspace(0, 1, 2001)
        if pool is None:
            curve = stats.binom.pmf(k, n, grid)
        else:
            i = np.arange(pool + 1)[:, None]
            curve = (stats.binom.pmf(k, n, i / pool) * stats.binom.pmf(i, pool, grid)).sum(axis=0)
        product = product * np.interp(p[:, j], grid, curve)
    return product


def integrate(alt, total, pool, model, covariate, log2_points=18):
    y = (covariate - covariate.mean()) / covariate.std(ddof=1)
    points = stats.qmc.Sobol(len(y) + 2, seed=1).random_base2(log2_points).clip(1e-9, 1 - 1e-9)
    epsilon = stats.beta.ppf(points[:, :1], model.ancestral_shape, model.ancestral_shape)
    beta = (2 * points[:, 1] - 1) * model.beta_bound
    drift = stats.norm.ppf(points[:, 2:]) @ np.linalg.cholesky(model.omega).T
    theta = epsilon + np.sqrt(epsilon * (1 - epsilon)) * drift
    null, alternative = (likelihood(alt, total, pool, t) for t in (theta, theta + beta[:, None] * y))
    x, whitened = drift @ model.whitener().T, model.whitener() @ y
    mean = np.average(beta, weights=alternative)

    def correlation(a, b):
        return np.average(stats.zscore(a, axis=1) @ stats.zscore(b) / len(b), weights=null)

    return {
        "log10_bf": np.log10(alternative.mean() / null.mean()),
        "beta": mean,
        "beta_sd": np.sqrt(np.average((beta - mean) ** 2, weights=alternative)),
        "z": abs(0.5 - np.average(beta > 0, weights=alternative)),
        "rho": correlation(stats.rankdata(x, axis=1), stats.rankdata(whitened)),
        "r": correlation(x, whitened),
        "xtx": np.average((x**2).sum(axis=1), weights=null),
    }


CASES = {
    "two populations": ([[3, 14], [0, 1], [20, 17]], [20, 20], None, {}),
    "three, one empty": ([[2, 0, 9], [0, 0, 5], [12, 0, 15]], [12, 0, 16], None, {"ancestral_shape": 0.4}),
    "three, cholesky": (
        [[1, 6, 13], [10, 9, 3]],
        [14, 10, 16],
        None,
        {"whitening": "cholesky", "beta_bound": 0.1},
    ),
    "three pools": ([[5, 30, 41], [0, 0, 7], [50, 33, 80]], [50, 60, 80], 12, {}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_samplers_give_the_integrals(case):
    alt, total, pool, options = CASES[case]
    omega = clades(len(total), own=0.08) + 0.04
    model = Model(omega, pool_chromosomes=pool and np.full(len(total), pool), **options)
    covariate = np.array([3.0, 7.0, 20.0])[: len(total)]
    integrals = [integrate(snp, total, pool, model, covariate) for snp in alt]
    expected = {name: [integral[name] for integral in integrals] for name in integrals[0]}
    for sampler in ("plain", "fast"):
        assert_close(scan(alt, [total] * len(alt), model, covariate, 1, effort=2, sampler=sampler), expected)


@pytest.mark.parametrize("alt", [[18, 21, 23], [9, 14, 11], [3, 8, 5]])
def test_much_shared_drift_gives_the_ancestral_frequency_two_modes(alt):
    total, covariate = [42, 40, 45], np.array([3.0, 7.0, 20.0])
    model = Model(clades(3, own=0.1) + 1.5, ancestral_shape=0.2)
    assert_close(scan([alt], [total], model, covariate, 1), integrate(alt, total, None, model, covariate, 20))
