import pysam

from bayenv_core.variants.bam import stream_mpileup

SAM = "@SQ\tSN:c\tLN:9\nread\t0\tc\t3\t60\t1M\t*\t0\t0\tA\tI\n"


def test_a_studys_own_python_files_are_not_imported(tmp_path, monkeypatch):
    (tmp_path / "reads.sam").write_text(SAM)
    pysam.sort("-o", str(tmp_path / "reads.bam"), str(tmp_path / "reads.sam"))
    for name in ("random", "json"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a script of the study')")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")  # as under `python -m`
    assert b"".join(stream_mpileup("reads.bam", [["reads.bam"]])).startswith(b"c\t3\tN\t1\t")


def test_the_child_finds_modules_where_its_parent_does(tmp_path, monkeypatch):
    (tmp_path / "pysam").mkdir()
    (tmp_path / "pysam/__init__.py").touch()
    (tmp_path / "pysam/samtools.py").write_text("def mpileup(*words, **options): print('found here')")
    monkeypatch.syspath_prepend(tmp_path)
    assert b"".join(stream_mpileup("reads.bam", [[]])) == b"found here\n"
