"""The check that `bayenv check` and every run begin with, on files in a folder."""

import contextlib

from bayenv_core.run.check import check_study, summary
from bayenv_core.study.config import load_config


def check(folder, **config):
    with contextlib.chdir(folder):
        return check_study(load_config(config))


def said(checked, kind="Warning"):
    return " ".join(line for line in summary(checked).splitlines() if line.startswith(kind))
