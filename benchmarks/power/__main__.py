"""How well each test finds selected SNPs, beside RDA, LFMM2 and BayPass. Prints Markdown tables.

Without FOLDER it simulates the scenarios of benchmarks/power/scenarios.py.
"""

import argparse
import sys
from collections import defaultdict
from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.power import scenarios
from benchmarks.power.comparisons import Bench, Row, markdown
from benchmarks.power.folders import KnownStudy, copied_study, simulated_study
from benchmarks.power.ours import Workflow
from benchmarks.power.peers import Programs

_SETS = {
    "single": scenarios.SINGLE_COVARIATE,
    "neutral": scenarios.NEUTRAL,
    "joint": scenarios.JOINT,
    "contrasts": scenarios.CONTRASTS,
    "climates": scenarios.NEUTRAL_CLIMATES,
}


def _existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks.power", description=__doc__)
    add = parser.add_argument
    add("folders", nargs="*", type=_existing, metavar="FOLDER", help="a study with a truth.tsv.gz")
    add("--set", action="append", choices=_SETS, default=[], help="simulate this set; may be repeated")
    add("--only", default="*", metavar="PATTERN", help="only scenarios with such a name, as in 'grid_*'")
    add("--replicate", type=int, metavar="N", help="simulate each scenario with another seed")
    add("--baypass", type=_existing, metavar="PATH", help="a BayPass executable")
    add("--baypass-populations", type=int, default=20, metavar="N", help="run BayPass on up to N (20)")
    add(
        "--keep",
        type=Path,
        metavar="DIR",
        help="keep studies, peers' scores and results here, and reuse them",
    )
    add("--afresh", action="store_true", help="rerun the workflow in kept studies, but not the peers")
    add("--cores", type=int, default=1)
    return parser


def _studies(args: argparse.Namespace, keep: Path) -> Iterator[KnownStudy]:
    for folder in args.folders:
        yield copied_study(folder, keep)
    for name in args.set or ([] if args.folders else _SETS):
        for scenario in _SETS[name]:
            if fnmatch(scenario.name, args.only):
                suffix = f"-{args.replicate}" if args.replicate else ""
                yield simulated_study(scenario._replace(name=scenario.name + suffix), keep)


def main() -> None:
    args = _parser().parse_args()
    programs = Programs(args.baypass, args.baypass_populations)
    bench = Bench(Workflow(args.cores, args.afresh), programs)
    tables: dict[str, dict[str, Row]] = defaultdict(dict)
    try:
        with TemporaryDirectory() as scratch:
            for study in _studies(args, args.keep or Path(scratch)):
                print(study.folder.name, file=sys.stderr, flush=True)
                for title, row in bench.comparison_for(study)(study).items():
                    tables[title][study.folder.name] = row
    finally:  # what was measured before a failure is worth seeing
        for title, rows in tables.items():
            print(f"## {title}\n\n{markdown(rows)}\n")
    if not tables:
        sys.exit(f"No scenario's name matches {args.only!r}.")


if __name__ == "__main__":
    main()
