"""Frequencies, depths and Ω from genotype likelihoods, and null SNPs like them."""

import numpy as np
import pytest
from model_studies import clades, sequenced

from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import HAPLOID
from bayenv_core.model.scan import scan
from bayenv_core.model.sequencing import draw_from_reads, draw_likelihoods, error_rate, read_depths
from bayenv_core.omega.estimate import ChainPlan, estimate_omega_and_shape
from bayenv_core.omega.moments import ControlCounts
from bayenv_core.scan.null_snps import draw_like


@pytest.mark.parametrize("haploid", [False, True])
@pytest.mark.parametrize("depth", [0.5, 2, 8])
def test_estimates_are_unbiased_and_vary_as_their_effective_counts_say(depth, haploid):
    rng, p = np.random.default_rng(0), 0.3
    depths = rng.poisson(depth, (4000, 60))
    drawn = draw_from_reads(rng, np.full((4000, 3), p), np.full(3, 20), depths, 0.005, haploid)
    observed = Observed.estimated(drawn)
    frequencies = observed.alt / observed.total
    assert np.nanmean(frequencies) == pytest.approx(p, abs=0.01)
    assert np.nanmean((frequencies - p) ** 2 * observed.total) == pytest.approx(p * (1 - p), rel=0.08)


@pytest.mark.parametrize("error", [0.0005, 0.02])
def test_likelihoods_show_their_depths_and_error_rate(error):
    rng = np.random.default_rng(1)
    depths = rng.poisson(2, (500, 20))
    drawn = draw_from_reads(rng, np.full((500, 2), 0.4), np.full(2, 10), depths, error)
    assert error_rate(drawn) == pytest.approx(error, rel=0.1)
    assert (read_depths(drawn, error_rate(drawn)) == depths).mean() > 0.99


def test_drawn_likelihoods_keep_each_individuals_ploidy_and_lack_of_reads():
    rng, haploid = np.random.default_rng(2), np.arange(8) % 2 == 0
    depths = rng.integers(0, 2, (50, 8))
    real = draw_from_reads(rng, np.full((50, 2), 0.5), np.full(2, 4), depths, 0.01, haploid)
    codes = draw_likelihoods(rng, np.zeros((50, 2)), real).codes
    assert (codes.any(axis=2) == (depths > 0)).all()
    assert ((codes[:, :, 1] == HAPLOID) == (haploid & (depths > 0))).all()
    assert (codes[:, :, 0] == 0).mean() > 0.95


@pytest.mark.parametrize("estimator", ["chain", "moments"])
def test_low_depth_is_not_taken_for_drift(estimator):
    omega = clades(6, 0.02, 0.03)
    # With 3,000 SNPs, noise and the chain's prior each reach this limit at half a read per individual.
    observed, _, _ = sequenced(omega, 12_000, individuals=12, depth=[0.5, 4, 1, 4, 0.5, 2], shape=2.0)
    found = estimate_omega_and_shape(
        ControlCounts.of(observed, None), 2.0, estimator, ChainPlan(sweeps=300)
    ).omega
    centring = np.eye(6) - 1 / 6
    np.testing.assert_allclose(centring @ found @ centring, centring @ omega @ centring, atol=0.015)


def test_p_values_hold_when_depth_follows_the_covariate():
    depth = np.geomspace(0.25, 2.5, 8)
    real, model, _ = sequenced(clades(8), 5000, depth=depth, shape=0.5)
    null = draw_like(np.random.default_rng(4), real, model, 0.01, 1)
    unread = [snps.likelihoods.unread_shares().mean(axis=0) for snps in (real, null)]
    np.testing.assert_allclose(*unread, atol=0.01)
    found, simulated = (
        scan(snps.alt, snps.total, model, np.log(depth), 1, 0.25, likelihoods=snps.likelihoods)
        for snps in (real, null)
    )
    for name in ("log10_bf", "xtx"):
        assert 0.005 < (found[name] > np.quantile(simulated[name], 0.99)).mean() < 0.02
