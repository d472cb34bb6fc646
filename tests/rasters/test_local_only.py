"""No raster makes GDAL open another file or an address. Every pointer here leads to the test's own folder."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
from made_rasters import climate_cells, study_at, write_raster

from bayenv_core.errors import InputError
from bayenv_core.rasters.geotiff import describe, open_cells, read_cells
from bayenv_core.study.config import load_config

OPEN_FILES = Path("/proc/self/fd")
VRT = """<VRTDataset rasterXSize="80" rasterYSize="60"><SRS>EPSG:4326</SRS>
<GeoTransform>10, 0.05, 0, 50, 0, -0.05</GeoTransform>
<VRTRasterBand dataType="Float32" band="1"><SimpleSource>
<SourceFilename>{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""


@pytest.mark.parametrize("path", ["https://host.invalid/a.tif", "s3://bucket/a.tif", "/vsizip/a.zip/a.tif"])
def test_addresses_are_refused_as_the_config_is_read(path):
    for keys in ({"rasters": path}, {"offset": {"scenarios": {"later": ["a.tif", path]}}}):
        with pytest.raises(InputError, match="Only local files"):
            load_config({"variants": "-", "populations": "-", **keys})


def test_a_virtual_raster_is_refused_whatever_its_name(tmp_path):
    (tmp_path / "bio.tif").write_text(VRT.format(write_raster(tmp_path / "other.tif", climate_cells())))
    with rasterio.open(tmp_path / "bio.tif") as followed:
        assert followed.read(1).min() > 10
    with pytest.raises(InputError, match="not a GeoTIFF"):
        study_at(tmp_path, rasters="bio.tif")


def test_a_geotiff_that_names_a_file_of_overviews_is_refused(tmp_path):
    with rasterio.open(write_raster(tmp_path / "bio.tif", climate_cells()), "r+") as file:
        file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(tmp_path / "other.tif"))
    with pytest.raises(InputError, match="points to another file"):
        study_at(tmp_path, rasters="bio.tif")


@pytest.mark.skipif(not OPEN_FILES.is_dir(), reason="this system does not list a process's open files")
def test_the_overviews_beside_a_geotiff_are_not_opened(tmp_path):
    path = write_raster(tmp_path / "bio.tif", climate_cells())
    beside = write_raster(tmp_path / "bio.tif.ovr", {0: np.ones((30, 40)), 1: np.ones((30, 40))})
    raster = describe(path)
    for opener, follows in ((lambda: rasterio.open(path), True), (lambda: open_cells(raster), False)):
        with opener() as dataset:
            read_cells(raster, dataset, [0], ((0, 1), (0, 1)))
            dataset.overviews(1)
            assert (beside.resolve() in [link.resolve() for link in OPEN_FILES.iterdir()]) == follows


def test_a_name_like_a_drivers_prefix_is_a_plain_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_raster(tmp_path / "other.tif", {"other": climate_cells()["bio_1"]})
    for name in ("GTIFF_DIR:1:other.tif", "zip:other.tif"):
        write_raster(tmp_path / "bio.tif", climate_cells()).rename(tmp_path / name)
        assert list(study_at(tmp_path.relative_to(tmp_path), rasters=name).covariates) == ["bio_1", "bio_12"]
