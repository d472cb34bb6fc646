import numpy as np
import pytest
from made_up import line_omega
from scipy import stats

from bayenv_core.errors import InputError
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_covariates, draw_frequencies
from bayenv_core.model.spec import Model
from bayenv_core.scan.null_snps import draw_like
from bayenv_core.variants.records import minor_allele_frequency


def study_counts(rng, model, ancestral, min_maf):
    total = rng.poisson(rng.choice([8, 40], (len(ancestral), 1)), (len(ancestral), len(model.omega)))
    total[:, 0] *= rng.random(len(total)) < 0.7
    alt = draw_counts(rng, draw_frequencies(rng, ancestral, model.omega), total, model.pool_chromosomes)
    kept = minor_allele_frequency(alt, total) >= min_maf
    return alt[kept], total[kept]


def differentiation(alt, total):
    mean = alt.sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True)
    return ((alt - total * mean) ** 2 / np.maximum(total, 1) / (mean * (1 - mean))).sum(axis=1)


@pytest.mark.parametrize("pools", [None, np.full(6, 20)])
def test_null_snps_are_like_neutral_real_ones(pools):
    rng = np.random.default_rng(3)
    model = Model(line_omega(6, 0.2), 0.4, pool_chromosomes=pools)
    real = study_counts(rng, model, rng.beta(0.4, 0.4, 20_000), 0.03)
    drawn = draw_like(rng, Observed(*real), model, 0.03, 1)
    null = drawn.alt, drawn.total
    assert null[0].shape == real[0].shape
    assert minor_allele_frequency(*null).min() >= 0.03
    for measure in (
        minor_allele_frequency,
        differentiation,
        lambda _, n: n.sum(axis=1),
        lambda _, n: n[:, 0],
    ):
        assert stats.ks_2samp(measure(*real), measure(*null)).statistic < 0.02


@pytest.mark.parametrize("shape", [0.05, 100])
def test_the_spectrum_is_the_studys_whatever_the_prior(shape):
    rng = np.random.default_rng(4)
    model = Model(line_omega(6, 0.02), shape)
    real = study_counts(rng, model, rng.beta(2, 8, 5000), 0.01)
    drawn = draw_like(rng, Observed(*real), model, 0.01, 2)
    null = drawn.alt, drawn.total
    assert stats.ks_2samp(minor_allele_frequency(*real), minor_allele_frequency(*null)).statistic < 0.03
    assert np.minimum(null[0].sum(axis=1), (null[1] - null[0]).sum(axis=1)).min() >= 2


def test_filters_that_no_neutral_snp_passes_are_refused():
    total = np.full((3, 2), 10)
    with pytest.raises(InputError, match="null_snps"):
        draw_like(np.random.default_rng(5), Observed(total // 2, total), Model(np.eye(2)), 0.01, 11)


def test_random_covariates_have_the_populations_covariance():
    omega = line_omega(5)
    many = draw_covariates(omega, 5000, seed=1)
    np.testing.assert_allclose(np.cov(many.T), omega, atol=0.003)
    assert np.array_equal(draw_covariates(omega, 3, seed=1), many[:3])
