"""Small GeoTIFFs, and a study that reads them."""

import numpy as np
import rasterio
from rasterio.transform import from_origin
from rasterio.warp import transform as reproject

from bayenv_core.run.folder import check_files
from bayenv_core.study.config import load_config
from bayenv_core.study.load import load_study

GRID = from_origin(10, 50, 0.05, 0.05)  # 10 to 14 °E and 47 to 50 °N, in cells of 3.7 by 5.6 km
SHAPE = (60, 80)
SITES = {
    "a": (10.52, 49.52),
    "b": (11.23, 47.41),
    "c": (12.07, 48.63),
    "d": (13.44, 49.18),
    "e": (13.61, 47.37),
    "f": (10.38, 48.12),
}


def climate(longitude, latitude):
    return {"bio_1": 20 - 3 * (latitude - 47), "bio_12": 600 + 100 * (longitude - 10)}


def climate_cells(grid=GRID, shape=SHAPE, crs="EPSG:4326"):
    rows, columns = np.indices(shape).reshape(2, -1)
    places = reproject(crs, "EPSG:4326", *(grid @ (columns + 0.5, rows + 0.5)))
    return climate(*np.reshape(places, (2, *shape)))


def write_raster(path, bands, grid=GRID, crs="EPSG:4326", dtype="float32", nodata=None, **attributes):
    """A band whose name is a number gets none."""
    cells = np.array(list(bands.values())).astype(dtype)
    layout = dict(zip(("count", "height", "width"), cells.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", crs=crs, transform=grid, dtype=dtype, nodata=nodata, **layout
    ) as file:
        file.write(cells)
        file.descriptions = [name if isinstance(name, str) else None for name in bands]
        for name, value in attributes.items():
            setattr(file, name, value)
    return path


def write_table(path, *rows):
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in rows), encoding="utf-8")


def study_at(folder, sites=SITES, header=("longitude", "latitude"), **config):
    write_table(
        folder / "sites.tsv", ("population", *header), *((name, *cells) for name, cells in sites.items())
    )
    config = load_config({"variants": "sites.tsv", "populations": "sites.tsv", **config}, folder)
    check_files(config)
    return load_study(config)
