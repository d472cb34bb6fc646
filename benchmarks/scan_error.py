"""The error of the paper's log10 Bayes factor, ours and BayPass's, with the same Ω and the same priors.

Each program runs with two seeds. The reference is our plain sampler, whose long chains use no fit.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bayenv_core.model.scan import scan
from bayenv_core.model.spec import Model, standardize
from bayenv_core.scan.planning import simulate_snps
from benchmarks import histories
from benchmarks.processes import SAME_PRIORS, SHORT_CHAIN, baypass_version, run_baypass

_POPULATIONS, _CHROMOSOMES, _BETA = 52, 40, 0.05


def _rms(gaps: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(gaps**2)):.4f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baypass", type=Path, help="a BayPass executable")
    parser.add_argument("--snps", type=int, default=40, help=f"half are neutral, and half have β = {_BETA}")
    args = parser.parse_args()
    frame, latitude = histories.continents(_POPULATIONS)
    omega, y = frame.to_numpy(), standardize(latitude.to_numpy()[None])
    selected = np.arange(args.snps) % 2 == 1
    snps = simulate_snps(np.random.default_rng(1), omega, y[0], _BETA * selected, _CHROMOSOMES)

    def ours(seed: int, **settings: Any) -> np.ndarray:
        return np.asarray(scan(snps.alt, snps.total, Model(omega), y, seed, **settings)["log10_bf"][:, 0])

    def theirs(flags: Sequence[Any], seed: int) -> np.ndarray:
        with TemporaryDirectory() as scratch:
            flags = [*flags, *SAME_PRIORS, "-seed", seed]
            run_baypass(args.baypass, Path(scratch), snps.alt, snps.total, omega, y, flags=flags)
            table = pd.read_csv(Path(scratch, "out_summary_betai_reg.out"), sep=r"\s+")
        return np.asarray(table["BF(dB)"] / 10)

    reference = ours(3, sampler="plain")
    name = f"BayPass {baypass_version(args.baypass)}"
    runs = {
        "ours": partial(ours),
        name: partial(theirs, ()),
        "at 3.1's settings": partial(theirs, SHORT_CHAIN),
    }
    print("RMS in log10 BF\tneutral: from the reference\tbetween seeds\tselected: from it\tbetween seeds")
    for name, run in runs.items():
        seeds = np.array([run(1), run(2)])
        gaps = seeds - reference, np.diff(seeds, axis=0)
        print(name, *(_rms(gap[:, among]) for among in (~selected, selected) for gap in gaps), sep="\t")


if __name__ == "__main__":
    main()
