"""The gradients of adaptation today, and their maps."""

import numpy as np
import pandas as pd
import pytest
import rasterio
from made_up import store_counts

from bayenv_core.files import read_json
from bayenv_core.loci.table import StoredLoci
from bayenv_core.offset.gradients import fit_gradients, write_gradients


def test_the_gradients_follow_the_causes_among_many_like_covariates():
    rng = np.random.default_rng(0)
    everywhere = rng.normal(size=(200, 3)) @ rng.normal(size=(3, 19)) + 0.4 * rng.normal(size=(200, 19))
    everywhere /= everywhere.std(axis=0)
    today, elsewhere = everywhere[:22], everywhere[22:]
    frequencies = 0.5 + np.outer(rng.choice([-0.15, 0.15], 12), today[:, 4]) + rng.normal(0, 0.05, (12, 22))
    frequencies[0, 0] = np.nan
    found = fit_gradients(frequencies, 100 + 7 * today, 0.02 * np.eye(22))
    predicted = found.at(100 + 7 * elsewhere)[:, 0]
    assert np.corrcoef(predicted, elsewhere[:, 4])[0, 1] > 0.99 and found.shares[0] > 0.95
    assert predicted.std() == pytest.approx(0.15, rel=0.15)
    np.testing.assert_allclose(found.observed[:, 0], found.at(100 + 7 * today)[:, 0], atol=0.06)


@pytest.mark.parametrize("follows", ["heat", "", "a column"])
def test_the_map_is_masked_beyond_the_samples_and_needs_a_locus_that_follows_a_band(tmp_path, follows):
    cells = np.tile(np.arange(20, dtype=np.float32), (1, 4, 1))
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1, 0, 0, 0, -1, 4), "dtype": "float32"}
    with rasterio.open(
        tmp_path / "heat.tif", "w", driver="GTiff", width=20, height=4, count=1, **place
    ) as file:
        file.write(cells)
    heat, total = [5, 7, 9, 11, 13, 15, None], np.full((2, 7), 100)
    store_counts(tmp_path, ["1", "1"], [1, 2], np.array([[50] * 7, [80, 70, 60, 50, 40, 30, 50]]), total)
    StoredLoci(
        np.array([1]),
        np.array([[1, 1]]),
        np.array([follows]),
        np.empty(0, int),
        np.empty(0),
        np.empty(0, int),
    ).save(tmp_path)
    places, results = [value and [value + 0.5, 2] for value in heat], tmp_path / "gradients"
    bands = {"heat": [str(tmp_path / "heat.tif"), 0]}
    write_gradients(
        tmp_path / "counts",
        tmp_path,
        0.01 * np.eye(7),
        {"heat": heat},
        bands,
        places,
        results,
        tmp_path / "work",
    )
    if follows != "heat":
        assert not list(results.iterdir()) and read_json(tmp_path / "work/gradients.json")["loci"] == 0
        return
    with rasterio.open(results / "gradient1.tif") as file:
        row = file.read(1, masked=True)[0]
    assert np.flatnonzero(~row.mask).tolist() == list(range(5, 16))
    table = pd.read_csv(results / "populations.tsv", sep="\t")
    expected = [
        -0.25,
        -0.15,
        -0.05,
        0.05,
        0.15,
        0.25,
        np.nan,
    ]  # it rises with the heat, whichever allele does
    for found in (table["gradient1"], table["gradient1_observed"], [*row[5:16:2], np.nan]):
        np.testing.assert_allclose(found, expected, atol=0.001)
