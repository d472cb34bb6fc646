"""Plan a study's power: simulate SNPs under your Ω, scan them, and print what share is found.

SNPs are drawn as by Günther and Coop (2013). Power is the share above the 95th percentile of the
same statistic at β = 0. With --depth the samples are pools, of the table's sizes or of --chromosomes.
"""

import argparse
import sys
from dataclasses import replace
from itertools import compress
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.io.names import listing
from bayenv_core.limits import MAX_DEPTH, MAX_POOL_CHROMOSOMES
from bayenv_core.study.design import Study

_MOST_SNPS = 1_000_000  # the limit on simulated SNPs, summed over all values of β and β = 0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--omega", required=True, metavar="FILE", help="Ω, such as a run's results/omega.tsv")
    parser.add_argument("--populations", required=True, metavar="FILE", help="the populations table")
    parser.add_argument(
        "--covariate", required=True, metavar="NAME", help="a column of that table, or COLUMN=LEVEL"
    )
    parser.add_argument(
        "--beta",
        type=float,
        nargs="+",
        default=[0.01, 0.03, 0.05, 0.07, 0.09],
        help="changes in frequency per SD of the covariate (default: 0.01 0.03 0.05 0.07 0.09)",
    )
    parser.add_argument("--snps", type=int, default=2000, help="for each β and for β = 0 (default: 2000)")
    parser.add_argument("--chromosomes", type=int, help="per population (default: its pool's size, or 20)")
    parser.add_argument("--depth", type=float, help="mean reads per pool: samples are sequenced as pools")
    parser.add_argument("--ploidy", type=int, help="for a table with pool_individuals")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--counts", type=Path, metavar="FILE", help="also write the SNPs as a count table (.tsv.gz)"
    )


def _check_ranges(args: argparse.Namespace) -> None:
    limits = {
        "--snps": ([args.snps], 100, _MOST_SNPS // (len(args.beta) + 1)),
        "--beta": (args.beta, -1, 1),
        "--chromosomes": ([args.chromosomes], 2 if args.depth else 1, MAX_POOL_CHROMOSOMES),
        "--depth": ([args.depth], 0.1, MAX_DEPTH // 20),
    }
    for flag, (values, least, most) in limits.items():
        if not all(value is None or least <= value <= most for value in values):
            raise InputError(f"{flag} is out of range.", f"Give a number from {least:,} to {most:,}.")


def _describe_design(populations: int, chromosomes: int | list[int], depth: float | None) -> str:
    """Return a sentence on what is simulated. `chromosomes` is haploid copies, for all or per population."""
    sizes = sorted({chromosomes} if isinstance(chromosomes, int) else {min(chromosomes), max(chromosomes)})
    sampled = f"of {' to '.join(map(str, sizes))} chromosomes"
    if depth is None:
        return f"Simulating {populations} samples {sampled}, genotyped as individuals."
    return f"Simulating {populations} pools {sampled}, at a mean depth of {depth:g}."


def _tested_part(study: Study) -> Study:
    """Return the study without the populations that lack its one covariate, and name those on stderr."""
    if len(study.covariates) > 1:
        raise InputError("The covariate has several levels.", f"Choose one of {listing(study.covariates)}.")
    ((name, values),) = study.covariates.items()
    design, known = study.design, [value is not None for value in values]
    if lacking := [each for each, has in zip(design.populations, known, strict=True) if not has]:
        print(f"Left out, with no value for {name!r}: {listing(lacking)}.", file=sys.stderr)
    pools = design.pool_chromosomes and list(compress(design.pool_chromosomes, known))
    design = replace(design, populations=list(compress(design.populations, known)), pool_chromosomes=pools)
    return replace(study, design=design, covariates={name: list(compress(values, known))})


def run(args: argparse.Namespace) -> int:
    """Simulate and print a table of each statistic's power at each β, with its interval."""
    from bayenv_core.omega.matrix_file import read_omega
    from bayenv_core.scan.planning import plan_power
    from bayenv_core.study.config import load_config
    from bayenv_core.study.load import load_study

    _check_ranges(args)
    given = {"populations": args.populations, "covariates": [args.covariate], "ploidy": args.ploidy}
    study = load_study(load_config({"variants": "simulated", "seed": args.seed, **given}))
    full_design, study = study.design, _tested_part(study)
    pools = study.design.pool_chromosomes
    if pools and not all(pools) and not args.chromosomes:
        advice = "Give --chromosomes, with --depth to simulate them all as pools."
        raise InputError("Only some of these populations are pools.", advice, args.populations)
    if pools and not (args.depth or args.chromosomes):
        raise InputError("These populations are pools.", "Give their mean --depth.", args.populations)
    rows = [full_design.populations.index(name) for name in study.design.populations]
    omega, chromosomes = read_omega(args.omega, full_design)[rows][:, rows], args.chromosomes or pools or 20
    print(_describe_design(len(omega), chromosomes, args.depth), file=sys.stderr)
    rates = plan_power(study, omega, args.beta, args.snps, chromosomes, args.depth, args.seed, args.counts)
    print("beta\tstatistic\tpower\tlow\thigh")
    for beta, statistic, rate in rates:
        print(f"{beta:g}\t{statistic}\t{rate.value:.3f}\t{rate.low:.3f}\t{rate.high:.3f}")
    return 0
