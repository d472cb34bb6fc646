"""The Python interface, on arrays or data frames. `docs/api.md` has examples.

`alt` and `total` have a row per SNP and a column per population. When they are data frames, other
frames and series are joined to their columns by name; arrays are taken in order. In their place may
stand genotype likelihoods and each individual's population, as `read_likelihoods` gives them. Options are the
config keys of the same names. Bad input raises `InputError`, which is a `ValueError`.
"""

import csv
import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.model.fast.draws import draw_standardized
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.model.reads.likelihoods import HAPLOID
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.offset import tables as offset_tables
from bayenv_core.offset.effects import fit_effects
from bayenv_core.omega.estimation import estimate as omega_model
from bayenv_core.omega.estimation.control_counts import ControlCounts
from bayenv_core.omega.outliers import find_outliers
from bayenv_core.scans.measuring import measure
from bayenv_core.scans.test_types.registry import TEST_TYPES, chosen_types
from bayenv_core.study.covariates.adjustment import check_adjustment
from bayenv_core.study.design import Design
from bayenv_core.study.frames import CountFrames, check_settings
from bayenv_core.study.scenarios.units import other_units
from bayenv_core.user_tables.names import listing
from bayenv_core.user_tables.spreadsheet import from_text
from bayenv_core.variants.blocks.snps import concatenate
from bayenv_core.variants.likelihood_files.likelihood_table import (
    LikelihoodTable,
    is_likelihood_table,
    table_layout,
)
from bayenv_core.variants.text.lines import read_head

__all__ = [
    "InputError",
    "estimate_omega",
    "genetic_offset",
    "posterior_mean",
    "read_counts",
    "read_likelihoods",
    "scan",
]

_SITE = ["chrom", "pos", "id", "ref", "alt"]
_DRAWN_NUMBERS = 10_000_000


class Estimate(NamedTuple):
    omega: pd.DataFrame
    ancestral_shape: float


class Offsets(NamedTuple):
    offsets: pd.DataFrame  # by population
    importance: pd.DataFrame  # by covariate
    seed_sources: pd.DataFrame


