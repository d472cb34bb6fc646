"""Against BayPass on the same SNPs, with the same Ω and priors: power, two seeds, and CPU time."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core import api
from bayenv_core.scan.planning import power, simulate_snps, wilson_rate
from benchmarks.paper.world import CHROMOSOMES, World
from benchmarks.processes import SAME_PRIORS, run_baypass

BETAS = (0.03, 0.06)


def baypass_snps(world: World, snps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """β, `alt` and `total`: twice as many neutral SNPs as of each effect."""
    betas = np.repeat([0, 0, *BETAS], snps)
    y = world.covariates()["latitude"].to_numpy()
    drawn = simulate_snps(np.random.default_rng(5), world.omega.to_numpy(), y, betas, CHROMOSOMES)
    return betas, drawn.alt, drawn.total


def bayes_factors(world: World, snps: int, seed: int, executable: Path | None) -> pd.DataFrame:
    """One run of BayPass, or with no executable one of ours."""
    betas, alt, total = baypass_snps(world, snps)
    omega, y = world.omega.to_numpy(), world.covariates()["latitude"].to_numpy()
    if executable is None:
        api.scan(alt[:1], total[:1], omega, y)  # loads the kernels
        start = time.process_time()
        log10_bf = api.scan(alt, total, omega, y, seed=seed)["log10_bf"].to_numpy()
        seconds = time.process_time() - start
    else:
        with TemporaryDirectory() as scratch:
            flags = [*SAME_PRIORS, "-seed", seed]
            seconds = run_baypass(executable, Path(scratch), alt, total, omega, y[None], flags=flags).cpu
            log10_bf = (
                pd.read_csv(Path(scratch, "out_summary_betai_reg.out"), sep=r"\s+")["BF(dB)"].to_numpy() / 10
            )
    program = "BayPass" if executable else "bayenv"
    return pd.DataFrame(
        {"program": program, "seed": seed, "beta": betas, "log10_bf": log10_bf, "seconds": seconds}
    )


def compare(runs: pd.DataFrame) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for program, own in runs.groupby("program"):
        first, second = (run["log10_bf"].to_numpy() for _, run in own.groupby("seed"))
        betas = own["beta"].to_numpy()[: len(first)]
        rows += [(program, f"power at β = {b}", *power(first[betas == 0], first[betas == b])) for b in BETAS]
        for name, among in (("all", betas == betas), ("neutral", betas == 0)):
            top = round(0.05 * among.sum())
            shared = len(set(np.argsort(-first[among])[:top]) & set(np.argsort(-second[among])[:top]))
            rows.append((program, f"top 5% of {name} SNPs shared by two seeds", *wilson_rate(shared, top)))
        rows.append((program, "RMS gap between seeds in log10 BF", np.sqrt(np.mean((first - second) ** 2))))
        rows.append((program, f"mean log10 BF at β = {BETAS[-1]}", first[betas == BETAS[-1]].mean()))
        rows.append((program, "CPU seconds per run", own["seconds"].mean()))
    return pd.DataFrame(rows, columns=["program", "measure", "value", "low", "high"])
