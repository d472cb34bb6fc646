"""Rerun the experiments of Günther and Coop (2013), and write their tables, figures and one page."""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

from bayenv_core import api
from bayenv_core.jobs import use_one_thread
from bayenv_core.omega.matrix_file import read_omega_in_order
from bayenv_core.report.drawing import figure_style
from benchmarks.paper import baypass, figures
from benchmarks.paper.associations import outlier_experiment, power_experiment
from benchmarks.paper.calibration import calibration_experiment
from benchmarks.paper.observed import observe, summarize
from benchmarks.paper.pools import pool_experiment
from benchmarks.paper.world import World, read_world, simulated_world


def _run(world: World, args: argparse.Namespace, workers: ProcessPoolExecutor) -> dict[str, tuple]:
    """Each experiment's table and figure."""
    start, snps, submit = time.perf_counter(), args.snps, workers.submit
    observed = observe(world)  # also compiles, for the workers
    jobs = {
        "power": [submit(power_experiment, world, name, snps) for name in world.covariates().columns],
        "outlier": [submit(outlier_experiment, world, 10 * snps)],
        "pools": [submit(pool_experiment, world, subset, snps) for subset in world.subsets()],
        "calibration": [submit(calibration_experiment, world, 20 * snps, depth) for depth in (None, 50)],
    }
    drawings = (figures.power_figure, figures.outlier_figure, figures.pool_figure, figures.calibration_figure)
    results: dict[str, tuple] = {"observed": (summarize(observed), figures.observed_figure(observed))}
    if args.other_omega:
        matrix = read_omega_in_order(args.other_omega, len(world.omega))
        other = observe(replace(world, omega=pd.DataFrame(matrix)))
        results["other-omega"] = summarize(other), figures.observed_figure(other)
    for (name, parts), draw in zip(jobs.items(), drawings, strict=True):
        table = pd.concat([part.result() for part in parts])
        results[name] = table, draw(table)
        print(f"{name}: done after {time.perf_counter() - start:.0f} s", file=sys.stderr)
    if args.baypass:
        started = [
            submit(baypass.bayes_factors, world, args.baypass_snps, seed, executable)
            for executable in (args.baypass, None)
            for seed in (1, 2)
        ]
        runs = pd.concat([run.result() for run in started])
        results["baypass"] = baypass.compare(runs), figures.baypass_figure(runs)
    return results


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="with counts.tsv.gz, omega.tsv and populations.tsv, which has a latitude (default: simulated)",
    )
    parser.add_argument("--out", type=Path, default=Path("results", "paper"))
    parser.add_argument("--baypass", type=Path, metavar="EXECUTABLE", help="also compare with BayPass")
    parser.add_argument("--other-omega", type=Path, metavar="FILE", help="a second Ω for the observed SNPs")
    parser.add_argument("--snps", type=int, default=2000, help="for each point of a power curve")
    parser.add_argument("--baypass-snps", type=int, default=400, help="for each β in the comparison")
    parser.add_argument("--cores", type=int, default=2)
    args = parser.parse_args()
    use_one_thread()
    try:
        world = read_world(args.folder) if args.folder else simulated_world()
    except (api.InputError, OSError) as error:
        sys.exit(f"Error: {error}")
    args.out.mkdir(parents=True, exist_ok=True)
    page = ['<!doctype html><meta charset="utf-8"><title>The paper\'s experiments</title>']
    with figure_style(), ProcessPoolExecutor(args.cores, get_context("spawn")) as workers:
        for name, (table, figure) in _run(world, args, workers).items():
            table.to_csv(args.out / f"{name}.tsv", sep="\t", index=False, float_format="%.4g")
            figure.savefig(args.out / f"paper-{name}.png", dpi=130)
            numbers = table.to_html(index=False, float_format="{:.3f}".format, na_rep="", border=0)
            page.append(f'<h2>{name}</h2><img src="paper-{name}.png"><details>{numbers}</details>')
    (args.out / "index.html").write_text("\n".join(page), encoding="utf-8")
    print(args.out / "index.html")


if __name__ == "__main__":
    main()
