"""The checks of a SNP for signs of bad genotypes. Each gives a locus a flag.

J is the number of populations. `sexes` has 1 for each female, 0 for each male, and NaN where the sex is
unknown.
"""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from bayenv_core.counts.kinship import robust_sd
from bayenv_core.quality.snps import FAR, Check, Picture, Setting, Snps, series

# Too many or too few heterozygotes within populations. Two copies of a gene that were mapped as one give too
# many, and an allele that fails to be read too few. So does selection that differs within a sampling site, by
# the Wahlund effect. That explains a lack no greater than the SNP's F_ST, and leaves no calls missing.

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


# Missing calls that follow the covariate or the allele. Where one allele fails to be read, or one batch fails
# at a SNP, the calls that are left are a biased sample. For a pool, the reads take the place of the calls.

_LEAST_CHANGE = 0.2  # in the relative call rate, over the covariate's or frequency's range (a rule of thumb)
_LEAST_T = 3.5  # the slope's t-statistic. It is below FAR, since a few populations cannot give much more
# Degrees of freedom given to the controls' variance, beside a SNP's own (a rule of thumb).
_PRIOR_DEGREES = 10


class Coverage(Check):
    name = "missing calls"

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._usual = self._amounts(setting.controls).mean(axis=0)
        variances = self._relative(setting.controls).var(axis=1, ddof=1)
        self._usual_variance = float(np.median(variances))

    def _amounts(self, snps: Snps) -> np.ndarray:
        """Return the (snps, J) amount of data: allele copies, a pool's reads, or individuals with reads.

        The effective counts of genotype likelihoods would not do, as they depend on the allele frequency.
        """
        return (
            np.where(self.setting.pools, snps.totals, snps.by_population(snps.typed))
            if snps.likelihoods
            else snps.totals
        )

    def _relative(self, snps: Snps) -> np.ndarray:
        """Return the amounts divided by each population's usual amount, and then by each SNP's mean."""
        shares = self._amounts(snps) / np.maximum(self._usual, 1e-9)
        return np.asarray(shares / np.maximum(shares.mean(axis=1, keepdims=True), 1e-9))

    def _trend(self, snps: Snps, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regress each SNP's relative amounts on `along`. Return |t| and the |change| over the range."""
        known = np.isfinite(along) & np.ones(snps.totals.shape, bool)
        count = np.maximum(known.sum(axis=1, keepdims=True), 1)
        x, y = (np.where(known, values, 0) for values in (along, self._relative(snps)))
        x, y = (known * (values - values.sum(axis=1, keepdims=True) / count) for values in (x, y))
        squares = np.maximum(np.square(x).sum(axis=1), 1e-12)
        slope = (x * y).sum(axis=1) / squares
        residual_squares = np.square(y - slope[:, None] * x).sum(axis=1)
        variance = (residual_squares + _PRIOR_DEGREES * self._usual_variance) / (
            count[:, 0] - 2 + _PRIOR_DEGREES
        )
        return np.abs(slope) * np.sqrt(squares / np.maximum(variance, 1e-12)), np.abs(slope) * np.ptp(
            x, axis=1
        )

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        trends = [self._trend(snps, along) for along in (snps.frequencies, covariate) if along is not None]
        return {
            "missing_calls": np.any([(t > _LEAST_T) & (rise > _LEAST_CHANGE) for t, rise in trends], axis=0)
        }

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        choices = [("ALT frequency", snp.frequencies[0]), *filter(None, [covariate])]
        label, along = max(choices, key=lambda choice: self._trend(snp, choice[1])[0][0])
        own = series("populations", along, self._amounts(snp)[0] / np.maximum(self._usual, 1e-9))
        usual = series("usual", np.array([min(own.x), max(own.x)]), np.ones(2))
        return Picture(
            label, f"{'Reads' if self.setting.pools.all() else 'Calls'}, over the usual", [own], usual
        )


# A depth far from the usual one, and lopsided reads in heterozygotes.

_LEAST_CONTROLS = 30  # the fewest control SNPs to take a median and an SD from (a rule of thumb)


class _UnlikeControls(Check):
    """Flags a SNP whose measure is further from the controls' median than both FAR SDs and `least_gap`."""

    flag: str
    label: str  # of the plot's y axis
    needs: str  # the data that it cannot run without
    least_gap: float

    @abstractmethod
    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        """Return each SNP's measure, on a roughly symmetric scale, and its standard error. NaN if unknown."""

    def _shown(self, values: np.ndarray) -> np.ndarray:
        """Convert measures to the scale that is plotted."""
        return values

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        values, errors = self._measure(setting.controls)
        self._controls = np.sort(values[np.isfinite(values)])
        if len(self._controls) < _LEAST_CONTROLS:
            self.missing = self.needs
            return
        self._usual = float(np.median(self._controls))
        self._variance = max(robust_sd(self._controls) ** 2 - np.median(errors[np.isfinite(values)]) ** 2, 0)

    def faults(self, snps: Snps, covariate: np.ndarray | None) -> dict[str, np.ndarray]:
        values, errors = self._measure(snps)
        limits = np.maximum(FAR * np.sqrt(self._variance + errors**2), self.least_gap)
        return {self.flag: np.abs(values - self._usual) > limits}

    def picture(self, snp: Snps, covariate: tuple[str, np.ndarray] | None) -> Picture:
        shares, value = np.linspace(0, 1, 101), self._measure(snp)[0]
        own = series(
            "this SNP", 100 * np.searchsorted(self._controls, value) / len(self._controls), self._shown(value)
        )
        usual = series("control SNPs", 100 * shares, self._shown(np.quantile(self._controls, shares)))
        return Picture("Percentile", self.label, [own], usual)


class Depth(_UnlikeControls):
    """Measures the log of a SNP's mean read depth."""

    name = flag = "depth"
    label, needs = "Mean reads", "reads (DP or AD, or pools)"
    least_gap = np.log(1.5)  # as if half of the individuals had a second copy mapped here

    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        pools = self.setting.pools
        depths = snps.calls.depths if snps.calls else np.full(len(snps.counts), np.nan)
        if pools.any() and np.isnan(depths).all():
            depths = np.maximum(snps.totals[:, pools].mean(axis=1), 0.1)
        return np.log(depths), np.zeros(len(depths))

    def _shown(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.exp(values))


class ReadBalance(_UnlikeControls):
    """Measures ALT's share of the reads in a SNP's heterozygotes."""

    name, flag = "heterozygotes' reads", "lopsided_reads"
    label, needs = "ALT reads in heterozygotes", "individuals' calls with their reads (AD)"
    least_gap = 0.12  # about half of the 0.25 shift in ALT's share that a fixed second copy causes

    def _measure(self, snps: Snps) -> tuple[np.ndarray, np.ndarray]:
        reads = snps.calls.heterozygotes_reads if snps.calls else np.zeros((len(snps.counts), 2))
        total = np.where(reads.any(axis=1), reads.sum(axis=1), np.nan)
        return reads[:, 1] / total, 0.5 / np.sqrt(total)


# Genotypes that follow sex. Such a SNP's frequency follows each sample's sex ratio, not its environment.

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


CHECKS = (Heterozygosity, Coverage, Depth, ReadBalance, Sex)


class Meaning(NamedTuple):
    """What the report says of a flag: what was seen, its likely cause, and what to do."""

    seen: str
    cause: str
    advice: str


FLAGS = {
    "excess_heterozygotes": Meaning(
        "Populations hold far more heterozygotes here than at other SNPs.",
        "That usually means two copies of a gene mapped as one, or a difference between the sex chromosomes.",
        "Look at the reads and their depth, and do not report the locus unless it is a single copy.",
    ),
    "few_heterozygotes": Meaning(
        "Populations hold far fewer heterozygotes here than at other SNPs.",
        "That usually means an allele that fails to be read, a deletion, or a sex chromosome.",
        "Genotype the locus in another way before you report it.",
    ),
    "missing_calls": Meaning(
        "The share of missing calls, or the reads of pools, follows the covariate or the allele.",
        "That usually means a lost restriction site, a deletion, or a batch that failed here.",
        "The calls that are left are biased: check the batches, and name them in adjust_for.",
    ),
    "depth": Meaning(
        "The depth is far from that of other SNPs.",
        "A high one usually means a repeat or a duplicated gene, and a low one a deletion or poor mapping.",
        "Look at the reads. A change in copy number can be adaptive, but these allele frequencies are wrong.",
    ),
    "lopsided_reads": Meaning(
        "Heterozygotes' reads are far from half of each allele.",
        "That usually means reads from a second copy of the gene, or errors that were called as an allele.",
        "Look at the reads before you report the locus.",
    ),
    "sex": Meaning(
        "Genotypes differ between the sexes, here or in the stretch around.",
        "The locus is sex-linked, so its frequency follows each sample's sex ratio.",
        "Do not report it. Leave its stretch out with filters.exclude_regions, or scan one sex alone.",
    ),
    "one_population": Meaning(
        "Most of the evidence is gone without one population.",
        "That may be a sweep there, but drift or a problem with its samples looks the same.",
        "Report it as peculiar to that population, and not as following a covariate.",
    ),
}
