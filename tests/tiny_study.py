"""A study small enough to run whole many times, and ways to see what a run did."""

import gzip
import re
import shutil

import numpy as np
import yaml

from bayenv_core.model.simulate import draw_counts, draw_frequencies

POPULATIONS = [f"pop{number}" for number in range(1, 9)]
COVARIATES = {
    "temp": [3, 9, 5, 12, 4, 10, 7, 14],
    "=rain (mm)/{day}": [5, 4, 9, 8, 1, 7, 2, 3],
    "lineage": [0, 0.1, 0, 0.1, 1, 0.9, 1, 0.9],
}
OMEGA = 0.03 * np.eye(8) + 0.05 * np.kron(np.eye(2), np.ones((4, 4)))
CONFIG = {
    "variants": "counts.tsv",
    "populations": "populations.tsv",
    "covariates": ["temp"],
    "omega": {"sweeps": 150, "min_distance": 0},
    "scan": {"chunks": 3},
    "calibration": {"null_snps": 0},
}


def configure(folder, **changes):
    """Write the config, with `changes` merged into its sections."""
    merged = {key: {**CONFIG.get(key, {}), **new} for key, new in changes.items() if isinstance(new, dict)}
    (folder / "config.yaml").write_text(yaml.safe_dump({**CONFIG, **changes, **merged}))


def write_study(folder, snps=600, drift=1.0, **changes):
    rng = np.random.default_rng(7)
    total = np.full((snps, len(POPULATIONS)), 40)
    alt = draw_counts(rng, draw_frequencies(rng, rng.uniform(0.2, 0.8, snps), drift * OMEGA), total)
    rows = [["chrom", "pos", "id", "ref", "alt", *POPULATIONS]]
    for n, counts in enumerate(alt):
        rows.append(
            [f"chr{1 + 2 * n // snps}", 1 + 9000 * n, f"s{n}", "A", "C", *(f"{40 - k},{k}" for k in counts)]
        )
    populations = [["population", *COVARIATES], *zip(POPULATIONS, *COVARIATES.values(), strict=True)]
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in {"counts.tsv": rows, "populations.tsv": populations}.items():
        (folder / name).write_text("".join("\t".join(map(str, row)) + "\n" for row in table))
    (folder / "genes.bed").write_text("chr1\t1000\t90000\tgeneA\nchr2\t3000000\t3100000\tgeneB\n")
    configure(folder, **changes)
    return folder


def copy_study(source, target):
    """With its times and Snakemake's records, so that the copy is as up to date as the source."""
    return shutil.copytree(source, target)


def tables(folder):
    """The text of every table in `results`, by its path there."""
    results = folder / "results"
    found = {
        str(path.relative_to(results)): gzip.decompress(path.read_bytes())
        if path.suffix == ".gz"
        else path.read_bytes()
        for path in [*results.rglob("*.tsv"), *results.rglob("*.tsv.gz")]
    }
    assert "xtx.tsv.gz" in found
    return found


def rules_run(result):
    """The rule of each job in a run's or a dry run's messages."""
    assert result.returncode == 0, result.stderr
    jobs = re.findall(r"^(?:local)?(?:rule|checkpoint) (\w+):$", result.stdout + result.stderr, re.M)
    return [rule for rule in jobs if rule != "all"]
