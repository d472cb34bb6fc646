"""CPU time per SNP of the whole workflow, against BayPass, with Ω fixed.

Each program runs at two sizes, and the slope between them is its marginal cost. The workflow runs from a
count table through to the report, with every test on. BayPass runs at its own defaults, and at those of 3.1.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bayenv_core.jit import cpu_name, lane_count
from bayenv_core.model.spec import standardize
from benchmarks import histories
from benchmarks.processes import SHORT_CHAIN, Cost, baypass_version, run_baypass, run_workflow
from benchmarks.studies import Recipe, write_study


@dataclass(frozen=True)
class Case:
    recipe: Recipe  # of our larger run
    baypass_snps: int  # in its larger run
    null_snps: int = 4000  # their cost is no part of the slope


CASES = {
    "headline": Case(Recipe(200_000, 52), 60),
    "20-covariates": Case(Recipe(100_000, 52, covariates=20), 40),
    "12-populations": Case(Recipe(150_000, 12), 150),
    "12-pools": Case(Recipe(100_000, 12, pooled=True), 40),
    "200-populations": Case(Recipe(7_500, 200), 5, null_snps=1000),
}
# Each is a population of its own, and Ω is estimated from the same number of controls at both sizes.
INDIVIDUALS = {400: 30_000, 1000: 25_000, 3000: 25_000}  # and the SNPs of the larger run
_SMALLER = 5  # times fewer SNPs in the smaller run


def workflow_cost(case: Case, snps: int, cores: int = 1) -> Cost:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "study")
        config = write_study(folder, replace(case.recipe, snps=snps, omega_given=True))
        return run_workflow(folder, config | {"calibration": {"null_snps": case.null_snps}}, cores)


def individuals_cost(individuals: int, snps: int) -> Cost:
    with TemporaryDirectory() as scratch:
        folder, recipe = Path(scratch, "study"), Recipe(snps, individuals, format="calls", individuals=1)
        return run_workflow(folder, write_study(folder, recipe) | {"calibration": {"null_snps": 2000}}, 1)


def baypass_cost(recipe: Recipe, executable: Path, flags: Sequence[Any], snps: int) -> Cost:
    omega, latitude = histories.continents(recipe.populations)
    covariates = standardize(histories.populations_table(latitude, recipe.covariates, False).to_numpy().T)
    alt, total = histories.neutral_counts(np.random.default_rng(1), omega.to_numpy(), snps, recipe.pooled)
    pools = np.full(recipe.populations, histories.POOL_CHROMOSOMES) if recipe.pooled else None
    with TemporaryDirectory() as scratch:
        return run_baypass(executable, Path(scratch), alt, total, omega.to_numpy(), covariates, pools, flags)


def _line(cost: Callable[[int], Cost], snps: int) -> tuple[float, float]:
    """CPU seconds for each SNP, and for none."""
    small, large = cost(snps // _SMALLER).cpu, cost(snps).cpu
    slope = (large - small) / (snps - snps // _SMALLER)
    return slope, large - slope * snps


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("baypass", type=Path, help="a BayPass executable")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--individuals", action="store_true", help="also hundreds of them, against the first case"
    )
    parser.add_argument("--cores-snps", type=int, default=0, help="SNPs to time on one core against two")
    args = parser.parse_args()
    print(f"CPU {cpu_name()}, vectors of {lane_count()} × float32; BayPass {baypass_version(args.baypass)}")
    print("case\tours µs/SNP\tours fixed s\tBayPass µs/SNP\tratio\tat 3.1's settings\tratio", flush=True)
    for pooled in {CASES[name].recipe.pooled for name in args.cases}:
        workflow_cost(Case(Recipe(0, 12, 1, pooled=pooled), 0, 1000), 2000)  # compiles
    slopes = []
    for name in args.cases:
        case = CASES[name]
        ours, fixed = _line(partial(workflow_cost, case), case.recipe.snps)
        slopes.append(ours)
        row = [1e6 * ours, fixed]
        for flags in ((), SHORT_CHAIN):
            theirs = _line(partial(baypass_cost, case.recipe, args.baypass, flags), case.baypass_snps)[0]
            row += [1e6 * theirs, theirs / ours]
        print(name, *map(round, row), sep="\t", flush=True)
    for individuals, snps in INDIVIDUALS.items() if args.individuals else ():
        ours = _line(partial(individuals_cost, individuals), snps)[0]
        print(
            f"{individuals} individuals: {1e6 * ours:.0f} µs/SNP, {ours / slopes[0]:.1f} times the first case"
        )
    if args.cores_snps:
        one, two = (workflow_cost(CASES["headline"], args.cores_snps, cores) for cores in (1, 2))
        print(
            f"{args.cores_snps:,} SNPs: {one.wall:.0f} s on one core ({one.cpu:.0f} s of CPU), "
            f"{two.wall:.0f} s on two ({two.cpu:.0f} s): {one.wall / two.wall:.2f} times the speed"
        )


if __name__ == "__main__":
    main()
