"""Simulate the example study: python tools/simulate_example.py config/example

A plant grows at four altitudes in each of four mountain ranges. The same plants are written twice:
genotyped one by one (a VCF), and sequenced as one pool per population (a pileup). The mountains
stand on a made-up island, whose climate is written as rasters for today and for a warmer future.
"""

import argparse
import gzip
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pysam
import rasterio
from scipy.interpolate import RBFInterpolator
from scipy.ndimage import gaussian_filter

from bayenv_core.model.simulate import draw_frequencies
from bayenv_core.model.spec import standardize

RANGES = ("north", "east", "south", "west")
SITES_PER_RANGE = 4
PLANTS = 20
CONTIGS = {"chr1": 9_000_000, "chr2": 8_000_000, "chr3": 6_500_000, "chr4": 5_000_000, "chr5": 4_000_000}
NEUTRAL_SNPS = 3500
PLANTED = (  # contig, position, covariate, β
    ("chr1", 2_425_000, "temperature", 0.27),
    ("chr2", 5_875_000, "temperature", -0.26),
    ("chr4", 1_725_000, "temperature", 0.26),
    ("chr1", 7_125_000, "rainfall", -0.27),
    ("chr3", 3_275_000, "rainfall", 0.27),
)
NEIGHBOURS = (-38_000, -21_000, -12_000, -5_000, 4_000, 10_000, 19_000, 34_000)
MEAN_DEPTH = 80
ISLAND = rasterio.Affine(0.02, 0, -41, 0, -0.02, 45)  # from cells to degrees
ISLAND_CELLS = (100, 130)
SUMMITS = ((28, 58), (42, 94), (72, 72), (58, 34))  # the row and column of each range's highest site
BAND_SCALES = {"temperature": 0.1, "rainfall": 10.0}

POPULATIONS = [f"{name}{site + 1}" for name in RANGES for site in range(SITES_PER_RANGE)]


@dataclass(frozen=True)
class Snp:
    contig: str
    position: int
    ref: str
    alt: str
    haplotypes: np.ndarray  # (populations, 2 × PLANTS); True for ALT


def covariance(rng: np.random.Generator) -> np.ndarray:
    """Drift shared by a side of the mountains, by a range and by neighbouring sites, and a site's own."""
    mountain, site = np.divmod(np.arange(len(POPULATIONS)), SITES_PER_RANGE)
    same_side = mountain[:, None] // 2 == mountain // 2
    same_range = mountain[:, None] == mountain
    nearness = 0.5 ** np.abs(site[:, None] - site)
    own = np.diag(rng.uniform(0.003, 0.01, len(POPULATIONS)))
    return 0.02 * same_side + same_range * (0.012 + 0.006 * nearness) + own


def climate(rng: np.random.Generator) -> dict[str, np.ndarray]:
    mountain, site = np.divmod(np.arange(len(POPULATIONS)), SITES_PER_RANGE)
    temperature = 12 - 2.4 * site + np.array([-1.5, 0, 1.8, 0.4])[mountain] + rng.normal(0, 0.7, len(site))
    rainfall = 1000 + np.array([60, -120, -40, 150])[mountain] + rng.normal(0, 220, len(site))
    return {"temperature": temperature.round(1), "rainfall": rainfall.round(-1)}


def site_cells(rng: np.random.Generator) -> np.ndarray:
    """(populations, 2): the row and the column. Each range's sites climb from the coast."""
    summits = np.repeat(SUMMITS, SITES_PER_RANGE, axis=0)
    outward = summits - summits.mean(axis=0)
    descent = 6 * np.tile(np.arange(SITES_PER_RANGE)[::-1], len(RANGES))
    cells = summits + outward / np.hypot(*outward.T)[:, None] * descent[:, None]
    return np.asarray(cells + rng.normal(0, 2, cells.shape)).round().astype(int)


