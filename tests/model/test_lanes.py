"""The pieces of the fast path, each against numpy or scipy."""

import os
import platform
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special, stats

from bayenv_core.model.fit.tilted import count_moments
from bayenv_core.model.lanes.matrices import factorize, inverse_root
from bayenv_core.model.lanes.special import fill_normal, normal_below, random_states, rank
from bayenv_core.model.lanes.vectors import LANES, LaneArray, exp, log, zero
from bayenv_core.model.likelihood import batch_of, log_likelihood, pack_counts
from bayenv_core.model.observed import Observed


@numba.njit
def elementary(x, out, batches):
    for i in range(batches):
        out[i][0], out[i][1] = exp(x[i]), log(abs(x[i]))
        out[i][2], out[i][3], out[i][4] = normal_below(x[i])


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-6), (np.float64, 1e-12)])
def test_elementary_functions(dtype, tolerance):
    x = np.linspace(-30, 30, 1000).astype(dtype).astype(np.float64)
    lanes = LaneArray.from_snps(x, dtype)
    out = LaneArray((len(lanes.values), 5), dtype)
    elementary(lanes, out, len(lanes.values))
    found = out.to_snps(len(x)).T
    np.testing.assert_allclose(found[0], np.exp(x), rtol=tolerance)
    np.testing.assert_allclose(found[1], np.log(np.abs(x)), rtol=tolerance)
    np.testing.assert_allclose(found[2], special.log_ndtr(x), rtol=1e-5, atol=1e-6)
    mean, variance = stats.truncnorm.stats(-np.inf, x)
    np.testing.assert_allclose(found[3], mean, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(found[4], variance, rtol=1e-2)


def test_random_normals():
    @numba.njit
    def draw(normals, count, states):
        fill_normal(normals, count, states[0])

    normals = LaneArray((20_000,), np.float32)
    draw(normals, 20_000, random_states(np.arange(LANES, dtype=np.uint64)))
    assert stats.kstest(normals.values.ravel(), "norm").pvalue > 0.01
    neighbours = np.corrcoef(np.hstack([normals.values[1:], normals.values[:-1]]).T)
    assert np.abs(neighbours - np.eye(2 * LANES)).max() < 0.035


@pytest.mark.parametrize("size", [12, 204])  # the second has whole tiles and part of one
def test_each_lane_inverts_its_own_matrix(size):
    @numba.njit
    def inverse(lower, log_determinant, root, variances, size):
        log_determinant[0] = factorize(lower, size)
        inverse_root(lower, root, variances, size)

    rng = np.random.default_rng(0)
    roots, diagonals = rng.normal(size=(LANES, size, size)), rng.random((LANES, size))
    matrices = roots @ roots.mT + diagonals[:, :, None] * np.eye(size)
    lower, root = (LaneArray((size, size), np.float64) for _ in range(2))
    log_determinant, variances = LaneArray((1,), np.float64), LaneArray((size,), np.float64)
    lower.values[:] = np.moveaxis(matrices, 0, -1)
    inverse(lower, log_determinant, root, variances, size)
    found = np.moveaxis(root.values, -1, 0)
    np.testing.assert_allclose(found @ found.mT, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(variances.values.T, np.linalg.inv(matrices).diagonal(axis1=1, axis2=2))
    np.testing.assert_allclose(2 * log_determinant.values[0], np.linalg.slogdet(matrices)[1])


@numba.njit
def ranked(values, keys, ranks, count):
    rank(values, zero(values) + 1, keys, ranks, count)


@pytest.mark.parametrize("count", [1, 2, 3, 13, 64, 65, 1000])
def test_each_lane_ranks_its_own_values(count):
    values, keys, ranks = (LaneArray((count,), np.float32) for _ in range(3))
    steps = np.random.default_rng(count).permuted(np.tile(np.arange(count), (LANES, 1)), axis=1).T
    values.values[:] = (steps + 0.5) / count * 4 - 2
    values.values[steps == count - 1] = 1e4  # an outlier must not squeeze the others together
    values.values[:, 0] = np.nan  # a fit that broke down must not write outside its lane
    ranked(values, keys, ranks, count)
    np.testing.assert_array_equal(ranks.values[:, 1:], steps[:, 1:])
    assert sorted(ranks.values[:, 0]) == list(range(count))


@numba.njit
def tilt(counts, normal, out, batches):
    for i in range(batches):
        mean = normal[i][0]
        out[i][0], out[i][1], out[i][2] = count_moments(batch_of(counts, i), 0, mean, normal[i][1])
        out[i][3] = log_likelihood(batch_of(counts, i), 0, mean)


def exact_log_likelihood(k, n, pool, theta):
    p, best = np.clip(theta, 0, 1), stats.binom.logpmf(k, n, k / max(n, 1))
    if pool is None:
        return stats.binom.logpmf(k, n, p) - best
    i = np.arange(pool + 1)[:, None]
    return (
        special.logsumexp(stats.binom.logpmf(k, n, i / pool) + stats.binom.logpmf(i, pool, p), axis=0) - best
    )


@pytest.mark.parametrize("pool", [None, 2, 20, 200])
def test_tilted_moments_and_likelihoods(pool):
    rng, cases = np.random.default_rng(1), 120
    total = rng.choice([0, 1, 5, 30, 300, 3000], cases)
    mean, sd = rng.uniform(-0.2, 1.2, cases), 10 ** rng.uniform(-1.7, -0.2, cases)
    frequency = np.clip(mean + 2 * sd * rng.normal(size=cases), 0, 1)
    alt = rng.binomial(total, frequency if pool is None else rng.binomial(pool, frequency) / pool)
    counts = pack_counts(Observed(alt[:, None], total[:, None]), pool and np.array([pool]), np.float32)
    normal = LaneArray.from_snps(np.column_stack([mean, sd**-2]), np.float32)
    out = LaneArray((len(normal.values), 4), np.float32)
    tilt(counts, normal, out, len(normal.values))
    for k, n, m, s, found in zip(alt, total, mean, sd, out.to_snps(cases), strict=True):
        edges = np.unique(
            np.r_[m + s * np.linspace(-9, 9, 700), np.sin(np.linspace(0, np.pi / 2, 1500)) ** 2]
        )
        theta = (edges[1:] + edges[:-1]) / 2
        weights = np.diff(edges) * np.exp(
            stats.norm.logpdf(theta, m, s) + exact_log_likelihood(k, n, pool, theta)
        )
        centre = np.average(theta, weights=weights)
        variance = np.average((theta - centre) ** 2, weights=weights)
        assert found[0] == pytest.approx(np.log(weights.sum()), abs=3e-3)
        assert found[1] == pytest.approx(centre, abs=5e-3 * np.sqrt(variance))
        assert found[2] == pytest.approx(variance, rel=1e-2)
        exact = max(exact_log_likelihood(k, n, pool, np.array([m]))[0], -1e30)
        assert found[3] == pytest.approx(exact, rel=1e-4, abs=2e-3)


ASSEMBLY = """
import numba
import numpy as np
from bayenv_core.model.lanes.vectors import LaneArray, where
from bayenv_core.model.lanes.matrices import solve_four
rows = numba.typeof(LaneArray((4, 4), np.float32))
@numba.njit((rows, rows, numba.int64))
def compiled(lower, x, size):
    solve_four(lower, x, 0, 0, size)
    for j in range(size):
        x[0][j] = where(lower[0][j] > 0, lower[1][j], x[0][j])
print(*compiled.inspect_asm().values())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("cpu", "features", "register"),
    [("haswell", "+avx,+avx2,+fma", "ymm"), ("skylake-avx512", "+avx,+avx2,+fma,+avx512f", "zmm")],
)
def test_the_hot_loop_compiles_to_full_width_vectors(cpu, features, register):
    """Compiled for that CPU and never run, so any machine can check it."""
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features, "BAYENV_LANES": ""}
    done = subprocess.run([sys.executable, "-c", ASSEMBLY], env=environment, capture_output=True, text=True)
    assert len(re.findall(rf"vfnmadd\d+ps.*%{register}", done.stdout)) >= 8, done.stderr
    assert not re.search(r"v(mul|fn?madd\d+)ss|vmaskmov", done.stdout)
