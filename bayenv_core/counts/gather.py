"""The second step of counting: merging the jobs' sorted runs into one store, and tallying every record."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayenv_core.counts.filters import Filters
from bayenv_core.counts.ledger import Ledger, fates_in_words
from bayenv_core.counts.losses import loss_warnings
from bayenv_core.counts.repeats import Repeats
from bayenv_core.counts.sorting import Run, merge_runs, share_contig_names
from bayenv_core.counts.store import CountStore, write_store
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, read_json
from bayenv_core.jobs.messages import write_account
from bayenv_core.study.design import Design
from bayenv_core.study.doubts import settled
from bayenv_core.user_tables.names import abridged
from bayenv_core.variants.blocks.codes import Fate
from bayenv_core.variants.blocks.records import FATE_WORDS, REPEATED_ROWS
from bayenv_core.variants.source import Config, in_words

log = logging.getLogger(__name__)


class _Parts:
    """The combined output of the `convert_part` jobs, with files in the order of `variants`.

    `names` and `fates` map a file's index in `variants` to its path, and to its number of records with each
    Fate (kept, or the reason for dropping). The contigs that the jobs saw are added to `filters.contigs`.
    """

    def __init__(self, folders: Sequence[PathArg], filters: Filters, format_name: str) -> None:
        self.runs: list[Run] = []
        self.names: dict[int, str] = {}
        self.fates: dict[int, np.ndarray] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.has_positions = True
        ledger, samples, remarks = Ledger.blank(len(filters.design.populations)), None, []
        for folder in map(Path, folders):
            store, start = share_contig_names(CountStore(folder / "runs")), 0
            part = read_json(folder / "part.json")
            filters.contigs.update(part["contigs"])
            for file in part["files"]:
                number = file["number"]
                self.names[number] = file["name"]
                self.fates[number] = self.fates.get(number, 0) + np.array(file["ledger"]["fates"])
                ledger.add(file["ledger"])
                samples = samples or file["samples"]
                self.has_positions &= file["has_positions"]
                remarks += file["remarks"]
                self.notes += file["notes"]
                self.warnings += file["warnings"]
                for length in file["runs"]:
                    self.runs.append(Run(store, start, start + length, number))
                    start += length
        self.runs.sort(key=lambda run: run.file)
        self.names = dict(sorted(self.names.items()))
        self.missing = ledger.missing_data(samples)
        notes, warnings = in_words(remarks)
        self.notes += notes + ledger.notes()
        self.warnings += filters.warnings() + warnings
        self.warnings += loss_warnings(ledger, self.missing, filters.settings, filters.design, format_name)

    @property
    def totals(self) -> np.ndarray:
        """The number of records with each Fate, over all files."""
        return np.asarray(sum(self.fates.values()))


def _require_snps(parts: _Parts) -> None:
    """Raise InputError, with the reasons, if no SNP passed the filters."""
    if not parts.runs:
        reasons = "; ".join(f"{reason}: {count:,}" for reason, count in fates_in_words(parts.totals).items())
        problem = f"No SNP is left of its {parts.totals.sum():,} records{reasons and f' ({reasons})'}."
        cure = " ".join([*dict.fromkeys(parts.warnings), "Check `variants` and `filters`."])
        raise InputError(problem, cure, abridged(list(parts.names.values()), 3))


def _remark_on(parts: _Parts, repeats: Repeats) -> None:
    """Add notes and warnings to `parts` on repeated SNPs, and on files that gave no SNP."""
    if across := repeats.dropped - repeats.repeated_rows:
        copies = abridged([parts.names[number] for number in sorted(across)])
        parts.warnings.append(f"{across.total():,} SNPs of {copies} repeat earlier files, and count once.")
    if repeats.repeated_rows:
        parts.warnings.append(REPEATED_ROWS.format(f"{repeats.repeated_rows.total():,}"))
    if repeats.shared_positions:
        parts.notes.append(
            f"{repeats.shared_positions:,} SNPs share a position with another. All are scanned."
        )
    if barren := [name for number, name in parts.names.items() if not parts.fates[number][Fate.KEPT]]:
        parts.notes.append(f"No SNP is kept from {abridged(barren)}.")


def gather_parts(
    config: Config,
    design: Design,
    format_name: str,
    folders: Sequence[PathArg],
    store: PathArg,
    account: PathArg,
) -> None:
    """Merge the jobs' `folders` into `store` without duplicates, and write a JSON summary to `account`."""
    parts = _Parts(folders, Filters(config["filters"], design), format_name)
    parts.warnings = settled(parts.warnings, design.confirmed, abridged(list(parts.names.values()), 3))
    _require_snps(parts)
    repeats = Repeats(config["variants"])
    blocks = (repeats.without_copies(block, files) for block, files in merge_runs(parts.runs))
    kept = write_store(store, design.populations, blocks, parts.has_positions)
    for number, copies in repeats.dropped.items():
        own = repeats.repeated_rows[number]
        parts.fates[number][[Fate.KEPT, Fate.DUPLICATE, Fate.REPEATED_ROW]] += (-copies, copies - own, own)
    if kept != parts.totals[Fate.KEPT]:
        raise RuntimeError(f"{parts.totals[Fate.KEPT]} SNPs passed the filters, but {kept} were stored")
    _remark_on(parts, repeats)

    dropped = fates_in_words(parts.totals)
    del dropped[FATE_WORDS[Fate.KEPT]]
    summary: dict[str, Any] = {
        "format": format_name,
        "files": list(config["variants"]),
        "records": int(parts.totals.sum()),
        "kept": kept,
        "has_positions": parts.has_positions,
        "dropped": dropped,
        "missing": parts.missing,
        "notes": list(dict.fromkeys(parts.notes)),
        "warnings": list(dict.fromkeys(parts.warnings)),
        "by_file": {name: fates_in_words(parts.fates[number]) for number, name in parts.names.items()},
    }
    log.info("Kept %d of %d records, read as %s.", kept, summary["records"], format_name)
    for reason, count in dropped.items():
        log.info("Dropped, %s: %d", reason, count)
    if parts.missing:
        log.info("Missing data at the kept SNPs: %.1f%%", 100 * parts.missing["overall"])
    write_account(account, summary)
