"""Genotypes that follow sex. Such a SNP's frequency follows each sample's sex ratio, not its environment.

`sexes` has 1 for each female, 0 for each male, and NaN where the sex is unknown.
"""

import numpy as np

from bayenv_core.quality.check import FAR, Check, Picture, Setting, series
from bayenv_core.quality.snps import Snps

_STRATA = 8  # classes of the covariate to compare the sexes in, if populations lack both (a rule of thumb)


def _genotype_probabilities(snps: Snps) -> np.ndarray:
    """Return the (snps, individuals, 3) posterior probabilities of the genotypes, or 0 with no data."""
    if not snps.likelihoods:
        return np.asarray(snps.genotype_likelihoods * snps.typed[:, :, None])
    p = np.nan_to_num(snps.frequencies[:, snps.population_numbers]).clip(1e-3, 1 - 1e-3)
    weights = snps.genotype_likelihoods * np.stack([(1 - p) ** 2, 2 * p * (1 - p), p**2], axis=2)
    return np.asarray(weights / weights.sum(axis=2, keepdims=True) * snps.typed[:, :, None])


def mostly_mixed(populations: np.ndarray, sexes: np.ndarray) -> bool:
    """Return whether half or more of the individuals are in `populations` that have both sexes."""
    return bool(
        np.isin(populations, np.intersect1d(populations[sexes == 0], populations[sexes == 1])).mean() >= 0.5
    )


def sex_scores(snps: Snps, sexes: np.ndarray, strata: np.ndarray) -> np.ndarray:
    """Each SNP's greatest χ² between the sexes: in ALT's copies, in heterozygosity or in missing calls.

    `strata` gives each individual's group. The sexes are compared within groups, as by Cochran, Mantel and
    Haenszel, so a cline does not count.
    """
    known = np.isfinite(sexes)
    members = ((strata[:, None] == np.unique(strata)) & known[:, None]).astype(np.float32)
    females = members * np.nan_to_num(sexes).astype(np.float32)[:, None]

    def score(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
        size, female = np.maximum(counted @ members, 1), counted @ females
        mean = values @ members / size
        excess = (values @ females - female * mean).sum(axis=1)
        spread = np.square(values) @ members - size * mean**2
        variance = (spread * female * (1 - female / size) / np.maximum(size - 1, 1)).sum(axis=1)
        return np.asarray(excess**2 / np.maximum(variance, 0.25))

    probabilities, typed = _genotype_probabilities(snps).astype(np.float32), snps.typed.astype(np.float32)
    copies, heterozygous = probabilities[:, :, 1] + 2 * probabilities[:, :, 2], probabilities[:, :, 1]
    return np.max(
        [score(copies, typed), score(heterozygous, typed), score(typed, np.ones_like(typed))], axis=0
    )


class Sex(Check):
    name = "sex"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        if setting.sexes is None:
            self.missing = "individuals' genotypes, and a column `sex` in the samples table"

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        assert self.setting.sexes is not None
        strata = snps.population_numbers
        if not mostly_mixed(strata, self.setting.sexes):  # then group populations with similar covariates
            values = np.zeros(len(strata)) if covariate is None else np.nan_to_num(covariate)[strata]
            strata = np.searchsorted(np.sort(values), values) * _STRATA // len(values)
        return {"sex": sex_scores(snps, self.setting.sexes, strata) > FAR**2}

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        shares = np.column_stack([_genotype_probabilities(snp)[0], ~snp.typed[0]])
        own = [
            series(name, np.arange(4) + offset, shares[self.setting.sexes == sex].mean(axis=0))
            for name, sex, offset in (("females", 1, -0.1), ("males", 0, 0.1))
        ]
        return Picture("Copies of ALT", "Share of individuals", own, x_names=["0", "1", "2", "no call"])
