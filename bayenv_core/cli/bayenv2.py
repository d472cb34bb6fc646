"""Bayenv2's flags and files, with converged values. Without -t it prints covariance matrices."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayenv_core.cli.common import run_plainly
from bayenv_core.errors import InputError
from bayenv_core.limits import MAX_POPULATIONS

if TYPE_CHECKING:
    from bayenv_core.exchange.bayenv2 import Outputs


def _between(number_type: type, least: float, most: float) -> Callable[[str], Any]:
    """Return an argparse type that parses a number and checks its range."""

    def number(text: str) -> Any:
        if not least <= number_type(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least:,} to {most:,}")
        return number_type(text)

    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-i", dest="input", required=True, metavar="SNPSFILE", help="allele counts, two lines per SNP")
    add("-p", dest="populations", required=True, type=_between(int, 2, MAX_POPULATIONS), help="how many")
    add(
        "-k",
        dest="iterations",
        type=_between(int, 1, 10**9),
        default=100_000,
        help="iterations. With -t, values up to 100,000 all give the same result",
    )
    add("-r", dest="seed", type=int, default=1, help="any whole number (default: 1)")
    add("-x", dest="pools", action="store_true", help="the counts are reads from pools; needs -s")
    add("-s", dest="sizes", metavar="SAMPLEFILE", help="chromosomes per pool")
    add = parser.add_argument_group("test mode").add_argument
    add("-t", dest="test", action="store_true", help="test the SNP, or every SNP of the file")
    add("-m", dest="matrix", metavar="MATRIXFILE", help="the covariance matrix, or a printed run")
    add("-e", dest="environment", metavar="ENVIRONFILE", help="one variable per row")
    add("-n", dest="variables", type=_between(int, 1, 10**6), help="how many rows of it (default: all)")
    add("-o", dest="prefix", help="append to PREFIX.bf, PREFIX.xtx and PREFIX.cor")
    add("-c", dest="correlations", action="store_true", help="add ρ and r, and write standardized.env")
    add("-X", dest="xtx", action="store_true", help="write XᵀX")
    add("-z", dest="z", action="store_true", help="write Z")
    add("-f", dest="draws", action="store_true", help="write draws of X to SNPSFILE.freqs")
    add = parser.add_argument_group("the model (not in Bayenv2)").add_argument
    add(
        "--ancestral-shape",
        type=_between(float, 0.05, 100),
        metavar="A",
        help="ε ~ Beta(A, A) (default: estimated with the matrix, and 1 in test mode)",
    )
    add(
        "--beta-bound",
        type=_between(float, 0.001, 1),
        default=0.2,
        metavar="B",
        help="|β| < B (default: 0.2)",
    )
    add("--whitening", choices=["symmetric", "cholesky"], default="symmetric", help="default: symmetric")


def _check_flags(args: argparse.Namespace) -> None:
    """Refuse flags that lack one they depend on, and an -o in a folder that does not exist."""
    if args.pools != (args.sizes is not None):
        raise InputError("-x and -s go together.", "For pools, give both: -x -s SAMPLEFILE.")
    of_tests = {"-m": args.matrix, "-e": args.environment, "-n": args.variables, "-o": args.prefix}
    of_tests |= {"-c": args.correlations, "-X": args.xtx, "-z": args.z, "-f": args.draws}
    if not args.test and (given := [flag for flag, value in of_tests.items() if value]):
        raise InputError(
            f"Only test mode takes {', '.join(given)}.", "Add -t, or remove them to estimate the matrix."
        )
    if args.test and not args.matrix:
        raise InputError("Test mode needs the matrix.", "Give it with -m.")
    if args.test and not args.environment and (args.correlations or args.z or not (args.xtx or args.draws)):
        raise InputError("Test mode needs the environment.", "Give it with -e, or ask only for -X or -f.")
    if args.prefix and not Path(f"{args.prefix}.bf").parent.is_dir():
        raise InputError(
            "The folder of -o does not exist.", "Make it first.", Path(f"{args.prefix}.bf").parent
        )


def _outputs(args: argparse.Namespace) -> "Outputs":
    """Return the output paths: PREFIX.ENDING with -o, or else Bayenv2's default names."""
    from bayenv_core.exchange.bayenv2 import Outputs

    def named(wanted: object, ending: str, default: str) -> Path | None:
        if not wanted:
            return None
        source = Path(args.environment or args.input).name
        return Path(f"{args.prefix}.{ending}" if args.prefix else f"{default}.{source}")

    outputs = Outputs(
        bayes_factors=named(args.environment, "bf", "bf_environ"),
        xtx=named(args.xtx, "xtx", "XtX_out"),
        z=named(args.environment and (args.z or args.pools), "cor", "environ_corr"),
        draws=Path(f"{args.input}.freqs") if args.draws else None,
        correlations=args.correlations,
    )
    inputs = list(filter(None, (args.input, args.matrix, args.environment, args.sizes)))
    for path in outputs.paths():
        if path.exists() and any(map(path.samefile, inputs)):
            raise InputError(
                "This input has the name of an output, and would be written over.", "Rename it.", path
            )
    return outputs


def run(args: argparse.Namespace) -> int:
    """Print covariance matrices or, with -t, test the SNPs and write the results to files."""
    _check_flags(args)
    import numpy as np

    from bayenv_core.exchange.bayenv2 import (
        SnpsFile,
        printed_matrices,
        read_environment,
        read_pool_sizes,
        scan_snps,
    )
    from bayenv_core.model.spec import Model
    from bayenv_core.omega.matrix_file import read_omega_in_order

    snps, seed = SnpsFile(args.input, args.populations), args.seed % 2**32
    pools = read_pool_sizes(args.sizes, args.populations) if args.pools else None
    if not args.test:
        sys.stdout.writelines(printed_matrices(snps, pools, args.ancestral_shape, args.iterations, seed))
        return 0
    omega = read_omega_in_order(args.matrix, args.populations)
    environment = np.empty((0, args.populations))
    if args.environment:
        environment = read_environment(args.environment, args.populations, args.variables)
    model = Model(omega, args.ancestral_shape or 1.0, args.beta_bound, args.whitening, pools)
    scan_snps(snps, model, environment, _outputs(args), args.iterations, seed)
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(prog="bayenv2", description=__doc__)
    add_arguments(parser)
    return run_plainly(run, parser.parse_args())


if __name__ == "__main__":
    sys.exit(main())
