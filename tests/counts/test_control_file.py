"""Bayenv2's custom: control SNPs in a file of their own, and an Ω whose order is that of the counts."""

import contextlib

import numpy as np
import pytest

from bayenv_core.counts.convert import control_reading, count_controls
from bayenv_core.counts.store import CountStore
from bayenv_core.errors import InputError
from bayenv_core.omega.matrix_file import write_omega
from bayenv_core.run.check import check_study
from bayenv_core.study.config import load_config


@pytest.fixture
def check(tmp_path):
    files = {
        "populations": "population\na\nb\nc\n",
        "snps": "1 9 2 8 3 7\n4 6 5 5 6 4\n",
        "map": "chr1 100\nchr2 200\n",
        "controls": "5 5 4 6 3 7\n0 9 0 9 0 9\n2 8 2 8 1 9\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with contextlib.chdir(tmp_path):
        yield lambda **keys: check_study(
            load_config({"variants": "snps", "populations": "populations", **keys})
        )


def test_controls_are_counted_without_the_scans_map_and_regions(check, tmp_path):
    filters = {"regions": ["chr1"], "exclude_populations": ["b"]}
    checked = check(snp_map="map", omega={"control_file": "controls"}, filters=filters)
    assert checked.control_snps == 3
    reading = control_reading(checked.config, checked.variants.format)
    count_controls(reading, checked.study.design, tmp_path / "work/store", tmp_path / "work/account")
    store = CountStore(tmp_path / "work/store")
    assert store.read(0, store.snps).alt_counts.tolist() == [[5, 3], [2, 1]]


@pytest.mark.parametrize(
    ("text", "message"),
    [("rs1\nrs2\n", "goes in `omega.control_list`"), ("1 9 2 8\n", "columns for 2 population")],
)
def test_controls_that_do_not_fit_are_refused_before_the_run(check, tmp_path, text, message):
    (tmp_path / "controls").write_text(text)
    with pytest.raises(InputError, match=f"controls.*{message}"):
        check(omega={"control_file": "controls"})


def test_an_omega_in_another_order_stops_where_the_counts_have_no_names(check, tmp_path):
    def warned(order, **keys):
        write_omega(tmp_path / "omega", order, np.eye(len(order)))
        warnings = check(omega={"file": "omega"}, **keys).warnings
        return [warning for warning in warnings if "Ω's order" in warning]

    with pytest.raises(InputError, match="the table has 'b', 'c', and omega has 'c', 'b'"):
        warned("acb")
    assert len(warned("acb", confirm=["population_order"])) == 1
    assert warned("axbc") == []
    (tmp_path / "snps").write_text("chrom\tpos\tid\tref\talt\ta\tb\tc\n1\t1\t.\tA\tC\t1,2\t3,4\t5,6\n")
    assert warned("acb") == []
