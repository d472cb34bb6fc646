"""The Python interface, on arrays or data frames. `docs/reference/api.md` is its guide.

`alt` and `total` have a row per SNP and a column per population. When they are data frames, other frames
and series are joined to their columns by name; arrays are taken in order. Except in `find_loci`, genotype
likelihoods and each individual's population may stand in their place, as `read_likelihoods` returns them.
Options mean what the config keys of the same names do. Bad input raises `InputError`, a `ValueError`.

Ω is the covariance of allele frequencies between populations. X is a SNP's frequencies, standardised so
that under drift alone they are independent with variance 1. XᵀX, their sum of squares, measures how much the
populations differ at the SNP. A pool's size is in chromosomes, or haploid copies: individuals × ploidy.

The functions' examples use this study: 600 SNPs in 8 populations, of which SNP 0 follows the temperature.

>>> rng = np.random.default_rng(1)
>>> temperature = pd.Series([4, 6, 9, 11, 14, 15, 19, 22], index=list("ABCDEFGH"), name="temperature")
>>> frequencies = rng.uniform(0.3, 0.7, (600, 1)) + rng.normal(0, 0.05, (600, 8))
>>> frequencies[0] = 0.1 + 0.035 * temperature
>>> total = pd.DataFrame(100, index=range(600), columns=temperature.index)
>>> alt = pd.DataFrame(rng.binomial(100, frequencies), columns=temperature.index)
"""

import csv
import os
import tempfile
import warnings
from collections.abc import Callable, Hashable, Mapping
from copy import copy
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayenv_core.comparison.scan import Comparison, columns_of
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg
from bayenv_core.io.names import listing
from bayenv_core.io.text import read_head
from bayenv_core.io.values import from_text
from bayenv_core.model.fast import draw_standardized
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.model.reads import HAPLOID
from bayenv_core.model.spec import Diagnostic, Model, Sampling
from bayenv_core.offset import results as offset_tables
from bayenv_core.offset.effects import fit_effects
from bayenv_core.omega import estimate as omega_model
from bayenv_core.omega.controls import find_outliers
from bayenv_core.omega.moments import ControlCounts
from bayenv_core.run import frames
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES, chosen_types
from bayenv_core.study.covariates import check_adjustment
from bayenv_core.study.design import Design
from bayenv_core.study.frames import CountFrames, check_settings
from bayenv_core.study.scenarios import other_units
from bayenv_core.variants.count_tables import LikelihoodTable, is_likelihood_table, table_layout
from bayenv_core.variants.records import concatenate

__all__ = [
    "InputError",
    "estimate_omega",
    "find_loci",
    "genetic_offset",
    "lfmm2",
    "pcadapt",
    "posterior_mean",
    "rda",
    "read_counts",
    "read_likelihoods",
    "scan",
]

Matrix: TypeAlias = pd.DataFrame | ArrayLike
PerPopulation: TypeAlias = pd.DataFrame | pd.Series | Mapping[Hashable, float] | ArrayLike
Whitening: TypeAlias = Literal["symmetric", "cholesky"]

_SITE_COLUMNS = ["chrom", "pos", "id", "ref", "alt"]
_DRAWN_NUMBERS = 10_000_000  # the most values of X that `posterior_mean` holds at once


class Estimate(NamedTuple):
    omega: pd.DataFrame
    ancestral_shape: float


class Findings(NamedTuple):
    loci: pd.DataFrame
    tests: dict[str, pd.DataFrame]
    conclusion: str


class Offsets(NamedTuple):
    offsets: pd.DataFrame  # by population
    importance: pd.DataFrame  # by covariate
    seed_sources: pd.DataFrame


