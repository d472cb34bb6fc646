import numpy as np
import pytest
from model_studies import clades

from bayenv_core import api
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import standardize
from bayenv_core.omega.controls import MOST_SHARE, find_outliers

SNPS, POPULATIONS = 3000, 24
OMEGA = clades(POPULATIONS, 0.08, 0.02)
FINE_GRAINED = standardize(np.random.default_rng(1).normal(size=(1, POPULATIONS)))[0]
ALONG_CLADES = standardize([np.arange(POPULATIONS) % 3])[0]


def study(selected=(), environment=FINE_GRAINED, effect=0.2, depths=40, omega=OMEGA):
    rng, selected = np.random.default_rng(0), list(selected)
    ancestral, shift = rng.beta(0.4, 0.4, SNPS), np.zeros((SNPS, 1))
    ancestral[selected] = rng.uniform(0.3, 0.7, len(selected))
    shift[selected, 0] = effect * rng.choice([-1, 1], len(selected))
    total = np.broadcast_to(depths, (SNPS, POPULATIONS)).copy()
    return draw_counts(rng, draw_frequencies(rng, ancestral, omega, shift * environment), total), total


@pytest.mark.parametrize(
    ("selected", "environment", "effect"),
    [
        (range(0, SNPS, 100), FINE_GRAINED, 0.2),
        (range(0, SNPS, 100), ALONG_CLADES, 0.6),
        (range(30), FINE_GRAINED, 0.3),
    ],
    ids=["fine-grained", "along the main axes", "in one region"],
)
def test_selected_snps_are_found(selected, environment, effect):
    found = set(find_outliers(*study(selected, environment, effect)).rows)
    assert len(found & set(selected)) >= 24 and len(found - set(selected)) <= 6


def test_neutral_snps_stay_whatever_their_depth_or_private_drift():
    depths = np.where(np.arange(SNPS) % 40, 60, 3)[:, None]
    bottleneck = OMEGA + np.diag([0.8, *[0] * (POPULATIONS - 1)])
    assert len(find_outliers(*study(depths=depths, omega=bottleneck)).rows) == 0


def test_the_snps_of_one_haplotype_go_too():
    alt, total = study()
    alt[500:560] = alt[np.abs(alt.mean(axis=1) - 20).argmin()]
    alt[500:560] = np.clip(2 * alt[500] - 20, 0, 40)
    assert set(range(500, 560)) <= set(find_outliers(alt, total).rows)


def test_the_share_is_bounded():
    found = find_outliers(*study(range(0, SNPS, 16), effect=0.35))
    assert found.capped and len(found.rows) == MOST_SHARE * SNPS and not (found.rows % 16).any()


def test_omega_no_longer_learns_the_signal():
    def variance(omega):
        return 1 / (FINE_GRAINED @ np.linalg.solve(omega, FINE_GRAINED))

    counts = study(range(0, SNPS, 50), effect=0.25)
    neutral = api.estimate_omega(*study(), estimator="moments").omega
    trimmed, whole = (
        api.estimate_omega(*counts, trim=trim, estimator="moments").omega for trim in (True, False)
    )
    assert variance(trimmed) == pytest.approx(variance(neutral), rel=0.25)
    assert variance(whole) > 3 * variance(neutral)
    assert {0, 50, 100} <= set(trimmed.attrs["trimmed"]) and not whole.attrs["trimmed"]


@pytest.mark.parametrize(("snps", "populations"), [(300, 30), (500, 30), (1000, 300)])
def test_no_pattern_is_read_into_many_individuals(snps, populations):
    total = np.full((snps, populations), 2)
    for rng in map(np.random.default_rng, range(5)):
        alt = draw_counts(rng, draw_frequencies(rng, rng.beta(0.5, 0.5, snps), clades(populations)), total)
        assert len(find_outliers(alt, total).rows) <= 0.01 * snps
