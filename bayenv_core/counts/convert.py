"""The first step of counting: each job reads and filters its share of the variants into sorted runs.

A run is a block of SNPs sorted by contig and position. A job is number `part`, from 0, of `parts`.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bayenv_core.counts.filters import Filters, unapplied_filter_warnings
from bayenv_core.counts.ledger import Ledger
from bayenv_core.counts.sites import checked_records
from bayenv_core.counts.sorting import sorted_runs
from bayenv_core.counts.store import write_store
from bayenv_core.files import PathArg, atomic, write_json
from bayenv_core.study.design import Design
from bayenv_core.study.doubts import settled
from bayenv_core.study.inputs import is_bed_file
from bayenv_core.variants.blocks.snps import SnpBlock
from bayenv_core.variants.formats import open_sources
from bayenv_core.variants.plink import companions
from bayenv_core.variants.pools.bam import can_split
from bayenv_core.variants.source import Config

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
