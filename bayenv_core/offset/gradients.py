"""The main gradients of adaptive allele frequencies today, at the sites and over the landscape.

J is the number of populations, and K that of covariates.
"""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.io.results import write_frame
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.loci.table import StoredLoci
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import beyond, shrunk_regression, span_of
from bayenv_core.offset.results import BandSources, Coordinates, Picture, View, bands_at
from bayenv_core.rasters.warping import new_geotiff, on_grid, windows

# The main gradients of adaptive allele frequencies: the axes of what the covariates predict at the loci. That
# is a redundancy analysis of the loci, with the offset's shrunk effects in place of least squares.

MOST_GRADIENTS = 3  # limits the maps written; a rule of thumb, as is the next
_LEAST_SHARE = 0.05  # the least share of the predicted variance that a gradient after the first must explain


class Gradients(NamedTuple):
    """The fitted gradients. A score on one is the root mean square change in allele frequency at the loci."""

    centre: np.ndarray  # (K,): the covariates' means
    slopes: np.ndarray  # (K, gradients), per unit of each covariate
    shares: np.ndarray  # (gradients,): each one's share of the variance that the covariates predict
    observed: np.ndarray  # (J, gradients): where each population's own frequencies put it

    def at(self, covariates: np.ndarray) -> np.ndarray:
        """Return the scores, (..., gradients), that (..., K) covariates predict."""
        return np.asarray((covariates - self.centre) @ self.slopes)


def fit_gradients(frequencies: np.ndarray, covariates: np.ndarray, drift: np.ndarray) -> Gradients:
    """Fit gradients to (loci, J) `frequencies`, NaN for no data, from complete (J, K) `covariates`.

    `drift` is the populations' (J, J) covariance.
    """
    deviations = np.nan_to_num(frequencies - np.nanmean(frequencies, axis=1, keepdims=True))
    centre, scales = covariates.mean(axis=0), covariates.std(axis=0, ddof=1)
    scales[scales == 0] = np.inf
    scaled, centring = (covariates - centre) / scales, np.eye(len(drift)) - 1 / len(drift)
    # As in the offset, half of the noise is taken to be shared drift, and half each population's own.
    variances, axes = np.linalg.eigh(centring @ drift @ centring)
    whitener = (axes / np.sqrt(1 + np.maximum(variances, 0) / variances.mean())) @ axes.T
    span, loadings = span_of(whitener @ scaled)
    whitened = deviations @ whitener
    along, square = whitened @ span, float(np.square(whitened).sum(axis=1).mean())
    estimator, _ = shrunk_regression(loadings, along.T @ along / len(along), square, len(scaled) - 1)
    effects = estimator @ along.T  # (K, loci)

    _, lengths, directions = np.linalg.svd(scaled @ effects, full_matrices=False)
    shares = lengths**2 / (lengths @ lengths)
    directions = directions[:MOST_GRADIENTS][shares[:MOST_GRADIENTS] >= min(_LEAST_SHARE, shares[0])].T
    slopes = effects @ directions / np.sqrt(len(deviations))
    # An axis's sign is arbitrary, so each is made to rise with the covariate that weighs most in it.
    signs = np.sign(slopes[np.abs(slopes).argmax(axis=0), np.arange(slopes.shape[1])])
    observed = deviations.T @ directions / np.sqrt(len(deviations)) * signs
    observed[np.isnan(frequencies).all(axis=0)] = np.nan
    return Gradients(centre, slopes * signs / scales[:, None], shares[: len(signs)], observed)


# `results/gradients`: the gradients of adaptation today, over the landscape and at each population.

logger = logging.getLogger(__name__)


