"""Formats that are named and refused, and true counts that resemble them."""

import numpy as np
import pytest
from support import SHARED, needs_shared
from variants.helpers import config_for, count, populations

from bayenv_core.counts.preview import inspect_variants
from bayenv_core.errors import InputError

RNG = np.random.default_rng(3)
G = RNG.binomial(2, RNG.beta(0.7, 0.7, (40, 1)), (40, 12))  # SNPs × individuals
GAPS = RNG.random(G.shape) < 0.05
TREES = [f"t{n}" for n in range(12)]
DESIGN = populations(*TREES)


def text(rows, separator=" ", header=(), labels=lambda n: ()):
    rows = [header, *([*labels(n), *row] for n, row in enumerate(rows))]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows if len(row))


LETTERS = np.array(["AA", "AG", "GG"])[G]
SNPS = [f"snp{n}" for n in range(40)]
ALLELES = np.stack([G.T > 0, G.T > 1], axis=1).reshape(24, 40) + 1
FILES = {
    "letters": ("table of genotypes", text(LETTERS, "\t", ["snp", *TREES], lambda n: [SNPS[n]])),
    "Structure, one row": ("Structure", text(np.where(GAPS, -9, G + 1).T, labels=lambda n: [TREES[n], 1])),
    "HapMap": (
        "HapMap",
        text(LETTERS, "\t", ["rs#\talleles\tchrom\tpos", *TREES], lambda n: [n, "A/G", 1, n]),
    ),
    "DArT": (
        "DArT",
        "*,*,*,*,plate1\n" + text(G, ",", ["AlleleID,CloneID", *TREES], lambda n: [f"{n}|F", n]),
    ),
    "BayeScan": ("BayeScan", "[loci]=2\n\n[populations]=12\n\n[pop]=1\n1 20 2 4 16\n2 20 2 9 11\n"),
    "TreeMix": ("TreeMix", text([[f"{g},{2 - g}" for g in row] for row in G], header=TREES)),
    "frequencies": ("frequencies", text((G + 1) / 4)),
    "frequencies, named": ("frequencies", text(G / 2, "\t", ["chrom", "pos", *TREES], lambda n: ["c1", n])),
    "frequencies, commas": ("frequencies", text((G + 1) / 4, ";", TREES).replace(".", ",")),
    "FSTAT": (
        "FSTAT",
        "2  40 02 2\n"
        + "\n".join(SNPS)
        + "\n"
        + text(np.full((6, 40), "0102"), labels=lambda n: [n // 3 + 1]),
    ),
    "FSTAT, numbered loci": ("FSTAT", "12 3 4 1\n101\n102\n103\n1 11 14 44\n2 14 14 11\n"),
    ".mafs": (
        "ANGSD's allele freq",
        "chromo\tposition\tmajor\tminor\tunknownEM\tpu-EM\tnInd\n1\t14\tG\tA\t0.2\t1e-9\t5\n",
    ),
    ".counts": ("ANGSD's counts", text(G, "\t", [f"ind{n // 4}_{'ACGT'[n % 4]}" for n in range(12)])),
    "Arlequin": ("Arlequin", '[Profile]\nTitle="Trees"\nNbSamples=12\n'),
    ".frq.strat": ("frequencies", " CHR SNP CLST A1 A2 MAF MAC NCHROBS\n 1 s1 t0 A G 0.5 1 2\n"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_format_that_is_not_read_is_named(tmp_path, kind):
    name, content = FILES[kind]
    (tmp_path / "f").write_text(content)
    with pytest.raises(InputError, match=f"It looks like [^,]*{name}.*which is not read. [A-Z]"):
        count(tmp_path / "f", DESIGN)


@pytest.mark.parametrize(
    "content",
    [
        text(ALLELES, "\t", SNPS, lambda n: [TREES[n // 2], 1]),
        text(ALLELES[:, :10], labels=lambda n: [n // 2 + 1, 1]),
    ],
)
def test_structures_two_rows_for_each_individual_are_not_taken_for_dosages(tmp_path, content):
    (tmp_path / "f").write_text(content)
    with pytest.raises(InputError):
        count(tmp_path / "f", DESIGN)


def test_a_stated_format_turns_the_refusal_into_a_warning(tmp_path):
    (tmp_path / "f").write_text(text(G))
    assert "looks like a matrix of genotypes" in count(tmp_path / "f", DESIGN, format="bayenv").remarks


@pytest.mark.parametrize("copies", [1, 2, 4, np.arange(12) % 2 + 1], ids=str)
@pytest.mark.parametrize("missing", [0, 0.4])
@pytest.mark.parametrize("layout", ["bayenv", "baypass"])
def test_true_counts_of_single_plants_are_read(tmp_path, copies, missing, layout):
    rng = np.random.default_rng(4)
    total = rng.binomial(copies, 1 - missing, G.shape)
    first = rng.binomial(total, 0.3)
    pairs = np.stack([first, total - first], axis=1 if layout == "bayenv" else 2)
    (tmp_path / "f.geno").write_text(text(pairs.reshape(80 if layout == "bayenv" else 40, -1)))
    counted = count(tmp_path / "f.geno", DESIGN)
    assert (counted.account["format"], counted.account["records"]) == (layout, 40)
    assert "looks like" not in counted.remarks


@needs_shared
def test_public_counts_of_inbred_lines_are_read():
    folder = SHARED / "data" / "barley"
    lines = [row.split()[0] for row in (folder / "populations.tsv").read_text().splitlines()[1:]]
    inspection = inspect_variants(config_for(folder / "snps.txt.gz"), populations(*lines))
    assert (inspection.format, inspection.warnings) == ("bayenv", [])
