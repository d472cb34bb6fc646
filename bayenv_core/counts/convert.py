"""Counting alleles: each job reads and filters a share of the variants, and one merges their runs.

A run is a block of SNPs sorted by contig and position. A job is number `part`, from 0, of `parts`.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bayenv_core.counts.filters import (
    LATE_FILTERS,
    Filters,
    call_shares,
    checked_records,
    unapplied_filter_warnings,
)
from bayenv_core.counts.ledger import Ledger, Repeats, fates_in_words, loss_warnings
from bayenv_core.counts.preview import Inspection, inspect_variants
from bayenv_core.counts.samples import SampleFilter
from bayenv_core.counts.store import CountStore, Run, merge_runs, share_contig_names, sorted_runs, write_store
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.io.names import abridged
from bayenv_core.jobs import write_account
from bayenv_core.study.design import Design, settled
from bayenv_core.study.inputs import is_bed_file
from bayenv_core.variants.bam import can_split
from bayenv_core.variants.formats import FORMATS, family_of, files_read, has_calls, open_sources
from bayenv_core.variants.records import (
    FATE_WORDS,
    REPEATED_ROWS,
    Config,
    Fate,
    SnpBlock,
    counted_records,
    in_words,
)

# Rules of thumb for splitting the reading: the most jobs, and the bytes of BAM or CRAM that justify one.
MOST_JOBS = 32
_ALIGNMENT_BYTES_PER_JOB = 2**28


def count_parts(config: Config, format_name: str) -> int:
    """The number of jobs that share the variants."""
    paths = config["variants"]
    if format_name != "bam":
        return min(len(paths), MOST_JOBS)
    wanted = min(sum(Path(path).stat().st_size for path in paths) // _ALIGNMENT_BYTES_PER_JOB, MOST_JOBS)
    return wanted if wanted > 1 and can_split(paths) else 1


def part_inputs(config: Config, format_name: str, part: int, parts: int) -> list[str]:
    """List every file that job `part` of `parts` reads."""
    filters, paths = config["filters"], config["variants"]
    if format_name == "bam":
        paths = [*paths, *filter(None, [config["reference"]])]
    else:
        paths = [file for path in paths[part::parts] for file in files_read(path, format_name)]
        paths += config["snp_map"][part::parts]
    return [*paths, *filter(is_bed_file, filters["regions"] + filters["exclude_regions"])]


def reading_filters(filters: Config, format_name: str, design: Design) -> dict[str, Any]:
    """Return the filters that apply as the files are read."""
    return {**filters, **(LATE_FILTERS if has_calls(format_name, design) else {})}


def convert_part(
    config: Config, design: Design, format_name: str, part: int, parts: int, folder: PathArg
) -> None:
    """Write this job's sorted runs of SNPs to `folder`/runs, and its record counts to `folder`/part.json."""
    filters = Filters(reading_filters(config["filters"], format_name, design), design)
    files: list[dict[str, Any]] = []

    def runs() -> Iterator[SnpBlock]:
        """Yield the runs of each file in turn, and append its tallies and messages to `files`."""
        for number, source in open_sources(config, design, format_name, part, parts):
            ledger, lengths = Ledger.blank(len(design.populations)), []
            filters.contigs.update(source.declared_contigs() if filters.has_regions else ())
            chunks = checked_records(source, format_name)
            kept = (ledger.filtered(chunk, filters.fates(chunk, source.path), filters) for chunk in chunks)
            for run in sorted_runs(kept):
                lengths.append(len(run))
                yield run
            files.append(
                {
                    "number": number,
                    "name": source.path,
                    "runs": lengths,
                    "ledger": ledger.as_lists(),
                    "samples": source.samples_per_population,
                    "depths": source.depths(),
                    "has_positions": source.has_positions,
                    "notes": source.notes,
                    "warnings": settled(source.warnings, design.confirmed, source.path),
                    "remarks": source.remarks(),
                }
            )

    with atomic(folder) as scratch:
        write_store(scratch / "runs", design.populations, runs())
        write_json(scratch / "part.json", {"files": files, "contigs": sorted(filters.contigs)})


# The second step of counting: merging the jobs' sorted runs into one store, and tallying every record.

SURVEY = "survey.npy"  # in the store's folder: see `_late_filtered`
_SURVEYED = 50_000
log = logging.getLogger(__name__)


class _Parts:
    """The combined output of the `convert_part` jobs, with files in the order of `variants`.

    `names` and `fates` map a file's index in `variants` to its path, and to its number of records with each
    Fate (kept, or the reason for dropping). The contigs that the jobs saw are added to `filters.contigs`.
    """

    def __init__(self, folders: Sequence[PathArg], filters: Filters) -> None:
        self.runs: list[Run] = []
        self.names: dict[int, str] = {}
        self.fates: dict[int, np.ndarray] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.has_positions = True
        self.depths: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(2, np.int64))
        self.samples: dict[str, int] | None = None
        self.ledger, remarks = Ledger.blank(len(CountStore(Path(folders[0], "runs")).populations)), []
        for folder in map(Path, folders):
            store, start = share_contig_names(CountStore(folder / "runs")), 0
            part = read_json(folder / "part.json")
            filters.contigs.update(part["contigs"])
            for file in part["files"]:
                number = file["number"]
                self.names[number] = file["name"]
                self.fates[number] = self.fates.get(number, 0) + np.array(file["ledger"]["fates"])
                self.ledger.add(file["ledger"])
                self.samples = self.samples or file["samples"]
                for name, reads in file["depths"].items():
                    self.depths[name] += reads
                self.has_positions &= file["has_positions"]
                remarks += file["remarks"]
                self.notes += file["notes"]
                self.warnings += file["warnings"]
                for length in file["runs"]:
                    self.runs.append(Run(store, start, start + length, number))
                    start += length
        self.runs.sort(key=lambda run: run.file)
        self.names = dict(sorted(self.names.items()))
        notes, warnings = in_words(remarks)
        self.notes += notes + self.ledger.notes()
        self.warnings += filters.warnings() + warnings

    @property
    def totals(self) -> np.ndarray:
        """The number of records with each Fate, over all files."""
        return np.asarray(sum(self.fates.values()))