def read_counts(path: PathArg) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the allele counts that a run has stored.

    Parameters
    ----------
    path : str or Path
        A run's `results/counts.tsv.gz`.

    Returns
    -------
    alt, total : DataFrame, shape (SNPs, populations)
        Counts of the ALT allele and of both alleles, indexed by `chrom`, `pos` and `id`.

    Examples
    --------
    >>> alt_reads, all_reads = read_counts("pools/results/counts.tsv.gz")
    >>> list(alt_reads.index.names)
    ['chrom', 'pos', 'id']
    """
    cure = "Give the `results/counts.tsv.gz` of a run."
    try:
        rows = pd.read_csv(path, sep="\t", header=None, dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
    except (ValueError, EOFError) as error:
        raise InputError(f"This is not a whole table: {error}.", cure, path) from None
    header, body = rows.iloc[0].tolist(), rows.iloc[1:]
    if header[:5] != _SITE_COLUMNS or len(header) < 7:
        raise InputError("This is not the header of a count table.", cure, path, 1)
    is_count = body.iloc[:, 5:].apply(lambda column: column.str.fullmatch(r"\d+,\d+"))
    valid = body[1].str.fullmatch(r"\d+") & is_count.all(axis=1)
    if not valid.all() and is_likelihood_table(read_head(os.fspath(path), allow_missing_newline=True)):
        raise InputError("It holds genotype likelihoods, and not counts.", "Use `read_likelihoods`.", path)
    if not valid.all():
        raise InputError(
            "The row lacks a position or a `REF,ALT` count.", cure, path, int(valid.idxmin()) + 1
        )
    cells = ",".join(body.iloc[:, 5:].to_numpy().ravel())
    counts = np.fromstring(cells, np.int64, sep=",").reshape(len(body), len(header) - 5, 2)
    sites = [body[0].map(from_text), body[1].astype(np.int64), body[2].map(from_text)]
    index = pd.MultiIndex.from_arrays(sites, names=_SITE_COLUMNS[:3])
    columns = [from_text(name) for name in header[5:]]
    return pd.DataFrame(counts[:, :, 1], index, columns), pd.DataFrame(counts.sum(axis=2), index, columns)


def read_likelihoods(path: PathArg) -> tuple[pd.DataFrame, list[str]]:
    """Read the genotype likelihoods that a run has stored.

    Parameters
    ----------
    path : str or Path
        The `results/counts.tsv.gz` of a study of likelihoods, with no pools.

    Returns
    -------
    likelihoods : DataFrame, shape (SNPs, 3 × individuals)
        For 0, 1 and 2 copies of ALT in each individual. A haploid's middle one is NaN.
    populations : list of str
        Each individual's population.

    Examples
    --------
    >>> likelihoods, populations = read_likelihoods("likelihoods/results/counts.tsv.gz")
    >>> likelihoods.shape[1] == 3 * len(populations)
    True
    """
    sizes = table_layout(os.fspath(path))[1]  # individuals by population; 0 for a pool
    if pools := [name for name, size in sizes.items() if not size]:
        raise InputError(
            f"It holds pools ({listing(pools)}).", "Scan them beside likelihoods by a run.", path
        )
    table = LikelihoodTable(os.fspath(path), Design(list(sizes), list(sizes)))
    snps = concatenate([records.snps for records in table.read()])
    assert snps.likelihoods
    values, codes = snps.likelihoods.unpacked(), snps.likelihoods.codes
    values[codes == HAPLOID] = np.nan
    individuals = [(name, number + 1) for name, size in sizes.items() for number in range(size)]
    columns = pd.MultiIndex.from_tuples(
        [(*individual, copies) for individual in individuals for copies in range(3)],
        names=["population", "individual", "alt_copies"],
    )
    index = pd.MultiIndex.from_arrays([snps.chrom, snps.pos, snps.id], names=_SITE_COLUMNS[:3])
    return pd.DataFrame(values.reshape(len(values), -1), index, columns), [name for name, _ in individuals]


def find_loci(
    alt: Matrix,
    total: Matrix,
    covariates: PerPopulation | None = None,
    *,
    pool_chromosomes: PerPopulation | None = None,
    adjust_for: PerPopulation | None = None,
    config: Mapping[str, object] | None = None,
    folder: PathArg | None = None,
    cores: int = 1,
) -> Findings:
    """Run the whole workflow on counts, and return its loci and every SNP's p-values.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
        Index them by `chrom` and `pos`, as `read_counts` does, or linked SNPs cannot be joined into loci.
    covariates : Series, DataFrame or array, shape (populations,) or (populations, covariates)
        Numbers in any unit. A population with NaN is left out of that covariate's tests.
    pool_chromosomes : int, Series or array, optional
        The size of each pool, whose counts are then taken as reads. NaN marks a population of individuals.
    adjust_for : Series, DataFrame or array, optional
        Variables to control for, such as a batch coded 0 and 1. Laid out like `covariates`.
    config : dict, optional
        Further config keys, such as ``{"filters": {"min_maf": 0.05}}``.
    folder : str or Path, optional
        A new folder in which to keep the study, with its report and all other results.
    cores : int
        How many jobs may run at once.

    Returns
    -------
    loci : DataFrame
        The table `results/loci.tsv`.
    tests : dict of DataFrame
        Each test's table of SNPs, with p- and q-values, under a name such as "selection/temperature".
    conclusion : str
        What the run found, and what should lower your trust in it.

    Examples
    --------
    >>> found = find_loci(alt, total, temperature, config={"calibration": {"null_snps": 2000}})
    >>> found.loci[["lead_id", "covariates"]].iloc[0].tolist()
    ['0', 'temperature']
    >>> bool(found.tests["selection/temperature"].set_index("id").loc["0", "bf_p"] < 1e-4)
    True
    """
    counts = CountFrames.of(alt, total)
    with tempfile.TemporaryDirectory(prefix="bayenv-") as scratch:
        study = Path(folder or scratch)
        frames.write_study(study, counts, covariates, adjust_for, pool_chromosomes, config or {})
        conclusion, results = frames.run_study(study, cores), study / "results"
        tests = {
            path.relative_to(results).as_posix().removesuffix(".tsv.gz"): frames.read_result(path)
            for name in TEST_TYPES
            for path in sorted([*results.glob(f"{name}.tsv.gz"), *results.glob(f"{name}/*.tsv.gz")])
        }
        return Findings(frames.read_result(results / "loci.tsv"), tests, conclusion)


def estimate_omega(
    alt: Matrix,
    total: Matrix,
    *,
    pool_chromosomes: PerPopulation | None = None,
    ancestral_shape: float | Literal["estimate"] = "estimate",
    trim: bool = True,
    estimator: Literal["auto", "chain", "moments"] = "auto",
    chains: int = 2,
    sweeps: int | Literal["auto"] = "auto",
    seed: int = 1,
) -> Estimate:
    """Estimate the populations' covariance Ω, and the shape of the ancestral frequency's prior.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
        Give a few thousand unlinked SNPs, in the genome's order.
    pool_chromosomes : int, Series or array, optional
        The size of each pool, whose counts are then taken as reads. NaN marks a population of individuals.
    ancestral_shape : "estimate" or float
        A number fixes the shape.
    trim : bool
        Whether to leave out SNPs that look selected.
    estimator : {"auto", "chain", "moments"}
        "auto" runs Markov chains, or uses the method of moments where chains would be slow or unstable.
    chains, sweeps : int
        The number and length of the chains. "auto" ends them once they agree, and warns if they never do.
    seed : int
        Seeds every random step.

    Returns
    -------
    omega : DataFrame, shape (populations, populations)
        Its `attrs` name the `estimator` that was used, and list the SNPs that were `trimmed`.
    ancestral_shape : float
        The a of the ancestral frequency's Beta(a, a) prior.

    Examples
    --------
    >>> omega, shape = estimate_omega(alt, total)
    >>> omega.shape, omega.attrs["estimator"]
    ((8, 8), 'chain')
    """
    settings = {"trim": trim, "estimator": estimator, "chains": chains, "sweeps": sweeps}
    check_settings(model={"ancestral_shape": ancestral_shape}, omega=settings, seed=seed)
    counts = CountFrames.of(alt, total)
    shape = None if ancestral_shape == "estimate" else float(ancestral_shape)
    trimmed = find_outliers(counts.alt, counts.total).rows if trim else np.arange(0)
    kept = counts.observed[np.delete(np.arange(len(counts.alt)), trimmed)]
    controls = ControlCounts.of(kept, counts.pools(pool_chromosomes))
    omega_model.require_enough_controls(*controls.total.shape)
    found = omega_model.estimate_omega_and_shape(
        controls, shape, estimator, omega_model.ChainPlan(seed, chains, sweeps)
    )
    for warning in found.warnings:
        warnings.warn(warning, stacklevel=2)
    omega = pd.DataFrame(found.omega, counts.populations, counts.populations)
    omega.attrs = {"estimator": found.estimator, "trimmed": counts.snps[trimmed].tolist()}
    return Estimate(omega, found.ancestral_shape)


def _model(
    counts: CountFrames,
    omega: Matrix,
    pool_chromosomes: PerPopulation | None,
    adjust_for: PerPopulation | None,
    **options: Any,
) -> Model:
    """Check the arguments and build the model. `options` are keys of the config's `model` section."""
    if isinstance(options["ancestral_shape"], str):
        raise InputError("`ancestral_shape` must be a number here.", "Take it from `estimate_omega`.")
    check_settings(model=options)
    model = Model(counts.omega(omega), pool_chromosomes=counts.pools(pool_chromosomes), **options)
    return model.adjusted_for(counts.covariates(adjust_for, what="adjust_for")[1])


