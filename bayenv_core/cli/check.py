"""Say what was understood of a study, and warn of what would spoil it.

It reads the tables and the start of the variants, and takes seconds. A run makes the same checks first.
"""

import argparse

from bayenv_core.cli.common import add_study_arguments, enter_study


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_study_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from bayenv_core.run.check import check_study, summary

    print(summary(check_study(enter_study(args))))
    return 0
