"""Likelihoods against calls: the `gain` in power, the `cost` per SNP, and the `scale` of whole runs."""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from bayenv_core.model.observed import Observed
from bayenv_core.model.spec import Model, Sampling
from bayenv_core.omega.estimate import ChainPlan, estimate_omega_and_shape
from bayenv_core.omega.moments import ControlCounts
from bayenv_core.scan.measuring import measure
from bayenv_core.scan.tests import TEST_TYPES, chosen_types
from benchmarks.likelihoods.sequencing import Survey
from benchmarks.processes import run_workflow, timed
from benchmarks.scale import stages

_NEUTRAL, _SELECTED, _CONTROLS, _BETA = 8000, 2000, 3000, 0.1
_TESTS = ["selection", "association", "xtx"]


def _scan(snps: Observed, model: Model, y: np.ndarray, effort: float = 1.0) -> np.ndarray:
    return measure(
        snps, model, [TEST_TYPES[name] for name in chosen_types(_TESTS, 1)], y, Sampling(1, effort)
    )


def gain() -> None:
    """Each view estimates its own Ω. Power is at the neutral SNPs' 99th percentile."""
    print("depth\tview\tΩ's size over the truth\tpower, log10 BF\tpower, selection\tRMS error of β")
    betas = np.r_[np.zeros(_NEUTRAL), np.resize([_BETA, -_BETA], _SELECTED)]
    for depth in (0.5, 1, 2, 4):
        survey = Survey(20, depth)
        views, centring = survey.views(survey.sequence(betas)), np.eye(len(survey.y)) - 1 / len(survey.y)
        for name in ("calls", "likelihoods", "genotypes")[: 3 if depth == 4 else 2]:
            rows = np.flatnonzero(np.abs(views[name].frequency() - 0.5) <= 0.49)
            snps, selected = views[name][rows], betas[rows] != 0
            found = estimate_omega_and_shape(
                ControlCounts.of(snps[:_CONTROLS], None), None, "auto", ChainPlan()
            )
            records = _scan(snps, Model(found.omega, found.ancestral_shape), survey.y, 0.25)
            scores = (records[test]["log10_bf"][:, 0] for test in ("association", "selection"))
            power = [(bf[selected] > np.quantile(bf[~selected], 0.99)).sum() / _SELECTED for bf in scores]
            size = np.trace(centring @ found.omega) / np.trace(centring @ survey.omega)
            error = np.sqrt(np.mean((records["association"]["beta"][:, 0] - betas[rows])[selected] ** 2))
            print(f"{depth}\t{name}\t{size:.2f}\t{power[0]:.3f}\t{power[1]:.3f}\t{error:.4f}", flush=True)


def _microseconds(snps: Observed, survey: Survey) -> float:
    model, seconds = Model(survey.omega), []
    for _ in range(3):
        start = time.process_time()
        _scan(snps, model, survey.y)
        seconds.append(time.process_time() - start)
    return 1e6 * min(seconds) / len(snps)


def _baypass_microseconds(executable: Path, survey: Survey, sizes: tuple[int, int]) -> float:
    """At its default chain, with Ω given, by the slope between two numbers of SNPs."""
    logs, seconds = survey.sequence(np.zeros(sizes[1])).log10_likelihoods, []
    phred = np.rint(10 * (logs.max(axis=2, keepdims=True) - logs)).astype(int).tolist()
    header = " ".join(map(str, 1 + np.arange(len(survey.y)).repeat(survey.sizes)))
    lines = [" ".join(",".join(map(str, individual)) for individual in snp) for snp in phred]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "omega", survey.omega)
        np.savetxt(folder / "y", survey.y[None])
        for snps in sizes:
            (folder / "pl").write_text("\n".join([header, *lines[:snps]]) + "\n", encoding="utf-8")
            files = "-gfile", "pl", "-omegafile", "omega", "-efile", "y"
            seconds.append(timed([executable.absolute(), "-indseq", *files, "-outprefix", "out"], folder).cpu)
            if not (folder / "out_summary_betai_reg.out").stat().st_size:
                raise SystemExit("BayPass gave no Bayes factors.")
    return 1e6 * (seconds[1] - seconds[0]) / (sizes[1] - sizes[0])


def cost(baypass: Path | None) -> None:
    print("populations\tindividuals in each\tcalls, µs per SNP\tlikelihoods\tratio")
    for populations, individuals in ((12, 10), (12, 20), (12, 50), (12, 100), (52, 20)):
        survey = Survey(individuals, 1, populations)
        views = survey.views(survey.sequence(np.zeros(2000)))
        rows = np.flatnonzero(views["calls"].varies())
        calls, likelihoods = (_microseconds(views[name][rows], survey) for name in ("calls", "likelihoods"))
        print(
            f"{populations}\t{individuals}\t{calls:.0f}\t{likelihoods:.0f}\t{likelihoods / calls:.1f}",
            flush=True,
        )
    if baypass:
        print(f"BayPass, 12 × 20: {_baypass_microseconds(baypass, Survey(20, 1), (30, 130)):,.0f} µs per SNP")


def _write_study(folder: Path, snps: int) -> dict[str, object]:
    survey = Survey(10, 1)
    survey.write_beagle(folder / "reads.beagle.gz", snps)
    populations = np.arange(len(survey.y)).repeat(survey.sizes)
    samples = pd.DataFrame({"population": [f"site{j}" for j in populations], "y": survey.y[populations]})
    samples.rename(index="fish{}".format).to_csv(folder / "samples.tsv", sep="\t", index_label="sample")
    return {"variants": "reads.beagle.gz", "samples": "samples.tsv", "covariates": ["y"]}


def scale(snps: int) -> None:
    """Neutral SNPs at 1×, from a beagle file, with default settings but for fewer null SNPs."""
    for size in (snps // 10, snps):
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            config = _write_study(folder, size) | {"calibration": {"null_snps": min(size, 30_000)}}
            run_workflow(folder, config, 1)
            print(f"\n{size:,} SNPs\nstage\tCPU s\tpeak MB")
            for stage, jobs in stages(folder / "logs").items():
                print(f"{stage}\t{sum(job[0] for job in jobs):.1f}\t{max(job[1] for job in jobs)}")
            for table, column in (("association/y", "bf_p"), ("selection/y", "bf_p"), ("xtx", "xtx_p")):
                found = pd.read_csv(folder / "results" / f"{table}.tsv.gz", sep="\t")
                low, rare = found[column] < 0.01, found["maf"] < 0.1
                print(
                    f"{table}: p < 0.01 at {low.mean():.2%}; {low[rare].mean():.2%} where MAF < 0.1",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["gain", "cost", "scale"])
    parser.add_argument("--baypass", type=Path, help="BayPass 2.2's executable, for `cost`")
    parser.add_argument("--snps", type=int, default=200_000, help="of the larger run of `scale`")
    args = parser.parse_args()
    if args.part == "gain":
        gain()
    elif args.part == "cost":
        cost(args.baypass)
    else:
        scale(args.snps)


if __name__ == "__main__":
    main()