def _check_adjustment(
    counts: CountFrames, adjust_for: PerPopulation | None, names: list[Hashable], values: np.ndarray
) -> None:
    """Refuse an unusable `adjust_for`, and warn if it is doubtful or explains a covariate in `names`.

    `values` holds those covariates, as (covariates, populations).
    """
    # The prefix keeps column 0 of an `adjust_for` array from being taken for column 0 of the covariates.
    variables = {
        f"column {name}": row
        for name, row in zip(*counts.covariates(adjust_for, what="adjust_for"), strict=True)
    }
    covariates = dict(zip(map(str, names), values.tolist(), strict=True))
    for warning in check_adjustment(variables, covariates, list(counts.populations)):
        warnings.warn(warning, stacklevel=3)


def scan(
    alt: Matrix,
    total: Matrix,
    omega: Matrix,
    covariates: PerPopulation | None = None,
    *,
    test: Literal["association", "selection", "joint", "xtx"] = "association",
    pool_chromosomes: PerPopulation | None = None,
    ancestral_shape: float = 1.0,
    beta_bound: float = 0.2,
    whitening: Whitening = "symmetric",
    sampler: Literal["fast", "plain"] = "fast",
    effort: float = 1.0,
    tolerance: float = Sampling.tolerance,
    seed: int = 1,
    adjust_for: PerPopulation | None = None,
) -> pd.DataFrame:
    """Compute each SNP's Bayes factors and XᵀX under a given Ω. For p-values, use `find_loci`.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
    omega : DataFrame or array, shape (populations, populations)
        The covariance Ω, as from `estimate_omega` or `results/omega.tsv`.
    covariates : Series, DataFrame or array, shape (populations,) or (populations, covariates)
        Numbers in any unit. A population with NaN is left out of that covariate's tests.
        With none, the scan gives XᵀX alone.
    test : {"association", "selection", "joint", "xtx"}
        Bayenv2's test, the test that allows for gene flow, that of all covariates together, or XᵀX alone.
    pool_chromosomes : int, Series or array, optional
        The size of each pool, whose counts are then taken as reads. NaN marks a population of individuals.
    ancestral_shape : float
        The a of the ancestral frequency's Beta(a, a) prior, as from `estimate_omega`. At 1 it is uniform.
    beta_bound : float
        In the association test, the prior of the effect β is uniform within ± this.
    whitening : {"symmetric", "cholesky"}
        Which root of Ω standardises the frequencies. Bayenv2's is "cholesky".
    sampler : {"fast", "plain"}
        "plain" computes every statistic from long Markov chains, which takes seconds per SNP.
    effort : float
        Multiplies the number of draws behind `rho` and `r`, the rank and linear correlations of X.
    tolerance : float
        The error in log10 BF that the fast closed form may make.
    seed : int
        Seeds every random step.
    adjust_for : Series, DataFrame or array, optional
        Variables to control for, such as a batch coded 0 and 1. Laid out like `covariates`.

    Returns
    -------
    DataFrame
        A row per SNP, with the columns of that test's result table, less ranks and p-values. Where the test
        is of one covariate at a time, the rows are repeated for each, and `covariate` names it.

    Examples
    --------
    >>> omega, shape = estimate_omega(alt, total)
    >>> found = scan(alt, total, omega, temperature, test="selection", ancestral_shape=shape)
    >>> int(found["log10_bf"].idxmax())
    0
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
    test_types = [TEST_TYPES[name] for name in chosen_types([test, "xtx"], len(names))]
    records = measure(counts.observed, model, test_types, values, Sampling(seed, effort, sampler, tolerance))
    asked, diagnostic_names = test_types[0], np.array([diagnostic.name.lower() for diagnostic in Diagnostic])
    tables = []
    for number, found in enumerate(records[asked.name].T):
        columns = {"covariate": names[number]} if asked.per_covariate else {}
        columns |= {name: found[name] for name in (asked.statistic, *asked.columns)}
        columns |= {"xtx": records["xtx"]["xtx"][:, 0], "diagnostic": diagnostic_names[found["diagnostic"]]}
        tables.append(pd.DataFrame(columns, counts.snps))
    return pd.concat(tables)


def posterior_mean(
    function: Callable[[np.ndarray, np.ndarray | None], float | np.ndarray],
    alt: Matrix,
    total: Matrix,
    omega: Matrix,
    covariate: PerPopulation | None = None,
    *,
    pool_chromosomes: PerPopulation | None = None,
    ancestral_shape: float = 1.0,
    whitening: Whitening = "symmetric",
    draws: int = 200,
    seed: int = 1,
    adjust_for: PerPopulation | None = None,
) -> pd.Series | pd.DataFrame:
    """Average a statistic of your own over draws of each SNP's standardised frequencies.

    Parameters
    ----------
    function : callable
        Called as ``function(x, y)``, where `x` is one draw of the standardised frequencies X from the null
        posterior, and `y` is the standardised covariate Y′, or None. It returns a number or a vector.
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
    omega : DataFrame or array, shape (populations, populations)
        The covariance Ω, as from `estimate_omega` or `results/omega.tsv`.
    covariate : Series or array, shape (populations,), optional
        It may have no gaps.
    pool_chromosomes : int, Series or array, optional
        The size of each pool, whose counts are then taken as reads. NaN marks a population of individuals.
    ancestral_shape : float
        The a of the ancestral frequency's Beta(a, a) prior, as from `estimate_omega`. At 1 it is uniform.
    whitening : {"symmetric", "cholesky"}
        Which root of Ω standardises the frequencies. Bayenv2's is "cholesky".
    draws : int
        How many draws to average over, for each SNP.
    seed : int
        Seeds every random step.
    adjust_for : Series, DataFrame or array, optional
        Variables to control for, such as a batch coded 0 and 1. Laid out like `covariate`.

    Returns
    -------
    Series or DataFrame
        A row per SNP, and a column for each element if `function` returns a vector.

    Examples
    --------
    >>> omega, shape = estimate_omega(alt, total)
    >>> products = posterior_mean(np.dot, alt[:5], total[:5], omega, temperature, ancestral_shape=shape)
    >>> int(products.abs().idxmax())
    0
    """
    check_settings(followup={"draws": draws}, seed=seed)
    counts = CountFrames.of(alt, total)
    model = _model(
        counts, omega, pool_chromosomes, adjust_for, ancestral_shape=ancestral_shape, whitening=whitening
    )
    names, values = counts.covariates(covariate)
    if len(names) > 1 or draws < 1:
        raise InputError("`posterior_mean` takes at most one covariate, and at least one draw.")
    _check_adjustment(counts, adjust_for, names, values)
    whitened = model.whitened(values)[0] if names else None
    step, means = max(1, _DRAWN_NUMBERS // (draws * len(model.omega))), []
    for start in range(0, len(counts.alt), step):
        rows = slice(start, start + step)
        for snp in draw_standardized(counts.observed[rows], model, draws, seed):
            means.append(np.array([function(x, copy(whitened)) for x in snp]).mean(axis=0))
    table = np.array(means)
    return pd.Series(table, counts.snps) if table.ndim == 1 else pd.DataFrame(table, counts.snps)


def genetic_offset(
    alt: Matrix, total: Matrix, covariates: PerPopulation, scenario: PerPopulation, *, seed: int = 1
) -> Offsets:
    """Compute how far each population's allele frequencies would have to move to suit a new environment.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
        Give the SNPs in the genome's order, since linked neighbours count together.
    covariates, scenario : Series, DataFrame or array, shape (populations,) or (populations, covariates)
        The environment today, and the new one. A population with NaN gets no offset.
    seed : int
        Seeds every random step.

    Returns
    -------
    offsets : DataFrame
        A row per population, as in `results/offset/SCENARIO.tsv`.
    importance : DataFrame
        A row per covariate.
    seed_sources : DataFrame
        For each population's site, the five populations that best fit its new environment.

    Examples
    --------
    >>> warmer = temperature + [1, 1, 1, 1, 1, 1, 1, 3]
    >>> genetic_offset(alt, total, temperature, warmer).offsets["offset"].idxmax()
    'H'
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

    def read_frequencies(start: int, stop: int) -> np.ndarray:
        return observed_frequencies(counts.alt[start:stop], counts.total[start:stop])

    effects = fit_effects(read_frequencies, len(counts.alt), today.T, list(map(str, names)), seed)
    return Offsets(
        offset_tables.population_table(effects, new, populations, names).set_index("population"),
        offset_tables.importance_table(effects, new, names).set_index("covariate"),
        offset_tables.seed_table(effects, new, populations),
    )