def _write_maps(
    gradients: Gradients,
    sampled: np.ndarray,
    band_sources: BandSources,
    coordinates: Coordinates,
    files: list[Path],
) -> list[Picture]:
    """Write a map per gradient, masking cells with a covariate outside the `sampled` populations' range.

    `sampled` is (populations, covariates). Returns each map's picture for the report.
    """
    bands = bands_at(band_sources)
    grid = next(iter(bands.values())).raster
    views = [View(grid, coordinates) for _ in files]
    with ExitStack() as stack:
        read = stack.enter_context(on_grid(bands, grid))
        writers = [stack.enter_context(new_geotiff(file, grid, file.stem)) for file in files]
        for window in windows(grid, [bands]):
            values = np.moveaxis(read(window), 0, -1)
            layers = np.moveaxis(gradients.at(values), -1, 0).astype(np.float32)
            extrapolates = ~np.isnan(layers[0]) & beyond(sampled, values).any(axis=-1)
            for layer, view, write in zip(layers, views, writers, strict=True):
                write(window, np.where(extrapolates, np.nan, layer))
                view.add(window, layer, extrapolates)
    return [view.picture() for view in views]


def write_gradients(
    store_folder: PathArg,
    findings: PathArg,
    drift: np.ndarray,
    covariates: Mapping[str, Sequence[float | None]],
    bands: BandSources,
    coordinates: Coordinates,
    results: PathArg,
    summaries: PathArg,
) -> None:
    """Fit, tabulate and map the gradients of the covariates in `bands`, if any locus follows one of them.

    The loci's lead SNPs come from `findings`, and `drift` is the populations' covariance. The folder
    `results` gets the tables and GeoTIFFs, and the folder `summaries` gets what the report needs.
    """
    store, loci, names = CountStore(store_folder), StoredLoci.load(findings), list(bands)
    leads = store.take(loci.leads[np.isin(loci.follows, names)])
    today = np.array([covariates[name] for name in names], np.float64).T
    known = ~np.isnan(today).any(axis=1)
    frequencies = observed_frequencies(leads.alt_counts, leads.totals)[:, known]
    frequencies = frequencies[np.fmax.reduce(frequencies, axis=1) > np.fmin.reduce(frequencies, axis=1)]
    with atomic(results) as folder, atomic(summaries) as summary_folder:
        folder.mkdir()
        summary_folder.mkdir()
        if not len(frequencies) or known.sum() < LEAST_OFFSET_POPULATIONS:
            logger.info("No locus without a flag follows a raster's covariate, so there is nothing to map.")
            write_json(summary_folder / "gradients.json", {"loci": 0, "gradients": []})
            return
        gradients = fit_gradients(frequencies, today[known], drift[np.ix_(known, known)])
        stems = [f"gradient{number + 1}" for number in range(len(gradients.shares))]
        observed = np.full((len(today), len(stems)), np.nan)
        observed[known] = gradients.observed
        table = pd.DataFrame(gradients.at(today), columns=stems).join(
            pd.DataFrame(observed, columns=stems).add_suffix("_observed")
        )
        table.insert(0, "population", store.populations)
        write_frame(folder / "populations.tsv", table)
        per_sd = gradients.slopes * today[known].std(axis=0, ddof=1)[:, None]
        write_frame(
            folder / "covariates.tsv",
            pd.DataFrame({"covariate": names} | dict(zip(stems, per_sd.T, strict=True))),
        )

        pictures = _write_maps(
            gradients, today[known], bands, coordinates, [folder / f"{stem}.tif" for stem in stems]
        )
        for stem, picture in zip(stems, pictures, strict=True):
            picture.save(summary_folder / f"{stem}.npz")
        described = [
            {"stem": stem, "share": share, "per_sd": dict(zip(names, slopes.tolist(), strict=True))}
            | {"observed": [None if np.isnan(score) else score for score in scores.tolist()]}
            for stem, share, slopes, scores in zip(
                stems, gradients.shares.tolist(), per_sd.T, observed.T, strict=True
            )
        ]
        masked_share = pictures[0].masked / max(pictures[0].cells, 1)
        account = {"loci": len(frequencies), "masked_share": masked_share, "gradients": described}
        write_json(summary_folder / "gradients.json", account)
        logger.info("%d gradients, from %d loci.", len(stems), len(frequencies))