def read_counts(path: PathArg) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`alt` and `total` from a run's `results/counts.tsv.gz`, indexed by chrom, pos and id."""
    cure = "Give the `results/counts.tsv.gz` of a run."
    try:
        rows = pd.read_csv(path, sep="\t", header=None, dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
    except (ValueError, EOFError) as error:
        raise InputError(f"This is not a whole table: {error}.", cure, path) from None
    header, body = rows.iloc[0].tolist(), rows.iloc[1:]
    if header[:5] != _SITE or len(header) < 7:
        raise InputError("This is not the header of a count table.", cure, path, 1)
    sound = body[1].str.fullmatch(r"\d+") & body.iloc[:, 5:].apply(lambda c: c.str.fullmatch(r"\d+,\d+")).all(
        axis=1
    )
    if not sound.all() and is_likelihood_table(read_head(os.fspath(path), typed=True)):
        raise InputError("It holds genotype likelihoods, and not counts.", "Use `read_likelihoods`.", path)
    if not sound.all():
        raise InputError(
            "The row lacks a position or a `REF,ALT` count.", cure, path, int(sound.idxmin()) + 1
        )
    cells = ",".join(body.iloc[:, 5:].to_numpy().ravel())
    counts = np.fromstring(cells, np.int64, sep=",").reshape(len(body), len(header) - 5, 2)
    sites = [body[0].map(from_text), body[1].astype(np.int64), body[2].map(from_text)]
    index, columns = (
        pd.MultiIndex.from_arrays(sites, names=_SITE[:3]),
        [from_text(name) for name in header[5:]],
    )
    return pd.DataFrame(counts[:, :, 1], index, columns), pd.DataFrame(counts.sum(axis=2), index, columns)


def read_likelihoods(path: PathArg) -> tuple[pd.DataFrame, list[str]]:
    """From the `results/counts.tsv.gz` of a study of likelihoods: three columns for each individual, in
    which a haploid's heterozygote is NaN, and each individual's population. Pools are refused.
    """
    sizes = table_layout(os.fspath(path))[1]
    if pools := [name for name, size in sizes.items() if not size]:
        raise InputError(
            f"It holds pools ({listing(pools)}).", "Scan them beside likelihoods by a run.", path
        )
    table = LikelihoodTable(os.fspath(path), Design(list(sizes), list(sizes)))
    snps = concatenate([records.snps for records in table.read()])
    assert snps.likelihoods
    values, codes = snps.likelihoods.chances(), snps.likelihoods.codes
    values[codes == HAPLOID] = np.nan
    individuals = [(name, number + 1) for name, size in sizes.items() for number in range(size)]
    columns = pd.MultiIndex.from_tuples(
        [(*individual, copies) for individual in individuals for copies in range(3)],
        names=["population", "individual", "alt_copies"],
    )
    index = pd.MultiIndex.from_arrays([snps.chrom, snps.pos, snps.id], names=_SITE[:3])
    return pd.DataFrame(values.reshape(len(values), -1), index, columns), [name for name, _ in individuals]


def estimate_omega(
    alt: Any,
    total: Any,
    *,
    pool_chromosomes: Any = None,
    ancestral_shape: float | str = "estimate",
    trim: bool = True,
    estimator: str = "auto",
    chains: int = 2,
    sweeps: int | str = "auto",
    seed: int = 1,
) -> Estimate:
    """Ω and the ancestral shape, from unlinked SNPs in the genome's order. Warns if the chains disagree.

    `omega.attrs` names the `estimator` that was used, and lists the SNPs that were `trimmed`.
    """
    settings = {"trim": trim, "estimator": estimator, "chains": chains, "sweeps": sweeps}
    check_settings(model={"ancestral_shape": ancestral_shape}, omega=settings, seed=seed)
    counts = CountFrames.of(alt, total)
    shape = None if ancestral_shape == "estimate" else float(ancestral_shape)
    trimmed = find_outliers(counts.alt, counts.total).rows if trim else np.arange(0)
    kept = counts.observed[np.delete(np.arange(len(counts.alt)), trimmed)]
    controls = ControlCounts.of(kept, counts.pools(pool_chromosomes))
    omega_model.require_enough_controls(*controls.total.shape)
    found = omega_model.estimate_both(controls, shape, estimator, omega_model.ChainPlan(seed, chains, sweeps))
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    omega = pd.DataFrame(found.omega, counts.populations, counts.populations)
    omega.attrs = {"estimator": found.estimator, "trimmed": counts.snps[trimmed].tolist()}
    return Estimate(omega, found.ancestral_shape)


def _model(counts: CountFrames, omega: Any, pool_chromosomes: Any, adjust_for: Any, **options: Any) -> Model:
    if isinstance(options["ancestral_shape"], str):
        raise InputError("`ancestral_shape` must be a number here.", "Take it from `estimate_omega`.")
    check_settings(model=options)
    model = Model(counts.omega(omega), pool_chromosomes=counts.pools(pool_chromosomes), **options)
    return model.adjusted_for(counts.covariates(adjust_for)[1])


def _check_adjustment(counts: CountFrames, adjust_for: Any, names: list[Any], values: np.ndarray) -> None:
    # The columns of arrays are only numbered, and those of two arrays must not be taken for the same.
    variables = {f"column {name}": row for name, row in zip(*counts.covariates(adjust_for), strict=True)}
    covariates = dict(zip(map(str, names), values.tolist(), strict=True))
    for warning in check_adjustment(variables, covariates, list(counts.populations)):
        warnings.warn(warning, stacklevel=3)


def scan(
    alt: Any,
    total: Any,
    omega: Any,
    covariates: Any = None,
    *,
    test: str = "association",
    pool_chromosomes: Any = None,
    ancestral_shape: float = 1.0,
    beta_bound: float = 0.2,
    whitening: str = "symmetric",
    sampler: str = "fast",
    effort: float = 1.0,
    tolerance: float = Sampling.tolerance,
    seed: int = 1,
    adjust_for: Any = None,
) -> pd.DataFrame:
    """A row per SNP and covariate, covariate after covariate; with no covariate, or jointly, a row per SNP.

    `covariates` has a row per population, and a column for each if there are several. A population
    with NaN is left out of that covariate's test. `test` is `association`, `selection` or `joint`.
    `adjust_for` is laid out like `covariates`, and holds numbers whose effects are ignored.
    """
    check_settings(scan={"sampler": sampler, "effort": effort, "tolerance": tolerance}, seed=seed)
    counts = CountFrames.of(alt, total)
    model = _model(
        counts,
        omega,
        pool_chromosomes,
        adjust_for,
        ancestral_shape=ancestral_shape,
        beta_bound=beta_bound,
        whitening=whitening,
    )
    names, values = counts.covariates(covariates, gaps=True)
    _check_adjustment(counts, adjust_for, names, values)
    if test not in TEST_TYPES:
        raise InputError(f"There is no test {test!r}.", f"Choose from {', '.join(TEST_TYPES)}.")
    if len(names) < (least := max(TEST_TYPES[test].least_covariates, test == "selection")):
        raise InputError(f"The {test} test needs {least:d} or more covariates, and has {len(names)}.")
    kinds = [TEST_TYPES[name] for name in chosen_types([test, "xtx"], len(names))]
    records = measure(counts.observed, model, kinds, values, Sampling(seed, effort, sampler, tolerance))
    kind, words = kinds[0], np.array([diagnostic.name.lower() for diagnostic in Diagnostic])
    tables = []
    for number, found in enumerate(records[kind.name].T):
        columns = {"covariate": names[number]} if kind.per_covariate else {}
        columns |= {name: found[name] for name in (kind.statistic, *kind.columns)}
        columns |= {"xtx": records["xtx"]["xtx"][:, 0], "diagnostic": words[found["diagnostic"]]}
        tables.append(pd.DataFrame(columns, counts.snps))
    return pd.concat(tables)


def posterior_mean(
    function: Callable[[np.ndarray, Any], Any],
    alt: Any,
    total: Any,
    omega: Any,
    covariate: Any = None,
    *,
    pool_chromosomes: Any = None,
    ancestral_shape: float = 1.0,
    whitening: str = "symmetric",
    draws: int = 200,
    seed: int = 1,
    adjust_for: Any = None,
) -> pd.Series | pd.DataFrame:
    """For each SNP, the mean of `function(x, y)` over draws from the null posterior.

    `x` is one draw of the standardised frequencies X, and `y` is Y′, or None with no covariate. A
    function that returns a number gives a series; one that returns a vector gives a data frame.
    """
    check_settings(followup={"draws": draws}, seed=seed)
    counts = CountFrames.of(alt, total)
    model = _model(
        counts, omega, pool_chromosomes, adjust_for, ancestral_shape=ancestral_shape, whitening=whitening
    )
    names, values = counts.covariates(covariate)
    if len(names) > 1 or draws < 1:
        raise InputError("`posterior_mean` takes at most one covariate, and at least one draw.")
    whitened = model.whitened(values)[0] if names else None
    step, means = max(1, _DRAWN_NUMBERS // (draws * len(model.omega))), []
    for start in range(0, len(counts.alt), step):
        rows = slice(start, start + step)
        for snp in draw_standardized(counts.observed[rows], model, draws, seed):
            means.append(np.mean([function(x, whitened) for x in snp], axis=0))
    table = np.array(means)
    return pd.Series(table, counts.snps) if table.ndim == 1 else pd.DataFrame(table, counts.snps)


def genetic_offset(alt: Any, total: Any, covariates: Any, scenario: Any, *, seed: int = 1) -> Offsets:
    """The tables of `results/offset` for a change from `covariates` to `scenario`, which are laid out alike.

    Give the SNPs in the genome's order, since linked neighbours count together. A population with
    NaN gets no offset.
    """
    check_settings(seed=seed)
    counts = CountFrames.of(alt, total)
    names, today = counts.covariates(covariates, gaps=True)
    if not names:
        raise InputError("An offset needs covariates.")
    new, populations = counts.scenario(scenario, names), list(counts.populations)
    if np.isnan(new - today.T).any(axis=1).all():
        raise InputError("No population has every value, both today and in `scenario`.", "Fill them in.")
    for name, before, after in zip(names, today, new.T, strict=True):
        if other_units(before, after):
            warnings.warn(f"`scenario` seems to give {name!r} in other units.", stacklevel=2)

    def read(start: int, stop: int) -> np.ndarray:
        return observed_frequencies(counts.alt[start:stop], counts.total[start:stop])

    effects = fit_effects(read, len(counts.alt), today.T, list(map(str, names)), seed)
    return Offsets(
        offset_tables.population_table(effects, new, populations, names).set_index("population"),
        offset_tables.importance_table(effects, new, names).set_index("covariate"),
        offset_tables.seed_table(effects, new, populations),
    )