def _other_method(
    method: str,
    counts: CountFrames,
    covariates: PerPopulation | None,
    factors: int | str,
    adjust_for: PerPopulation | None,
) -> pd.DataFrame:
    check_settings(comparison={"factors": factors})
    if not len(counts.snps):
        raise InputError("`alt` has no SNP.")
    names, values = counts.covariates(covariates, gaps=True)
    _check_adjustment(counts, adjust_for, names, values)
    observed, nuisance = counts.observed, counts.covariates(adjust_for, what="adjust_for")[1]
    factors = factors if isinstance(factors, str) else int(factors)
    fitted = Comparison(lambda: [observed], len(observed), [method], values, nuisance, factors)
    tests = zip(fitted.tests(map(str, names)), fitted.statistics(observed), strict=True)
    table = pd.DataFrame(
        {name: column for test in tests for name, column in columns_of(*test).items()}, counts.snps
    )
    table.attrs = {} if method == "rda" else {"factors": fitted.factors}
    return table


def rda(
    alt: Matrix, total: Matrix, covariates: PerPopulation, *, adjust_for: PerPopulation | None = None
) -> pd.DataFrame:
    """Scan by redundancy analysis of scaled frequencies, as vegan's `rda(scale = TRUE)` does.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
    covariates : Series, DataFrame or array, shape (populations,) or (populations, covariates)
        Numbers in any unit. A population with NaN is left out.
    adjust_for : Series, DataFrame or array, optional
        Variables to regress out, such as a batch coded 0 and 1.

    Returns
    -------
    DataFrame
        A row per SNP: `rda_z`, its largest loading in SDs, and its distance's `rda_p` and `rda_q`.

    Examples
    --------
    >>> int(rda(alt, total, temperature)["rda_z"].idxmax())
    0
    """
    return _other_method("rda", CountFrames.of(alt, total), covariates, "auto", adjust_for)


