"""The fast path against the plain sampler, where its short cuts are most at risk."""

import numpy as np
import pytest
from model_studies import assert_close, clades, simulated

from bayenv_core.model.chains.sampler import FITTED, FITTED_XTX, GROUPS, XTX, XTX_GROUP_SQUARES
from bayenv_core.model.fast import Block, blocks
from bayenv_core.model.fit.evidence import QUICK
from bayenv_core.model.observed import Observed
from bayenv_core.model.scan import for_each_block, scan
from bayenv_core.model.spec import Diagnostic, Sampling
from bayenv_core.results.warnings import GAP_LIMIT

CASES = {
    "5 populations, rare alleles": {"omega": clades(5), "shape": 0.3},
    "large drift": {"omega": clades(6, 0.5, 0.3), "effect": 0.2},
    "slight drift": {"omega": clades(7, 0.001, 0.002), "effect": 0.05},
    "deep pools": {"omega": clades(4), "depth": 10_000, "pool": 40, "effect": 0.1},
    "large shallow pools": {"omega": clades(4), "depth": 8, "pool": 300},
    "samples of 10,000": {"omega": clades(4), "depth": 10_000, "effect": 0.1},
    "ill-conditioned in float32": {"omega": clades(6, 0.05, 1e-5)},
    "ill-conditioned in float64": {"omega": clades(6, 0.05, 1e-8)},
}


@pytest.mark.parametrize("case", CASES)
def test_fast_path_matches_long_chains(case):
    alt, total, model, y = simulated(snps=4, **CASES[case])
    fast = scan(alt, total, model, y, 1)
    assert (fast["bf_diagnostic"] == Diagnostic.OK).all()
    assert model.needs_float64(total).all() == (case in ("samples of 10,000", "ill-conditioned in float64"))
    assert_close(fast, scan(alt, total, model, y, 1, effort=3, sampler="plain"))


def test_fast_path_matches_long_chains_at_70_populations():
    alt, total, model, y = simulated(clades(70), snps=1, effect=0.02)
    assert_close(scan(alt, total, model, y, 1), scan(alt, total, model, y, 1, sampler="plain"))


def spoil(fit, shift=0.1):
    """Make the fit believe that the first population's frequency is higher than it is."""
    fit.grid.nu.values[:, :, 0] += shift * fit.grid.tau.values[:, :, 0]
    return fit


def test_the_chain_is_exact_even_when_the_fit_is_wrong():
    alt, total, model, _ = simulated(clades(5), snps=8, depth=60)
    _, block = next(blocks(Observed(alt, total).minor()[0], model, seed=1))
    fit = block.fit(block.cold_start(), QUICK)
    assert fit.weights[:, QUICK.layout.middle].min() > 0.2
    right = block.sample(fit, 100_000, keep_every=10)
    wrong = block.sample(spoil(fit, 0.03), 100_000, keep_every=10)
    assert np.abs(wrong.vectors[:, FITTED] - right.vectors[:, FITTED]).max(axis=1).min() > 0.1
    np.testing.assert_allclose(wrong.kept.mean(axis=1), right.kept.mean(axis=1), atol=0.05)
    np.testing.assert_allclose(wrong.kept.std(axis=1), right.kept.std(axis=1), atol=0.05)


def test_draws_expose_a_wrong_fit_and_long_chains_decide(monkeypatch):
    alt, total, model, y = simulated(clades(5), snps=40, depth=60, effect=0.1)
    common = np.flatnonzero(np.abs(alt.sum(axis=1) / total.sum(axis=1) - 0.5) < 0.3)[:3]
    alt, total = alt[common], total[common]
    right, fit = scan(alt, total, model, y, 1), Block.fit
    monkeypatch.setattr(Block, "fit", lambda *arguments: spoil(fit(*arguments)))
    found = scan(alt, total, model, y, 1)
    assert (found["diagnostic"] == Diagnostic.LONG_CHAIN).all()
    assert (found["bf_diagnostic"] == Diagnostic.LONG_CHAIN).all()
    assert_close(found, right)


def test_a_short_plain_chain_is_right_or_called_doubtful():
    """About one such chain in eight is stuck, and then far off. SNPs are drawn until one is."""
    errors = []
    for seed in range(12):
        alt, total, model, y = simulated(clades(9, 0.05, 1e-9), snps=6, depth=2000, seed=seed)
        found = scan(alt, total, model, y, 1, effort=0.1, sampler="plain")
        sure = found["diagnostic"] != Diagnostic.DOUBTFUL
        errors.extend((found["xtx"] / scan(alt, total, model, y, 1)["xtx"] - 1)[sure])
        if not sure.all():
            break
    assert 0 < sure.sum() < len(sure)
    assert np.abs(errors).max() < 0.06


def test_all_snps_draws_together_show_a_small_error_in_the_fit(monkeypatch):
    alt, total, model, _ = simulated(clades(20), snps=300)
    sample, gaps = Block.sample, []

    def with_xtx_too_high(*arguments):
        draws = sample(*arguments)
        before = draws.scalars[:, XTX].copy()
        draws.scalars[:, XTX] -= 0.04 * draws.length * draws.scalars[:, FITTED_XTX]
        draws.scalars[:, XTX_GROUP_SQUARES] += (draws.scalars[:, XTX] ** 2 - before**2) / GROUPS
        draws.scalars[:, FITTED_XTX] *= 1.04
        return draws

    for patched in (sample, with_xtx_too_high):
        monkeypatch.setattr(Block, "sample", patched)
        for_each_block(
            Observed(alt, total),
            model,
            Sampling(1, tolerance=0),
            lambda _, snps: gaps.append(snps.xtx_gap.mean()),
        )
    assert abs(gaps[0]) < GAP_LIMIT / 3 and gaps[1] < -1.5 * GAP_LIMIT
