"""Prepare the report's section on genetic offset, `assets/offset.html`, from the offset jobs' files."""

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from bayenv_core.files import PathArg
from bayenv_core.offset.effects import Effects
from bayenv_core.offset.maps import Picture
from bayenv_core.report.offset_figures import maps_figure, populations_figure
from bayenv_core.report.saving import save
from bayenv_core.report.summaries import OffsetFiles
from bayenv_core.study.design import Study
from bayenv_core.user_tables.spreadsheet import from_text

_MOST_SCENARIOS = 11  # shown in the report; with the panel of importance they fill six rows of two
_MOST_ROWS = 100  # populations listed per scenario
_TEXT_COLUMNS = ("population", "covariate", "site", "source", "outside", "extrapolates")


def _read(path: PathArg) -> pd.DataFrame:
    """Read a result table, with the `_TEXT_COLUMNS` as unescaped text and all others as floats."""
    table = pd.read_csv(path, sep="\t", dtype=str, na_filter=False, quoting=csv.QUOTE_NONE)
    for name, cells in table.items():
        table[name] = (
            cells.map(from_text) if name in _TEXT_COLUMNS else cells.replace("NA", "nan").astype(float)
        )
    return table


def _scenario(table: pd.DataFrame, sources: pd.DataFrame, picture: Picture | None) -> dict[str, Any]:
    """Return one scenario's template values: the populations by rank, each with its best seed source."""
    best = sources[sources["rank"] == 1].set_index("site")[["source", "offset", "km"]].add_prefix("best_")
    known = table.dropna(subset="offset").join(best, on="population").sort_values("rank", kind="stable")
    listed = known[:_MOST_ROWS].astype(object)
    return {
        "rows": listed.where(listed.notna(), None).to_dict("records"),
        "populations": len(known),
        "extrapolating": int((known["extrapolates"] == "yes").sum()),
        "masked_share": picture.masked / picture.cells if picture and picture.cells else None,
    }


def offset_section(files: OffsetFiles, study: Study, folder: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """Save the figures in `folder`, and return the template's values and the images to embed."""
    names = list(study.scenarios)[:_MOST_SCENARIOS]
    mapped = [name for name in names if study.scenarios[name]["mapped"]]
    tables = dict(zip(names, map(_read, files.offsets), strict=False))
    maps = dict(zip(mapped, map(Picture.load, files.pictures), strict=False))
    importance, effects = _read(files.importance[0]), Effects.load(files.effects)
    figures = {"offset_populations": populations_figure(tables, importance)}
    if maps:
        figures["offset_maps"] = maps_figure(maps, tables)
    section = {
        "effects": effects,
        "covariates": importance["covariate"].tolist(),
        "scenarios": [
            {"name": name, "stem": study.scenarios[name]["stem"]}
            | _scenario(tables[name], _read(path), maps.get(name))
            for name, path in zip(names, files.seed_sources, strict=False)
        ],
    }
    return section, {stem: save(figure, folder, stem) for stem, figure in figures.items()}
