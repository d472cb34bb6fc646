"""CPU time of a whole small study, against another checkout of this workflow or against LFMM2."""

import argparse
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core.api import read_counts
from bayenv_core.comparison import METHODS
from benchmarks.processes import CHECKOUT, run_workflow, stages, timed
from benchmarks.studies import Recipe, write_study

_FOR_LFMM2 = {"populations": Recipe(36_000, 52), "individuals": Recipe(100_000, 400, individuals=1)}
_LATENT_FACTORS = 5
_MADE = ("results", "work", "logs", ".snakemake")


def compiled_run(checkout: Path, study: Path, compiled: bool) -> float:
    """In a copy of the study's folder. Unless it is `compiled`, a first run is not counted."""
    for _ in range(1 if compiled else 2):
        with TemporaryDirectory() as scratch:
            folder = Path(scratch, "study")
            shutil.copytree(study, folder, ignore=shutil.ignore_patterns(*_MADE))
            folder.chmod(0o700)
            command = [sys.executable, "-m", "bayenv_core.cli", "run", "--cores", 1]
            seconds = timed(command, folder, PYTHONPATH=str(checkout.absolute())).cpu
            jobs = {name: sum(cpu for cpu, _ in used) for name, used in stages(folder / "logs").items()}
    print(f"{checkout}: {seconds:.1f} s;", ", ".join(f"{name} {cpu:.1f}" for name, cpu in jobs.items()))
    return seconds


def against_lfmm2(source: Path, recipe: Recipe) -> None:
    """LFMM2 reads a matrix of frequencies, and gives one score for both covariates."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "study")
        ours = run_workflow(folder, config := write_study(folder, recipe), 1).cpu
        others = []
        for methods in (["lfmm2"], METHODS):
            compared = config | {"comparison": {"methods": list(methods), "factors": _LATENT_FACTORS}}
            run_workflow(folder, compared, 1, "--", "results/comparison/snps.tsv.gz")
            others += stages(folder / "logs")["compare"]
        alt, total = (frame.to_numpy() for frame in read_counts(folder / "counts.tsv.gz"))
        # It takes no missing value, so each gets its SNP's mean.
        means = alt.sum(axis=1, keepdims=True) / total.sum(axis=1, keepdims=True)
        np.savetxt(folder / "frequencies.txt", np.where(total > 0, alt / np.maximum(total, 1), means), "%.6g")
        np.savetxt(folder / "covariates.txt", pd.read_csv(folder / "populations.tsv", sep="\t", index_col=0))
        script = CHECKOUT / "benchmarks" / "lfmm2.R"
        theirs = timed(["Rscript", script, source.absolute(), _LATENT_FACTORS], folder).cpu
    print(f"{alt.shape}: ours {ours:.1f} s, LFMM2 {theirs:.1f} s: {ours / theirs:.2f} times its time")
    for name, (seconds, megabytes) in zip(("our LFMM2", "all three other methods"), others, strict=True):
        print(f"{name}, from stored counts: {seconds:.1f} s and {megabytes} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", type=Path, help="a folder with a config.yaml and the files that it names")
    parser.add_argument("--earlier", type=Path, help="a checkout to run it with too")
    parser.add_argument("--earlier-study", type=Path, help="the study in a form that this checkout reads")
    parser.add_argument("--compiled", action="store_true", help="both have run before on this machine")
    parser.add_argument("--lfmm2", type=Path, help="R/lfmm2.R of LEA's source")
    parser.add_argument("--cases", nargs="+", choices=_FOR_LFMM2, default=list(_FOR_LFMM2), help="for LFMM2")
    args = parser.parse_args()
    if not (args.study or args.lfmm2):
        parser.error("give --study or --lfmm2")
    if args.study:
        ours = compiled_run(CHECKOUT, args.study, args.compiled)
        if args.earlier:
            earlier = compiled_run(args.earlier, args.earlier_study or args.study, args.compiled)
            print(f"This checkout takes {ours / earlier:.0%} of the other's CPU time.")
    for name in args.cases if args.lfmm2 else ():
        against_lfmm2(args.lfmm2, _FOR_LFMM2[name])


if __name__ == "__main__":
    main()
