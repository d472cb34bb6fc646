"""The benchmark's tables, in Markdown."""

from collections.abc import Sequence
from statistics import median

from benchmarks.linked.clumping import Outcome
from benchmarks.linked.scoring import CausalSet, Score, summed
from benchmarks.power.comparisons import Row, markdown
from benchmarks.power.measures import Discoveries, Share


def by_scenario(scenarios: list[str], outcomes: dict[str, Outcome]) -> str:
    """Events found + false loci, over a scenario's replicates. `scenarios` names each study's."""
    rows: dict[str, Row] = {scenario: {} for scenario in scenarios}
    for scenario, row in rows.items():
        for method, outcome in outcomes.items():
            pairs = zip(scenarios, outcome.scores, strict=True)
            total = summed([score for name, score in pairs if name == scenario])
            row |= {"events": total.events, method: Discoveries(total.found, total.false)}
    return markdown(rows)


def by_method(outcomes: dict[str, Outcome]) -> str:
    header = [
        "method",
        "settings",
        "events found",
        "false loci",
        "repeats",
        "Mb",
        "neutral genomes with loci",
    ]
    return _table(header, [[method, o.settings, *_totals(o.scores)] for method, o in outcomes.items()])


def causal_coverage(sets: list[CausalSet]) -> str:
    holding = Share(sum(likely.holds_cause for likely in sets), len(sets))
    size = median(likely.size for likely in sets)
    return _table(["sets that hold a causal SNP", "median size"], [[holding, f"{size:g}"]])


def _totals(scores: list[Score]) -> list[object]:
    total = summed(scores)
    neutral = [score for score in scores if not score.events]
    return [
        Share(total.found, total.events),
        Share(total.false, total.listed),
        total.repeats,
        f"{total.megabases:.1f}",
        Share(sum(score.listed > 0 for score in neutral), len(neutral)),
    ]


def _table(header: list[str], rows: Sequence[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in [header, ["---"] * len(header), *rows])
