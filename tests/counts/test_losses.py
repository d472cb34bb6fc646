"""Missing data and heavy filters, in the account, the check and the report."""

import contextlib

import pytest
from variants.helpers import count, individuals, pools, populations, write, write_plink, write_vcf

from bayenv_core.report.templates import environment
from bayenv_core.run.check import check_study, summary
from bayenv_core.study.config import load_config
from bayenv_core.study.design import Study

DESIGN = individuals(north="a b c", south="d")
CALLS = ["0/1 0/0 0/0 0/1", "0/1 0/0 ./. ./.", "0/1 0/0 0/0 ./.", "0/1 1/1 0/0 ./."]


def calls(path, chrom=1):
    return write_vcf(
        path, "a b c d", "\n".join(f"{chrom} {n} A C . GT {row}" for n, row in enumerate(CALLS, 1))
    )


def table(path, rows):
    lines = (f"1 {pos} . A C {row}" for pos, row in enumerate(rows, 1))
    return write(path, "\n".join(["chrom pos id ref alt north south east", *lines]))


def test_missing_calls_are_counted_over_files_and_formats(tmp_path):
    dosages = [[-1 if "." in call else call.count("1") for call in row.split()] for row in CALLS]
    sites = [(1, f"s{pos}", pos, "C", "A") for pos in range(1, 5)]
    bed = write_plink(tmp_path / "p", [(0, name) for name in "abcd"], sites, dosages)
    for variants in ([calls(tmp_path / "x"), calls(tmp_path / "y", 2)], bed):
        counted = count(variants, DESIGN)
        assert counted.account["missing"] == {
            "likelihoods": False,
            "of_calls": True,
            "overall": pytest.approx(4 / 16),
            "shares": pytest.approx([1 / 12, 3 / 4]),
            "mean_depths": [5.5, 0.5],
        }
        assert "Most calls are missing in these populations: south (75%)." in counted.warnings


@pytest.mark.parametrize("kind, unit", [(pools, "reads"), (populations, "allele copies")])
def test_without_calls_it_is_the_snps_with_no_data(kind, unit, tmp_path):
    design = kind("north", "south", "east")
    counted = count(table(tmp_path / "t", ["20,10 0,0 9,21"] * 3 + ["20,10 5,25 9,21"]), design)
    assert counted.account["missing"]["shares"] == [0, 0.75, 0]
    assert f"Most SNPs are missing (no {unit}) in these populations: south (75%)" in counted.warnings
    thin = count(table(tmp_path / "t", ["20,10 1,1 9,21"]), design)
    assert f"few {unit} per SNP, where 30 is usual: south (2.0)" in thin.warnings
    assert count(table(tmp_path / "t", ["20,10 0,0 9,21", "20,10 9,9 9,21"]), design).warnings == ""


@pytest.mark.parametrize(
    "filters, cause",
    [
        ({"min_depth": 10}, "`filters.min_depth: 10` drops 3, of which 3 fail in south"),
        ({"max_depth": 40}, "`filters.max_depth: 40` drops 3, of which 3 fail in east"),
        ({"min_maf": 0.45}, "`filters.min_maf: 0.45` drops 3"),
        ({"min_depth": 5}, None),
        ({"regions": ["1:4-4"]}, None),
    ],
)
def test_a_filter_that_drops_most_snps_is_named(filters, cause, tmp_path):
    path = table(tmp_path / "t", ["20,10 4,4 50,10"] * 3 + ["15,15 9,9 15,15"])
    warnings = count(path, pools("north", "south", "east"), **filters).warnings
    assert f"drop most SNPs (3 of 4): {cause}" in warnings if cause else "drop most" not in warnings


def test_the_check_shows_both(tmp_path):
    calls(tmp_path / "v")
    write(tmp_path / "s", "sample population\na north\nb north\nc north\nd south")
    write(tmp_path / "p", "population x\nnorth 1\nsouth 2")

    def shown(**filters):
        config = load_config({"variants": "v", "samples": "s", "populations": "p", "filters": filters})
        with contextlib.chdir(tmp_path):
            return " ".join(summary(check_study(config)).split())

    for part in ("25.0% of the calls", "south 1 75.0%", "Warning: Most calls are missing"):
        assert part in shown()
    for part in ("missing calls above max_missing: 3", "Warning: The filters drop most SNPs (3 of 4)"):
        assert part in shown(max_missing=0.5)


def test_the_reports_part(tmp_path):
    template, study = environment({}).get_template("missing.html"), Study(DESIGN, {}, {})
    account = count(calls(tmp_path / "v"), DESIGN).account
    html = template.render(records=account, study=study)
    assert "<b>25.0%</b>" in html and "south, at 75.0%" in html and ">8.3%<" in html
    del account["missing"]  # as in a study counted by an earlier version
    assert not template.render(records=account, study=study).strip()
