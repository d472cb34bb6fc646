"""Random covariates that vary among the populations as neutral allele frequencies do."""

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic
from bayenv_core.model.simulate import draw_covariates
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.test_types.registry import TEST_TYPES

_MOST_NULL_SNPS = 20_000  # limits the cost, since they are scanned for every random covariate


def _save(target: PathArg, array: np.ndarray) -> None:
    with atomic(target) as scratch, scratch.open("wb") as file:
        np.save(file, array)


def write_covariates(model: Model, count: int, seed: int, target: PathArg) -> None:
    """Save `count` random covariates as a (count, populations) .npy file."""
    _save(target, draw_covariates(model.drift, count, seed))


def scan_null_snps(
    null_store: PathArg, model: Model, type_name: str, covariates: PathArg, seed: int, target: PathArg
) -> None:
    """Scan the null SNPs against each random covariate, since a Bayes factor's null depends on it.

    `covariates` is the file from `write_covariates`. `target` gets a record per SNP scanned, as .npy.
    """
    store, values, test_types = CountStore(null_store), np.load(covariates), [TEST_TYPES[type_name]]
    blocks = (store.observed(*span) for span in store.spans(0, min(store.snps, _MOST_NULL_SNPS)))
    found = [measure(block, model, test_types, values, Sampling(seed).for_null_snps()) for block in blocks]
    _save(target, np.concatenate(found))
