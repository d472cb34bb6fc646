"""The data of the small plots that `assets/report.js` draws in the tables' rows."""

from typing import Any

import numpy as np

from bayenv_core.model.spec import Model
from bayenv_core.report.loci_figures import site_coordinates
from bayenv_core.report.structure_figures import cluster
from bayenv_core.report.summaries import Row
from bayenv_core.study.design import Study


class RowPlots:
    """Collects the data for each table row's plot while the templates are rendered."""

    def __init__(self, study: Study, model: Model) -> None:
        self._study, self._order, self._coordinates = study, cluster(model.drift)[0], site_coordinates(study)
        self._rows: list[dict[str, Any]] = []

    @property
    def has_sites(self) -> bool:
        return self._coordinates is not None

    def add(self, snp: Row, covariates: list[str]) -> int:
        """Register a plot of the SNP's frequencies, and return its index in the `rows` of `data`.

        Its x axis is the first of `covariates` or, with none, the populations, with related ones together.
        """
        self._rows.append({"counts": snp["counts"], "covariate": next(iter(covariates), None)})
        return len(self._rows) - 1

    def data(self) -> dict[str, Any]:
        """Return all that the script needs, for JSON. `ranks` are the populations' places in the tree."""
        used, coordinates = {row["covariate"] for row in self._rows}, self._coordinates
        return {
            "populations": self._study.design.populations,
            "ranks": np.argsort(self._order).tolist(),
            "sites": None
            if coordinates is None
            else [None if np.isnan(x) else [x, y] for x, y in coordinates.tolist()],
            "covariates": {name: values for name, values in self._study.covariates.items() if name in used},
            "rows": self._rows,
        }
