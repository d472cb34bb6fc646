"""Samples whose genotypes do not fit their covariate, as when rows of a table were shifted or scrambled.

Where ancestry follows a covariate closely, the main components predict it. Single samples miss by being
migrants. A run of neighbouring rows that miss points to the table, or to a plate.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.kinship import LEAST_SIZE, robust_sd
from bayenv_core.study.covariates import correlations
from bayenv_core.study.design import Study
from bayenv_core.variants.records import Individuals

_LEAST_SITES, _SITES_PER_COMPONENT = 30, 10
_FAR = 3.5  # robust SDs from the prediction, for a sample to misfit
_GREATEST_SD = 0.5  # of the misses, over the covariate's own, for the components to predict it
_RUN_EXCESS = 1.25  # a run extends over rows that miss by this many times the mean
_STILL_PREDICTED = 0.5  # r² within a run, which no variable has in scrambled rows (a rule of thumb)
_PERMUTATIONS = 999  # a run counts if no shuffle of the rows makes one as strong


@dataclass(frozen=True)
class Misfits:
    covariate: str
    homes: np.ndarray  # each member's population, which is its row of the table
    values: np.ndarray  # of the covariate, for each member
    predicted: np.ndarray
    far: np.ndarray  # which members misfit
    run: tuple[int, int] | None  # the first and the last population of a run of misfits

    def warnings(self, populations: list[str]) -> list[str]:
        if not self.run:
            return []
        first, last = self.run
        inside = (self.homes >= first) & (self.homes <= last)
        return [
            f"From {populations[first]} to {populations[last]} in the table, {self.far[inside].sum()} of "
            f"{inside.sum()} samples have genotypes that do not fit their {self.covariate}, against "
            f"{self.far[~inside].sum()} of the other {(~inside).sum():,}. Those rows may be shifted or "
            "scrambled. None was dropped: look at the PCA, and check the table."
        ]


class _Fit(NamedTuple):
    share: float  # the misses' robust SD, over the values' SD
    name: str
    values: np.ndarray
    predicted: np.ndarray
    misses: np.ndarray  # in robust SDs


def _predicted(scores: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Regress on the components by least trimmed squares, so that a third of the values may be wrong."""
    design, fitted = np.column_stack([np.ones(len(scores)), scores]), np.isfinite(values)
    known = fitted.copy()
    for _ in range(10):
        predicted = design @ np.linalg.lstsq(design[fitted], values[fitted])[0]
        misses = np.abs(values - predicted)
        fitted = misses <= np.quantile(misses[known], 2 / 3)
    return np.asarray(predicted)


def _strongest_runs(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return for each row of `gains` the best sum of a run that ends at each place, and the running sums."""
    sums = np.pad(gains, [(0, 0), (1, 0)]).cumsum(axis=1)
    return sums - np.minimum.accumulate(sums, axis=1), sums


def _run(misses: np.ndarray) -> tuple[int, int] | None:
    """Return the first and the last place of a run where the `misses` are greater than chance makes them."""
    gains = misses - _RUN_EXCESS * misses.mean()
    shuffled = np.random.default_rng(0).permuted(np.tile(gains, (_PERMUTATIONS, 1)), axis=1)
    runs, sums = _strongest_runs(np.vstack([gains, shuffled]))
    if runs[0].max() <= runs[1:].max() + 1e-9:
        return None
    stop = int(runs[0].argmax())
    return int(sums[0, :stop].argmin()), stop - 1


def _still_predicts(fit: _Fit, rows: np.ndarray) -> bool:
    pair = {"given": fit.values[rows].tolist(), "predicted": fit.predicted[rows].tolist()}
    return bool(np.isfinite(pair["given"]).any() and correlations(pair)[0, 1] > np.sqrt(_STILL_PREDICTED))


def find_misfits(scores: np.ndarray, members: Individuals, study: Study) -> Misfits | None:
    """Compare the covariates and coordinates that the members' `scores` predict well with that prediction.

    A run is sought in all of them together. The one returned shows the run best, or is predicted best.
    """
    homes, fits = np.array(members.populations), []
    if np.median(np.bincount(homes)) >= LEAST_SIZE:  # then each sample is checked against its own population
        return None
    sites = np.array([site or [np.nan] * 2 for site in study.coordinates], float).reshape(-1, 2).T
    variables = dict(zip(("longitude", "latitude"), sites.tolist(), strict=True)) | study.covariates
    for name, by_population in variables.items():
        values = np.array(by_population, float)[homes] if by_population else np.empty(0)
        known = np.isfinite(values)
        if (levels := len(np.unique(values[known]))) >= _LEAST_SITES:
            predicted = _predicted(scores[:, : levels // _SITES_PER_COMPONENT], values)
            spread = robust_sd((values - predicted)[known])
            if 0 < (share := spread / values[known].std()) < _GREATEST_SD:
                fits.append(_Fit(share, name, values, predicted, np.abs(values - predicted) / spread))
    if not fits:
        return None
    squares = np.square(np.nan_to_num([fit.misses for fit in fits], nan=1).clip(max=_FAR))
    run = _run(np.bincount(homes, squares.mean(axis=0)) / np.bincount(homes).clip(1))
    shown = min(fits, key=lambda fit: fit.share)
    if run:
        inside = (homes >= run[0]) & (homes <= run[1])
        # Neighbouring rows also miss together if they are a region unlike the rest, such as mountains.
        if any(_still_predicts(fit, inside) for fit in fits):
            run = None
        else:
            shown = fits[squares[:, inside].mean(axis=1).argmax()]
    return Misfits(shown.name, homes, shown.values, shown.predicted, shown.misses > _FAR, run)
