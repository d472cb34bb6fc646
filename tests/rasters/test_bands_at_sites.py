"""Covariates read from GeoTIFFs."""

import shutil
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import rasterio
from made_rasters import GRID, SHAPE, SITES, climate, climate_cells, study_at, write_raster, write_table
from rasterio.shutil import copy as copy_raster
from rasterio.transform import from_origin
from scipy.io import netcdf_file
from support import SHARED, needs_shared

from bayenv_core.errors import InputError
from bayenv_core.rasters import geotiff

EXPECTED = climate(*np.array(list(SITES.values())).T)
HALF_A_CELL = {"bio_1": 0.076, "bio_12": 2.6}


@pytest.fixture
def folder(tmp_path):
    write_raster(tmp_path / "bio.tif", climate_cells())
    return tmp_path


def assert_is_the_climate(study, names=("bio_1", "bio_12")):
    assert list(study.covariates) == list(names)
    for name, true in zip(names, EXPECTED, strict=True):
        assert study.covariates[name] == pytest.approx(EXPECTED[true], abs=HALF_A_CELL[true])


def test_bands_are_found_however_their_number_is_written(folder):
    names = ["BIO01", "bio 12"]
    assert_is_the_climate(study_at(folder, rasters="bio.tif", covariates=names), names)


def test_with_no_covariates_listed_every_band_is_one(folder):
    assert_is_the_climate(study_at(folder, rasters="bio.tif"))
    assert study_at(folder, rasters="bio.tif", covariates="none").covariates == {}


def test_a_file_of_one_band_is_known_by_its_name(folder):
    files = [
        write_raster(folder / f"wc2.1_30s_{name}.tif", {0: cells}) for name, cells in climate_cells().items()
    ]
    assert_is_the_climate(study_at(folder, rasters=files, covariates=["bio1", "bio12"]), ["bio1", "bio12"])
    with pytest.raises(InputError, match="'bio' could be band 1 .* or band 1"):
        study_at(folder, rasters=files, covariates=["bio"])


def test_worldclims_numbered_futures_are_bioclim(folder):
    write_raster(
        folder / "wc2.1_bioc_ssp585.tif", {f"wc2_{n}": n * climate_cells()["bio_1"] for n in range(1, 20)}
    )
    study = study_at(folder, rasters="wc2.1_bioc_ssp585.tif", covariates=["bio_1", "bio_12"])
    assert np.divide(study.covariates["bio_12"], study.covariates["bio_1"]) == pytest.approx(12)


def test_scale_and_offset_are_applied(folder):
    packed = {name: np.round((cells + 273.15) * 100) for name, cells in climate_cells().items()}
    write_raster(folder / "packed.tif", packed, dtype="int32", scales=[0.01] * 2, offsets=[-273.15] * 2)
    assert_is_the_climate(study_at(folder, rasters="packed.tif"))


@pytest.mark.parametrize(
    ("crs", "grid", "shape"),
    [
        ("EPSG:3035", from_origin(4_300_000, 3_020_000, 2000, 2000), (200, 180)),
        ("EPSG:4326", rasterio.Affine(0.05, 0, 10, 0, 0.05, 47), SHAPE),  # south up
        ("EPSG:4326", from_origin(9, 50, 0.02, 0.02) @ rasterio.Affine.rotation(-10), (230, 270)),
    ],
)
def test_a_raster_on_another_grid_agrees_with_its_twin(folder, crs, grid, shape):
    write_raster(folder / "twin.tif", climate_cells(grid, shape, crs), grid, crs)
    assert_is_the_climate(study_at(folder, rasters="twin.tif"))


def test_longitudes_from_0_to_360_are_the_same_places(folder):
    write_raster(folder / "west.tif", climate_cells(), from_origin(310, 50, 0.05, 0.05))
    assert_is_the_climate(
        study_at(folder, {name: (x - 60, y) for name, (x, y) in SITES.items()}, rasters="west.tif")
    )


def test_bands_and_columns_keep_the_order_of_the_config(folder):
    sites = {name: (*place, number, "xy"[number % 2]) for number, (name, place) in enumerate(SITES.items())}
    names = ["soil", "bio_12", "bio"]
    study = study_at(folder, sites, ("x", "y", "bio", "soil"), rasters="bio.tif", covariates=names)
    assert list(study.covariates) == ["soil=y", "bio_12", "bio"]
    assert list(study.file_names.values()) == names
    assert study.covariates["bio"] == list(range(6))


def test_each_sample_is_read_at_its_own_place(folder):
    write_raster(folder / "bowl.tif", {"bowl": (np.indices(SHAPE)[1] - 40) ** 2})
    rows = [
        (f"s{n}", name, 12.01 + 0.05 * step, 48)
        for n, (name, step) in enumerate(zip("aabbcc", (-3, 3, 0, 0, 1, 5), strict=True))
    ]
    write_table(folder / "samples.tsv", ("sample", "population", "lon", "lat"), *rows)
    study = study_at(folder, populations=None, samples="samples.tsv", rasters="bowl.tif")
    assert study.covariates == {"bowl": [9, 0, 13]}