def lfmm2(
    alt: Matrix,
    total: Matrix,
    covariates: PerPopulation,
    *,
    factors: int | Literal["auto"] = "auto",
    adjust_for: PerPopulation | None = None,
) -> pd.DataFrame:
    """Scan by a latent factor mixed model for each covariate, as LEA's `lfmm2` and `lfmm2.test` do.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
    covariates : Series, DataFrame or array, shape (populations,) or (populations, covariates)
        Numbers in any unit. A population with NaN is left out of that covariate's test.
    factors : int or "auto"
        K. "auto" takes the principal components before the bend of the scree plot.
    adjust_for : Series, DataFrame or array, optional
        Variables to regress out, such as a batch coded 0 and 1.

    Returns
    -------
    DataFrame
        A row per SNP, with `lfmm2_p_NAME` and `lfmm2_q_NAME` for each covariate. Its `attrs` have `factors`.

    Examples
    --------
    >>> int(lfmm2(alt, total, temperature, factors=1)["lfmm2_p_temperature"].idxmin())
    0
    """
    return _other_method("lfmm2", CountFrames.of(alt, total), covariates, factors, adjust_for)


def pcadapt(
    alt: Matrix,
    total: Matrix,
    *,
    factors: int | Literal["auto"] = "auto",
    adjust_for: PerPopulation | None = None,
) -> pd.DataFrame:
    """Scan for outliers along the main principal components, as the package pcadapt does.

    Parameters
    ----------
    alt, total : DataFrame or array, shape (SNPs, populations)
        Copies or reads of the ALT allele, and of both alleles together.
    factors : int or "auto"
        K. "auto" takes the principal components before the bend of the scree plot.
    adjust_for : Series, DataFrame or array, optional
        Variables to regress out, such as a batch coded 0 and 1.

    Returns
    -------
    DataFrame
        A row per SNP, with `pcadapt_p` and `pcadapt_q`, or NaN if it is rare. Its `attrs` have `factors`.

    Examples
    --------
    >>> int(pcadapt(alt, total, factors=6)["pcadapt_p"].idxmin())
    0
    """
    return _other_method("pcadapt", CountFrames.of(alt, total), None, factors, adjust_for)
