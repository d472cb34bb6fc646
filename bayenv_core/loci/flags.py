"""A locus's flags: the reasons to doubt that it shows selection."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.linkage.background import Background
from bayenv_core.loci.search import Locus
from bayenv_core.quality.checks import CHECKS
from bayenv_core.quality.snps import Check, Setting, Snps

_MOST_LEADING = 25  # SNPs that a locus is judged on, which bounds the time
# Control SNPs to compare with: the most, a cap on SNPs × individuals for memory, and the fewest usable.
_CONTROLS, _CONTROL_CELLS, _LEAST_CONTROLS = 2000, 1_000_000, 30


class GenotypeChecks:
    """Checks loci for signs of bad genotyping, against common SNPs of the background.

    `pools` marks the populations that were sequenced as pools. `sexes` is as `sexes_of` returns it.
    """

    def __init__(
        self, store: CountStore, background: Background, pools: np.ndarray, sexes: np.ndarray | None
    ) -> None:
        self._store, self._sex_linked = store, background.sex_linked
        individuals = len(store.called.names) if store.called else store.cells_per_snp
        rows = background.common_rows(store, max(min(_CONTROLS, _CONTROL_CELLS // individuals), 200))
        setting = Setting(Snps.at(store, rows), pools, sexes)
        checks = [check(setting) for check in CHECKS] if len(rows) >= _LEAST_CONTROLS else []
        self._checks: list[Check] = [check for check in checks if not check.missing]
        # The name of each check, with what the input lacks for it, or "" if it can run.
        self.lacking = {check.name: check.missing for check in checks} or {
            check.name: f"{_LEAST_CONTROLS} or more common SNPs to compare with" for check in CHECKS
        }

    def flags(self, locus: Locus, covariate: tuple[str, np.ndarray] | None) -> dict[str, Any]:
        """Return the flags earned by half or more of the leading SNPs, each with a plot of the strongest."""
        leading = locus.leading[:_MOST_LEADING]
        rows, found = np.sort(leading), dict[str, Any]()
        snps = Snps.at(self._store, rows)
        for check in self._checks:
            for flag, earned in check.faults(snps, covariate and covariate[1]).items():
                if earned.mean() >= 0.5:
                    shown = leading[np.isin(leading, rows[earned])][:1]
                    found[flag] = check.picture(Snps.at(self._store, shown), covariate)._asdict()
        if self._sex_linked.contains(rows).mean() >= 0.5:
            found.setdefault("sex", None)
        return found


def _singles_out(covariate: np.ndarray, population: int) -> bool:
    """Return whether a population holds most of a covariate's variance, so that any locus must rest on it."""
    squares = np.square(covariate - np.nanmean(covariate))
    return bool(squares[population] > np.nansum(squares) / 2)


def flag_loci(
    loci: Sequence[Locus],
    genotypes: GenotypeChecks,
    checks: Mapping[str, np.ndarray],
    covariates: Mapping[str, np.ndarray],
    populations: Sequence[str],
) -> list[dict[str, Any]]:
    """Return for each locus a dict from flag to its plot's data, or None. `checks` is from `check_leads`."""
    flagged = []
    for number, locus in enumerate(loci):
        name = checks["lead_covariate"][number]
        flags = genotypes.flags(locus, None if name is None else (name, covariates[name]))
        # Linked SNPs that agree rule out a fault in one population's calls.
        if checks["one_population"][number] == "yes" and len(locus.leading) == 1:
            top = list(populations).index(checks["top_population"][number])
            if name is None or not _singles_out(covariates[name], top):
                flags["one_population"] = None
        flagged.append(flags)
    return flagged
