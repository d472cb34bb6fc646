"""The small studies in ../shared/faults, each against what its EXPECTED.md calls right."""

import contextlib

import pytest
from checked_study import check, said
from support import SHARED, needs_shared
from variants.helpers import count

from bayenv_core.errors import InputError
from bayenv_core.genes.annotation import read_genes
from bayenv_core.study.config import read_config_file

pytestmark = needs_shared
FAULTS = SHARED / "faults"


def checked(name):
    return check(FAULTS / name, **read_config_file(FAULTS / name / "config.yaml"))


def counted(name):
    found = checked(name)
    with contextlib.chdir(FAULTS / name):
        return count(found.config["variants"], found.study.design)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("angsd-mafs-per-population", "ANGSD's allele frequencies.*all individuals with `-doGlf 2`"),
        ("beagle-per-population", "different individuals.*all BAM files together"),
        ("beagle-table-counts-from-one", "count from 0.*count from 1"),
        ("degree-day-names-confused", "lacks covariate 'DD18'"),
        ("fstat-file-advice", "FSTAT file, which is not read.*VCF"),
        ("likelihoods-too-few-for-alleles", "line 10: At 1:5000"),
        ("unnamed-stack-taken-as-bioclim", "No band is known to be 'bio12'.*order"),
    ],
)
def test_a_study_with_no_sure_reading_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        checked(name)


@pytest.mark.parametrize(
    ("name", "remark"),
    [
        ("angsd-vcf-placeholder-names", "ind0 is A1"),
        ("beagle-headers-repeated", "Ind0 is A1"),
        ("beagle-rows-repeated", "repeat"),
        ("beagle-without-header", "no header"),
        ("merged-likelihoods-lose-ref", "160 of 640 called genotypes have no likelihoods"),
        ("sheet-two-id-columns", ""),
    ],
)
def test_every_snp_and_sample_counts_once(name, remark):
    found = counted(name)
    assert len(found.snps) == 20 and remark in found.remarks
    assert checked(name).variants.samples_per_population == dict.fromkeys("ABCDEFGH", 4)
    assert name != "merged-likelihoods-lose-ref" or (found.snps.counts[:10, 4:] == [8, 0]).all()


@pytest.mark.parametrize(
    ("name", "least", "greatest", "sites"),
    [("raster-alpha-band", 400, 500, "'A'"), ("raster-no-data-integer-maximum", 290, 541, "'A', 'D', 'F'")],
)
def test_a_site_on_an_empty_cell_takes_its_neighbour(name, least, greatest, sites):
    found = checked(name)
    (values,) = found.study.covariates.values()
    assert least < min(values) < max(values) < greatest and f"no data at {sites}," in said(found)


@pytest.mark.parametrize(
    ("name", "bands"),
    [
        ("degree-day-rasters-ambiguous", [["warm_2041_2070_DD18.tif", 0], ["warm_2041_2070_DD_18.tif", 0]]),
        (
            "worldclim-future-without-covariates",
            [["wc2.1_10m_bioc_MODEL_ssp245_2061-2080.tif", n] for n in (0, 11)],
        ),
    ],
)
def test_each_covariate_finds_its_band_in_the_scenario(name, bands):
    assert list(checked(name).study.scenarios["future"]["bands"][1].values()) == bands


def test_zero_is_left_out_of_the_contrast():
    values = checked("ecotype-zero-means-left-out").study.covariates["invasive"]
    assert values == [1, 1, 1, None, None, None, -1, -1]


def test_the_trees_that_are_left_go_on():
    found = checked("one-sheet-skip-absent")
    assert len(found.study.design.populations) == 10 and "'tree11', 'tree12'" in said(found)


def test_the_overhanging_transcript_is_no_gene():
    genes = read_genes(FAULTS / "transcript-overhangs-gene" / "genes.gff3")
    assert [gene.name for gene in genes] == ["geneOne", "geneTwo"]
