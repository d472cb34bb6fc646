"""A run or an export replaces only what it wrote, notices every change to an input, and names no folder."""

import errno
import os
import re
import shutil
from fnmatch import fnmatchcase

import pytest
from support import ROOT, run_command, run_workflow
from tiny_study import configure, copy_study, rules_run, write_study

from bayenv_core import files
from bayenv_core.run.folder import OUTPUTS
from bayenv_core.study.inputs import stamp


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Its populations are all alike, its files are named by full paths, and the home cannot be written."""
    folder = write_study(tmp_path_factory.mktemp("ann") / "study", 300)
    header, *rows = (line.split("\t") for line in (folder / "counts.tsv").read_text().splitlines())
    lines = [header, *(row[:5] + row[5:6] * 8 for row in rows)]
    (folder.parent / "alike.tsv").write_text("".join("\t".join(line) + "\n" for line in lines))
    configure(folder, variants=str(folder.parent / "alike.tsv"), regions={"annotation": "genes.bed"})
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    environment = {
        "NUMBA_CACHE_DIR": cache,
        **os.environ,
        "XDG_CACHE_HOME": str(folder / "genes.bed" / "cache"),
    }
    done = run_command("bayenv", "run", "--cores", 1, cwd=folder, env=environment)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return copy_study(finished, tmp_path / "study")


def test_results_name_no_folder(finished):
    for name in ("report.html", "records.tsv"):
        text = (finished / "results" / name).read_text(encoding="utf-8")
        assert "alike.tsv" in text and str(finished.parent) not in text


def test_the_list_of_outputs_has_every_rules(finished):
    rules = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "workflow/rules").glob("*.smk"))
    declared = re.findall(
        r'"((?:results|work)/[^"]*)"', "".join(re.findall(r"output:(.*?)log:", rules, re.S))
    )
    names = [name.replace("{scan}", "study") for name in declared]
    names += [path.relative_to(finished).as_posix() for path in finished.glob("[rw]*/**/*.*")]
    covered = [any(fnmatchcase(name + end, each) for each in OUTPUTS for end in ("", "/x")) for name in names]
    assert (
        len(declared) > 40 and [name for name, is_in in zip(names, covered, strict=True) if not is_in] == []
    )


@pytest.mark.parametrize(
    "name", ["figures/loci_edited.pdf", "candidates/selection-temp.checked.tsv", "tracks/mine/a"]
)
def test_a_users_file_stops_the_run_before_anything_is_deleted(study, name):
    files.write_text(study / "results" / name, "mine")
    configure(study, variants="counts.tsv")
    before = set(study.glob("results/**/*"))
    done = run_workflow(study)
    assert done.returncode and name.removesuffix("/a") in done.stderr and "Traceback" not in done.stderr
    assert set(study.glob("results/**/*")) == before


def test_another_programs_results_are_not_replaced_by_a_first_run(tmp_path):
    files.write_text(write_study(tmp_path, 50) / "results/report.html", "mine")
    assert "results/report.html" in run_workflow(tmp_path).stderr
    assert (tmp_path / "results/report.html").read_text() == "mine"


def test_the_files_of_a_covariate_that_is_gone_are_ours(study):
    configure(study, variants="counts.tsv", covariates=["lineage"])
    assert run_command("bayenv", "check", cwd=study).returncode == 0


def test_an_input_among_the_results_is_refused(study):
    (study / "link.bed").symlink_to("results/tracks/xtx.regions.bed")
    configure(study, filters={"regions": ["link.bed"]})
    assert "would overwrite" in run_command("bayenv", "check", cwd=study).stderr


def test_an_input_that_is_replaced_by_an_older_file_is_read_again(study):
    assert rules_run(run_workflow(study, "--dry-run")) == []
    (study / "genes.bed").write_text("chr1\t2000\t90000\tgeneA\n")
    os.utime(study / "genes.bed", (1e9, 1e9))
    rules = rules_run(run_workflow(study, "--dry-run"))
    assert "genes" in rules and "convert" not in rules


def test_a_large_file_is_known_by_its_date_too(tmp_path):
    (path := tmp_path / "large").write_bytes(bytes(3 * 2**20))
    before = stamp(path)
    os.utime(path, (1e9, 1e9))
    assert stamp(path) != before


def test_an_export_replaces_and_removes_only_its_own_files(study):
    def export():
        return run_command("bayenv", "export", "bayenv2", "--out", "out", cwd=study)

    assert export().returncode == 0
    (study / "out/covariates.txt").write_text("edited")
    assert "covariates.txt" in export().stderr
    configure(study, covariates=[])
    assert export().returncode == 0 and not (study / "out/environment.txt").exists()
    assert (study / "out/covariates.txt").read_text() == "edited"


@pytest.mark.parametrize(
    ("flags", "message"),
    [("-X", "Only test mode"), ("-t -m m -e out.bf -o out", "written over"), ("-t -m m -e units", "line 1")],
)
def test_bayenv2_loses_no_input_and_no_request(tmp_path, flags, message):
    (tmp_path / "snps").write_text("3\t5\t7\t\n7\t5\t3\t\n")
    (tmp_path / "m").write_text("0.1 0 0\n0 0.1 0\n0 0 0.1\n")
    (tmp_path / "units").write_text("10mm 25mm 31mm\n1 2 3\n")
    shutil.copy(tmp_path / "m", tmp_path / "out.bf")
    done = run_command("bayenv2", "-i", "snps", "-p", 3, *flags.split(), cwd=tmp_path)
    assert done.returncode == 1 and message in done.stderr


def test_a_full_disk_is_named_whatever_the_library_says(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(files.tempfile, "TemporaryFile", full)
    with pytest.raises(OSError, match="quota exceeded.*map.tif"), files.atomic(tmp_path / "map.tif"):
        raise OSError("Read failed. See previous exception for details.")
