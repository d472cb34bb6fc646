"""Values in tables that are not what they seem: batch numbers, codes, merged cells, sizes that disagree."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayenv_core import api
from bayenv_core.errors import InputError
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study

HOMES = np.repeat([f"p{number}" for number in range(10)], 4)
HEAT = np.repeat([3, 9, 5, 12, 4, 10, 7, 14, 1, 8], 4)


def study(folder, columns, **keys):
    table = pd.DataFrame(
        {"sample": [f"s{number}" for number in range(40)], "population": HOMES, "heat": HEAT}
    )
    table.assign(**columns).to_csv(folder / "samples.csv", index=False)
    return load_study(
        load_config({"variants": "-", "samples": "samples.csv", "covariates": ["heat"], **keys}, folder)
    )


def test_numbered_batches_are_adjusted_for_as_named_ones_are(tmp_path):
    lanes = np.random.default_rng(1).integers(11, 14, 40)
    numbered, named, amounts = (
        list(study(tmp_path, {"x": values}, adjust_for=["x"]).adjusted_for.values())
        for values in (lanes, [f"L{lane}" for lane in lanes], lanes * 1.0)
    )
    assert numbered == named and len(named) == 3 and len(amounts) == 1
    assert len(study(tmp_path, {"x": 100 * HEAT**2}, adjust_for=["x"]).adjusted_for) == 1


@pytest.mark.parametrize(("sexes", "share"), [("F M U ?", 0.5), ("2 1 -9 0", 1.5), ("0 1 1 U", 2 / 3)])
def test_an_unknown_sex_is_no_value(tmp_path, sexes, share):
    column = sexes.split() + sexes.split()[:1] * 36
    (values,) = study(tmp_path, {"Sex": column}, adjust_for=["Sex"]).adjusted_for.values()
    assert values[0] == pytest.approx(share)


def test_an_offset_needs_something_left_of_each_covariate(tmp_path):
    (tmp_path / "new.csv").write_text("population,heat\n" + "".join(f"p{number},9\n" for number in range(10)))
    with pytest.raises(InputError, match="'depth'.*'heat'"):
        study(
            tmp_path,
            {"depth": 2.5 - HEAT / 7},
            adjust_for=["depth"],
            offset={"scenarios": {"new": "new.csv"}},
        )


def test_a_scenario_in_other_units_stops_the_run_unless_confirmed(tmp_path):
    rows = (f"p{number},{heat + 275}\n" for number, heat in enumerate(HEAT[::4]))
    (tmp_path / "new.csv").write_text("population,heat\n" + "".join(rows))
    offset = {"scenarios": {"new": "new.csv"}}
    with pytest.raises(InputError, match=r"confirm: \[scenario_units\]"):
        study(tmp_path, {}, offset=offset)
    assert study(tmp_path, {}, offset=offset, confirm=["scenario_units"]).scenarios


def test_merged_cells_have_their_value_and_a_merged_title_stays_a_title(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["My sites"],
        ["population", "heat", "rain"],
        ["a", 1, 7],
        ["b", 2],
        ["c", 5],
        ["d"],
        ["e", 3, 4],
    ]:
        book.active.append(row)
    for cells in ("A1:C1", "C3:C4", "B5:C6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "sites.xlsx")
    config = load_config(
        {"variants": "-", "populations": "sites.xlsx", "covariates": ["heat", "rain"]}, tmp_path
    )
    assert load_study(config).covariates == {"heat": [1, 2, 5, 5, 3], "rain": [7, 7, 5, 5, 4]}


def test_pool_sizes_must_agree_even_with_no_ploidy(tmp_path):
    (tmp_path / "p.csv").write_text(
        "population,pool_individuals,pool_chromosomes\na,20,40\nb,30,30\nc,25,50\n"
    )
    with pytest.raises(InputError, match="line 3: Pool 'b'"):
        load_study(load_config({"variants": "-", "populations": "p.csv"}, tmp_path))


def test_the_api_refuses_codes_and_gives_no_offset_above_one():
    total = pd.DataFrame(20, range(60), list("abcdef"))
    alt, today = total - np.random.default_rng(1).integers(2, 19, total.shape), np.arange(6.0)
    with pytest.raises(InputError, match="-32768 for population 'f'"):
        api.scan(alt, total, 0.03 * np.eye(6), [1, 2, 3, 4, 5, -32768])
    with pytest.raises(InputError, match="scenario.*-9999 for population 'a'"):
        api.genetic_offset(alt, total, today, [-9999, 2, 3, 4, 5, 6])
    assert api.genetic_offset(alt, total, today, today + 5000).offsets["offset"].max() == 1
