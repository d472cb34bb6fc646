"""Other methods' scores: a column for each way to run one, named METHOD or METHOD_WAY. Higher is selected.

Scores are kept in the study's `peers` folder, and read from there ever after.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayenv_core.comparison.methods import Mahalanobis
from benchmarks.methods import lfmm2_squares, rda_loadings, without_collinear
from benchmarks.power.folders import KnownStudy
from benchmarks.processes import SHORT_CHAIN, run_baypass

Scores = dict[str, np.ndarray]

_RDA_AXES = (2, 3, 4)
_LATENT_FACTORS = (2, 5)


class Programs(NamedTuple):
    baypass: Path | None
    baypass_populations: int  # the most that it is run on


def peer_scores(study: KnownStudy, programs: Programs) -> pd.DataFrame:
    """Scores in the truth table stand in for running their method."""
    runs: dict[str, Callable[[KnownStudy], Scores]] = {"rda": _rda, "rawrda": partial(_rda, scaled=False)}
    runs["lfmm2"] = _lfmm2
    populations, covariates = study.covariates.shape
    if programs.baypass and covariates == 1 and populations <= programs.baypass_populations:
        runs["baypass"] = partial(_baypass, executable=programs.baypass)

    given = study.truth.drop(columns=["selected", "covariate", "effect"], errors="ignore")
    cache = study.folder / "peers"
    cache.mkdir(exist_ok=True)
    for method, run in runs.items():
        path, unfinished = cache / f"{method}.tsv.gz", cache / f"{method}.part"
        if not path.exists() and method not in map(method_of, given):
            pd.DataFrame(run(study), study.truth.index).to_csv(unfinished, sep="\t", compression="gzip")
            unfinished.replace(path)
    return given.join(
        [pd.read_csv(path, sep="\t", index_col="id") for path in sorted(cache.glob("*.tsv.gz"))]
    )


def method_of(column: str) -> str:
    return column.partition("_")[0]


def _frequencies(study: KnownStudy) -> np.ndarray:
    """A population with no data takes the SNP's overall frequency."""
    alt, total = study.counts()
    overall = alt.sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True)
    return np.where(total > 0, alt / np.maximum(total, 1), overall)


def _covariate_sets(study: KnownStudy) -> Scores:
    covariates = study.numeric_covariates()
    pruned = without_collinear(covariates)
    return {"all": covariates} | ({"pruned": pruned} if pruned.shape != covariates.shape else {})


def _rda(study: KnownStudy, scaled: bool = True) -> Scores:
    """Scaling by √(p(1−p)) treats rare and common alleles alike. Without it, common ones rank higher."""
    frequencies = _frequencies(study)
    if scaled:
        mean = frequencies.mean(axis=1, keepdims=True)
        frequencies = frequencies / np.sqrt(np.maximum(mean * (1 - mean), 1e-12))
    scores = {}
    for name, covariates in _covariate_sets(study).items():
        loadings = rda_loadings(frequencies, covariates, max(_RDA_AXES))
        for axes in sorted({min(axes, loadings.shape[1]) for axes in _RDA_AXES}):
            scores[f"{'rda' if scaled else 'rawrda'}_{name}_k{axes}"] = Mahalanobis(loadings[:, :axes])(
                loadings[:, :axes]
            )
    return scores


def _lfmm2(study: KnownStudy) -> Scores:
    """A SNP's score is that of its best covariate, after genomic control."""
    scores, frequencies = {}, _frequencies(study)
    for name, covariates in _covariate_sets(study).items():
        for factors in _LATENT_FACTORS:
            squares = lfmm2_squares(frequencies, covariates, factors)
            scores[f"lfmm2_{name}_k{factors}"] = np.nan_to_num(squares / np.nanmedian(squares, axis=0)).max(
                axis=1
            )
    return scores


def _baypass(study: KnownStudy, executable: Path) -> Scores:
    """It estimates its own Ω from all SNPs. The Bayes factor is its default one, by importance sampling."""
    alt, total = study.counts()
    covariate = study.numeric_covariates().T
    flags, pools = list(SHORT_CHAIN), None
    if "pool_chromosomes" in study.populations:
        pools = study.populations["pool_chromosomes"].to_numpy()
        flags += ["-d0yij", max(1, pools.min() // 5)]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if study.is_contrast:
            np.savetxt(folder / "contrast", np.sign(covariate), "%d")
            flags += ["-contrastfile", "contrast"]
        run_baypass(executable, folder, alt, total, None, covariate, pools, flags)

        def column(table: str, name: str) -> np.ndarray:
            """Fortran prints stars for a value too great for its field."""
            values = pd.read_csv(folder / f"out_summary_{table}.out", sep=r"\s+", dtype=str)[name]
            return values.replace(r"^\*+$", "inf", regex=True).to_numpy(float)

        scores = {"baypass": column("betai_reg", "BF(dB)")}
        return scores | ({"c2": column("contrast", "C2_std")} if study.is_contrast else {})
