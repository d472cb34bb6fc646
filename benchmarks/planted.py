"""What the list of loci makes of planted clines. Prints two tables of docs/reference/validation.md.

python -m benchmarks.planted uneven       drift that varies from SNP to SNP, which makes heavy tails
python -m benchmarks.planted detectable   how often the change in results/detectable.tsv is found
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import yaml

from bayenv_core.model.simulate import draw_counts
from benchmarks.calibration import print_table, stepped_omega
from benchmarks.linked.folders import read_study, simulated_folder
from benchmarks.linked.scenarios import NEUTRAL
from benchmarks.power.measures import FDR, Discoveries, Share
from benchmarks.power.ours import Workflow

_SNPS, _POPULATIONS, _CHROMOSOMES, _PLANTED = 10_000, 20, 40, 100
# Each SNP's drift, as a multiple of Ω.
SCALES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "even": lambda rng: np.ones(_SNPS),
    "gamma": lambda rng: rng.gamma(4, 1 / 4, _SNPS),
    "mixed": lambda rng: np.where(rng.random(_SNPS) < 0.1, 3, 1),
}


def _write_study(folder: Path, alt: np.ndarray, total: np.ndarray, populations: pd.DataFrame) -> None:
    """Write SNPs 100 kb apart, whose ids are their row numbers after an `s`."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = np.arange(len(alt))
    sites = pd.DataFrame({"chrom": "1", "pos": 10**5 * (rows + 1), "id": [f"s{row}" for row in rows]})
    cells = np.char.add(np.char.add((total - alt).astype(str), ","), alt.astype(str))
    counts = sites.assign(ref="A", alt="C").join(pd.DataFrame(cells, columns=populations.index))
    counts.to_csv(folder / "counts.tsv", sep="\t", index=False)
    populations.to_csv(folder / "populations.tsv", sep="\t", index_label="population")
    config = {
        "variants": "counts.tsv",
        "populations": "populations.tsv",
        "covariates": [name for name in populations if name != "pool_chromosomes"],
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")


def _cline(values: np.ndarray) -> np.ndarray:
    return np.asarray((values - values.min()) / np.ptp(values) - 0.5)


def write_uneven(folder: Path, scales: str, planted: int, seed: int) -> np.ndarray:
    """Write a study whose covariate half follows the populations' order. Returns the planted rows."""
    rng = np.random.default_rng(seed)
    heat = np.linspace(-1.7, 1.7, _POPULATIONS) + rng.standard_normal(_POPULATIONS)
    ancestral, rows = rng.uniform(0.05, 0.95, (_SNPS, 1)), rng.choice(_SNPS, planted, replace=False)
    ancestral[rows] = rng.uniform(0.3, 0.7, (planted, 1))
    drift = rng.multivariate_normal(np.zeros(_POPULATIONS), stepped_omega(_POPULATIONS, 0.05), _SNPS)
    frequencies = ancestral + np.sqrt(ancestral * (1 - ancestral) * SCALES[scales](rng)[:, None]) * drift
    frequencies[rows] += rng.uniform(0.4, 0.9, (planted, 1)) * _cline(heat)
    total = np.full(frequencies.shape, _CHROMOSOMES)
    populations = pd.DataFrame({"heat": heat}).rename(index="p{}".format)
    _write_study(folder, draw_counts(rng, frequencies.clip(0, 1), total), total, populations)
    return rows


def _listed(workflow: Workflow, folder: Path, rows: np.ndarray) -> pd.DataFrame:
    loci = workflow.loci(folder)
    return loci.assign(planted=loci["lead_id"].isin([f"s{row}" for row in rows]))


def uneven(keep: Path, workflow: Workflow, seed: int) -> None:
    def cell(scales: str, planted: int) -> str:
        folder = keep / f"{scales}-{planted}-{seed}"
        true = _listed(workflow, folder, write_uneven(folder, scales, planted, seed))["planted"]
        return str(Discoveries(int(true.sum()), int((~true).sum())))

    rows = ([scales, cell(scales, 0), cell(scales, _PLANTED)] for scales in SCALES)
    print_table(["drift", "neutral", f"{_PLANTED} clines"], rows)


def _shifted(rng: np.random.Generator, alt: np.ndarray, total: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Return the ALT counts of SNPs near a half, with each population's frequency moved by `shift`."""
    if total.max() > 2:
        return np.asarray(np.floor(alt + shift * total + rng.random(alt.shape)).clip(0, total))
    # One individual's count has no room for a shift, so its alleles are switched at random instead.
    switched = rng.binomial(np.where(shift > 0, total - alt, alt), 2 * np.abs(shift))
    return np.asarray(alt + np.sign(shift) * switched)


def detectable(keep: Path, workflow: Workflow, seed: int) -> None:
    def rows() -> Iterator[list[str]]:
        for scenario in (each for each in NEUTRAL if not (each.rad or each.scaffolds)):
            rng, neutral = np.random.default_rng(seed), simulated_folder(scenario, seed, keep)
            change = workflow.results(neutral, "detectable.tsv")[0]["frequency_change"].iloc[-1]
            if np.isnan(change):
                yield [scenario.name, "over 1", ""]
                continue
            study = read_study(neutral)
            alt, total = study.alt.copy(), study.total.copy()
            # Each cline is added to a neutral SNP near a half, and moved away from that SNP's neighbours.
            even = rng.choice(
                np.flatnonzero(np.abs(alt.sum(axis=1) / total.sum(axis=1) - 0.5) < 0.05), _PLANTED
            )
            shift = change * _cline(study.populations["other"].to_numpy())
            rows = np.linspace(0, len(alt) - 1, _PLANTED).astype(int)
            alt[rows], total[rows] = _shifted(rng, alt[even], total[even], shift), total[even]
            folder = keep / f"{scenario.name}-planted-{seed}"
            _write_study(folder, alt, total, study.populations.filter(["pool_chromosomes", "env", "other"]))
            loci = _listed(workflow, folder, rows)
            # Each must be strong enough to be listed without the help of the others.
            alone = loci["locus_q"] * loci["locus_q"].rank(method="max") < FDR
            yield [scenario.name, f"{change:.2f}", str(Share(int((alone & loci["planted"]).sum()), _PLANTED))]

    print_table(["study", "stated change", "found"], rows())


def main() -> None:
    checks = {"uneven": uneven, "detectable": detectable}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="a folder to keep the simulated studies in")
    parser.add_argument("--cores", type=int, default=1)
    arguments = parser.parse_args()
    with TemporaryDirectory() as scratch:
        workflow = Workflow(arguments.cores, afresh=False)
        checks[arguments.check](arguments.keep or Path(scratch), workflow, arguments.seed)


if __name__ == "__main__":
    main()
