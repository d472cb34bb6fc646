"""The data of the small plots that `assets/report.js` draws in the tables' rows."""

from typing import Any

import numpy as np

from bayenv_core.model.spec import Model
from bayenv_core.report.loci_figures import site_places
from bayenv_core.report.structure_figures import cluster
from bayenv_core.report.summaries import Row
from bayenv_core.study.design import Study


class RowPlots:
    """The templates add to it as they write their rows."""

    def __init__(self, study: Study, model: Model) -> None:
        self._study, self._order, self._places = study, cluster(model.drift)[0], site_places(study)
        self._rows: list[dict[str, Any]] = []

    @property
    def has_sites(self) -> bool:
        return self._places is not None

    def add(self, snp: Row, covariates: list[str]) -> int:
        """The number of a plot against the first of `covariates` or, with none, the order of Ω's figure."""
        self._rows.append({"counts": snp["counts"], "covariate": next(iter(covariates), None)})
        return len(self._rows) - 1

    def data(self) -> dict[str, Any]:
        used, places = {row["covariate"] for row in self._rows}, self._places
        return {
            "populations": self._study.design.populations,
            "ranks": np.argsort(self._order).tolist(),
            "sites": None
            if places is None
            else [None if np.isnan(x) else [x, y] for x, y in places.tolist()],
            "covariates": {name: values for name, values in self._study.covariates.items() if name in used},
            "rows": self._rows,
        }
