"""A sequenced study with true loci and with artefacts, all of which follow one covariate.

Reads are drawn from what each individual carries, and genotypes are then called from the reads.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import yaml
from scipy.special import expit

from bayenv_core.model.simulate import draw_frequencies

_ERROR = 0.005  # of a read
_SPACING = 100_000


class Design(NamedTuple):
    populations: int = 16
    individuals: int = 20  # of each
    depth: float = 20
    inbreeding: float = 0
    neutral_snps: int = 10_000
    true_loci: int = 60
    of_each_artefact: int = 15


class Locus(NamedTuple):
    """For each individual: the copies of each allele that give reads, and whether its call is lost."""

    ref: np.ndarray
    alt: np.ndarray
    lost: np.ndarray | bool = False


class People(NamedTuple):
    homes: np.ndarray
    environment: np.ndarray  # of each one's population, with mean 0 and SD 1
    is_male: np.ndarray
    inbreeding: float

    def copies(self, rng: np.random.Generator, frequencies: np.ndarray | float) -> np.ndarray:
        """Of an allele with these frequencies in the individuals' populations."""
        shape = np.broadcast_shapes(np.shape(frequencies), self.homes.shape)
        first, second = rng.random((2, *shape)) < frequencies
        return np.asarray(first * 1 + np.where(rng.random(shape) < self.inbreeding, first, second))

    def cline(self, rng: np.random.Generator) -> np.ndarray:
        slope, wobble = rng.choice([-1, 1]) * rng.uniform(1.2, 2.5), rng.normal(0, 0.3, self.homes.max() + 1)
        return np.asarray(expit(slope * self.environment + wobble[self.homes]))


def selected(rng: np.random.Generator, people: People) -> Locus:
    alt = people.copies(rng, people.cline(rng))
    return Locus(2 - alt, alt)


def paralogue(rng: np.random.Generator, people: People) -> Locus:
    """Two copies of a gene map to one place, and one of them varies."""
    alt = people.copies(rng, people.cline(rng))
    return Locus(4 - alt, alt)


def duplication(rng: np.random.Generator, people: People) -> Locus:
    """Some chromosomes have a second copy, which holds ALT."""
    return Locus(np.full(len(people.homes), 2), people.copies(rng, people.cline(rng)))


def null_allele(rng: np.random.Generator, people: People) -> Locus:
    """A lost restriction site hides REF, in some populations more than in others."""
    alt = people.copies(rng, 0.25)
    return Locus(rng.binomial(2 - alt, 1 - 0.9 * people.cline(rng)), alt)


def failed_calls(rng: np.random.Generator, people: People) -> Locus:
    """A filter drops the calls that hold ALT, in the libraries of some populations."""
    alt = people.copies(rng, 0.5)
    return Locus(2 - alt, alt, (alt > 0) & (rng.random(len(alt)) < people.cline(rng)))


def false_heterozygotes(rng: np.random.Generator, people: People) -> Locus:
    """A recurrent error in some libraries gives a fifth of the reads."""
    alt = 0.4 * (rng.random(len(people.homes)) < people.cline(rng))
    return Locus(2 - alt, alt)


def sex_linked(rng: np.random.Generator, people: People) -> Locus:
    """The Y holds ALT, and more males were caught at one end of the covariate."""
    alt = people.is_male * (rng.random(len(people.homes)) < 0.97)
    return Locus(2 - alt, alt)


ARTEFACTS: list[Callable[[np.random.Generator, People], Locus]] = [
    *(paralogue, duplication, null_allele, failed_calls, false_heterozygotes, sex_linked)
]


class Study(NamedTuple):
    people: People
    kinds: np.ndarray  # of each SNP: neutral, or the name of the function that made it
    reads: np.ndarray  # (snps, individuals, 2)
    lost: np.ndarray

    def log10_likelihoods(self) -> np.ndarray:
        share = np.array([_ERROR, 0.5, 1 - _ERROR])
        return np.asarray(self.reads[:, :, :1] * np.log10(1 - share) + self.reads[:, :, 1:] * np.log10(share))

    def genotypes(self) -> np.ndarray:
        """−1 for no call."""
        return np.where(self.lost | ~self.reads.any(axis=2), -1, self.log10_likelihoods().argmax(axis=2))


