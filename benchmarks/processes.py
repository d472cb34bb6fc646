"""Running and timing the workflow and BayPass."""

import os
import re
import resource
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

CHECKOUT = Path(__file__).parent.parent
SNAKEFILE = CHECKOUT / "Snakefile"
# BayPass 3.1's defaults: 7,000 iterations at most, a fifth of those of version 2.
SHORT_CHAIN = ("-npilot", 10, "-pilotlength", 100, "-burnin", 1000, "-nval", 250, "-thin", 20)
SAME_PRIORS = ("-minbeta", -0.2, "-maxbeta", 0.2, "-setpibetapar", "-betapiprior", 1.0, 1.0)
_USED = re.compile(r"Used ([\d.]+) s of CPU and (\d+) MB")


class Cost(NamedTuple):
    cpu: float  # seconds, of the process and all that it started
    wall: float


def timed(command: Sequence[Any], folder: Path, **environment: str) -> Cost:
    environment["PYTHONDONTWRITEBYTECODE"] = ""  # or each job would compile its source, as no user's does
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    done = subprocess.run(
        list(map(str, command)), cwd=folder, capture_output=True, text=True, env=os.environ | environment
    )
    after, wall = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{command[0]} failed in {folder}:\n{done.stdout[-2000:]}{done.stderr[-4000:]}")
    return Cost(after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, wall)


def run_workflow(folder: Path, config: dict[str, Any], cores: int, *flags: Any) -> Cost:
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    command = [sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE, "--configfile", "config.yaml"]
    return timed([*command, "--cores", cores, *flags], folder, SLURM_CONF=os.devnull)


def stages(logs: Path) -> dict[str, list[tuple[float, int]]]:
    """Each job's CPU seconds and megabytes, from the last line of its log."""
    found = defaultdict(list)
    for log in sorted(logs.rglob("*.log"), key=lambda path: path.stat().st_mtime):
        if used := _USED.search(log.read_text(encoding="utf-8")):
            stage = re.sub(r"/?[-\d]+(of-\d+)?$", "", log.relative_to(logs).with_suffix("").as_posix())
            found[stage].append((float(used[1]), int(used[2])))
    return found


def baypass_version(executable: Path) -> str:
    """As its help gives it."""
    done = subprocess.run([executable.absolute(), "-help"], capture_output=True, text=True)
    return found[1] if (found := re.search(r"[Vv]ersion\W*(\d[\d.]*)", done.stdout)) else "of unknown version"


def run_baypass(
    executable: Path,
    folder: Path,
    alt: np.ndarray,
    total: np.ndarray,
    omega: np.ndarray | None,
    covariates: np.ndarray | None = None,
    pool_chromosomes: np.ndarray | None = None,
    flags: Sequence[Any] = (),
) -> Cost:
    """BayPass at its defaults, bar `flags`. Its results are `out_*` in `folder`."""
    folder.mkdir(parents=True, exist_ok=True)
    command = [executable.absolute(), "-npop", alt.shape[1], "-outprefix", "out", *flags]
    files = {
        "-gfile": (np.stack([alt, total - alt], axis=2).reshape(len(alt), -1), "%d"),
        "-omegafile": (omega, "%.8f"),
        "-efile": (covariates, "%.8f"),
        "-poolsizefile": (None if pool_chromosomes is None else pool_chromosomes[None], "%d"),
    }
    for flag, (values, style) in files.items():
        if values is not None:
            np.savetxt(folder / flag[1:], values, style)
            command += [flag, flag[1:]]
    return timed(command, folder)
