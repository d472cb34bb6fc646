"""LFMM2's and RDA's scans of the populations' frequencies, each run in a few ways.

Both see `env` and `other`, as the workflow does. A scan is a table of `way chrom pos strength significant`,
in the assembly's order. It holds only the SNPs that some sensible threshold could pass. Scans are kept in the
study's `peers` folder, and read from there ever after.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.linked.folders import COVARIATES, read_study, read_table
from benchmarks.methods import lfmm2_squares, rda_loadings

_LEAST_MAF = 0.05  # the filter that both methods' tutorials apply
_LATENT_FACTORS = (1, 2, 3, 5, 8)
_FDR, _LEAST_LOG_P = 0.05, 2
_CONDITIONING_AXES = (0, 2)
_OUTLYING_SDS, _LEAST_SDS = 3.5, 2.5


class Way(NamedTuple):
    """One way to run a method. The arrays are [SNPs]."""

    name: str
    strength: np.ndarray  # LFMM2's calibrated −log10 p, or RDA's loading in SDs
    significant: np.ndarray  # at the method's customary threshold
    kept: np.ndarray


Method = Callable[[np.ndarray, np.ndarray], Iterator[Way]]


def peer_scans(folder: Path) -> dict[str, pd.DataFrame]:
    methods: dict[str, Method] = {
        "LFMM2": lfmm2_ways,
        "LFMM2-t": partial(lfmm2_ways, student=True),
        "RDA": rda_ways,
    }
    scans = {}
    for name, method in methods.items():
        path = folder / "peers" / f"{name.lower()}.tsv.gz"
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            unfinished = path.with_suffix(".part")
            _scan(folder, method).to_csv(unfinished, sep="\t", index=False, compression="gzip")
            unfinished.replace(path)
        scans[name] = read_table(path)
    return scans


def _scan(folder: Path, method: Method) -> pd.DataFrame:
    study = read_study(folder)
    overall = study.alt.sum(axis=1) / study.total.sum(axis=1)
    frequencies = np.where(study.total > 0, study.alt / np.maximum(study.total, 1), overall[:, None])
    common = np.minimum(overall, 1 - overall) >= _LEAST_MAF
    snps = study.snps.loc[common, ["chrom", "pos"]]
    return pd.concat(
        snps.assign(way=way.name, strength=way.strength.round(4), significant=way.significant)[way.kept]
        for way in method(frequencies[common], study.populations[COVARIATES].to_numpy())
    )


def rda_ways(frequencies: np.ndarray, covariates: np.ndarray) -> Iterator[Way]:
    """Outliers on any constrained axis, with and without scaling, and conditioning on structure."""
    mean = frequencies.mean(axis=1, keepdims=True)
    for scaling, scale in (("unscaled", 1), ("scaled", np.sqrt(mean * (1 - mean)))):
        responses = (frequencies - mean) / scale
        components = np.linalg.eigh(responses.T @ responses)[1][:, ::-1]
        for axes in _CONDITIONING_AXES:
            structure = components[:, :axes]
            loadings = rda_loadings(responses, covariates - structure @ structure.T @ covariates)
            sds = np.abs(stats.zscore(loadings)).max(axis=1)
            yield Way(f"{scaling}, {axes} PCs", sds, sds > _OUTLYING_SDS, sds > _LEAST_SDS)


def lfmm2_ways(frequencies: np.ndarray, covariates: np.ndarray, student: bool = False) -> Iterator[Way]:
    """A model for each covariate, with genomic control. A SNP counts if it follows any of them.

    LEA takes its scores to be normal, which overstates them when the rows are a few populations. With
    `student` they are referred to Student's t, so that LFMM2 is not beaten on that account alone.
    """
    for count in _LATENT_FACTORS:
        squares = lfmm2_squares(frequencies, covariates, count)
        null = stats.f(1, len(covariates) - count - 2) if student else stats.chi2(1)
        p = null.sf(np.nan_to_num(squares * null.median() / np.nanmedian(squares, axis=0)))
        strength = -np.log10(p.min(axis=1).clip(np.finfo(float).tiny))
        significant = (stats.false_discovery_control(p, axis=0) < _FDR).any(axis=1)
        yield Way(f"K = {count}", strength, significant, significant | (strength > _LEAST_LOG_P))
