"""`results/gradients`: the gradients of adaptation today, over the landscape and at each population."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.findings.loci.stored import StoredLoci
from bayenv_core.limits import LEAST_OFFSET_POPULATIONS
from bayenv_core.model.observed import observed_frequencies
from bayenv_core.offset.effects import beyond
from bayenv_core.offset.gradients import Gradients, fit_gradients
from bayenv_core.offset.maps import BandSources, Coordinates, Picture, View, bands_at
from bayenv_core.printing.small_tables import write_frame
from bayenv_core.rasters.warping import new_geotiff, on_grid, windows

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
