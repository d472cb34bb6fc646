"""Choosing the control SNPs that Ω and the ancestral shape are estimated on.

Ω is the populations' covariance. A row is a SNP's index in the count store.
"""

import logging
from collections.abc import Iterator

import numpy as np

from bayenv_core.counts.snp_lookup import find_snps
from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.files import PathArg, write_text
from bayenv_core.jobs.messages import write_account
from bayenv_core.omega.outliers import MOST_SHARE, find_outliers
from bayenv_core.structure.background import Background
from bayenv_core.structure.stretches import NO_STRETCHES, Stretches
from bayenv_core.user_tables.spreadsheet import as_text

logger = logging.getLogger(__name__)

_USUAL_DISTANCE = 10_000  # bases between controls with `min_distance: auto`; a rule of thumb against linkage


def _thinned(store: CountStore, distance: int, left_out: Stretches) -> Iterator[int]:
    """Rows outside `left_out` that are each at least `distance` past the one before on their contig."""
    last_contig, last_position = -1, 0
    for start, stop in store.spans():
        rows = np.arange(start, stop)
        rows = rows[~left_out.contains(rows)]
        sites = store.index(start, stop)[["contig", "pos"]][rows - start]
        for row, (contig, position) in zip(rows.tolist(), sites.tolist(), strict=True):
            if contig != last_contig or position - last_position >= distance:
                last_contig, last_position = contig, position
                yield row


def spread_controls(
    store: CountStore, wanted: int, setting: int | str, left_out: Stretches = NO_STRETCHES
) -> tuple[list[int], list[str]]:
    """Pick up to `wanted` evenly spread rows outside `left_out`. Return them, and notes for the report.

    `setting` is their least distance in bases. With "auto", it is halved until there are enough rows.
    """
    distance = _USUAL_DISTANCE if setting == "auto" else int(setting)
    available, notes = sum(1 for _ in _thinned(store, distance, left_out)), []
    possible = min(wanted, store.snps - left_out.snps)
    # With few SNPs the prior biases Ω, which is worse than some linkage between neutral SNPs.
    if setting == "auto" and available < possible:
        notes.append(f"Control SNPs were not kept {distance:,} bases apart, which would leave too few.")
        while available < possible:
            distance //= 2
            available = sum(1 for _ in _thinned(store, distance, left_out))
    count = min(wanted, available)
    chosen = set(((np.arange(count) + 0.5) * available / count).astype(int).tolist())
    return [row for index, row in enumerate(_thinned(store, distance, left_out)) if index in chosen], notes


def without_outliers(store: CountStore, rows: list[int]) -> tuple[list[int], list[str], list[str]]:
    """Return the rows that look neutral, then notes and warnings for the report."""
    block = store.take(rows)
    outliers = find_outliers(block.alt_counts, block.totals)
    if not len(outliers.rows):
        return rows, [], []
    positions = (f"{block.chrom[row]}:{block.pos[row]}" for row in outliers.rows)
    logger.info("Left out of Ω: %s", " ".join(positions))
    note = (
        f"{len(outliers.rows):,} of the {len(rows):,} SNPs chosen as controls were left out of Ω, because "
        "they share a pattern that drift does not explain. They are scanned like any other."
    )
    warning = (
        f"More than {MOST_SHARE:.0%} of the control SNPs stand out, and only that many were left out of Ω, "
        "which may still explain some selection as drift. If you know neutral SNPs, list them in "
        "omega.control_list."
    )
    return np.delete(rows, outliers.rows).tolist(), [note], [warning] if outliers.capped else []


def choose_controls(
    store_folder: PathArg,
    control_list: PathArg | None,
    wanted: int,
    distance: int | str,
    background_file: PathArg | None,
    controls_folder: PathArg,
    table: PathArg,
    account: PathArg,
) -> None:
    """Write the control SNPs as a count store, as a `table`, and as a JSON summary in `account`.

    They are those of `control_list`, or else up to `wanted` SNPs spread over the genome. With
    `background_file`, the spread avoids its left-out stretches, and controls that look selected are dropped.
    """
    store = CountStore(store_folder)
    left_out = Background.load(background_file).left_out if background_file else NO_STRETCHES
    notes: list[str] = []
    warnings: list[str] = []
    if control_list:
        rows, warnings = find_snps(store, control_list)
    else:
        rows, notes = spread_controls(store, wanted, distance, left_out)
    chosen = len(rows)
    if left_out.snps:
        notes.append(
            f"No control was taken from {len(left_out):,} stretch{'es' * (len(left_out) > 1)} whose SNPs "
            f"share one pattern: {left_out.snps / store.snps:.1%} of all SNPs. They are still scanned."
        )
    if background_file:
        rows, more_notes, more_warnings = without_outliers(store, rows)
        notes, warnings = notes + more_notes, warnings + more_warnings
    logger.info("%d control SNPs.", len(rows))
    block = store.take(rows)
    write_store(controls_folder, store.populations, [block])
    lines = (
        f"{as_text(chrom)}\t{pos}\t{as_text(name)}\n"
        for chrom, pos, name in zip(block.chrom, block.pos, block.id, strict=True)
    )
    write_text(table, "chrom\tpos\tid\n" + "".join(lines))
    counts = {"control_snps": len(rows), "trimmed_snps": chosen - len(rows), "linked_snps": left_out.snps}
    write_account(account, counts | {"notes": notes, "warnings": warnings})