@pytest.mark.parametrize(("code", "declared"), [(np.nan, None), (-1.1, -1.1), (-9999, None), (-3.4e38, None)])
def test_a_site_on_no_data_takes_the_nearest_cell(folder, code, declared):
    cells = climate_cells()["bio_12"]
    cells[:, :11] = code  # the sea reaches 10.55 °E
    write_raster(folder / "coast.tif", {"rain": cells}, nodata=declared)
    study = study_at(folder, {name: SITES[name] for name in "abcd"}, rasters="coast.tif")
    assert study.covariates["rain"][0] == pytest.approx(657.5)
    assert "at 'a', so the nearest cell with data was used, up to 4.0 km away" in study.warnings[0]
    with pytest.raises(InputError, match=r"line 7: Site 'f'.* no data for 'rain' within 11 km"):
        study_at(folder, rasters="coast.tif")


def test_a_band_that_is_adjusted_for_gets_the_same_warning(folder):
    cells = climate_cells()
    cells["bio_12"][:, :11] = -9999
    write_raster(folder / "coast.tif", {"heat": cells["bio_1"], "rain": cells["bio_12"]})
    settings = {"rasters": "coast.tif", "covariates": ["heat"], "adjust_for": ["rain"]}
    study = study_at(folder, {name: SITES[name] for name in "abcd"}, **settings)
    assert any("at 'a', so the nearest cell with data was used" in text for text in study.warnings)


def test_an_inner_mask_is_no_data(folder):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(folder / "bio.tif", "r+") as file:
        file.write_mask(np.indices(SHAPE)[1] > 20)
    with pytest.raises(InputError, match="Site 'a'.* no data"):
        study_at(folder, rasters="bio.tif")


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda x, y: (y, x), "line 2: Site 'a'.*outside.*swapped"),
        (lambda x, y: (-x, y), "longitudes seem to have the wrong sign"),
        (lambda x, y: (x + 0.5, y), "line 6: Site 'e'.*outside.*Correct the coordinates"),
        (lambda x, y: (f"{y}N", f"{x}E"), "'49.52N', which is not a longitude.*swapped"),
        (lambda x, y: (x, y + 60), "not a latitude.*swapped"),
        (lambda x, y: (100 * x, 100 * y), "too large.*degrees and minutes"),
        (lambda x, y: (x, "49°61'"), "line 2.*not a latitude"),
        (lambda x, y: ("NA", y), "Too few populations have coordinates"),
    ],
)
def test_unsound_coordinates_are_refused_by_name(folder, slip, message):
    with pytest.raises(InputError, match=message):
        study_at(folder, {name: slip(*place) for name, place in SITES.items()}, rasters="bio.tif")


def test_minutes_written_as_decimals_are_doubted(folder):
    rng = np.random.default_rng(1)
    degrees = rng.integers([10, 47], [14, 50], (20, 2))
    for most, warned in ((0.59, True), (0.99, False)):
        sites = {
            f"p{n}": place.round(2) for n, place in enumerate(degrees + rng.uniform(0.02, most, (20, 2)))
        }
        doubted = pytest.raises(InputError, match="47°30'.*coordinates") if warned else nullcontext()
        with doubted:
            assert study_at(folder, sites, rasters="bio.tif").covariates


def test_a_population_with_no_coordinates_has_no_value(folder):
    study = study_at(folder, SITES | {"b": ("NA", "NA")}, rasters="bio.tif")
    assert [value is None for value in study.covariates["bio_1"]] == [name == "b" for name in SITES]
    assert "no coordinates for 'b'" in study.warnings[0]


def test_what_cannot_give_a_covariate_is_refused(folder):
    write_raster(folder / "flat.tif", {"flat": np.ones(SHAPE)})
    write_raster(folder / "nowhere.tif", climate_cells(), from_origin(4e6, 3e6, 1000, 1000), None)
    (folder / "cut.tif").write_bytes(
        write_raster(folder / "cut.tif", {0: np.ones(SHAPE)}).read_bytes()[:5000]
    )
    for config, message in [
        (
            {"rasters": "bio.tif", "covariates": "bio_2"},
            "'bio_2' is neither.*The bands are 'bio_1', 'bio_12'",
        ),
        ({"rasters": "bio.tif", "header": ("east", "north")}, "Add `longitude` and `latitude`"),
        ({"rasters": "flat.tif"}, "'flat' is constant"),
        ({"rasters": "nowhere.tif"}, "where on Earth"),
        ({"rasters": "cut.tif"}, "cut.tif: The raster is damaged or cut short"),
    ]:
        with pytest.raises(InputError, match=message):
            study_at(folder, **config)


