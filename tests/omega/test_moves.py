"""Each move must leave its distribution as it is."""

import numpy as np
import pytest
from model_studies import clades
from scipy.special import betaln, digamma

from bayenv_core.model.fast import Block
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model
from bayenv_core.omega.chains import SHAPE_RANGE, Latents, fitted, next_omega, next_shape


@pytest.mark.parametrize("depth", [0, 12])
def test_over_snps_from_the_prior_the_posteriors_average_to_the_prior(depth):
    rng, omega, shape = np.random.default_rng(0), clades(5, 0.2, 0.15), 0.6
    total = np.full((20_000, 5), depth)
    alt = draw_counts(rng, draw_frequencies(rng, rng.beta(shape, shape, len(total)), omega), total)
    block = Block(Observed(alt, total).minor()[0], Model(omega, shape), 1, np.float32)
    latents = Latents(block, fitted(block, block.cold_start(), omega, shape), rng)
    products, log_scales = zip(*[latents.advance(omega, shape) for _ in range(200)][100:], strict=True)
    np.testing.assert_allclose(np.mean(products, axis=0) / len(total), omega, atol=0.012)
    assert np.mean(log_scales) == pytest.approx(2 * (digamma(shape) - digamma(2 * shape)), abs=0.04)


def test_omega_is_inverse_wishart_even_from_far_away():
    rng, scatter, omega, precisions = np.random.default_rng(0), clades(3, 1, 1), 1e4 * np.eye(3), []
    for _ in range(6000):
        omega = next_omega(rng, omega, scatter, 6)
        precisions.append(np.linalg.inv(omega))
    scale = np.linalg.inv(scatter).diagonal()
    diagonals = np.diagonal(precisions[50:], axis1=1, axis2=2) / scale
    np.testing.assert_allclose(diagonals.mean(axis=0), 6, rtol=0.1)
    assert diagonals.var(axis=0).mean() == pytest.approx(12, rel=0.25)


@pytest.mark.parametrize(("mean_log_scale", "snps"), [(-2.0, 8), (-3.0, 3000), (-1.3864, 50)])
def test_the_shape_follows_its_posterior(mean_log_scale, snps):
    rng, shapes = np.random.default_rng(0), [20.0]
    for _ in range(4000):
        shapes.append(next_shape(rng, shapes[-1], mean_log_scale, snps))
    grid = np.geomspace(*SHAPE_RANGE, 20_000)
    log_density = snps * (grid * mean_log_scale - betaln(grid, grid))
    weights = np.exp(log_density - log_density.max())
    mean = np.average(np.log(grid), weights=weights)
    spread = np.sqrt(np.average((np.log(grid) - mean) ** 2, weights=weights))
    assert np.log(shapes[100:]).mean() == pytest.approx(mean, abs=0.25 * spread)
    assert np.log(shapes[100:]).std() == pytest.approx(spread, rel=0.25)
