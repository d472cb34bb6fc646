"""Past a thousand populations, Ω is handled through its factors, with the whole matrix's results."""

import numpy as np
import pytest

from bayenv_core.errors import InputError
from bayenv_core.model.algebra import Factors, centred, leading_axes, times_inverse, whitener
from bayenv_core.model.alternatives import spread
from bayenv_core.model.observed import Observed
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, standardize
from bayenv_core.omega.matrix_file import read_omega, write_omega
from bayenv_core.omega.moments import Frequencies, moment_omega
from bayenv_core.significance import p_values
from bayenv_core.study.design import Design

POPULATIONS = 1020
_RNG = np.random.default_rng(1)
OMEGA = Factors(
    _RNG.uniform(0.02, 0.05, POPULATIONS), _RNG.normal(size=(POPULATIONS, 3)) * [0.15, 0.1, 0.06]
).matrix()
Y = standardize(_RNG.normal(size=(1, POPULATIONS)))


def test_the_inverse_the_roots_and_the_main_axes():
    np.testing.assert_allclose(times_inverse(OMEGA, Y) @ OMEGA, Y, atol=1e-9)
    root = whitener(OMEGA, "symmetric")
    np.testing.assert_allclose(root @ OMEGA @ root, np.eye(POPULATIONS), atol=1e-4)
    variances, axes = np.linalg.eigh(centred(OMEGA))
    expected = standardize(
        np.vstack([Y @ (axes * variances.clip(0) ** gamma) @ axes.T for gamma in (0.5, 1)])
    )
    np.testing.assert_allclose(spread(OMEGA, Y)[0, 1:], expected, atol=3e-3)
    np.testing.assert_allclose(leading_axes(centred(OMEGA), 3)[0], variances[:-4:-1])


def test_moments_from_the_main_axes_are_those_from_all(monkeypatch):
    rng, total = np.random.default_rng(2), np.full((2500, POPULATIONS), 2)
    alt = draw_counts(rng, draw_frequencies(rng, np.full(len(total), 0.5), OMEGA), total)
    quick = moment_omega(frequencies := Frequencies.of(alt, total, None))
    monkeypatch.setattr("bayenv_core.omega.moments.MOST_DECOMPOSED", POPULATIONS)
    whole = moment_omega(frequencies)
    assert np.linalg.norm(quick - whole) < 0.02 * np.linalg.norm(whole)
    assert quick.trace() == pytest.approx(whole.trace(), rel=0.02)
    assert centred(quick).trace() == pytest.approx(centred(OMEGA).trace(), rel=0.05)


def test_the_weights_of_xtx_are_the_whole_matrixs(monkeypatch):
    like = Observed(np.ones((5, POPULATIONS), int), np.full((5, POPULATIONS), 2))
    quick = np.sort(p_values.xtx_weights(Model(OMEGA), like))
    monkeypatch.setattr(p_values, "factors_if_large", lambda omega: None)
    whole = np.sort(p_values.xtx_weights(Model(OMEGA), like))
    np.testing.assert_allclose(quick[1:], whole[2:], atol=0.01)
    assert p_values.degrees_of(quick) == 1 and p_values.degrees_of(np.full(20, 0.6)) == 19


def test_a_runs_table_is_read_back_in_any_order_and_a_damaged_one_is_refused(tmp_path):
    path, names = tmp_path / "omega.tsv", [f"p{number}" for number in range(POPULATIONS)]
    write_omega(path, names, OMEGA)
    np.testing.assert_array_equal(read_omega(path, Design(names[:0:-1], names)), OMEGA[:0:-1, :0:-1])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match=f"line {POPULATIONS + 1}"):
        read_omega(path, Design(names, names))