def test_a_study_without_rasters_does_not_import_rasterio():
    code = (
        "import sys, bayenv_core.study.load, bayenv_core.offset.results; sys.exit('rasterio' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def assert_equals_gdal(folder, raster, places):
    study = study_at(folder, {f"p{n}": place for n, place in enumerate(places)}, rasters=raster)
    lines = "".join(f"{x} {y}\n" for x, y in places)
    printed = subprocess.run(
        ["gdallocationinfo", "-valonly", "-wgs84", raster],
        input=lines,
        text=True,
        capture_output=True,
        check=True,
    )
    theirs = np.array(printed.stdout.split(), float).reshape(len(places), -1)
    assert not np.isnan(theirs).any()
    np.testing.assert_allclose(np.array(list(study.covariates.values())).T, theirs, rtol=1e-13)


needs_gdal = pytest.mark.skipif(not shutil.which("gdallocationinfo"), reason="gdallocationinfo is absent")


@needs_gdal
def test_sites_on_the_edges_of_cells_fall_where_gdal_puts_them(folder):
    places = [np.round(GRID @ (n, n), 2).tolist() for n in range(1, SHAPE[0])]
    assert_equals_gdal(folder, folder / "bio.tif", places)


@needs_gdal
@needs_shared
def test_public_rasters_give_what_gdal_gives(tmp_path):
    public = SHARED / "data" / "climate"
    rasters = sorted(public.glob("*.tif"))
    assert rasters
    for raster in rasters:
        assert_equals_gdal(
            tmp_path, raster, pd.read_csv(public / "sites.csv")[["x", "y"]].to_numpy().tolist()
        )


def test_a_band_and_a_column_of_its_name_must_agree_unless_confirmed(folder):
    read = study_at(folder, rasters="bio.tif").covariates["bio_1"]
    for shift, warnings in ((0, 0), (1, 1)):
        sites = {
            name: (*SITES[name], round(value + shift, 3)) for name, value in zip(SITES, read, strict=True)
        }
        study = study_at(folder, sites, ("lon", "lat", "bio_1"), rasters="bio.tif", confirm=["bands"])
        assert (study.covariates["bio_1"], len(study.warnings)) == (read, warnings)
    with pytest.raises(InputError, match="confirm: .bands."):
        study_at(folder, sites, ("lon", "lat", "bio_1"), rasters="bio.tif")


@pytest.mark.parametrize("order", [("lat", "lon"), ("lon", "lat")])
@pytest.mark.parametrize("northward", [False, True])
def test_each_variable_of_a_netcdf_file_is_a_band(tmp_path, northward, order):
    step = -1 if northward else 1
    axes = {"lat": (49.975 - 0.05 * np.arange(60))[::step], "lon": 10.025 + 0.05 * np.arange(80)}
    with netcdf_file(tmp_path / "bio.nc", "w") as file:
        for (name, values), units in zip(axes.items(), ("degrees_north", "degrees_east"), strict=True):
            file.createDimension(name, len(values))
            variable = file.createVariable(name, "d", (name,))
            variable[:], variable.units = values, units
        for name, cells in climate_cells().items():
            variable = file.createVariable(name, "h", order)
            stored = np.rint(20 * cells[::step])
            variable[:], variable.scale_factor = stored if order[0] == "lat" else stored.T, 0.05
    assert_is_the_climate(study_at(tmp_path, rasters="bio.nc"))


def test_a_netcdf_variable_may_have_two_codes_for_no_data(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, units, first in (("lat", "degrees_north", 40), ("lon", "degrees_east", 10)):
            file.createDimension(name, 3)
            variable = file.createVariable(name, "d", (name,))
            variable[:], variable.units = first + np.arange(3), units
        variable = file.createVariable("tas", "f", ("lat", "lon"))
        variable[:], variable._FillValue, variable.missing_value = (
            [-5, 7, 1e20],
            np.float32(1e20),
            np.float32(-5),
        )
    raster = geotiff.describe(tmp_path / "a.nc")
    with geotiff.open_cells(raster) as dataset:
        row = geotiff.read_cells(raster, dataset, [0], ((0, 1), (0, 3)))[0, 0]
    assert row == pytest.approx([np.nan, 7, np.nan], nan_ok=True)


@pytest.mark.parametrize(("driver", "suffix"), [("AAIGrid", "asc"), ("EHdr", "bil")])
def test_esri_grids_are_read(tmp_path, driver, suffix):
    for name, cells in climate_cells().items():
        copy_raster(
            write_raster(tmp_path / "one.tif", {1: cells}), tmp_path / f"{name}.{suffix}", driver=driver
        )
    assert_is_the_climate(study_at(tmp_path, rasters=[f"bio_1.{suffix}", f"bio_12.{suffix}"]))
