"""Counting alleles: each job reads and filters a share of the variants, and one merges their runs.

A run is a block of SNPs sorted by contig and position. A job is number `part`, from 0, of `parts`.
"""

import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bayenv_core.counts.filters import Filters, checked_records, unapplied_filter_warnings
from bayenv_core.counts.ledger import Ledger, Repeats, fates_in_words, loss_warnings
from bayenv_core.counts.preview import Inspection, inspect_variants
from bayenv_core.counts.store import CountStore, Run, merge_runs, share_contig_names, sorted_runs, write_store
from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic, read_json, write_json
from bayenv_core.io.names import abridged
from bayenv_core.jobs import write_account
from bayenv_core.study.design import Design, settled
from bayenv_core.study.inputs import is_bed_file
from bayenv_core.variants.bam import can_split
from bayenv_core.variants.formats import family_of, family_of_format, open_sources
from bayenv_core.variants.plink import companions
from bayenv_core.variants.records import FATE_WORDS, REPEATED_ROWS, Config, Fate, SnpBlock, in_words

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
    elif format_name == "plink":
        paths = [file for path in paths[part::parts] for file in (path, *companions(path))]
    else:
        paths = [*paths[part::parts], *config["snp_map"][part::parts]]
    return [*paths, *filter(is_bed_file, filters["regions"] + filters["exclude_regions"])]


def convert_part(
    config: Config, design: Design, format_name: str, part: int, parts: int, folder: PathArg
) -> None:
    """Write this job's sorted runs of SNPs to `folder`/runs, and its record counts to `folder`/part.json."""
    filters = Filters(config["filters"], design)
    files: list[dict[str, Any]] = []

    def runs() -> Iterator[SnpBlock]:
        """Yield the runs of each file in turn, and append its tallies and messages to `files`."""
        for number, source in open_sources(config, design, format_name, part, parts):
            ledger, lengths = Ledger.blank(len(design.populations)), []
            filters.contigs.update(source.declared_contigs() if filters.has_regions else ())
            chunks = checked_records(source, format_name)
            for run in sorted_runs(ledger.filtered(chunk, filters, source.path) for chunk in chunks):
                lengths.append(len(run))
                yield run
            warnings = unapplied_filter_warnings(config["filters"], format_name, design) + source.warnings
            files.append(
                {
                    "number": number,
                    "name": source.path,
                    "runs": lengths,
                    "ledger": ledger.as_lists(),
                    "samples": source.samples_per_population,
                    "has_positions": source.has_positions,
                    "notes": source.notes,
                    "warnings": settled(warnings, design.confirmed, source.path),
                    "remarks": source.remarks(),
                }
            )

    with atomic(folder) as scratch:
        write_store(scratch / "runs", design.populations, runs())
        write_json(scratch / "part.json", {"files": files, "contigs": sorted(filters.contigs)})


# The second step of counting: merging the jobs' sorted runs into one store, and tallying every record.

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
    if family_of(path) != family_of_format(format_name):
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
