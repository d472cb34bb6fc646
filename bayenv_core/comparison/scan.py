"""Running the other methods over a study's SNPs, a block at a time, for its covariates and for random ones.

There are J populations. `covariates` and `nuisance` have a row for each variable, and NaN for no value.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr

from bayenv_core.comparison.methods import (
    RDA_SDS,
    SCREE,
    Frequencies,
    Lfmm2,
    Mahalanobis,
    Pcadapt,
    Rda,
    Subset,
    controlled,
    elbow,
    p_values,
    require_populations,
)
from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.io.results import Columns, indexed_table, text_of
from bayenv_core.io.values import as_text
from bayenv_core.model.observed import Observed, effective_share
from bayenv_core.significance.p_values import q_values

RANDOM_SETS = 39  # the second least and the second greatest of so many bound a central 90%
_SAMPLE_SNPS, _SAMPLE_CELLS = (
    40_000,
    10_000_000,
)  # kept in memory, for robust covariances and random covariates
_STREAM = 406  # keeps these draws apart from others with the same seed

Blocks = Callable[[], Iterable[Observed]]  # yields all SNPs, each time it is called


class Comparison:
    """The `methods`, fitted to all SNPs. `pools` has each population's chromosomes, if any is a pool."""

    def __init__(
        self,
        blocks: Blocks,
        snps: int,
        methods: Sequence[str],
        covariates: np.ndarray,
        nuisance: np.ndarray,
        factors: int | str,
        pools: np.ndarray | None = None,
    ) -> None:
        require_populations(methods, covariates, len(nuisance), factors)
        self._snps, self._covariates, self._nuisance = snps, covariates, nuisance
        populations = covariates.shape[1]
        self._rda = Rda(covariates, nuisance) if "rda" in methods else None
        self._singles = bool(pools is None and np.median(next(iter(blocks())).total) <= 2)
        step = -(-snps // min(_SAMPLE_SNPS, _SAMPLE_CELLS // populations))
        plain, common, sample, done = *np.zeros((2, populations, populations)), [], 0
        self._noise = np.zeros(populations)  # the variance that sampling adds to scaled frequencies
        for block in blocks():
            found = Frequencies.of(block.alt, block.total)
            if "lfmm2" in methods:
                plain += found.y.T @ found.y
            if "pcadapt" in methods:
                common += (responses := Pcadapt.responses(found, self._singles)).T @ responses
            if self._rda:
                self._rda.add(self._rda.fitted(found.y, self._rda.spreads(found.y)))
            some = slice(-done % step, None, step)
            sample.append(
                (found.y[some].astype(np.float32), found.mean[some].copy(), found.seen[some].copy())
            )
            copies = (block.total * effective_share(block.total, pools))[some]
            self._noise += ((copies > 0) / np.maximum(copies, 1)).sum(axis=0)
            done += len(block)
        self._sample = Frequencies(*map(np.concatenate, zip(*sample, strict=True)))

        scaled = self._sample.scaled.astype(np.float32)
        self._structure = (scaled.T @ scaled).astype(np.float64)
        self.scree = Subset(np.ones(populations, bool), nuisance).components(self._structure)[0]
        fewest = np.isfinite(covariates).sum(axis=1).min(initial=populations) - len(nuisance)
        self.factors = (
            factors if isinstance(factors, int) else max(1, min(elbow(self.scree), int(fewest) - 3))
        )
        self._lfmm2 = Lfmm2(plain, covariates, nuisance, self.factors) if "lfmm2" in methods else None
        self._designs = self._lfmm2.designs(covariates) if self._lfmm2 else np.empty(0)
        self._pcadapt = (
            Pcadapt(common, nuisance, self.factors, self._singles) if "pcadapt" in methods else None
        )
        if self._pcadapt:
            self._outlying = Mahalanobis(self._pcadapt.scores(self._sample))
        if self._rda:
            self._rda.fit(self._rda.fitted(self._sample.y, self._rda.spreads(self._sample.y)))

    def statistics(self, block: Observed) -> Iterator[np.ndarray]:
        """Yield a value for each SNP: `rda_z`, and then the statistic of each of `tests`."""
        found = Frequencies.of(block.alt, block.total)
        if self._rda:
            loadings = self._rda.loadings(self._rda.fitted(found.y, self._rda.spreads(found.y)))
            yield from (np.abs(loadings).max(axis=1), self._rda.distances(loadings))
        if self._lfmm2:
            yield from self._lfmm2.statistics(found.y, self._lfmm2.squares(found.y), self._designs)
        if self._pcadapt:
            yield self._outlying(self._pcadapt.scores(found))

    def tests(self, names: Iterable[str]) -> list[tuple[str, str, int]]:
        """Return the method, the columns' ending and the degrees of freedom of each of the `statistics`.

        `names` are the covariates'. `rda_z` is no χ², and has 0 degrees.
        """
        return [
            *([("rda", "", 0), ("rda", "", self._rda.axes)] if self._rda else []),
            *(("lfmm2", f"_{name}", 1) for name in (names if self._lfmm2 else ())),
            *([("pcadapt", "", self.factors)] if self._pcadapt else []),
        ]

    def _random_covariates(self, seed: int) -> Iterator[np.ndarray]:
        """Yield sets that vary as drift does, and are about as correlated as the real ones.

        Each has its real covariate's values in a new order, since extreme values alone make hits.
        """
        variances, axes = np.linalg.eigh(self._structure)
        drift = np.maximum(variances - self._noise @ np.square(axes), variances.clip(0) / 20)
        known = np.isfinite(self._covariates)
        centred = np.nan_to_num(self._covariates - np.nanmean(self._covariates, axis=1, keepdims=True))
        left, lengths, _ = np.linalg.svd(centred / np.linalg.norm(centred, axis=1, keepdims=True), False)
        rng = np.random.default_rng([seed, _STREAM])
        for _ in range(RANDOM_SETS):
            independent = rng.standard_normal((len(lengths), len(drift))) * np.sqrt(drift) @ axes.T
            ranks = np.where(known, left * lengths @ independent, np.inf).argsort(axis=1).argsort(axis=1)
            yield np.take_along_axis(np.sort(self._covariates, axis=1), ranks, axis=1)

    def random_counts(self, fdr: float, seed: int) -> dict[str, list[int]]:
        """Return how many SNPs each list would have for each random set, scaled up from the sample."""
        y, counts = self._sample.y, dict[str, list[int]]()
        spreads, squares = self._rda and self._rda.spreads(y), self._lfmm2 and self._lfmm2.squares(y)
        for covariates in self._random_covariates(seed) if self._rda or self._lfmm2 else ():
            listed = {}
            if isinstance(spreads, np.ndarray):
                rda = Rda(covariates, self._nuisance)
                rda.add(fitted := rda.fitted(y, spreads))
                rda.fit(fitted[:: 1 + len(fitted) // 10_000])
                loadings = rda.loadings(fitted)
                listed["rda"] = (np.abs(loadings) > RDA_SDS).any(axis=1)
                listed["rda_mahalanobis"] = _significant(rda.distances(loadings), rda.axes, fdr)
            if self._lfmm2 and squares:
                statistics = self._lfmm2.statistics(y, squares, self._lfmm2.designs(covariates))
                listed["lfmm2"] = np.logical_or.reduce([_significant(each, 1, fdr) for each in statistics])
            for name, mask in listed.items():
                counts.setdefault(name, []).append(round(mask.sum() * self._snps / len(y)))
        return counts


def _significant(statistics: np.ndarray, degrees: int, fdr: float) -> np.ndarray:
    """Mark the SNPs with a q-value below `fdr`. Only those that may have one get a p-value."""
    squares, tested = controlled(statistics, degrees), np.isfinite(statistics).sum()
    share = fdr
    for _ in range(3):  # no more can be significant than pass the last threshold
        share = fdr * (squares > chdtri(degrees, share)).sum() / max(tested, 1)
    top = np.sort(squares[squares > chdtri(degrees, share)])[::-1]
    passing = top[chdtrc(degrees, top) < fdr * np.arange(1, len(top) + 1) / tested]
    return np.asarray(squares >= passing.min(initial=np.inf))


def columns_of(test: tuple[str, str, int], statistics: np.ndarray) -> Columns:
    """Return the table's columns for one of `Comparison.tests`, from its statistics at all SNPs."""
    method, ending, degrees = test
    if not degrees:
        return {"rda_z": statistics}
    p = p_values(statistics, degrees)
    return {f"{method}_p{ending}": p, f"{method}_q{ending}": q_values(p)}


def _read(file: IO[bytes], start: int, stop: int) -> np.ndarray:
    file.seek(8 * start)
    return np.frombuffer(file.read(8 * (stop - start)))


def write_comparison(
    store: CountStore,
    covariates: Mapping[str, Sequence[float | None]],
    adjusted_for: Sequence[Sequence[float | None]],
    pools: Sequence[int] | None,
    settings: Mapping[str, Any],
    table: PathArg,
    folder: PathArg,
) -> None:
    """Write the `table` of all SNPs and, to `folder`, the SNPs that each method lists and a summary.

    `settings` has `methods`, `factors`, `fdr` and `seed`. Columns wait on disk, so that memory does not grow.
    """

    def blocks() -> Iterator[Observed]:
        for span in store.spans(most=20_000):
            counts = store.counts(*span)
            yield Observed(counts[:, :, 1], counts[:, :, 0] + counts[:, :, 1])

    values, nuisance = (
        np.array(list(each), float).reshape(-1, len(store.populations))
        for each in (covariates.values(), adjusted_for)
    )
    sizes, fdr = np.array(pools) if pools else None, settings["fdr"]
    fitted = Comparison(blocks, store.snps, settings["methods"], values, nuisance, settings["factors"], sizes)
    tests, random = fitted.tests(covariates), fitted.random_counts(fdr, settings["seed"])
    with atomic(folder) as scratch, ExitStack() as stack:
        scratch.mkdir()

        def new_file() -> IO[bytes]:
            return stack.enter_context(TemporaryFile(dir=scratch))

        spilled, columns, listed = [new_file() for _ in tests], dict[str, IO[bytes]](), dict[str, list[Any]]()
        for block in blocks():
            for file, statistics in zip(spilled, fitted.statistics(block), strict=True):
                file.write(statistics.tobytes())
        for test, file in zip(tests, spilled, strict=True):
            own = columns_of(test, _read(file, 0, store.snps))
            file.close()
            for name, column in own.items():
                columns[name] = new_file()
                columns[name].write(column.tobytes())
            first, *q = own.values()
            rows = np.flatnonzero(q[0] < fdr if q else first > RDA_SDS)
            name = "rda_mahalanobis" if test[0] == "rda" and q else test[0]
            listed.setdefault(name, []).append(
                [rows, first[rows] if q else 2 * ndtr(-first[rows].clip(max=30))]
            )
        with indexed_table(table, [*store.sites(0, 0), *map(as_text, columns)]) as write:
            for span in store.spans(most=20_000):
                write(
                    text_of(store.sites(*span) | {name: _read(file, *span) for name, file in columns.items()})
                )
        np.savez(
            Path(scratch, "listed.npz"),
            allow_pickle=False,
            **{name: np.hstack(own) for name, own in listed.items()},
        )
        scree = (fitted.scree[:SCREE] / max(fitted.scree.sum(), 1e-300)).tolist()
        write_json(scratch / "account.json", {"factors": fitted.factors, "scree": scree, "random": random})
