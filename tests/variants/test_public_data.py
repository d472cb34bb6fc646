"""Real studies, and the formats' own test files."""

import gzip
from dataclasses import replace

import pytest
from support import SHARED, needs_shared
from variants import plain
from variants.helpers import bcftools_counts, count, individuals, needs, pools, populations, read

from bayenv_core.errors import InputError
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study

pytestmark = needs_shared
DATA, FORMATS = SHARED / "data", SHARED / "data" / "formats"


def text_of(path):
    return gzip.decompress(path.read_bytes()).decode() if path.suffix == ".gz" else path.read_text()


def numbered(kind, size):
    return kind(*(f"p{number}" for number in range(size)))


@needs("bcftools")
@pytest.mark.parametrize(
    "folder, variants, samples, table",
    [
        ("1000g", "calls.vcf.gz", "samples.tsv", "populations.tsv"),
        ("capelin", "canada.vcf.gz", "popmap_canada.txt", "info_pop_geo_eco.txt"),
    ],
)
def test_studies_of_individuals_equal_bcftools(folder, variants, samples, table, tmp_path):
    config = load_config({"variants": variants, "samples": samples, "populations": table}, DATA / folder)
    design, text = load_study(config).design, text_of(DATA / folder / variants)
    contigs = dict.fromkeys(line.partition("\t")[0] for line in text.splitlines() if line[0] != "#")
    declared = "".join(f"\n##contig=<ID={contig}>" for contig in contigs)
    (tmp_path / "declared.vcf").write_text(text.replace("\n#CHROM", f"{declared}\n#CHROM"))
    ours = count(config["variants"], design).snps
    sites = zip(ours.chrom, ours.pos, ours.id, strict=True)
    assert dict(zip(sites, ours.counts.tolist(), strict=True)) == bcftools_counts(
        tmp_path / "declared.vcf", design, tmp_path
    )


@pytest.mark.parametrize("name", ["dest/Subsampled_2L_10k.recode.vcf.gz", "poolfstat/ex.vcf.gz"])
def test_pooled_vcfs_equal_their_rd_and_ad(name):
    header, *records = [line.split("\t") for line in text_of(DATA / name).splitlines() if line[:2] != "##"]
    expected = []
    for chrom, pos, _, ref, alt, _, verdict, _, keys, *cells in records:
        fields = [dict(zip(keys.split(":"), cell.split(":"), strict=False)) for cell in cells]
        counts = [[int(cell.get(key, "0").replace(".", "0")) for key in ("RD", "AD")] for cell in fields]
        if (
            verdict in ("PASS", ".")
            and len(ref + alt) == 2
            and alt != "."
            and all(map(sum, zip(*counts, strict=True)))
        ):
            expected.append((chrom, int(pos), ref, alt, counts))
    assert read(DATA / name, pools(*header[9:])) == (expected, len(records))
    assert len(expected) > 100


@pytest.mark.parametrize(
    "name, parse, design",
    [
        ("poolfstat/ex.sync.gz", plain.sync, numbered(pools, 15)),
        ("poolgen/pools.sync.gz", plain.sync, replace(numbered(pools, 5), confirmed=["population_order"])),
        ("poolgen/pools.pileup.gz", plain.pileup, numbered(pools, 5)),
        ("bayenv2/hgdp_no_X_37_freqs", plain.bayenv, numbered(populations, 52)),
        ("bayenv2/rs316", plain.bayenv, numbered(populations, 52)),
        ("bayenv2/pooled_snps.txt", plain.bayenv, numbered(pools, 5)),
        ("baypass/geno.bta14", plain.baypass, numbered(populations, 18)),
        ("baypass/lsa.geno", plain.baypass, numbered(pools, 12)),
    ],
)
def test_other_studies_equal_a_plain_parser(name, parse, design):
    assert sorted(count(DATA / name, design).rows) == sorted(parse(text_of(DATA / name)))


def test_the_specifications_vcfs():
    paths = sorted(FORMATS.glob("vcf/**/*.vcf"))
    assert len(paths) > 70
    for path in paths:
        lines = [line.split("\t") for line in path.read_text().splitlines() if line[:2] != "##"]
        samples = lines[0][9:]
        design = individuals(**{f"p{number}": sample for number, sample in enumerate(samples or ["absent"])})
        if samples and path.name != "zero_length_LAA.vcf":
            text = path.read_text()
            assert read(path, design) == (plain.vcf(text, design), plain.vcf_sites(text)), path
        else:
            with pytest.raises(InputError, match="has no samples|no genotypes"):
                read(path, design)


CELLS_PER_POOL = {"79.out": 9, "80.out": 4, "81.out": 4, "a15.out": 4, "a16.out": 4, "a17.out": 5}
REFUSED = {
    "mp1_i.out": "as many bases as the depth",
    "mp1_d.out": "as many bases as the depth",
    "mpileup.out.2": "no reads per allele",
    "mpileup.out.4": "no reads per allele",
}


def test_samtools_pileups():
    paths = sorted(FORMATS.glob("pileup/*.out*"))
    assert len(paths) > 80
    for path in paths:
        text, per_pool = path.read_text(), CELLS_PER_POOL.get(path.name, 3)
        design = numbered(pools, max(1, (text.partition("\n")[0].count("\t") - 2) // per_pool))
        if cause := REFUSED.get(path.name) or (not text and "The file is empty"):
            with pytest.raises(InputError, match=cause):
                read(path, design)
        else:
            expected = plain.pileup(text, per_pool, base_quality=0), text.count("\n")
            assert read(path, design, min_base_quality=0) == expected, path


def test_grenedalfs_sync_files():
    paths = sorted(FORMATS.glob("sync/*.sync"))
    assert len(paths) == 5
    for path in paths:
        text = path.read_text()
        design = numbered(pools, text.partition("\n")[0].count("\t") - 2)
        assert read(path, design) == (plain.sync(text), text.count("\n") - text.count("#")), path
