"""The job that checks the samples, on SNPs of the background."""

import numpy as np

from bayenv_core.counts.store import CountStore
from bayenv_core.files import PathArg
from bayenv_core.jobs.messages import write_account
from bayenv_core.quality.samples import LEAST_SNPS, can_tell_swaps, sample_warnings
from bayenv_core.quality.snps import Snps
from bayenv_core.structure.background import Background

_SNPS = 5000  # the most SNPs that samples are compared on, which trades precision against time
_MOST_INDIVIDUALS = 4000  # the matrices of all pairs then take about a gigabyte


def check_samples(store_folder: PathArg, background_file: PathArg, account: PathArg) -> None:
    """Write warnings of duplicate, related or misassigned samples, or why they could not be checked."""
    store, warnings, unchecked = CountStore(store_folder), [], ""
    rows = Background.load(background_file).common_rows(store, _SNPS) if store.called else np.arange(0)
    if not store.called:
        unchecked = "that needs individuals' calls, from a VCF or PLINK file"
    elif len(rows) < LEAST_SNPS:
        unchecked = f"that needs {LEAST_SNPS} or more common SNPs"
    elif len(store.called.names) > _MOST_INDIVIDUALS:
        unchecked = f"there are more than {_MOST_INDIVIDUALS:,}"
    elif calls := Snps.at(store, rows).calls:
        if (found := sample_warnings(calls, store.populations)) is None:
            unchecked = f"no two are both called at {LEAST_SNPS} common SNPs"
        warnings = found or []
    for_swaps = can_tell_swaps(np.array(store.called.populations)) if store.called else np.empty(0)
    counts = {"snps": len(rows), "samples": len(for_swaps), "checked_for_swaps": int(for_swaps.sum())}
    write_account(account, counts | {"unchecked": unchecked, "warnings": warnings})
