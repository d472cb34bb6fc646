"""A closer look at chosen SNPs: their standardised frequencies, and statistics from long chains."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack

import numpy as np

from bayenv_core.counts.snp_lists import find_snps
from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, write_text
from bayenv_core.io.results import indexed_table
from bayenv_core.io.values import as_text
from bayenv_core.jobs import log_messages
from bayenv_core.model.fast import draw_standardized
from bayenv_core.model.spec import ASSOCIATION_STATISTICS, Diagnostic, Model, Sampling, standardize
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES
from bayenv_core.variants.records import SnpBlock

_SITE = ("chrom", "pos", "id", "ref", "alt")
_DRAWS_FOR_MEAN = 1000  # the fewest posterior draws that a mean is taken over
_NUMBERS_AT_ONCE = 4_000_000  # limits the memory that a batch of draws takes


def _sites(block: SnpBlock) -> list[str]:
    """Return the cells of `_SITE` for each SNP, joined by tabs."""
    columns = zip(block.chrom, block.pos, block.id, block.ref, block.alt, strict=True)
    return ["\t".join(as_text(str(cell)) for cell in site) for site in columns]


def _line(first_cells: str, values: Iterable[float]) -> str:
    """Return a table's line: the cells in the text `first_cells`, and then the `values`."""
    return "\t".join([first_cells, *(f"{value:.5f}".replace("nan", "NA") for value in values)]) + "\n"


def _write_table(path: PathArg, header: Sequence[str], lines: Iterable[str]) -> None:
    write_text(path, "\t".join(header) + "\n" + "".join(lines))


def export_frequencies(
    store_folder: PathArg,
    model_file: PathArg,
    snp_list: PathArg,
    draws: int,
    seed: int,
    means_table: PathArg,
    draws_table: PathArg | None,
) -> None:
    """Write the listed SNPs' mean standardised frequencies and, with `draws_table`, `draws` draws of each."""
    store, model = CountStore(store_folder), Model.load(model_file)
    rows, warnings = find_snps(store, snp_list)
    log_messages(warnings=warnings)
    populations, drawn = [as_text(name) for name in store.populations], max(draws, _DRAWS_FOR_MEAN)
    step = max(1, _NUMBERS_AT_ONCE // (drawn * len(populations)))
    with ExitStack() as tables:
        write_means = tables.enter_context(indexed_table(means_table, [*_SITE, *populations]))
        if draws_table:
            write_draws = tables.enter_context(indexed_table(draws_table, [*_SITE, "draw", *populations]))
        for first in range(0, len(rows), step):
            block = store.take(rows[first : first + step])
            standardized = draw_standardized(block.observed, model, drawn, seed)
            for site, x in zip(_sites(block), standardized, strict=True):
                write_means(_line(site, x.mean(axis=0)).encode())
                if draws_table:
                    write_draws("".join(_line(f"{site}\t{n + 1}", x[n]) for n in range(draws)).encode())


def export_covariates(
    model_file: PathArg,
    populations: Sequence[str],
    covariates: Mapping[str, Sequence[float | None]],
    target: PathArg,
) -> None:
    """Write each covariate's standardised value Y and whitened value Y′ in each population."""
    values = np.array(list(covariates.values()), float).reshape(-1, len(populations))
    versions = zip(covariates, standardize(values), Model.load(model_file).whitened(values), strict=True)
    lines = (
        _line(f"{as_text(name)}\t{as_text(population)}", (y[j], whitened[j]))
        for name, y, whitened in versions
        for j, population in enumerate(populations)
    )
    _write_table(target, ("covariate", "population", "y", "y_prime"), lines)


def export_long_chains(
    store_folder: PathArg,
    model_file: PathArg,
    snp_list: PathArg,
    covariates: Mapping[str, Sequence[float | None]],
    seed: int,
    effort: float,
    target: PathArg,
) -> None:
    """Rescan the listed SNPs by plain MCMC, and write a row per SNP and covariate (or per SNP, if none)."""
    store = CountStore(store_folder)
    block, values = store.take(find_snps(store, snp_list)[0]), np.array(list(covariates.values()), float)
    test_types = [
        TEST_TYPES[name] for name in (("xtx", "association", "selection") if covariates else ("xtx",))
    ]
    sampling = Sampling(seed, effort, "plain")
    records = measure(block.observed, Model.load(model_file), test_types, values, sampling)
    lines = []
    for site, record in zip(_sites(block), records, strict=True):
        (null,) = record["xtx"]
        start = f"{site}\t{null['xtx']:.3f}"
        for column, name in enumerate(covariates):
            linear, selection = record["association"][column], record["selection"][column]
            worst = Diagnostic(max(linear["diagnostic"], selection["diagnostic"]))
            numbers = *(linear[statistic] for statistic in ASSOCIATION_STATISTICS), selection["log10_bf"]
            lines.append(_line(f"{start}\t{worst.name.lower()}\t{as_text(name)}", numbers))
        if not covariates:
            lines.append(f"{start}\t{Diagnostic(null['diagnostic']).name.lower()}\n")
    extra = ("covariate", *ASSOCIATION_STATISTICS, "selection_log10_bf") if covariates else ()
    _write_table(target, (*_SITE, "xtx", "diagnostic", *extra), lines)
