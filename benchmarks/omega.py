"""CPU time to estimate Ω, against BayPass at its defaults or an earlier release, and the matrices' distances.

Ours is that of the workflow's jobs from choosing the controls to `results/omega.tsv`, start-up included,
with every SNP offered as a control.
"""

import argparse
import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import yaml

from bayenv_core.api import read_counts
from bayenv_core.omega.convergence import matrix_distance
from benchmarks import histories
from benchmarks.processes import run_baypass, timed

_POPULATIONS, _SNPS = 52, 2500
_CHECKOUT = Path(__file__).parent.parent


def simulate_counts(table: Path) -> Path:
    omega = histories.continents(_POPULATIONS)[0]
    histories.write_counts(
        table, list(omega.index), histories.neutral_genome(omega.to_numpy(), _SNPS, 20, False)
    )
    return table


def read_matrix(path: Path, names: pd.Index) -> np.ndarray:
    return np.asarray(pd.read_csv(path, sep="\t", index_col=0).loc[names, names])


def run_checkout(
    checkout: Path, folder: Path, config: dict[str, Any], names: pd.Index
) -> tuple[float, np.ndarray]:
    """The CPU seconds of its jobs for Ω, once compiled, and Ω."""
    folder.mkdir()
    pd.Series(names, name="population").to_csv(folder / "populations.tsv", index=False)
    for sweeps in (60, "auto"):  # the first run compiles
        settings = config | {"omega": config["omega"] | {"sweeps": sweeps}}
        (folder / "config.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
        command = [sys.executable, "-m", "bayenv_core.cli", "run", "results/omega.tsv", "--cores", 1]
        timed(command, folder, PYTHONPATH=str(checkout.absolute()))
    logs = [
        log
        for pattern in ("controls.log", "omega*.log", "omega/*.log")
        for log in folder.glob(f"logs/{pattern}")
    ]
    used = re.findall(r"Used ([\d.]+) s of CPU", "".join(log.read_text(encoding="utf-8") for log in logs))
    return sum(map(float, used)), read_matrix(folder / "results/omega.tsv", names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baypass", type=Path, nargs="?", help="a BayPass executable")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release")
    parser.add_argument(
        "--counts", type=Path, help="a count table of individuals; by default a simulated one"
    )
    parser.add_argument("--reference", type=Path, help="a matrix to measure each from; by default ours")
    parser.add_argument("--shape", type=float, help="the ancestral shape; by default it is estimated")
    args = parser.parse_args()
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        table = args.counts.absolute() if args.counts else simulate_counts(folder / "counts.tsv.gz")
        alt, total = read_counts(table)
        config = {
            "variants": str(table),
            "populations": "populations.tsv",
            "filters": {"min_maf": 0},
            "omega": {"control_snps": len(alt)},
            "model": {"ancestral_shape": args.shape or "estimate"},
        }
        runs = {"ours": run_checkout(_CHECKOUT, folder / "ours", config, alt.columns)}
        if args.earlier:
            runs["earlier"] = run_checkout(args.earlier, folder / "earlier", config, alt.columns)
        if args.baypass:
            cost = run_baypass(args.baypass, folder / "baypass", alt.to_numpy(), total.to_numpy(), None)
            runs["BayPass"] = cost.cpu, np.loadtxt(folder / "baypass/out_mat_omega.out")
    reference = read_matrix(args.reference, alt.columns) if args.reference else runs["ours"][1]
    print(f"{len(alt):,} SNPs in {alt.shape[1]} populations")
    for name, (seconds, omega) in runs.items():
        print(
            f"{name}: {seconds:.1f} s of CPU, {seconds / runs['ours'][0]:.1f} times ours; "
            f"{matrix_distance(omega, reference):.2f} from the reference"
        )


if __name__ == "__main__":
    main()
