"""Low-coverage sequencing, rougher than the null SNPs': uneven libraries and sites, and mixed qualities."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pysam

from bayenv_core.model.observed import Observed
from bayenv_core.model.reads import Likelihoods, encode
from bayenv_core.model.simulate import draw_frequencies
from bayenv_core.model.spec import standardize
from benchmarks import histories

POPULATIONS = 12
_DEPTH_RANGE = 5  # from the population with the least covariate to that with the greatest
_ERRORS, _THEIR_SHARES = (0.03, 0.01, 0.001), (0.1, 0.3, 0.6)
_SHAPE = 0.7
_BLOCK = 2000


class Sequenced(NamedTuple):
    """(snps, individuals), and for the likelihoods one more axis."""

    genotypes: np.ndarray
    depths: np.ndarray
    log10_likelihoods: np.ndarray


class Survey:
    """Populations whose depths rise with the covariate, about a mean of `depth`."""

    def __init__(self, individuals: int, depth: float, populations: int = POPULATIONS) -> None:
        omega, latitude = histories.continents(populations)
        self.omega, self.y = omega.to_numpy(), standardize(latitude.to_numpy()[None])[0]
        self.rng, self.sizes = np.random.default_rng(1), np.full(populations, individuals)
        depths = (_DEPTH_RANGE ** (self.y / np.ptp(self.y))).repeat(individuals)
        depths *= self.rng.gamma(8, 1, len(depths))
        self.depths = depths * depth / depths.mean()

    def sequence(self, betas: np.ndarray) -> Sequenced:
        """A SNP for each β, whose minor allele has a frequency of at least 2%."""
        rng, frequencies, rows = self.rng, np.empty((len(betas), len(self.y))), np.arange(len(betas))
        while len(rows):
            ancestral = rng.beta(_SHAPE, _SHAPE, len(rows))
            frequencies[rows] = draw_frequencies(rng, ancestral, self.omega, betas[rows, None] * self.y)
            rows = rows[np.abs(frequencies[rows].mean(axis=1) - 0.5) > 0.48]
        genotypes = rng.binomial(2, frequencies.repeat(self.sizes, axis=1))
        depths = rng.poisson(self.depths * rng.gamma(10, 0.1, (len(betas), 1)))
        error = rng.choice(_ERRORS, depths.shape, p=_THEIR_SHARES)
        alt = rng.binomial(depths, error + genotypes / 2 * (1 - 2 * error))
        right, wrong = np.log10(1 - error), np.log10(error)
        logs = (
            (depths - alt) * right + alt * wrong,
            depths * np.log10(0.5),
            alt * right + (depths - alt) * wrong,
        )
        return Sequenced(genotypes, depths, np.stack(logs, axis=2))

    def _counted(self, genotypes: np.ndarray, called: np.ndarray) -> Observed:
        shape = len(called), len(self.sizes), -1
        return Observed(
            (genotypes * called).reshape(shape).sum(axis=2), 2 * called.reshape(shape).sum(axis=2)
        )

    def views(self, snps: Sequenced) -> dict[str, Observed]:
        """A call is the likeliest genotype of an individual with a read."""
        return {
            "calls": self._counted(snps.log10_likelihoods.argmax(axis=2), snps.depths > 0),
            "likelihoods": Observed.estimated(Likelihoods(encode(snps.log10_likelihoods), self.sizes)),
            "genotypes": self._counted(snps.genotypes, snps.depths >= 0),
        }

    def write_beagle(self, path: Path, snps: int) -> None:
        """Neutral SNPs, with six decimals as ANGSD has them."""
        names = "\t".join(f"Ind{number}" for number in range(self.sizes.sum()) for _ in range(3))
        with pysam.BGZFile(str(path), "wb1", None) as file:  # type: ignore[arg-type]
            file.write(f"marker\tallele1\tallele2\t{names}\n".encode())
            for start in range(0, snps, _BLOCK):
                chances = 10 ** self.sequence(np.zeros(min(_BLOCK, snps - start))).log10_likelihoods
                millionths = np.rint(1e6 * chances / chances.sum(axis=2, keepdims=True)).astype(np.int32)
                cells = np.tile(np.frombuffer(b"\t0.000000", np.uint8), (*millionths.shape, 1))
                for place, power in zip((1, 3, 4, 5, 6, 7, 8), range(6, -1, -1), strict=True):
                    cells[..., place] += (millionths // 10**power % 10).astype(np.uint8)
                for row, line in enumerate(cells, start):
                    file.write(
                        f"chr{row // 5000}_{row % 5000 * 10_000 + 1}\t0\t1".encode() + line.tobytes() + b"\n"
                    )
