"""Say what was understood of a study, and warn of what would spoil it.

It reads the tables and the start of the variants, and takes seconds. A run makes the same checks first.
"""

import argparse
from pathlib import Path

from bayenv_core.cli.common import add_study_arguments, enter_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bayenv_core.runner.others_files import FOLDERS, refuse_others_files
    from bayenv_core.runner.preflight.checks import check_study
    from bayenv_core.runner.preflight.summary import summary

    checked = check_study(enter_study(args))
    refuse_others_files([Path("results", name) for name in FOLDERS], checked.study)
    print(summary(checked))
    return 0
