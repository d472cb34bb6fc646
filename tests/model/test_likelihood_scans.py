"""Scans of genotype likelihoods, and of pools beside individuals."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from model_studies import assert_close, clades, sequenced, simulated
from scipy import stats

from bayenv_core import api
from bayenv_core.model.fit.tilted import count_cumulants, count_moments
from bayenv_core.model.lanes.vectors import LaneArray
from bayenv_core.model.likelihood import batch_of, log_likelihood, pack_counts
from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import Likelihoods, encode
from bayenv_core.model.scan import scan
from bayenv_core.model.sequencing import draw_from_reads
from bayenv_core.model.simulate import draw_observed
from bayenv_core.model.spec import Diagnostic, Sampling
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES


def scanned(observed, model, y, **options):
    return scan(observed.alt, observed.total, model, y, 1, likelihoods=observed.likelihoods, **options)


def of_chances(chances, sizes):
    with np.errstate(divide="ignore"):
        return Observed.estimated(Likelihoods(encode(np.log10(chances)), np.array(sizes)))


@numba.njit
def tilt(counts, normal, out, batches):
    for i in range(batches):
        snps, mean, precision = batch_of(counts, i), normal[i][0], normal[i][1]
        out[i][0] = count_moments(snps, 0, mean, precision)[0]
        out[i][1], out[i][2], out[i][3], out[i][4] = count_cumulants(snps, 0, mean, precision)
        out[i][5] = log_likelihood(snps, 0, mean)


@pytest.mark.parametrize("seed", [1, 1001])
@pytest.mark.parametrize(("individuals", "bumpy"), [(1, False), (15, False), (300, False), (7, True)])
def test_tilted_moments_against_integration(individuals, bumpy, seed):
    rng, cases = np.random.default_rng(seed), 80
    mean, sd = rng.uniform(-0.1, 1.1, cases), 10 ** rng.uniform(-1.7, -0.3, cases)
    frequency = np.clip(mean + 1.5 * sd * rng.normal(size=cases), 0, 1)[:, None]
    depths = rng.poisson(rng.choice([0.1, 1, 4, 40], (cases, 1)), (cases, individuals))
    observed = Observed.estimated(draw_from_reads(rng, frequency, np.array([individuals]), depths, 0.01))
    if bumpy:
        observed = of_chances(rng.random((cases, individuals, 3)) * [1, 0.02, 1], [individuals])
    normal = LaneArray.from_snps(np.column_stack([mean, sd**-2]), np.float32)
    out = LaneArray((len(normal.values), 6), np.float32)
    tilt(pack_counts(observed, None, np.float32), normal, out, len(normal.values))
    for row, (m, s, found) in enumerate(zip(mean, sd, out.to_snps(cases), strict=True)):
        edges = np.unique(np.r_[m + s * np.linspace(-9, 9, 900), np.sin(np.linspace(0, np.pi / 2, 900)) ** 2])
        theta = (edges[1:] + edges[:-1]) / 2
        p = np.r_[observed.frequency()[row], m, theta].clip(0, 1)
        with np.errstate(divide="ignore"):
            logs = np.log(observed.likelihoods[row].unpacked() @ [(1 - p) ** 2, 2 * p * (1 - p), p**2]).sum(0)
        weights = np.diff(edges) * np.exp(stats.norm.logpdf(theta, m, s) + logs[2:] - logs[0])
        centre = np.average(theta, weights=weights)
        second, third, fourth = (np.average((theta - centre) ** k, weights=weights) for k in (2, 3, 4))
        assert found[0] == pytest.approx(np.log(weights.sum()), abs=0.01)
        assert found[1] == pytest.approx(centre, abs=0.01 * second**0.5)
        assert found[2] == pytest.approx(second, rel=0.02)
        assert found[3] / second**1.5 == pytest.approx(third / second**1.5, abs=0.1, rel=0.05)
        assert found[4] / second**2 == pytest.approx(fourth / second**2 - 3, abs=0.4, rel=0.1)
        assert max(found[5], -1e4) == pytest.approx(max(logs[1] - logs[0], -1e4), abs=0.005, rel=1e-4)


def test_reads_that_leave_two_genotypes_open_still_count():
    observed = of_chances(np.array([[[1e-10, 0.83, 1]]]), [1])
    assert observed.total[0, 0] > 1 and observed.frequency()[0] > 0.9


def test_no_edge_is_likelier_than_the_estimated_frequency():
    observed = of_chances(np.random.default_rng(1).random((500, 7, 3)) * [1, 0.02, 1], [7])
    p = np.column_stack([observed.frequency(), np.zeros(500), np.ones(500)])
    logs = np.log(observed.likelihoods.unpacked() @ np.stack([(1 - p) ** 2, 2 * p * (1 - p), p**2], 1)).sum(1)
    assert (logs[:, 0] > logs[:, 1:].max(axis=1) - 0.01).all()


def test_certain_likelihoods_give_the_results_of_their_calls():
    rng, (_, _, model, y) = np.random.default_rng(0), simulated(clades(6), 1)
    genotypes = rng.binomial(2, rng.beta(0.5, 1, (200, 1)), (200, 42))
    called = rng.random(genotypes.shape) > 0.1
    observed = of_chances(np.where(called[..., None], np.eye(3)[genotypes], 1), [7] * 6)
    alt, total = ((values * called).reshape(200, 6, 7).sum(axis=2) for values in (genotypes, 2))
    np.testing.assert_allclose([observed.alt, observed.total], [alt, total], atol=1e-9)
    kinds, covariates = list(TEST_TYPES.values()), np.vstack([y, y**2])
    rows = np.flatnonzero(observed.varies())
    found, expected = (
        measure(snps[rows], model, kinds, covariates, Sampling(1))
        for snps in (observed, Observed(alt, total))
    )
    for kind in kinds:
        for name in (kind.statistic, *kind.columns):
            np.testing.assert_allclose(
                found[kind.name][name], expected[kind.name][name], atol=0.01, rtol=0.002
            )


def test_the_fast_path_matches_long_chains():
    sizes, depths = [3, 9, 1, 14, 6, 8], [4, 0.5, 1, 0.5, 2, 1]
    observed, model, y = sequenced(clades(6), 20, sizes, depths, shape=0.4, effect=0.15)
    minor = observed.minor()[0].frequency()
    observed = observed[np.r_[np.flatnonzero(minor > 0.15)[:4], np.argsort(minor, kind="stable")[:2]]]
    fast, plain = scanned(observed, model, y), scanned(observed, model, y, effort=2, sampler="plain")
    assert (fast["bf_diagnostic"] == Diagnostic.OK).all()
    assert_close(fast[:4], plain[:4])
    # A rare allele's β can have a mode on either side of 0, which the fit takes for one.
    np.testing.assert_allclose(fast["log10_bf"][4:], plain["log10_bf"][4:], atol=0.06)
    np.testing.assert_allclose(fast["xtx"][4:], plain["xtx"][4:], rtol=0.04)


def test_likelihoods_that_are_not_log_concave_are_right_or_named():
    rng, (observed, model, y) = np.random.default_rng(2), sequenced(clades(5), 6, individuals=6)
    chances = observed.likelihoods.unpacked()
    chances[rng.random(chances.shape[:2]) < 0.5, 1] *= 0.01
    observed = of_chances(chances, [6] * 5)
    fast, plain = scanned(observed, model, y), scanned(observed, model, y, effort=2, sampler="plain")
    sure = fast["bf_diagnostic"][:, 0] != Diagnostic.DOUBTFUL
    assert sure.sum() >= 4
    assert_close(fast[sure], plain[sure])


@pytest.mark.parametrize("likelihoods", [False, True])
def test_pools_beside_individuals_match_long_chains(likelihoods):
    rng, (observed, model, y) = np.random.default_rng(3), sequenced(clades(5), 4, individuals=[0, 8, 0, 6, 9])
    model = replace(model, pool_chromosomes=np.array([6, 0, 30, 0, 0]))
    like = Observed(observed.alt, np.full((4, 5), 40), observed.likelihoods if likelihoods else None)
    observed = draw_observed(rng, rng.uniform(0.1, 0.5, (4, 5)), like, model.pool_chromosomes)
    assert (observed.total[:, [0, 2]] == 40).all()
    assert_close(scanned(observed, model, y), scanned(observed, model, y, effort=2, sampler="plain"))


def test_a_snps_values_do_not_depend_on_its_neighbours_or_on_which_allele_is_alt():
    observed, model, y = sequenced(clades(5), 40, effect=0.1)
    whole = scanned(observed, model, y)
    assert (scanned(observed[7:10], model, y) == whole[7:10]).all()
    flipped = scanned(Observed.estimated(observed.likelihoods.flipped(np.ones(40, bool))), model, y)
    np.testing.assert_allclose(flipped["log10_bf"], whole["log10_bf"], atol=1e-3)
    np.testing.assert_allclose(flipped["beta"], -whole["beta"], atol=1e-4)


def test_leaving_a_population_out_takes_its_likelihoods_too():
    observed, model, y = sequenced(clades(5), 5)
    chances = observed.likelihoods.unpacked()
    chances[:, 10:20] = 1
    found, expected = observed.without(np.ones(5, int)), of_chances(chances, [10] * 5)
    assert (found.likelihoods.codes == expected.likelihoods.codes).all() and not found.total[:, 1].any()
    kept = np.arange(5) != 1
    fewer = observed.of_populations(kept).likelihoods
    assert (fewer.codes == np.delete(observed.likelihoods.codes, range(10, 20), axis=1)).all()
    np.testing.assert_allclose(
        scanned(found, model, y)["log10_bf"], scanned(expected, model, y)["log10_bf"], atol=0.01
    )


def test_the_api_takes_likelihoods_in_any_order_and_gaps_in_the_pool_sizes():
    observed, model, y = sequenced(clades(4), 10, individuals=3)
    order = np.arange(12).reshape(4, 3).T.ravel()
    found = api.scan(observed.likelihoods.unpacked()[:, order], list("abcd") * 3, model.omega, y[0])
    np.testing.assert_allclose(found["log10_bf"], scanned(observed, model, y)["log10_bf"][:, 0], atol=1e-5)
    with pytest.raises(api.InputError, match="Row 0 has negative"):
        api.scan(np.log(observed.likelihoods.unpacked() + 0.1) - 1, list("abcd") * 3, model.omega)
    alt, total, model, y = simulated(clades(4), 10)
    found = api.scan(alt, total, model.omega, y[0], pool_chromosomes=[8, None, np.nan, 20])
    expected = scan(alt, total, replace(model, pool_chromosomes=np.array([8, 0, 0, 20])), y, 1)
    np.testing.assert_allclose(found["log10_bf"], expected["log10_bf"][:, 0], atol=1e-5)
