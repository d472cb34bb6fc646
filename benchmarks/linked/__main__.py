"""How many selected events the list of loci finds on whole chromosomes, beside LFMM2 and RDA.

It simulates the scenarios of benchmarks/linked/scenarios.py, and prints Markdown tables.
"""

import argparse
import sys
from fnmatch import fnmatch
from pathlib import Path

from benchmarks.linked import tables
from benchmarks.linked.clumping import Outcome, Scanned, at_customary_threshold, at_false_loci
from benchmarks.linked.folders import read_table, read_truth, simulated_folder
from benchmarks.linked.peers import peer_scans
from benchmarks.linked.scenarios import SCENARIOS
from benchmarks.linked.scoring import CausalSet, causal_sets, on_chromosomes, score, summed
from benchmarks.power.ours import Workflow


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.linked", description=__doc__)
    add = parser.add_argument
    add("--keep", type=Path, required=True, metavar="FOLDER", help="keep studies and results here, to reuse")
    add("--replicates", type=int, default=2, metavar="N", help="of each scenario (2)")
    add("--first", type=int, default=1, metavar="N", help="the number, and seed, of the first replicate (1)")
    add("--only", nargs="+", default=["*"], metavar="NAME", help="scenarios, or patterns like 'neutral_*'")
    add("--afresh", action="store_true", help="rerun the workflow in kept studies, but not the peers")
    add("--peers-only", action="store_true", help="leave the workflow out")
    add("--cores", type=int, default=1)
    args = parser.parse_args()
    if args.replicates < 1:
        parser.error("--replicates must be at least 1")
    patterns = [pattern for names in args.only for pattern in names.split(",")]
    for pattern in patterns:
        if not any(fnmatch(name, pattern) for name in SCENARIOS):
            parser.error(f"no scenario matches {pattern!r}. There are: {', '.join(SCENARIOS)}")
    args.only = [name for name in SCENARIOS if any(fnmatch(name, pattern) for pattern in patterns)]
    return args


def _peers(folders: list[Path]) -> dict[str, list[Scanned]]:
    scanned: dict[str, list[Scanned]] = {}
    for folder in folders:
        for peer, scan in peer_scans(folder).items():
            scanned.setdefault(peer, []).append(Scanned(scan, *read_truth(folder)))
    return scanned


def _ours(folders: list[Path], workflow: Workflow) -> tuple[Outcome, list[CausalSet]]:
    scores, sets = [], []
    for folder in folders:
        path = folder / "results/loci.tsv"
        if workflow.afresh or not path.exists():
            print(f"Running the workflow in {folder}", file=sys.stderr, flush=True)
            workflow.loci(folder)
        truth, scaffolds = read_truth(folder)
        loci = on_chromosomes(read_table(path), scaffolds)
        scores.append(score(truth, loci))
        sets += causal_sets(truth, loci)
    return Outcome("defaults", scores), sets


def _print_comparison(title: str, scenarios: list[str], outcomes: dict[str, Outcome]) -> None:
    print(f"## {title}\n\n{tables.by_method(outcomes)}\n")
    print(f"Events found + false loci:\n\n{tables.by_scenario(scenarios, outcomes)}\n", flush=True)


def main() -> None:
    args = _arguments()
    replicates = range(args.first, args.first + args.replicates)
    studies = [(name, replicate) for name in args.only for replicate in replicates]
    scenarios = [name for name, _ in studies]
    folders = [simulated_folder(SCENARIOS[name], replicate, args.keep) for name, replicate in studies]
    peers = _peers(folders)
    customary = {peer: at_customary_threshold(scanned) for peer, scanned in peers.items()}
    title = "At customary thresholds: LFMM2 at q < 0.05, RDA at 3.5 SD"
    if args.peers_only:
        _print_comparison(title, scenarios, customary)
        return

    ours, sets = _ours(folders, Workflow(args.cores, args.afresh))
    _print_comparison(title, scenarios, {"ours": ours} | customary)
    false = summed(ours.scores).false
    matched = {peer: at_false_loci(scanned, false) for peer, scanned in peers.items()}
    title = "With as many false loci as ours: one threshold on LFMM2's −log10 p, or on RDA's SDs"
    _print_comparison(title, scenarios, {"ours": ours} | matched)
    if sets:
        print(f"## The 90% sets of loci near a typed causal SNP\n\n{tables.causal_coverage(sets)}")


if __name__ == "__main__":
    main()
