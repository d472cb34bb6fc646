import gzip

from support import run_command


def test_export_expands_patterns_of_rasters(tmp_path):
    run_command("bayenv", "init", "--example", tmp_path)
    config = tmp_path / "config.yaml"
    config.write_text(config.read_text().replace(".tif", "*.tif"))
    names = [line.split("\t")[0] for line in (tmp_path / "populations.tsv").read_text().splitlines()[1:]]
    rows = [["chrom", "pos", "id", "ref", "alt", *names], ["1", "1", ".", "A", "C", *["3,4"] * len(names)]]
    table = "".join("\t".join(row) + "\n" for row in rows)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/counts.tsv.gz").write_bytes(gzip.compress(table.encode()))
    result = run_command("bayenv", "export", "baypass", tmp_path)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "export/baypass/covariates.txt").read_text().split() == ["temperature", "rainfall"]