def simulate(design: Design, seed: int) -> Study:
    rng, sites = np.random.default_rng(seed), np.arange(design.populations)
    homes, environment = sites.repeat(design.individuals), rng.normal(size=len(sites))
    environment = ((environment - environment.mean()) / environment.std())[homes]
    people = People(homes, environment, rng.random(len(homes)) < expit(2 * environment), design.inbreeding)
    omega = 0.02 * np.exp(-np.abs(sites[:, None] - sites) / 3) + 0.01 * np.eye(len(sites))
    alt = people.copies(
        rng, draw_frequencies(rng, rng.uniform(0.05, 0.95, design.neutral_snps), omega)[:, homes]
    )
    makers = [selected] * design.true_loci + ARTEFACTS * design.of_each_artefact
    made = [make(rng, people) for make in makers]
    copies = np.concatenate([np.stack([2 - alt, alt], 2), *(np.stack(each[:2], 1)[None] for each in made)])
    lost = rng.random(copies.shape[:2]) < rng.uniform(0, 0.1, len(homes))
    for row, each in enumerate(made, len(alt)):
        lost[row] |= each.lost
    # Depth differs among SNPs and among libraries.
    depths = (
        design.depth / 2 * rng.lognormal(0, 0.15, (len(copies), 1, 1)) * rng.gamma(8, 1 / 8, (len(homes), 1))
    )
    reads = rng.poisson(depths * (copies * (1 - _ERROR) + copies[:, :, ::-1] * _ERROR))
    kinds, order = (
        np.array(["neutral"] * len(alt) + [make.__name__ for make in makers]),
        rng.permutation(len(copies)),
    )
    return Study(people, kinds[order], reads[order], lost[order])


def _cells(study: Study, form: str) -> tuple[str, np.ndarray]:
    """The VCF's FORMAT, and its cells. Only a few distinct ones are put into words."""
    reads = study.reads * ~study.lost[:, :, None]
    if form == "pools":
        reads = reads.reshape(len(reads), study.people.homes.max() + 1, -1, 2).sum(axis=2) // 5
    keys, places = np.unique(reads[:, :, 0] << 20 | reads[:, :, 1], return_inverse=True)
    distinct = np.column_stack([keys >> 20, keys & (2**20 - 1)])
    alone = Study(study.people, study.kinds, distinct[None], np.zeros((1, len(keys)), bool))
    logs = alone.log10_likelihoods()[0]
    phred = np.rint(-10 * (logs - logs.max(axis=1, keepdims=True))).astype(int)
    texts = [
        f"{('0/0', '0/1', '1/1', './.')[genotype]}:{ref + alt}:{ref},{alt}:{','.join(map(str, own))}"
        for genotype, (ref, alt), own in zip(alone.genotypes()[0], distinct, phred, strict=True)
    ]
    return "GT:DP:AD:PL", np.array(texts, object)[places.reshape(reads.shape[:2])]


def write_study(study: Study, folder: Path, form: str = "calls") -> None:
    """`form` is calls, likelihoods or pools. A SNP's id is its kind."""
    folder.mkdir(parents=True, exist_ok=True)
    people, (keys, cells) = study.people, _cells(study, form)
    sheet = pd.DataFrame({"sample": [f"i{number:04}" for number in range(len(people.homes))]})
    sheet["population"], sheet["environment"] = [f"p{home}" for home in people.homes], people.environment
    sheet["sex"] = np.where(people.is_male, "M", "F")
    config: dict[str, object] = {"variants": "calls.vcf", "covariates": ["environment"]}
    if form == "pools":
        sheet = sheet.groupby("population", sort=False).agg(
            environment=("environment", "first"), size=("sex", "size")
        )
        sheet = sheet.assign(pool_chromosomes=2 * sheet.pop("size")).reset_index()
        config["populations"] = "sheet.tsv"
    else:
        config |= {"samples": "sheet.tsv", "genotypes": form, "ploidy": 2}
    sheet.to_csv(folder / "sheet.tsv", sep="\t", index=False)
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    with (folder / "calls.vcf").open("w", encoding="utf-8") as file:
        print("##fileformat=VCFv4.2", file=file)
        print("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *sheet.iloc[:, 0], sep="\t", file=file)
        for row, (kind, own) in enumerate(zip(study.kinds, cells, strict=True)):
            print(
                f"chr1\t{_SPACING * (row + 1)}\t{kind}\tA\tC\t.\t.\t.\t{keys}",
                "\t".join(own),
                sep="\t",
                file=file,
            )