def island_climates(
    rng: np.random.Generator, sites: np.ndarray, covariates: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """By file, (covariates, rows, columns) with NaN at sea. Today's passes through the sites' values."""

    def relief(reach: float) -> np.ndarray:
        field = gaussian_filter(rng.normal(size=ISLAND_CELLS), reach)
        return np.asarray(field / field.std())

    cells = np.indices(ISLAND_CELLS).reshape(2, -1).T
    inland = -np.linalg.norm(cells[:, None] - sites, axis=2).min(axis=1).reshape(ISLAND_CELLS)
    today = []
    for values in covariates.values():
        texture = 0.25 * values.std() * relief(2.5)
        smooth = RBFInterpolator(sites, values - texture[*sites.T], kernel="linear")(cells)
        today.append(texture + smooth.reshape(ISLAND_CELLS))
    east = np.linspace(0, 1, ISLAND_CELLS[1])
    future = [today[0] + 1 + east + 0.15 * relief(10), today[1] * (1.03 - 0.2 * east + 0.04 * relief(10))]
    land = gaussian_filter(inland, 3) + 2 * relief(3) > -19
    climates = {"climate_today.tif": today, "climate_2080.tif": future}
    return {name: np.where(land & (inland > -24), bands, np.nan) for name, bands in climates.items()}


def geotiff(bands: np.ndarray) -> bytes:
    scales = np.array(list(BAND_SCALES.values()))
    stored = np.nan_to_num(bands / scales[:, None, None], nan=-9999).round().astype(np.int16)
    layout = dict(zip(("count", "height", "width"), stored.shape, strict=True))
    place = {"crs": "EPSG:4326", "transform": ISLAND}
    with rasterio.MemoryFile() as memory:
        with memory.open(
            driver="GTiff", dtype="int16", nodata=-9999, compress="deflate", **layout, **place
        ) as file:
            file.write(stored)
            file.descriptions, file.scales = list(BAND_SCALES), scales
        return bytes(memory.read())


def draw_snps(rng: np.random.Generator, omega: np.ndarray, covariates: dict[str, np.ndarray]) -> list[Snp]:
    def haplotypes(ancestral: float, shift: np.ndarray | float = 0.0) -> np.ndarray:
        frequencies = draw_frequencies(rng, np.array([ancestral]), omega, shift)[0]
        return rng.random((len(POPULATIONS), 2 * PLANTS)) < frequencies[:, None]

    sites = {}
    for contig, length in CONTIGS.items():
        for position in rng.integers(1, length, round(NEUTRAL_SNPS * length / sum(CONTIGS.values()))):
            sites[contig, int(position)] = haplotypes(rng.beta(0.9, 0.9))
    for contig, position, covariate, beta in PLANTED:
        selected = haplotypes(rng.uniform(0.45, 0.55), beta * standardize(covariates[covariate][None])[0])
        sites[contig, position] = selected
        for offset in NEIGHBOURS:
            # The nearer the neighbour, the more chromosomes still carry the selected haplotype's allele.
            linked = rng.random(selected.shape) < 0.5 * np.exp(-abs(offset) / 60_000)
            place = position + offset + int(rng.integers(-900, 900))
            sites[contig, place] = np.where(linked, selected, haplotypes(rng.uniform(0.3, 0.7)))
    snps = []
    for (contig, position), alleles in sorted(sites.items()):
        ref, alt = rng.choice(list("ACGT"), 2, replace=False).tolist()
        if alleles.any():
            snps.append(Snp(contig, position, ref, alt, alleles))
    return snps


def sample_names() -> dict[str, str]:
    return {f"{name}_{plant + 1:02}": name for name in POPULATIONS for plant in range(PLANTS)}


def vcf_lines(rng: np.random.Generator, snps: list[Snp]) -> Iterator[str]:
    yield "##fileformat=VCFv4.2"
    yield from (f"##contig=<ID={contig},length={length}>" for contig, length in CONTIGS.items())
    yield '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">'
    yield "\t".join(
        ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *sample_names()]
    )
    genotypes = np.array(["0/0", "0/1", "1/1", "./."])
    for number, snp in enumerate(snps, 1):
        dosage = snp.haplotypes.reshape(-1, 2).sum(axis=1)
        dosage[rng.random(len(dosage)) < 0.01] = 3
        site = [snp.contig, str(snp.position), f"snp{number}", snp.ref, snp.alt, ".", "PASS", ".", "GT"]
        yield "\t".join([*site, *genotypes[dosage]])


