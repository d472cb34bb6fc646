"""The offset of every cell."""

import numpy as np
import pytest
import rasterio
from made_rasters import GRID, SHAPE, SITES, climate, climate_cells, write_raster
from rasterio.transform import from_origin

from bayenv_core.offset.effects import Effects
from bayenv_core.offset.results import write_maps
from bayenv_core.rasters import warping
from bayenv_core.rasters.bands import bands_named

TODAY = np.column_stack(list(climate(*np.array(list(SITES.values())).T).values()))
SQUARE = np.array([[0.02, 0.005], [0.005, 0.01]])
EFFECTS = Effects(TODAY, np.ones(len(TODAY), bool), SQUARE, SQUARE[None], 100, 0, 5.0)


def changed(cells):
    return {"bio01": 1.1 * cells["bio_1"], "bio12": cells["bio_12"] - 60}


def true_offsets(cells):
    heat, rain = np.divide(
        [0.1 * cells["bio_1"], -60 + 0 * cells["bio_12"]], TODAY.std(axis=0, ddof=1)[:, None, None]
    )
    return 0.02 * heat**2 + 0.01 * heat * rain + 0.01 * rain**2


def mapped(folder):
    bands = (bands_named(["bio_1", "bio_12"], [folder / name]) for name in ("today.tif", "later.tif"))
    picture = write_maps(EFFECTS, *bands, list(SITES.values()), folder / "masked.tif", folder / "all.tif")
    with rasterio.open(folder / "masked.tif") as masked, rasterio.open(folder / "all.tif") as unmasked:
        return picture, *(file.read(1, masked=True).filled(np.nan) for file in (masked, unmasked))


def test_a_map_of_many_windows_has_every_cell_and_masks_those_that_extrapolate(tmp_path, monkeypatch):
    monkeypatch.setattr(warping, "_WINDOW_VALUES", 1)
    monkeypatch.setattr(warping, "CACHE_BYTES", 10**6)
    grid = from_origin(10, 50, 0.01, 0.01)
    cells = climate_cells(grid, (300, 400))
    cells["bio_1"][100:120, 250:270] = np.nan
    write_raster(tmp_path / "today.tif", cells, grid)
    write_raster(tmp_path / "later.tif", changed(cells), grid)
    picture, masked, unmasked = mapped(tmp_path)
    np.testing.assert_allclose(unmasked, true_offsets(cells), rtol=1e-4)
    values = np.moveaxis([list(cells.values()), list(changed(cells).values())], 1, -1)
    sampled = ((values >= TODAY.min(axis=0)) & (values <= TODAY.max(axis=0))).all(axis=(0, -1))
    assert 0.2 < sampled.mean() < 0.8
    np.testing.assert_array_equal(masked, np.where(sampled, unmasked, np.nan))
    np.testing.assert_array_equal(picture.values, unmasked)
    assert (picture.cells, picture.cells - picture.masked) == (300 * 400 - 400, sampled.sum())
    assert picture.extent == pytest.approx([10, 14, 47, 50])
    assert picture.sites == pytest.approx(np.array(list(SITES.values())))
    with rasterio.open(tmp_path / "masked.tif") as file:
        assert (file.crs, file.transform) == ("EPSG:4326", grid)


def test_a_scenario_in_another_projection_is_put_on_todays_grid(tmp_path):
    write_raster(tmp_path / "today.tif", climate_cells())
    grid = from_origin(4_300_000, 3_020_000, 1000, 1000)  # stops short of the east
    later = {
        name: np.round(20 * cells)
        for name, cells in changed(climate_cells(grid, (400, 200), "EPSG:3035")).items()
    }
    later["bio12"][:100] = 7
    write_raster(tmp_path / "later.tif", later, grid, "EPSG:3035", "int16", nodata=7, scales=[0.05] * 2)
    offsets = mapped(tmp_path)[2]
    assert np.isnan(offsets[:, 55:]).all() and np.isnan(offsets[:10]).all()
    np.testing.assert_allclose(offsets[20:, :45], true_offsets(climate_cells())[20:, :45], rtol=0.1)


def test_a_scenario_from_0_to_360_degrees_covers_the_west(tmp_path):
    write_raster(tmp_path / "today.tif", climate_cells(), GRID @ rasterio.Affine.translation(-1200, 0))
    write_raster(tmp_path / "later.tif", changed(climate_cells()), from_origin(310, 50, 0.05, 0.05))
    offsets = mapped(tmp_path)[2]
    assert offsets.shape == SHAPE
    np.testing.assert_allclose(offsets, true_offsets(climate_cells()), rtol=1e-4)
