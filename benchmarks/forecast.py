"""The forecast of `bayenv check` beside what a run takes. The kernels must have been compiled before."""

import argparse
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bayenv_core.run.check import check_study
from bayenv_core.study.config import load_config, read_config_file
from benchmarks.processes import run_workflow, stages
from benchmarks.studies import Recipe, write_study

_FEW_NULL_SNPS = {"calibration": {"null_snps": 2000}}  # keeps a costly case short
CASES: dict[str, tuple[Recipe, dict[str, Any]]] = {
    "small": (Recipe(2000, 12), {}),
    "200-populations": (Recipe(4000, 200), _FEW_NULL_SNPS),
    "400-individuals": (Recipe(10_000, 400, format="calls", individuals=1), {}),
    "100-covariates": (Recipe(3000, 24, covariates=100), _FEW_NULL_SNPS),
    "xtx-alone": (Recipe(20_000, 52, covariates=20), {"scan": {"tests": ["xtx"]}}),
    "pools": (Recipe(20_000, 24, format="sync", pooled=True), {}),
    "likelihoods": (Recipe(5000, 24, format="likelihoods"), {}),
    "float64": (Recipe(20_000, 52, individuals=3000), {}),
}


def compare(name: str, folder: Path, config: dict[str, Any]) -> None:
    with chdir(folder):
        forecast = check_study(load_config(config)).forecast
    seconds = run_workflow(folder, config, 1).cpu
    megabytes = max(peak for jobs in stages(folder / "logs").values() for _, peak in jobs)
    pairs = (forecast.cpu_seconds, seconds), (forecast.job_memory_mb, megabytes)
    print(name, *(f"{said:.0f}\t{used:.0f}\t{used / said:.2f}" for said, used in pairs), sep="\t", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--studies", nargs="+", type=Path, default=[], help="folders with a config.yaml")
    args = parser.parse_args()
    print("study\tforecast s\tCPU s\tratio\tforecast MB\tpeak MB\tratio", flush=True)
    for name in args.cases:
        with TemporaryDirectory() as scratch:
            folder, (recipe, settings) = Path(scratch, name), CASES[name]
            compare(name, folder, write_study(folder, recipe) | settings)
    for study in args.studies:
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            for file in filter(Path.is_file, study.iterdir()):
                shutil.copyfile(file, folder / file.name)
            compare(study.name, folder, read_config_file(folder / "config.yaml"))


if __name__ == "__main__":
    main()
