"""Small simulated studies for the model's tests."""

import numpy as np

from bayenv_core.model.observed import Observed
from bayenv_core.model.sequencing import draw_from_reads
from bayenv_core.model.simulate import draw_counts, draw_frequencies
from bayenv_core.model.spec import Model, standardize


def clades(populations, shared=0.03, own=0.02):
    """Three clades, and drift that differs between populations."""
    clade = np.arange(populations) % 3
    return shared * (clade[:, None] == clade) + np.diag(own * np.linspace(0.6, 1.4, populations))


def simulated(omega, snps, depth=30, pool=None, shape=1.0, effect=0.0, seed=0):
    """`alt`, `total`, the model and one covariate, (1, J). Every SNP shows both alleles."""
    rng, populations = np.random.default_rng(seed), len(omega)
    model = Model(omega, shape, pool_chromosomes=None if pool is None else np.full(populations, pool))
    y = standardize(rng.normal(size=(1, populations)))
    drawn = 4 * snps + 20
    shift = rng.uniform(-effect, effect, (drawn, 1)) * y
    total = rng.poisson(depth, (drawn, populations))
    frequencies = draw_frequencies(rng, rng.beta(shape, shape, drawn), omega, shift)
    alt = draw_counts(rng, frequencies, total, model.pool_chromosomes)
    kept = np.flatnonzero(alt.any(axis=1) & (alt < total).any(axis=1))[:snps]
    return alt[kept], total[kept], model, y


def sequenced(omega, snps, individuals=10, depth=1.0, shape=1.0, effect=0.0, seed=0, error=0.01):
    """As `simulated`, with genotype likelihoods in an `Observed`. `depth` may be one for each population."""
    rng, sizes = np.random.default_rng(seed), np.broadcast_to(individuals, len(omega)).copy()
    y, drawn = standardize(rng.normal(size=(1, len(omega)))), 2 * snps + 20
    shift = rng.uniform(-effect, effect, (drawn, 1)) * y
    frequencies = draw_frequencies(rng, rng.beta(shape, shape, drawn), omega, shift)
    depths = rng.poisson(np.broadcast_to(depth, len(omega)).repeat(sizes), (drawn, sizes.sum()))
    observed = Observed.estimated(draw_from_reads(rng, frequencies, sizes, depths, error))
    return observed[np.flatnonzero(abs(observed.frequency() - 0.5) < 0.49)[:snps]], Model(omega, shape), y


def assert_close(found, expected):
    """The root-mean-square limits that the reference studies are held to."""
    limits = {
        "log10_bf": 0.03,
        "beta": 0.003,
        "beta_sd": 0.003,
        "z": 0.02,
        "rho": 0.02,
        "r": 0.02,
        "xtx": 0.02,
    }
    for name, limit in limits.items():
        truth = np.ravel(expected[name])
        scale = {"xtx": truth, "log10_bf": np.maximum(1, truth / 4)}.get(name, 1)
        errors = (np.ravel(found[name]) - truth) / scale
        assert np.sqrt(np.mean(errors**2)) < limit, (name, errors)
