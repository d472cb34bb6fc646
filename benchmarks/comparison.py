"""How often another method's count in a neutral genome lies within its range for random covariates.

The genomes are the neutral scenarios of `benchmarks.linked`, with their own covariates.
"""

import argparse
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

from bayenv_core.comparison.methods import RDA_SDS
from bayenv_core.comparison.scan import Comparison, columns_of
from bayenv_core.model.observed import Observed
from benchmarks.linked.folders import COVARIATES, read_study, simulated_folder
from benchmarks.linked.scenarios import NEUTRAL

_FDR = 0.05


def positions(snps: Observed, covariates: np.ndarray) -> list[tuple[str, str]]:
    """Return each list's name, with whether its count is below, within or above the central 90%."""
    fitted = Comparison([snps].copy, len(snps), ["rda", "lfmm2"], covariates, covariates[:0], "auto")
    tests = zip(fitted.tests(map(str, range(len(covariates)))), fitted.statistics(snps), strict=True)
    z, by_rda, *by_lfmm2 = (list(columns_of(*test).values())[-1] for test in tests)
    real = {
        "rda": z > RDA_SDS,
        "rda_mahalanobis": by_rda < _FDR,
        "lfmm2": np.any(np.less(by_lfmm2, _FDR), axis=0),
    }
    found = []
    for name, counts in fitted.random_counts(_FDR, 1).items():
        count, ordered = real[name].sum(), sorted(counts)
        found.append((name, "below" if count < ordered[1] else "above" if count > ordered[-2] else "within"))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, required=True, metavar="FOLDER", help="keep the studies here")
    parser.add_argument("--replicates", type=int, nargs="+", default=[1, 21, 22, 23])
    args, counts = parser.parse_args(), Counter[tuple[str, str]]()
    for scenario, replicate in product(NEUTRAL, args.replicates):
        study = read_study(simulated_folder(scenario, replicate, args.keep))
        snps = Observed(study.alt, study.total)
        common = np.abs(snps.frequency() - 0.5) < 0.49
        counts.update(positions(snps[common], study.populations[COVARIATES].to_numpy().T))
    for (name, place), count in sorted(counts.items()):
        print(name, place, count, sep="\t")


if __name__ == "__main__":
    main()
