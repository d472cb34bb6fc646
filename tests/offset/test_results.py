"""From the count store to the tables, and from those to the report's section."""

import logging

import numpy as np
import pandas as pd
from made_up import store_counts

from bayenv_core.offset.results import write_effects, write_scenario
from bayenv_core.report.drawing import figure_style
from bayenv_core.report.landscape import OffsetFiles, offset_section
from bayenv_core.study.design import Design, Scenario, Study

POPULATIONS = ["=1+1", "NA", "01", r"$\nosuch$", "湖", "unknown"]
TODAY = {"@heat": [0.1, 0.7, 1.3, 2.9, 4.3, None]}
LATER = {"@heat": [0.4, 1.0, 1.6, 3.2, 5.3, 2.0]}


def test_names_stay_text_equal_offsets_tie_and_a_missing_value_gives_none(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("bayenv_core"), "propagate", True)  # a job turns it off
    total = np.full((200, len(POPULATIONS)), 40)
    alt = np.random.default_rng(1).binomial(total, 0.4)
    store_counts(tmp_path, np.repeat("chr1", 200), 1 + np.arange(200), alt, total, POPULATIONS, ["."] * 200)
    write_effects(tmp_path / "counts", TODAY, 1, tmp_path / "effects.npz")
    assert "Hardly any locus" not in caplog.text  # with one covariate there is nothing to learn
    write_effects(tmp_path / "counts", TODAY | {"rain": [3, 1, 4, 1, 5, 9]}, 1, tmp_path / "two.npz")
    assert "100% of the offset is the plain distance" in caplog.text
    tables = {name: tmp_path / f"{name}.tsv" for name in ("offsets", "importance", "sources", "covariates")}
    write_scenario(tmp_path / "effects.npz", POPULATIONS, [None] * 6, LATER, tables)
    written = pd.read_csv(tables["offsets"], sep="\t", dtype=str, na_filter=False)
    assert written["population"].tolist() == ["'=1+1", *POPULATIONS[1:]]
    assert written["rank"].tolist() == ["2", "2", "2", "2", "1", "NA"]
    assert written["outside"].tolist() == ["", "", "", "", "'@heat", ""]

    files = OffsetFiles(
        tmp_path / "effects.npz", [tables["offsets"]], [tables["importance"]], [tables["sources"]], []
    )
    scenarios = {"later": Scenario(stem="later", values=LATER, mapped=False)}
    with figure_style():
        section, pictures = offset_section(
            files, Study(Design(POPULATIONS, POPULATIONS), TODAY, {}, scenarios=scenarios), tmp_path
        )
    rows = section["scenarios"][0]["rows"]
    assert [row["population"] for row in rows] == ["湖", *POPULATIONS[:4]]
    assert (rows[0]["best_source"], rows[0]["best_km"], rows[0]["outside"]) == ("湖", None, "@heat")
    assert list(pictures) == ["offset_populations"]
