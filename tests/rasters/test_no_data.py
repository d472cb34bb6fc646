"""Cells without a value, however they are marked: at sites, in maps, and in tables made from them."""

import numpy as np
import pytest
import rasterio
from made_rasters import GRID, SHAPE, SITES, climate_cells, study_at, write_raster
from rasterio.enums import ColorInterp
from rasterio.transform import from_origin

from bayenv_core.errors import InputError
from bayenv_core.rasters.bands import list_bands
from bayenv_core.rasters.geotiff import describe
from bayenv_core.rasters.warping import on_grid

INLAND = {name: SITES[name] for name in "abcd"}
SEA = np.indices(SHAPE)[1] < 11  # it reaches 10.55 °E, and so covers site a
STEPS = 20.0 + np.indices(SHAPE)[1]  # which every type can hold
CODES = [
    ("uint32", 2**32 - 1),
    ("uint16", 65535),
    ("int16", -32767),
    ("int16", 32767),
    ("int32", -(2**31)),
    ("int32", -99999),
    ("int32", 65535),
    ("uint8", 255),
    ("int8", -128),
    ("float32", 2**32 - 1),
    ("float32", 6553.5),
    ("float32", -999),
    ("float32", 9.96921e36),
    ("float64", 1e20),
]


def with_alpha(path, bands, dtype):
    alpha = np.where(SEA, 0, 1 if dtype == "float64" else 255)
    layers = {name: np.where(SEA, 0, cells) for name, cells in bands.items()} | {99: alpha}
    write_raster(path, layers, dtype=dtype, nodata=7 if len(bands) == 2 else None)
    with rasterio.open(path, "r+") as file:
        file.colorinterp = [ColorInterp.gray, *[ColorInterp.undefined] * (len(bands) - 1), ColorInterp.alpha]
    return path


def assert_the_sea_is_empty(path, name):
    study = study_at(path.parent, INLAND, rasters=path.name)
    assert study.covariates[name] == [31, 44, 61, 88]
    assert "no data at 'a', so the nearest cell" in study.warnings[0]
    band = next(band for band in list_bands([path]) if band.names[0] == name)
    finer = write_raster(path.parent / "finer.tif", {0: np.ones((120, 160))}, GRID @ GRID.scale(0.5))
    for grid, step in ((band.raster, 1), (describe(finer), 2)):
        with on_grid({name: band}, grid) as read:
            cells = read(((0, grid.height), (0, grid.width)))[0, ::step, ::step]
        np.testing.assert_array_equal(cells, np.where(SEA, np.nan, STEPS))
    return study


@pytest.mark.parametrize(("dtype", "code"), CODES)
def test_an_undeclared_code_is_no_data(tmp_path, dtype, code):
    path = write_raster(tmp_path / "rain.tif", {0: np.where(SEA, code, STEPS)}, dtype=dtype)
    assert_the_sea_is_empty(path, "rain")


@pytest.mark.parametrize("dtype", ["float32", "float64", "int16", "uint16", "uint8"])
@pytest.mark.parametrize("names", [[0], ["heat", "rain"], ["a", "b", "rain"]])
def test_an_alpha_band_marks_empty_cells_and_is_no_covariate(tmp_path, dtype, names):
    path = with_alpha(tmp_path / "rain.tif", dict.fromkeys(names, STEPS), dtype)
    assert len(assert_the_sea_is_empty(path, "rain").covariates) == len(names)


def test_an_inner_mask_holds_on_another_grid(tmp_path):
    path = write_raster(tmp_path / "rain.tif", {0: STEPS})
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
        file.write_mask(~SEA)
    assert_the_sea_is_empty(path, "rain")


def test_four_named_bands_of_bytes_are_four_covariates(tmp_path):
    bands = {"sand": STEPS, "silt": STEPS, "clay": STEPS, "stones": np.where(SEA, 0, STEPS)}
    write_raster(tmp_path / "soil.tif", bands, dtype="uint8")
    study = study_at(tmp_path, INLAND, rasters="soil.tif")
    assert (study.covariates["sand"][0], study.covariates["stones"][0], study.warnings) == (30, 0, [])


@pytest.mark.parametrize(("dtype", "value"), [("float32", -999), ("int32", 65535), ("uint8", 255)])
def test_a_possible_code_among_values_like_it_is_a_value(tmp_path, dtype, value):
    cells = value - np.abs(np.indices(SHAPE)[1] - 10)
    write_raster(tmp_path / "depth.tif", {0: cells}, dtype=dtype)
    study = study_at(tmp_path, INLAND, rasters="depth.tif")
    assert (study.covariates["depth"][0], study.warnings) == (value, [])


@pytest.mark.parametrize(
    "cell",
    [*(code for _, code in CODES if abs(code) > 255), 429496729.5, "4.29497e+09", -3276.8, 6280.35, -999999],
)
def test_a_table_refuses_the_same_codes_until_they_are_na(tmp_path, cell):
    sites = {"a": [410], "b": [cell], "c": [380], "d": [cell], "e": [395]}
    with pytest.raises(InputError, match="line 3: Covariate 'rain' is .* code for no data.* write NA"):
        study_at(tmp_path, sites, ["rain"], covariates=["rain"])
    mended = study_at(tmp_path, sites | {"b": ["NA"], "d": ["NA"]}, ["rain"], covariates=["rain"])
    assert mended.covariates["rain"] == [410, None, 380, None, 395]


@pytest.mark.parametrize("values", [[65535, 40000, 900], [255, 10, 20], [-999, -1200, -30], [99.99, 80, 3]])
def test_a_table_keeps_what_may_be_a_measurement(tmp_path, values):
    sites = {name: [value] for name, value in zip("abc", values, strict=True)}
    assert study_at(tmp_path, sites, ["x1"], covariates=["x1"]).covariates["x1"] == values


@pytest.mark.parametrize(
    ("crs", "grid"),
    [
        ("EPSG:27700", from_origin(100_000, 700_000, 10_000, 10_000)),  # on both sides of Greenwich
        ("EPSG:5070", from_origin(-2e6, 3e6, 50_000, 30_000)),
        ("EPSG:3832", from_origin(1e6, 2e6, 60_000, 60_000)),  # on both sides of the date line
        ("EPSG:4269", from_origin(-120, 50, 0.5, 0.5)),
        ("EPSG:4269", from_origin(240, 50, 0.5, 0.5)),
    ],
)
@pytest.mark.parametrize("west", [0, -180])
def test_a_global_raster_covers_any_grid_whichever_way_it_counts_longitude(tmp_path, crs, grid, west):
    east = np.cos(np.radians(west + 0.5 + np.indices((180, 360))[1]))
    (band,) = list_bands([write_raster(tmp_path / "world.tif", {0: east}, from_origin(west, 90, 1, 1))])
    target = describe(write_raster(tmp_path / "grid.tif", {0: np.ones(SHAPE)}, grid, crs))
    with on_grid({"world": band}, target) as read:
        found = read(((0, SHAPE[0]), (0, SHAPE[1])))[0]
    longitudes = 10 + (climate_cells(grid, SHAPE, crs)["bio_12"] - 600) / 100
    np.testing.assert_allclose(found, np.cos(np.radians(longitudes)), atol=0.01)
