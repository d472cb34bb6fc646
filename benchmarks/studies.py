"""Whole neutral studies as files, for the workflow to run on."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pysam

from bayenv_core.model.simulate import draw_frequencies
from bayenv_core.omega.matrix_file import write_omega
from benchmarks import histories

_BLOCK = 5000
_GIVEN_OMEGA = {"omega": {"file": "omega.tsv"}, "model": {"ancestral_shape": 0.7}}
_READS, _READ_ERROR = 3, 0.01  # of an individual with likelihoods


@dataclass(frozen=True)
class Recipe:
    snps: int
    populations: int
    covariates: int = 2
    format: Literal["counts", "calls", "likelihoods", "sync"] = "counts"
    pooled: bool = False
    individuals: int = 20  # in each population that is no pool
    contigs: int = 20
    omega_given: bool = False


def _sites(start: int, count: int, recipe: Recipe) -> Iterator[str]:
    per_contig = -(-recipe.snps // recipe.contigs)
    return (
        f"chr{row // per_contig + 1}\t{row % per_contig * 500 + 1}" for row in range(start, start + count)
    )


def _calls(rng: np.random.Generator, alleles: np.ndarray) -> Iterator[bytes]:
    """`alleles` is (snps, individuals, 2)."""
    cells = np.tile(np.frombuffer(b"\t0/0", np.uint8), (*alleles.shape[:2], 1))
    cells[:, :, 1::2] += alleles
    return (b"GT" + row.tobytes() for row in cells)


def _likelihoods(rng: np.random.Generator, alleles: np.ndarray) -> Iterator[bytes]:
    chances = np.array([_READ_ERROR, 0.5, 1 - _READ_ERROR])
    reads = rng.poisson(_READS, alleles.shape[:2])
    alt = rng.binomial(reads, chances[alleles.sum(axis=2)])
    phred = -10 * (alt[..., None] * np.log10(chances) + (reads - alt)[..., None] * np.log10(1 - chances))
    rows = np.rint(phred - phred.min(axis=2, keepdims=True)).astype(int).reshape(len(alt), -1)
    cells = "GT:PL" + "\t./.:%d,%d,%d" * alt.shape[1]
    return ((cells % tuple(row)).encode() for row in rows.tolist())


def _vcf_lines(omega: np.ndarray, recipe: Recipe) -> Iterator[bytes]:
    rng, samples = np.random.default_rng(1), len(omega) * recipe.individuals
    yield b'##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'
    yield b'##FORMAT=<ID=PL,Number=G,Type=Integer,Description="Likelihoods">\n'
    names = "\t".join(f"s{number}" for number in range(samples))
    yield f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}\n".encode()
    for start in range(0, recipe.snps, _BLOCK):
        count = min(_BLOCK, recipe.snps - start)
        frequencies = draw_frequencies(rng, rng.beta(0.7, 0.7, 2 * _BLOCK), omega)
        frequencies = frequencies[np.abs(frequencies.mean(axis=1) - 0.5) < 0.47][:count]
        chances = frequencies.repeat(recipe.individuals, axis=1)[:, :, None]
        alleles = rng.random((count, samples, 2), np.float32) < chances
        rows = (_calls if recipe.format == "calls" else _likelihoods)(rng, alleles)
        for site, row in zip(_sites(start, count, recipe), rows, strict=True):
            yield f"{site}\t.\tA\tC\t.\t.\t.\t".encode() + row + b"\n"


def _sync_lines(omega: np.ndarray, recipe: Recipe) -> Iterator[bytes]:
    rng, cells = np.random.default_rng(1), "\tA" + "\t%d:0:%d:0:0:0" * len(omega) + "\n"
    for start in range(0, recipe.snps, _BLOCK):
        alt, total = histories.neutral_counts(rng, omega, min(_BLOCK, recipe.snps - start), pooled=True)
        rows = np.stack([total - alt, alt], axis=2).reshape(len(alt), -1).tolist()
        sites = _sites(start, len(alt), recipe)
        yield "".join(site + cells % tuple(row) for site, row in zip(sites, rows, strict=True)).encode()


def _write_variants(folder: Path, omega: pd.DataFrame, recipe: Recipe) -> dict[str, Any]:
    if recipe.format == "counts":
        genome = histories.neutral_genome(
            omega.to_numpy(), recipe.snps, recipe.contigs, recipe.pooled, recipe.individuals
        )
        histories.write_counts(folder / "counts.tsv.gz", list(omega.index), genome)
        return {"variants": "counts.tsv.gz"}
    name, lines = ("pools.sync.gz", _sync_lines) if recipe.format == "sync" else ("calls.vcf.gz", _vcf_lines)
    with pysam.BGZFile(str(folder / name), "wb1", None) as file:  # type: ignore[arg-type]
        for text in lines(omega.to_numpy(), recipe):
            file.write(text)
    if recipe.format == "sync":
        return {"variants": name}
    samples = pd.DataFrame({"population": omega.index.repeat(recipe.individuals)}).rename(index="s{}".format)
    samples.to_csv(folder / "samples.tsv", sep="\t", index_label="sample")
    return {"variants": name, "samples": "samples.tsv", "genotypes": recipe.format}


def write_study(folder: Path, recipe: Recipe) -> dict[str, Any]:
    """Returns its config."""
    folder.mkdir(parents=True)
    omega, latitude = histories.continents(recipe.populations)
    table = histories.populations_table(latitude, recipe.covariates, recipe.pooled)
    table.to_csv(folder / "populations.tsv", sep="\t")
    config = {"populations": "populations.tsv", "covariates": list(table.columns[: recipe.covariates])}
    if recipe.omega_given:
        write_omega(folder / "omega.tsv", list(omega.index), omega.to_numpy())
    return config | _write_variants(folder, omega, recipe) | (_GIVEN_OMEGA if recipe.omega_given else {})