def pileup_lines(rng: np.random.Generator, snps: list[Snp]) -> Iterator[str]:
    for snp in snps:
        cells = [snp.contig, str(snp.position), snp.ref]
        for frequency in snp.haplotypes.mean(axis=1):
            depth = max(1, rng.negative_binomial(20, 20 / (20 + MEAN_DEPTH)))
            alt = rng.binomial(depth, frequency)
            forward_ref, forward_alt = rng.binomial([depth - alt, alt], 0.5)
            bases = "." * forward_ref + "," * (depth - alt - forward_ref)
            bases += snp.alt * forward_alt + snp.alt.lower() * (alt - forward_alt)
            cells += [str(depth), bases, "F" * depth]
        yield "\t".join(cells)


def draw_genes(rng: np.random.Generator) -> list[tuple[str, int, int]]:
    """One gene on each planted locus, and others where there is room."""
    genes = [(contig, position - 6_000, position + 7_000) for contig, position, *_ in PLANTED]
    for contig, length in CONTIGS.items():
        stop = 0
        while (start := stop + int(rng.exponential(70_000)) + 2_000) < length - 20_000:
            stop = start + int(rng.integers(2_000, 15_000))
            if all(other != contig or abs(start - position) > 25_000 for other, position, *_ in PLANTED):
                genes.append((contig, start, stop))
    return sorted(genes)


def draw_gene_sets(rng: np.random.Generator, names: dict[tuple[str, int, int], str]) -> list[list[str]]:
    """Rows of a GMT file. The first set holds four of the planted genes, and the others are random."""
    planted = [names[contig, at - 6_000, at + 7_000] for contig, at, *_ in PLANTED]
    others = [name for name in names.values() if name not in planted]
    members = [*planted[:4], *rng.choice(others, 8, replace=False)]
    rows = [["stress_response", "made to hold four of the planted genes", *sorted(members)]]
    for number in range(1, 30):
        members = rng.choice(list(names.values()), rng.integers(8, 40), replace=False).tolist()
        rows.append([f"pathway{number:02}", "drawn at random", *sorted(members)])
    return rows


def text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def table(*rows: Iterable[object]) -> bytes:
    return text("\t".join(map(str, row)) for row in rows)


def write_example(folder: Path, seed: int) -> None:
    rng = np.random.default_rng(seed)
    omega, covariates = covariance(rng), climate(rng)
    snps, genes = draw_snps(rng, omega, covariates), draw_genes(rng)
    gene_names = {gene: f"gene{number:03}" for number, gene in enumerate(genes, 1)}
    snp_names = {(snp.contig, snp.position): f"snp{number}" for number, snp in enumerate(snps, 1)}
    climates = [[f"{value:g}" for value in site] for site in zip(*covariates.values(), strict=True)]
    sites = list(zip(POPULATIONS, climates, strict=True))
    geography = np.random.default_rng([seed, 1])
    cells = site_cells(geography)
    places = np.column_stack(ISLAND @ (cells[:, ::-1].T + 0.5)).round(2).tolist()
    files = {
        **{name: geotiff(bands) for name, bands in island_climates(geography, cells, covariates).items()},
        "samples.tsv": table(("sample", "population"), *sample_names().items()),
        "populations.tsv": table(
            ("population", *covariates, "longitude", "latitude"),
            *((name, *values, *place) for (name, values), place in zip(sites, places, strict=True)),
        ),
        "pools.tsv": table(
            ("population", "pool_chromosomes", *covariates),
            *((name, 2 * PLANTS, *values) for name, values in sites),
        ),
        "planted.tsv": table(
            ("chrom", "pos", "id", "covariate", "beta", "gene"),
            *(
                (contig, at, snp_names[contig, at], name, beta, gene_names[contig, at - 6_000, at + 7_000])
                for contig, at, name, beta in PLANTED
            ),
        ),
        "genes.gff3": table(
            ["##gff-version 3"],
            *(
                (contig, ".", "gene", start, stop, ".", rng.choice(["+", "-"]), ".", f"ID={name};Name={name}")
                for (contig, start, stop), name in gene_names.items()
            ),
        ),
        "gene_sets.gmt": table(*draw_gene_sets(np.random.default_rng([seed, 2]), gene_names)),
        "pools.pileup.gz": gzip.compress(text(pileup_lines(rng, snps)), mtime=0),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    with pysam.BGZFile(str(folder / "calls.vcf.gz"), "wb", None) as vcf:
        vcf.write(text(vcf_lines(rng, snps)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    write_example(arguments.folder, arguments.seed)
