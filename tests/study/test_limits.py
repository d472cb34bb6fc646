"""Small files that stand for huge ones are refused, within a cap on memory and CPU time."""

import gzip
import resource

import openpyxl
import pytest
import rasterio
from support import run_command
from tiny_study import configure, write_study


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def append(path, text):
    path.write_text(path.read_text() + text)


def formatted_cells(folder):
    book = openpyxl.Workbook()
    for row in range(1, 5000):
        book.active.cell(row, 16_000).number_format = "0.0"
    book.save(folder / "sites.xlsx")
    configure(folder, populations="sites.xlsx")


def blank_lines(folder):
    (folder / "populations.tsv").write_bytes(gzip.compress(b"population\ttemp" + b"\r\n" * 20_000_000))


def aliases(folder):
    levels = (f"  k{level}: &k{level} [{', '.join([f'*k{level - 1}'] * 20)}]\n" for level in range(1, 8))
    append(folder / "config.yaml", "offset:\n  k0: &k0 [1]\n" + "".join(levels))


def own_alias(folder):
    append(folder / "config.yaml", "seed: &seed [*seed]\n")


def nesting(folder):
    append(folder / "config.yaml", "seed: " + "{a: " * 3000 + "}" * 3000)


def long_config(folder):
    append(folder / "config.yaml", "# a comment\n" * 200_000)


def sparse_raster(folder):
    size = {"width": 500_000, "height": 500_000, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    storage = {"tiled": True, "blockxsize": 8192, "blockysize": 8192, "sparse_ok": True, "bigtiff": "yes"}
    rasterio.open(
        folder / "r.tif", "w", transform=rasterio.Affine.scale(1e-4, -1e-4), **size, **storage
    ).close()
    configure(folder, rasters=["r.tif"])


@pytest.mark.parametrize(
    "spoil", [formatted_cells, blank_lines, aliases, own_alias, nesting, long_config, sparse_raster]
)
def test_the_limit_is_stated(tmp_path, spoil):
    spoil(write_study(tmp_path, 20))
    done = run_command("bayenv", "check", cwd=tmp_path, preexec_fn=capped)
    assert done.returncode == 1 and "limit" in done.stderr and "Traceback" not in done.stderr


def test_a_long_run_of_carriage_returns_is_read(tmp_path):
    append(write_study(tmp_path, 20) / "populations.tsv", "\r" * 300_000)
    assert run_command("bayenv", "check", cwd=tmp_path, preexec_fn=capped).returncode == 0
