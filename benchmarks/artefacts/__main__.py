"""Runs the workflow on studies with artefacts, and prints how many listed loci of each kind are flagged.

python -m benchmarks.artefacts [--keep FOLDER] [--replicates N]
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.artefacts.simulation import ARTEFACTS, Design, simulate, write_study
from benchmarks.power.ours import Workflow

SET_UPS = {
    "calls": (Design(), "calls"),
    "calls of selfers": (Design(inbreeding=0.9), "calls"),
    "likelihoods at 4×": (Design(depth=4), "likelihoods"),
    "pools": (Design(), "pools"),
}


def listed_loci(folder: Path, design: Design, form: str, seed: int, cores: int) -> pd.DataFrame:
    if not (folder / "calls.vcf").exists():
        write_study(simulate(design, seed), folder, form)
    return Workflow(cores, afresh=False).loci(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keep", type=Path, help="a folder to keep the studies in")
    parser.add_argument("--replicates", type=int, default=2)
    parser.add_argument("--cores", type=int, default=1)
    arguments = parser.parse_args()
    kinds = ["selected", *(make.__name__ for make in ARTEFACTS)]
    print(
        "| input | "
        + " | ".join(kind.replace("_", " ") for kind in kinds)
        + " |\n|"
        + " --- |" * (len(kinds) + 1)
    )
    with TemporaryDirectory() as scratch:
        for number, (name, (design, form)) in enumerate(SET_UPS.items()):
            loci = pd.concat(
                listed_loci(
                    Path(arguments.keep or scratch, f"{number}-{seed}"), design, form, seed, arguments.cores
                )
                for seed in range(1, arguments.replicates + 1)
            )
            flags = (loci.loc[loci["lead_id"] == kind, "flags"] for kind in kinds)
            print(
                f"| {name} | " + " | ".join(f"{own.count()} of {len(own)}" for own in flags) + " |",
                flush=True,
            )


if __name__ == "__main__":
    main()
