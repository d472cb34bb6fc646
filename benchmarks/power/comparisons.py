"""One row of a table for each study, and the table in Markdown."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks.power import measures
from benchmarks.power.folders import KnownStudy
from benchmarks.power.measures import Discoveries, Share, average_precision
from benchmarks.power.ours import Workflow
from benchmarks.power.peers import Programs, method_of, peer_scores

Row = dict[str, Any]

_PEERS = {
    "rda": "RDA",
    "rawrda": "RDA, unscaled",
    "lfmm2": "LFMM2",
    "baypass": "BayPass BF",
    "c2": "BayPass C2",
    "bayenv2": "Bayenv2",
}
_FOUND, _SURE = "true + false at q < 0.05", "selected among `pip` > 0.9"


class Percent(float):
    """Printed as one."""


class Bench(NamedTuple):
    workflow: Workflow
    programs: Programs

    def single(self, study: KnownStudy) -> dict[str, Row]:
        xtx, paper, selection = self.workflow.scans(study.folder, study.covariates.columns[0])
        tails: Row = {}
        for test, p_values in (
            ("XᵀX", xtx["xtx_p"]),
            ("paper's", paper["bf_p"]),
            ("selection", selection["bf_p"]),
        ):
            rare, common = measures.neutral_tails(p_values, selection["maf"], study.selected)
            tails |= {f"{test}, MAF < 0.1": Percent(rare), f"{test}, MAF ≥ 0.1": Percent(common)}
        tests = {"paper's": paper, "selection": selection}
        found = {
            f"{name}: {key}": value for name in tests for key, value in _found(tests[name], study).items()
        }
        true = study.selected[self.workflow.loci(study.folder)["lead_id"]]
        found["rows of `loci.tsv`"] = Discoveries(int(true.sum()), int((~true).sum()))
        rows = (
            {"One covariate: average precision": self._ranking(study, tests)} if study.selected.any() else {}
        )
        return rows | {"One covariate: discoveries": found, "Neutral SNPs with p < 0.01": tails}

    def joint(self, study: KnownStudy) -> dict[str, Row]:
        joint, significant = self.workflow.joint(study.folder)
        found = _found(joint, study)
        if "covariate" in study.truth:
            sets = measures.sets_of_selected(significant["covariates"], study.selected)
            found["90% sets that hold the cause"] = measures.sets_with_cause(sets, study.truth["covariate"])
            found["covariates in a set"] = float(sets.map(len).mean()) if len(sets) else np.nan
        return {
            "Many covariates: average precision": self._ranking(study, {"joint": joint}),
            "Many covariates: discoveries": found,
        }

    def contrast(self, study: KnownStudy) -> dict[str, Row]:
        selection = self.workflow.contrast(study.folder)
        row = self._ranking(study, {"selection": selection}) | _found(selection, study)
        return {"Two groups: average precision and discoveries": row}

    def neutral_climate(self, study: KnownStudy) -> dict[str, Row]:
        listed = measures.associations(self.workflow.loci(study.folder))
        row = {"associated loci": listed, "studies with any": Share(int(listed > 0), 1)}
        return {"Neutral studies with many covariates: `loci.tsv`": row}

    def comparison_for(self, study: KnownStudy) -> Callable[[KnownStudy], dict[str, Row]]:
        """What to ask of a study. Each answer is a row under the title of its table."""
        if study.covariates.shape[1] > 1:
            return self.joint if study.selected.any() else self.neutral_climate
        return self.contrast if study.is_contrast else self.single

    def _ranking(self, study: KnownStudy, tests: dict[str, pd.DataFrame]) -> Row:
        """A peer is credited with its best way to run on each study, which only the truth can pick."""
        row: Row = {"populations": str(len(study.populations)), "selected": int(study.selected.sum())}
        row |= {name: average_precision(table["log10_bf"], study.selected) for name, table in tests.items()}
        ways = peer_scores(study, self.programs).apply(average_precision, selected=study.selected)
        best = ways.groupby(method_of).max()
        order = [*(method for method in _PEERS if method in best), *best.index.difference(list(_PEERS))]
        return row | {_PEERS.get(method, method): best[method] for method in order}


def _found(table: pd.DataFrame, study: KnownStudy) -> Row:
    row: Row = {_FOUND: measures.discoveries(table["bf_q"], study.selected)}
    return row | (
        {_SURE: measures.selected_among_sure(table["pip"], study.selected)} if "pip" in table else {}
    )


def markdown(rows: dict[str, Row]) -> str:
    """The last row sums counts, and averages what every study has."""
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    summary = {column: _summary([row.get(column) for row in rows.values()]) for column in columns}
    lines = [["study", *columns], ["---"] * (1 + len(columns))]
    for name, row in [*rows.items(), ("all", summary)]:
        lines.append([name, *(_cell(row.get(column)) for column in columns)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _summary(values: list[Any]) -> Any:
    if any(value is None or isinstance(value, str) for value in values):
        return None
    first = values[0]
    if isinstance(first, Share | Discoveries):
        return type(first)(*map(sum, zip(*values, strict=True)))
    return type(first)(pd.Series(values).mean()) if isinstance(first, float) else sum(values)


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.2%}" if isinstance(value, Percent) else f"{value:.2f}"
    return str(value)
