"""Find the loci behind local adaptation, from allele frequencies in many populations."""

import argparse
import sys

from bayenv_core import __version__
from bayenv_core.cli import check, export, init, run, simulate
from bayenv_core.cli.common import run_plainly

COMMANDS = {"init": init, "check": check, "run": run, "export": export, "simulate": simulate}


def main() -> int:
    parser = argparse.ArgumentParser(prog="bayenv", description=__doc__)
    parser.add_argument("--version", action="version", version=f"bayenv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, module in COMMANDS.items():
        text = module.__doc__ or ""
        module.add_arguments(
            commands.add_parser(
                name,
                help=text.splitlines()[0],
                description=text,
                formatter_class=argparse.RawDescriptionHelpFormatter,
            )
        )
    words = sys.argv[1:]
    if words[:1] == ["run"] and words[1:] not in (["-h"], ["--help"]):
        # Bypass argparse, which would reject the flags that are meant for Snakemake.
        args = argparse.Namespace(command="run", flags=words[1:])
    else:
        args = parser.parse_args(words)
    return run_plainly(COMMANDS[args.command].run, args)


if __name__ == "__main__":
    sys.exit(main())
