"""What the commands share."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayenv_core.errors import InputError
from bayenv_core.jobs import PlainFormatter, explain, use_one_thread
from bayenv_core.study.config import CONFIG_PLACES


def run_plainly(command: Callable[[argparse.Namespace], int], args: argparse.Namespace) -> int:
    """Run a command and return its exit status. Errors that the user can fix print no traceback."""
    use_one_thread()
    terminal = logging.StreamHandler()
    terminal.setFormatter(PlainFormatter())
    logging.basicConfig(handlers=[terminal])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has Ω
    try:
        status = command(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (InputError, OSError, MemoryError) as error:
        print(f"Error: {explain(error)}", file=sys.stderr)
        return 1


def find_config(folder: Path) -> Path:
    """Return the path of the study's config in `folder`, or raise InputError if there is none."""
    for relative_path in CONFIG_PLACES:
        if (folder / relative_path).exists():
            return folder / relative_path
    raise InputError(
        f"There is no config.yaml in {folder.resolve()}.",
        "Go to the study's folder, or name it straight after the command. `bayenv init DIR` starts one.",
    )


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", type=Path, default=Path(), help="the study's folder or its config (default: here)"
    )
    parser.add_argument("--configfile", type=Path, metavar="FILE", help="a config other than its config.yaml")


def locate_study(study: Path, configfile: Path | None) -> tuple[Path, Path]:
    """Return a study's folder and its config, given the path of either. `configfile` overrides the config.

    A config in a folder called `config` belongs to the study one level up.
    """
    if not study.exists():
        raise InputError("No such folder or config.", "Check the path.", study)
    if study.is_dir():
        return study, configfile or find_config(study)
    folder = study.absolute().parent
    return folder.parent if folder.name == "config" else folder, configfile or study


def enter_study(args: argparse.Namespace) -> dict[str, Any]:
    """Go to the study's folder, to which its paths are relative, and return its config."""
    from bayenv_core.study.config import load_config, read_config_file

    folder, path = locate_study(args.study, args.configfile)
    config = load_config(read_config_file(path))
    os.chdir(folder)
    return config
