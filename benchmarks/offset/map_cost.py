"""Time and memory of maps of 10 and 100 million cells: python -m benchmarks.offset.map_cost SCRATCH"""

import argparse
import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rasterio

from bayenv_core.jobs import use_one_thread
from bayenv_core.offset.effects import Effects
from bayenv_core.offset.results import write_maps
from bayenv_core.rasters.bands import bands_named

_ROWS_AT_ONCE = 256


def write_climate(path: Path, side: int, names: list[str], warming: float, tiled: bool) -> None:
    """Waves with some noise, so that the cells do not compress to nothing."""
    layout = {"count": len(names), "height": side, "width": side, "dtype": "int16", "tiled": tiled}
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1 / 120, 0, -40, 0, -1 / 120, 60)}
    noise = np.random.default_rng(1).integers(0, 4, (_ROWS_AT_ONCE, side), np.int16)
    waves = (100 * np.sin(np.outer(1 + np.arange(len(names)), np.arange(side) / 700))).astype(np.int16)
    with rasterio.open(path, "w", "GTiff", compress="deflate", zlevel=1, **layout, **place) as file:
        file.descriptions = names
        for top in range(0, side, _ROWS_AT_ONCE):
            rows = waves[:, top : top + _ROWS_AT_ONCE, None]
            cells = rows + (waves * (1 + warming)).astype(np.int16)[:, None] + noise[: rows.shape[1]]
            file.write(cells, window=((top, top + rows.shape[1]), (0, side)))


def cost(folder: Path, names: list[str]) -> tuple[float, float]:
    """CPU seconds and peak megabytes, in a process of its own."""
    today, square = np.random.default_rng(1).uniform(-200, 200, (30, len(names))), np.eye(len(names))
    effects = Effects(today, np.ones(len(today), bool), square, square[None], 0, 0, 0)
    bands = [bands_named(names, [folder / name]) for name in ("today.tif", "later.tif")]
    start = time.process_time()
    write_maps(effects, bands[0], bands[1], [None], folder / "masked.tif", folder / "unmasked.tif")
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return time.process_time() - start, int(peak) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--bands", type=int, default=4)
    parser.add_argument("--million-cells", type=float, nargs="+", default=[10, 100])
    arguments = parser.parse_args()
    use_one_thread()
    names, first = [f"bio_{band + 1}" for band in range(arguments.bands)], 0.0
    for millions in arguments.million_cells:
        with (
            TemporaryDirectory(dir=arguments.scratch) as folder,
            ProcessPoolExecutor(1, get_context("spawn")) as pool,
        ):
            side = round(1000 * millions**0.5)
            write_climate(Path(folder, "today.tif"), side, names, 0, tiled=False)
            write_climate(Path(folder, "later.tif"), side, names, 0.2, tiled=True)
            seconds, megabytes = pool.submit(cost, Path(folder), names).result()
        first = first or seconds
        print(
            f"{millions:g} million cells: {seconds:.1f} s ({seconds / first:.1f} times), {megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main()
