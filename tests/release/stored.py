"""Small simulated studies as the releases left them. Never write them anew.

`individuals` and `pools` are of 0.1.0 (commit 015cceb), `likelihoods` of 0.2.0 (06b3fe7), and `adjusted` of
0.3.0 (b2aab5b).

`individuals` was run whole twice: to estimate Ω and ε's shape, and then with those in its config.
`files.txt` lists its results, of which the report and the figures are not kept.
`work.tar.xz` holds its `work/` and Snakemake's records, with the arrays over 50 kB emptied.
`pools` was run as far as the ranked tables. `likelihoods` and `adjusted` were run whole once, and are
kept like `individuals`.
"""

import gzip
import io
import os
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import yaml

HERE = Path(__file__).parent
INDIVIDUALS, POOLS, LIKELIHOODS = HERE / "individuals", HERE / "pools", HERE / "likelihoods"
ADJUSTED = HERE / "adjusted"
SHAPE = 1.2336119498629496  # of ε's prior, as estimated for `individuals`
LIKELIHOODS_SHAPE = 2.9262689307793126
ADJUSTED_SHAPE = 1.2391581856608407
LONG_AGO = 1_600_000_000

# What today's code must be told to give the release's values, where a method has improved since.
AS_AT_THE_RELEASE = {"calibration": {"fit_to_bulk": False}, "scan": {"tolerance": 0}}  # section: {key: value}


def result_files(study):
    return (study / "files.txt").read_text().split()


def left_folder(folder, made_at=LONG_AGO, study=INDIVIDUALS):
    """A copy of the study in which its release would find nothing to do."""
    shutil.copytree(study, folder, dirs_exist_ok=True)
    with tarfile.open(folder / "work.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    for name in result_files(study):
        (folder / "results" / name).parent.mkdir(exist_ok=True)
        (folder / "results" / name).touch()
    for path in folder.rglob("*"):
        os.utime(path, (made_at, made_at))
    return folder


def override(folder, changes):
    config = yaml.safe_load((folder / "config.yaml").read_text())
    config |= {section: config.get(section, {}) | keys for section, keys in changes.items()}
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def text(path):
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def table(path, **options):
    return pd.read_csv(io.StringIO(text(path)), sep="\t", **options)
