"""The small studies in ../shared/defaults, each against what its EXPECTED.md calls right."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from checked_study import check
from support import SHARED, needs_shared, run_command

from bayenv_core.errors import InputError
from bayenv_core.files import read_json
from bayenv_core.genes.annotation import read_genes
from bayenv_core.genes.sets import read_gene_sets
from bayenv_core.study.config import read_config_file

pytestmark = needs_shared
DEFAULTS = SHARED / "defaults"
FOUR_SETS = {"GO:0009408": 5, "GO:0009414": 4, "GO:0005524": 5, "GO:0005634": 5}


def checked(name):
    return check(DEFAULTS / name, **read_config_file(DEFAULTS / name / "config.yaml"))


def copy(name, tmp_path):
    folder = Path(shutil.copytree(DEFAULTS / name, tmp_path / "study", copy_function=shutil.copyfile))
    for path in (folder, *folder.rglob("*")):
        path.chmod(0o755)
    return folder


def run(folder, *targets):
    done = run_command("bayenv", "run", "--cores", 1, *targets, cwd=folder)
    assert done.returncode == 0, done.stderr


def result(folder, name):
    return pd.read_csv(folder / "results" / name, sep="\t", dtype={"lead_id": str})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("baypass-numeric-header", "line 1: .*header of numbers"),
        ("inbred-lines-count-twice", "ploidy: 1"),
        ("offset-with-adjust-for", "'elevation'.*'temperature'"),
        ("pgen-advice", "calls.p"),
        ("pool-sizes-disagree", "line 4: Pool 'P03'"),
        ("popoolation-rc-taken-for-pileup", "PoPoolation2.*sync"),
        ("scenario-in-other-units", "scenario_units"),
    ],
)
def test_a_study_with_no_sure_reading_stops(name, message):
    with pytest.raises(InputError, match=message):
        checked(name)


@pytest.mark.parametrize(
    ("name", "fates"),
    [
        ("beagle-allele-n", {"kept": 37, "not a SNP": 3}),
        ("excluded-region-not-excluded", {"kept": 58, "outside the chosen regions": 62}),
        ("split-multiallelic-sites", {"kept": 120, "more than two alleles": 2}),
    ],
)
def test_each_record_has_its_fate(name, fates):
    assert checked(name).preview.fates == fates


@pytest.mark.parametrize(
    ("name", "calls"),
    [
        ("failed-genotypes-counted", 288),
        ("gatk-no-reads-as-ref", 432),
        ("gatk-uninformed-reference-calls", 150),
    ],
)
def test_calls_that_are_not_calls_are_missing(name, calls):
    preview = checked(name).preview
    assert preview.notes[0].startswith(f"{calls} of") and preview.missing["overall"] > 0


@pytest.mark.parametrize(
    "name",
    [
        *("biomart-genes-taken-for-sets", "gaf-read-as-gmt", "go-columns-by-aspect", "go-not-qualifier"),
        *("go-count-column-taken-for-sets", "go-described-by-a-gene", "go-lone-term-keeps-suffix"),
    ],
)
def test_four_gene_sets(name):
    with contextlib.chdir(DEFAULTS / name):
        sets = read_gene_sets(
            read_config_file("config.yaml")["gene_sets"], "genes.gff3", read_genes("genes.gff3"), {}
        )[0]
    sizes = {term: len(own.genes) for term, own in sets.items()}
    assert sizes == FOUR_SETS or (sizes["response to heat"], sorted(sizes.values())) == (5, [4, 5, 5, 5])
    assert not any("protein" in own.description for own in sets.values())


def test_tables_hold_what_the_screen_shows():
    assert list(checked("merged-cells-covariate").study.covariates.values())[1] == [
        0,
        0,
        0,
        1,
        1,
        0,
        0,
        0,
        1,
        1,
    ]
    assert list(checked("merged-cells-samples").variants.samples_per_population.values()) == [4] * 10
    sexes = checked("adjust-sex-unknown-code").study.adjusted_for["sex"]
    assert (sexes[1], sexes[6]) == (1.5, 2)


@pytest.mark.parametrize(
    ("name", "contigs"), [("contigs-padded-with-zeros", 12), ("contigs-refseq-accessions", 1)]
)
def test_contigs_that_are_the_same_join(name, contigs, tmp_path):
    run(folder := copy(name, tmp_path), "work/genes.json")
    joined = read_json(folder / "work/genes.json")
    assert len(joined["renaming"]) == contigs and not joined["warnings"]


@pytest.mark.parametrize(
    ("name", "loci"),
    [
        ("plink-chromosome-zero", 7),
        ("stacks-contig-un", 8),
        ("adjust-plate-numbers", 0),
        ("gatk-no-reads-as-ref", 0),
    ],
)
def test_the_right_loci_are_listed(name, loci, tmp_path):
    run(folder := copy(name, tmp_path), "results/loci.tsv")
    assert len(result(folder, "loci.tsv")) == loci


def test_structural_variants_are_named_with_their_key():
    assert "structural_variants: true" in " ".join(checked("structural-variants-advice").preview.warnings)


def test_a_netcdf_variable_is_read():
    assert checked("netcdf-advice-fails").study.covariates["thetao_mean"][:2] == pytest.approx([19.1, 18.2])


def test_a_clone_counts_once_and_makes_no_strangers(tmp_path):
    run(folder := copy("clones-all-counted", tmp_path), "explore")
    assert result(folder, "diversity.tsv").set_index("population")["size"]["P10"] == 6
    assert not read_json(folder / "work/study/samples.json")["warnings"]


def test_plinks_23_is_x(tmp_path):
    run(folder := copy("plink-x-as-23-and-fam-sex", tmp_path), "results/loci.tsv")
    assert "g930" in result(folder, "loci.tsv")["genes"][0]
    assert "follow sex at 23:" in read_json(folder / "work/study/background.json")["warnings"][0]


def test_flagged_loci_drive_nothing(tmp_path):
    run(
        folder := copy("flagged-loci-drive-gene-sets", tmp_path),
        "results/gene_sets.tsv",
        "work/offset/effects.npz",
    )
    assert result(folder, "gene_sets.tsv")["q"].min() > 0.05
    assert "plain distance" in (folder / "logs/offset_effects.log").read_text()


def test_a_cancelled_job_is_tried_again(tmp_path):
    folder = copy("slurm-cancelled-job-hangs", tmp_path)
    waits = "--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"
    command = [sys.executable, "-m", "bayenv_core.cli", "run", "--profile", "slurm", *waits]
    environment = os.environ | {"PATH": f"{folder / 'bin'}:{os.environ['PATH']}"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, timeout=300)
    assert done.returncode and len((folder / "submitted.txt").read_text().splitlines()) >= 3
