"""A run gets its Ω for any number of SNPs, populations and missing cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SHARED, needs_shared

from bayenv_core import api
from bayenv_core.omega.estimate import ChainPlan, estimate_omega, estimate_omega_and_shape
from bayenv_core.omega.matrix_file import read_omega, write_omega
from bayenv_core.omega.moments import ControlCounts
from bayenv_core.study.design import Design


def drawn(rng, pattern, snps, populations):
    """Frequencies, of which only the first kind follows the model."""
    ancestral = rng.uniform(0.1, 0.9, (snps, 1))
    if pattern == "drift":
        return (ancestral + rng.normal(0, 0.1, (snps, populations))).clip(0, 1)
    if pattern == "one cline":  # as among candidate SNPs
        return (ancestral + rng.normal(0, 0.25, (snps, 1)) * rng.normal(size=populations)).clip(0, 1)
    if pattern == "rare":
        return rng.beta(0.1, 3, (snps, populations))
    if pattern == "fixed":
        return (rng.random((snps, populations)) < ancestral).astype(float)
    return ancestral.repeat(populations, axis=1)


@st.composite
def control_counts(draw):
    populations = draw(st.sampled_from([2, 3, 5, 12, 30, 64]))
    snps = draw(st.sampled_from([1, 2, 5, *(populations + more for more in (1, 2, 3, 20, 180))]))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    pattern = draw(st.sampled_from(["drift", "one cline", "rare", "fixed", "alike"]))
    frequencies = drawn(rng, pattern, snps, populations)
    total = np.full(frequencies.shape, draw(st.sampled_from([1, 2, 10, 60, 5000])))
    total[rng.random(total.shape) < draw(st.sampled_from([0, 0.2, 0.7, 0.98]))] = 0
    total[:, : draw(st.sampled_from([0, 0, 1, populations - 1]))] = 0
    # Counts that were made from frequencies have no sampling noise.
    alt = (
        np.round(total * frequencies).astype(int) if draw(st.booleans()) else rng.binomial(total, frequencies)
    )
    return ControlCounts(alt, total, draw(st.sampled_from([None, np.full(populations, 20)])))


@settings(max_examples=30)
@given(control_counts(), st.sampled_from(["auto", "chain", "moments"]))
def test_omega_is_a_covariance_that_a_run_can_read_back(tmp_path_factory, counts, estimator):
    snps, populations = counts.total.shape
    found = estimate_omega_and_shape(counts, None, estimator, ChainPlan(sweeps=150))
    names, path = [f"p{n}" for n in range(populations)], tmp_path_factory.getbasetemp() / "omega.tsv"
    write_omega(path, names, found.omega)
    assert np.linalg.eigvalsh(read_omega(path, Design(names, names))).min() > 0
    assert 0 < found.ancestral_shape < np.inf and 0 < found.null_scale < np.inf
    assert found.omega.diagonal().max() <= 3 or found.warnings
    assert snps > populations + 1 or "only a hint" in found.warnings[0]


@pytest.mark.parametrize("estimator", ["auto", "chain"])
def test_chains_that_run_off_give_way_to_moments(estimator):
    rng = np.random.default_rng(0)
    total = np.full((100, 50), 10)
    alt = np.round(total * drawn(rng, "one cline", *total.shape)).astype(int)
    found = estimate_omega(alt, total, estimator=estimator)
    assert found.omega.diagonal().max() <= 3 or found.warnings
    assert estimator == "chain" or (found.estimator == "moments" and "ran off" in found.notes[0])


@needs_shared
def test_the_spruce_candidates_give_omega():
    alt, total = (frame.to_numpy() for frame in api.read_counts(SHARED / "data" / "spruce" / "counts.tsv"))
    found = estimate_omega(alt, total)
    assert found.estimator == "moments" and np.linalg.eigvalsh(found.omega).min() > 0
