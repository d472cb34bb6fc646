"""Too many or too few heterozygotes within populations.

Two copies of a gene that were mapped as one give too many, and an allele that fails to be read too few. So
does selection that differs within a sampling site, by the Wahlund effect. That explains a lack no greater
than the SNP's F_ST, and leaves no calls missing.
"""

import numpy as np

from bayenv_core.quality.check import FAR, Check, Picture, Setting, robust_sd, series
from bayenv_core.quality.snps import Snps

_LEAST_SIZE = 3  # the fewest individuals for a population's genotype proportions to count
# The least change in F_IS that is flagged, since large samples also show the slight shifts that selection and
# migrants make (a rule of thumb).
_LEAST_SHIFT = 0.25
_BISECTIONS = 10  # finds F_IS to about 0.001


class Heterozygosity(Check):
    name = "heterozygotes"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        populations = setting.controls.population_numbers
        if not len(populations):
            self.missing = "individuals' genotypes"
            return
        self._counted = np.bincount(populations)[populations] >= _LEAST_SIZE
        # If most individuals are in tiny samples, all are taken as one population. Any cline then lacks
        # heterozygotes (the Wahlund effect), so only an excess is flagged.
        self._as_one = bool(self._counted.mean() < 0.5)
        terms = self._terms(setting.controls)
        inbreeding = self._inbreeding(terms)
        self._usual = float(np.median(inbreeding))
        self._spread = max(robust_sd(self._scores(terms, inbreeding)), 1)
        self._usual_missing = float(np.median(1 - setting.controls.typed.mean(axis=1)))

    def _frequencies(self, snps: Snps) -> np.ndarray:
        """Return the ALT frequency in each individual's population: (snps, individuals)."""
        own = snps.frequencies[:, snps.population_numbers]
        return np.nan_to_num(np.nanmean(own, axis=1, keepdims=True) + 0 * own if self._as_one else own)

    def _terms(self, snps: Snps) -> np.ndarray:
        """Return t, (snps, individuals), where the likelihood of inbreeding F is proportional to 1 + Ft."""
        p, (ref, het, alt) = (
            self._frequencies(snps).astype(np.float32),
            np.moveaxis(snps.genotype_likelihoods, 2, 0),
        )
        outbred = ref * (1 - p) ** 2 + het * 2 * p * (1 - p) + alt * p**2
        return np.asarray(
            (self._counted | self._as_one) * p * (1 - p) * (ref - 2 * het + alt) / np.maximum(outbred, 1e-6)
        )

    @staticmethod
    def _inbreeding(terms: np.ndarray) -> np.ndarray:
        """Return each SNP's maximum-likelihood F_IS, found by bisection."""
        low, high = -1 / np.maximum(terms.max(axis=1), 1), np.ones(len(terms), np.float32)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            rises = (terms / (1 + middle[:, None] * terms)).sum(axis=1) > 0
            low, high = np.where(rises, middle, low), np.where(rises, high, middle)
        return np.asarray((low + high) / 2)

    def _scores(self, terms: np.ndarray, inbreeding: np.ndarray) -> np.ndarray:
        """Return the signed root of the likelihood-ratio χ² against the usual F_IS; positive if higher."""
        # A usual F_IS below 0 comes from small samples, and must not rule out a rare homozygote.
        usual = np.log(np.maximum(1 + self._usual * terms, 0.5 * min(1 - self._usual, 1)))
        gain = (np.log1p(inbreeding[:, None] * terms) - usual).sum(axis=1)
        return np.asarray(np.sign(inbreeding - self._usual) * np.sqrt(2 * np.maximum(gain, 0)))

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        terms = self._terms(snps)
        inbreeding = self._inbreeding(terms)
        scores = self._scores(terms, inbreeding) / self._spread
        # One rare homozygote keeps the ML F_IS from going far below 0, so the shift uses 1 − Ho/He instead.
        observed, expected = (each.sum(axis=1) for each in self._heterozygotes(snps, inbreeding))
        shift = 1 - observed / np.maximum(expected, 1e-9) - self._usual
        frequencies = self._frequencies(snps)
        mean = frequencies.mean(axis=1)
        fst = frequencies.var(axis=1) / np.maximum(mean * (1 - mean), 1e-9)
        # A null allele of frequency r gives an F_IS of 2r/(1 + r), and r² of the individuals have no call.
        null_homozygotes = np.square(shift / (2 - shift.clip(max=1)))
        lacks_calls = 1 - snps.typed.mean(axis=1) - self._usual_missing > null_homozygotes / 2
        unexplained = shift > _LEAST_SHIFT + np.where(lacks_calls, 0, fst)
        return {
            "excess_heterozygotes": (scores < -FAR) & (shift < -_LEAST_SHIFT),
            "few_heterozygotes": (scores > FAR) & unexplained & (not self._as_one),
        }

    def _heterozygotes(self, snps: Snps, inbreeding: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return P(heterozygous) given the data, and under Hardy–Weinberg: each (snps, individuals)."""
        p, counted = self._frequencies(snps), snps.typed & (self._counted | self._as_one)
        shared = inbreeding[:, None] * p * (1 - p)
        priors = np.stack([(1 - p) ** 2 + shared, 2 * p * (1 - p) - 2 * shared, p**2 + shared], axis=2)
        weights = np.maximum(priors, 1e-9) * snps.genotype_likelihoods
        return counted * weights[:, :, 1] / weights.sum(axis=2), counted * 2 * p * (1 - p)

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        sizes = snp.by_population(snp.typed & (self._counted | self._as_one))[0]
        heterozygous, _ = self._heterozygotes(snp, self._inbreeding(self._terms(snp)))
        observed = snp.by_population(heterozygous)[0] / np.where(sizes > 0, sizes, np.nan)
        p = np.linspace(0, 1, 41)
        usual = series("usual", p, 2 * p * (1 - p) * (1 - self._usual))
        return Picture(
            "ALT frequency",
            "Share of heterozygotes",
            [series("populations", snp.frequencies[0], observed)],
            usual,
        )
