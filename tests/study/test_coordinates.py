"""Longitude and latitude in the tables."""

import pytest

from bayenv_core.study.config import load_config
from bayenv_core.study.coordinates import read_angle
from bayenv_core.study.load import load_study


def study_of(folder, populations, samples=None):
    tables = {"populations": populations, "samples": samples}
    for name, text in tables.items():
        (folder / name).write_text(text or "", encoding="utf-8")
    return load_study(load_config({"variants": "-", **{k: k for k in tables if tables[k]}}, folder))


@pytest.mark.parametrize(
    "cell",
    [
        *("-0.5125", "−0,5125", "0.5125 W", "W0.5125°", "-5.125e-01", "0°30'45\"W", "0º 30′ 45″ S"),
        *("-0 30 45", "-0:30:45", "-0d30m45s", "0d30m45sW", "S 0°30.75'", "0°30'45''w", "-.5125"),
        "－０．５１２５",
    ],
)
def test_every_spelling_of_an_angle_gives_the_same_degrees(cell):
    assert read_angle(cell)[0] == pytest.approx(-0.5125)


def test_seconds_are_not_south():
    assert read_angle("29d30m36s") == (pytest.approx(29.51), "")


@pytest.mark.parametrize(
    "cell", ["51°61'", "51.5°30'", "-51 N", "N 51 S", "47.123.456", "near Oslo", "1 2 3 4"]
)
def test_what_is_no_angle_is_not_read(cell):
    assert read_angle(cell) is None


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Lat\tLong", "47.125\t-91.25"),
        ("decimalLatitude\tdecimalLongitude", "47,125\t268,75"),
        ("Latitude (°N)\tLongitude (°W)", "47.125\t91.25"),
        ("lat_dd\tlon_W", "47.125\t-91.25"),
        ("latitude\tlongitude", "47°07'30\"N\t91°15'W"),
    ],
)
def test_coordinates_are_found_under_their_usual_names(tmp_path, header, cells):
    study = study_of(tmp_path, f"population\t{header}\na\t{cells}\nb\tNA\tNA\n")
    assert study.coordinates == [[-91.25, 47.125], None]


def test_samples_are_averaged_across_the_date_line(tmp_path):
    samples = "sample,population,lon,lat\ns1,a,179,10\ns2,a,-177,12\ns3,b,5,6\ns4,b,,\n"
    assert study_of(tmp_path, "population\na\nb\n", samples).coordinates == [[-179, 11], [5, 6]]


@pytest.mark.parametrize("table", ["lon,lat\na,500000,4100000\nb,1,2", "x,y\na,1,2\nb,3,4", "lat\na,1\nb,2"])
def test_a_study_without_rasters_needs_no_sound_coordinates(tmp_path, table):
    assert study_of(tmp_path, f"population,{table}\n").coordinates == [None, None]


@pytest.mark.parametrize("cell", ["unknown", "47°61'", "4712.5"])
def test_an_unreadable_coordinate_costs_only_its_own_site(tmp_path, cell):
    study = study_of(tmp_path, f"population\tlon\tlat\na\t8\t47\nb\t9\t{cell}\nc\t10\t49\n")
    assert study.coordinates == [[8, 47], None, [10, 49]]
    assert "line 3" in study.warnings[0] and "no coordinates are used for 'b'" in study.warnings[0]
    samples = f"sample\tpop\tlon\tlat\ns1\ta\t8\t47\ns2\ta\t9\t{cell}\ns3\tb\t10\t49\n"
    assert study_of(tmp_path, "population\na\nb\n", samples).coordinates == [[8, 47], [10, 49]]


def test_swapped_columns_give_no_coordinates_until_they_are_renamed(tmp_path):
    rows = "\na,41,-95\nb,42,-93\nc,43,-88\n"
    study = study_of(tmp_path, "population,lon,lat" + rows)
    assert study.coordinates == [None] * 3 and "exchange the columns' names" in study.warnings[0]
    assert study_of(tmp_path, "population,lat,lon" + rows).coordinates == [[-95, 41], [-93, 42], [-88, 43]]
