"""Control SNPs, chunks and the merge."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import real_scan
from model_studies import clades, simulated

from bayenv_core.counts.snp_lists import find_snps
from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.errors import InputError
from bayenv_core.model.spec import Sampling
from bayenv_core.omega.controls import spread_controls
from bayenv_core.scan.chunks import merge_chunks
from bayenv_core.scan.cost import MOST_CHUNKS, chunk_count, chunk_rows, null_count
from bayenv_core.scan.planning import simulated_block
from bayenv_core.scan.scanning import scan_chunk


def genome(folder, contigs, snps, spacing):
    counts = np.ones((snps, 2), int)
    write_store(folder, "ab", (simulated_block(f"c{n}", counts, 4 * counts, spacing) for n in range(contigs)))
    return CountStore(folder)


def test_controls_are_spread_and_thinned(tmp_path):
    store = genome(tmp_path / "store", 4, 5000, 1000)
    rows, notes = spread_controls(store, 1500, "auto")
    index = store.index(0, store.snps)[rows]
    assert np.bincount(index["contig"]).tolist() == [375] * 4
    assert np.diff(index["pos"])[np.diff(index["contig"]) == 0].min() >= 10_000
    assert index["pos"].max() > 4_900_000 and not notes


def test_thinning_gives_way_to_the_number_wanted_unless_the_user_set_it(tmp_path):
    store = genome(tmp_path / "store", 1, 700, 100)
    rows, notes = spread_controls(store, 5000, "auto")
    assert rows == list(range(700))
    assert "not kept 10,000 bases apart" in notes[0]
    assert spread_controls(store, 5000, 10_000) == (list(range(0, 700, 100)), [])


def test_listed_snps_are_found_and_the_rest_counted(tmp_path):
    store, listed = genome(tmp_path / "store", 2, 10, 100), tmp_path / "snps.txt"
    listed.write_text("c1:300\nc0:100\nrs9\n")
    rows, warnings = find_snps(store, listed)
    assert rows == [0, 12] and "1 of 3" in warnings[0] and "rs9" in warnings[0]
    listed.write_text("rs9\n")
    with pytest.raises(InputError, match="like c0:100"):
        find_snps(store, listed)


@given(st.integers(1, 10**8), st.floats(0, 1e7), st.one_of(st.just("auto"), st.integers(1, MOST_CHUNKS)))
def test_chunks_are_bounded_and_cover_every_snp_once(snps, seconds, setting):
    chunks = chunk_count(setting, snps, seconds)
    starts, stops = np.array([chunk_rows(snps, chunk, chunks) for chunk in range(chunks)]).T
    assert chunks <= MOST_CHUNKS and (stops > starts).all()
    assert [*starts, snps] == [0, *stops]


@pytest.fixture
def chunks(tmp_path):
    alt, total, model, y = simulated(clades(4), 50)
    write_store(tmp_path / "store", "abcd", [simulated_block("c", alt, total)])
    model.save(tmp_path / "model.npz")
    files = [tmp_path / f"{chunk}.npy" for chunk in range(3)]
    for chunk, file in enumerate(files):
        scan_chunk(
            tmp_path / "store",
            tmp_path / "model.npz",
            ["xtx", "association"],
            y,
            chunk,
            3,
            Sampling(1),
            file,
        )
    return files, real_scan(alt, total, model, y)


def test_merged_chunks_are_the_whole_scan(chunks, tmp_path):
    files, whole = chunks
    merge_chunks(tmp_path / "store", files, tmp_path / "scan")
    for name in ("xtx", "association"):
        assert (tmp_path / "scan" / f"{name}0").read_bytes() == whole[name][:, 0].tobytes()


@pytest.mark.parametrize("fault", ["missing", "last missing", "twice", "cut", "empty", "NaN"])
def test_the_merge_refuses_a_faulty_scan(chunks, tmp_path, fault):
    files = [
        chunks[0][i]
        for i in {"missing": [0, 2], "last missing": [0, 1], "twice": [0, 1, 1, 2]}.get(fault, range(3))
    ]
    if fault in ("cut", "empty"):
        files[1].write_bytes(files[1].read_bytes()[: -5 if fault == "cut" else 0])
    if fault == "NaN":
        rows = np.load(files[1])
        rows["values"]["association"]["rho"][3] = np.nan
        np.save(files[1], rows)
    with pytest.raises(InputError, match=r"\d\.npy"):
        merge_chunks(tmp_path / "store", files, tmp_path / "scan")
    assert not (tmp_path / "scan").exists()


def test_the_null_is_large_where_it_is_cheap_and_no_dearer_than_a_small_study():
    sizes = [(500, 12), (10**6, 400), (6000, 400), (500, 3000)]
    assert [null_count("auto", *size) for size in sizes] == [20_000, 10_000, 6000, 4000]
    assert null_count(0, 500, 12) == 0