def _late_filtered(
    parts: _Parts, samples: SampleFilter, filters: Filters, surveyed: list[np.ndarray]
) -> Iterator[tuple[SnpBlock, np.ndarray]]:
    """Merge the runs, and apply the late filters to the kept `samples`. The tallies of `parts` follow.

    `surveyed` gets the call rate, heterozygosity, depth and MAF of some SNPs, before those filters.
    """
    ledger, step, seen = (
        Ledger.blank(len(filters.design.populations)),
        1 + parts.totals[Fate.KEPT] // _SURVEYED,
        0,
    )
    for block, files in merge_runs(parts.runs):
        records = samples.records(block)
        some = slice(-seen % step, None, step)
        snps = records.snps[some]
        assert snps.calls and records.missing is not None
        shares = call_shares(counted_records(snps, records.missing[some]))
        surveyed.append(np.column_stack([*shares, snps.calls.depths, snps.maf]))
        seen += len(block)
        fates = filters.fates(records, parts.names[files[0]])
        for number in np.unique(files):
            parts.fates[number] += np.bincount(fates[files == number], minlength=len(Fate))
            parts.fates[number][Fate.KEPT] -= (files == number).sum()
        yield ledger.filtered(records, fates, filters), files[fates == Fate.KEPT]
    parts.ledger = replace(ledger, fates=parts.totals)


def _require_snps(parts: _Parts) -> None:
    """Raise InputError, with the reasons, if no SNP passed the filters."""
    if not parts.totals[Fate.KEPT]:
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
    parts, repeats = _Parts(folders, Filters(config["filters"], design)), Repeats(config["variants"])
    merged, samples, surveyed = merge_runs(parts.runs), None, [np.empty((0, 4))]
    if has_calls(format_name, design) and parts.runs:
        stores = list(dict.fromkeys(run.store for run in parts.runs))
        if any(each.called is None or each.called != stores[0].called for each in stores):
            cure = "Give files that hold the same samples, or list these in a samples table."
            raise InputError("The files hold different individuals.", cure, parts.names[0])
        samples = SampleFilter(stores, parts.depths, config["filters"], design)
        parts.notes += samples.notes
        parts.warnings += samples.warnings
        parts.samples = dict(zip(design.populations, samples.sizes.tolist(), strict=True))
        late = Filters({**config["filters"], "regions": [], "exclude_regions": []}, design)
        merged = _late_filtered(parts, samples, late, surveyed)
    blocks = (repeats.without_copies(block, files) for block, files in merged if len(block))
    kept = write_store(store, design.populations, blocks, parts.has_positions)
    missing = parts.ledger.missing_data(parts.samples)
    parts.warnings += loss_warnings(parts.ledger, missing, config["filters"], design, format_name)
    parts.warnings += unapplied_filter_warnings(config["filters"], format_name, design)
    parts.warnings = settled(parts.warnings, design.confirmed, abridged(list(parts.names.values()), 3))
    _require_snps(parts)
    np.save(Path(store, SURVEY), np.concatenate(surveyed))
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
        "missing": missing,
        "samples": samples.samples if samples else [],
        "notes": list(dict.fromkeys(parts.notes)),
        "warnings": list(dict.fromkeys(parts.warnings)),
        "by_file": {name: fates_in_words(parts.fates[number]) for number, name in parts.names.items()},
    }
    log.info("Kept %d of %d records, read as %s.", kept, summary["records"], format_name)
    for reason, count in dropped.items():
        log.info("Dropped, %s: %d", reason, count)
    if missing:
        log.info("Missing data at the kept SNPs: %.1f%%", 100 * missing["overall"])
    write_account(account, summary)


# Counting a separate file of control SNPs, which has the format and the populations of the variants.


def control_reading(config: Config, format_name: str) -> dict[str, Any]:
    """Return the config for reading `omega.control_file`, without the scan's own SNP map and regions."""
    filters = {**config["filters"], "regions": [], "exclude_regions": []}
    variants = [config["omega"]["control_file"]]
    return {"variants": variants, "format": format_name, "snp_map": [], "reference": None, "filters": filters}


def inspect_controls(config: Config, design: Design, format_name: str) -> Inspection:
    """Describe `omega.control_file`. Raise InputError unless it has the variants' format."""
    path = config["omega"]["control_file"]
    if format_name == "bam":
        raise InputError("Alignments take no `omega.control_file`.", "Use `omega.control_list`.", path)
    if format_name not in ("genepop", "dosages") and family_of(path) != FORMATS[format_name].family:
        raise InputError(
            f"`omega.control_file` must have the format of the variants, {format_name}.",
            "A list of SNPs' names goes in `omega.control_list`.",
            path,
        )
    return inspect_variants(control_reading(config, format_name), design)


def count_controls(reading: Config, design: Design, store: PathArg, account: PathArg) -> None:
    """Count the control SNPs into the folder `store`, and write a JSON summary to `account`.

    `reading` is the config that `control_reading` returns.
    """
    Path(store).parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=Path(store).parent) as scratch:
        part = Path(scratch, "part")
        convert_part(reading, design, reading["format"], 0, 1, part)
        gather_parts(reading, design, reading["format"], [part], store, account)
