"""Write a run's counts, covariates and Ω for Bayenv2 or BayPass.

ALT is written first, so that those programs' signs agree with ours.
"""

import argparse
from pathlib import Path

from bayenv_core.cli.common import add_study_arguments, enter_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("program", choices=["bayenv2", "baypass"], help="whose formats to write")
    add_study_arguments(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: export/PROGRAM in the study's folder"
    )


def run(args: argparse.Namespace) -> int:
    from bayenv_core.exchange.export import export_study
    from bayenv_core.run.check import with_rasters_expanded
    from bayenv_core.study.load import load_study
    from bayenv_core.variants.formats import sample_names

    folder = args.out.absolute() if args.out else Path("export", args.program)
    config = with_rasters_expanded(enter_study(args))
    study = load_study(config, sample_names(config))
    for name, content in export_study(study, Path("results"), args.program, folder).items():
        print(f"{folder.absolute() / name}: {content}")
    print(
        "Counts and Ω are the last run's. If the config or its files have changed since, run it again first."
    )
    return 0
