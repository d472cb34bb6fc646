"""One BAM or CRAM file for each pool, piled up as `samtools mpileup -B` does."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.io.names import abridged
from bayenv_core.io.text import CHUNK_BYTES, FETCH_AGAIN, LineReader, check_bgzf_end, decode, first_bytes
from bayenv_core.limits import MAX_DEPTH
from bayenv_core.study.design import Design, Doubt
from bayenv_core.variants.columns import join_labels, pool_name, tidy
from bayenv_core.variants.pileup import tally_pileup
from bayenv_core.variants.records import Config, RecordStream, Source

# Running the `samtools mpileup` inside pysam, in a process of its own so that its output can stream.


def _child_command() -> list[str]:
    """Return the command that runs `_main` in a new Python, with this process's module search path."""
    # The working folder goes last, so that a user's random.py, say, cannot shadow a real module.
    search_path = sorted(sys.path, key=lambda entry: Path(entry).resolve() == Path.cwd())
    start = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _main; _main()"
    return [sys.executable, "-P", "-c", start, *search_path]


def stream_mpileup(name: str, runs: Sequence[Sequence[str]]) -> Iterator[bytes]:
    """Run `samtools mpileup` once for each argument list in `runs`, and yield the output in pieces.

    If samtools fails, raise InputError with `name` as the file at fault.
    """
    with tempfile.TemporaryDirectory(prefix="bayenv-") as empty, tempfile.TemporaryFile() as messages:
        # Without REF_PATH, htslib asks a server for any sequence that it cannot find.
        offline = {**os.environ, "REF_PATH": f"{empty}/%s", "REF_CACHE": f"{empty}/%s"}
        with subprocess.Popen(
            _child_command(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=messages,
            env=offline,
        ) as process:
            assert process.stdin and process.stdout
            try:
                process.stdin.write(json.dumps(runs).encode())
                process.stdin.close()
                yield from iter(partial(process.stdout.read, CHUNK_BYTES), b"")
            except BaseException:
                process.kill()
                raise
        if process.returncode:
            messages.seek(0)
            lines = [line for line in decode(messages.read(2**16)).splitlines() if " samples in " not in line]
            raise InputError(
                f"samtools mpileup stopped with status {process.returncode}: {' '.join(lines[:4])}",
                "Each file must be whole, sorted by position, and aligned to `reference`.",
                name,
            )


def _main() -> None:
    """In the child process, run mpileup for each argument list in the JSON on stdin, writing to stdout."""
    import pysam
    import pysam.samtools

    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as output:
        for arguments in json.load(sys.stdin):
            try:
                pysam.samtools.mpileup("-o", f"/dev/fd/{output.fileno()}", *arguments, catch_stdout=False)
            except pysam.SamtoolsError as error:
                sys.exit(str(error.value).partition("stderr=")[2])


# With more contigs, the genome is not split between jobs: each contig would take a samtools call of its own,
# which loads every index. A rule of thumb.
_MOST_CONTIGS_TO_SHARE = 2000
_CRAM_END_MARK = b"\x45\x4f\x46"  # the last container begins at position "EOF"


@dataclass(frozen=True)
class _Header:
    contigs: dict[str, int]  # with their lengths
    samples: list[str]  # of the read groups
    is_cram: bool
    indexed: bool


def _read_header(path: str) -> _Header:
    """Read a BAM or CRAM header. Refuse a file that is unreadable, cut short or sorted by name."""
    import pysam

    check_bgzf_end(path)
    verbosity = pysam.set_verbosity(0)
    try:
        # An absolute path, which htslib cannot take for a URL.
        with pysam.AlignmentFile(str(Path(path).absolute())) as file:
            fields = file.header.to_dict()
            header = _Header(
                dict(zip(file.references, file.lengths, strict=True)),
                sorted({tidy(group["SM"]) for group in fields.get("RG", []) if "SM" in group}),
                file.is_cram,
                file.has_index(),
            )
    except (OSError, ValueError) as error:
        cure = "Give whole BAM or CRAM files of aligned reads."
        raise InputError(f"It cannot be read ({error}).", cure, path) from None
    finally:
        pysam.set_verbosity(verbosity)
    if fields.get("HD", {}).get("SO") == "queryname":
        raise InputError("Its reads are sorted by name.", "Sort it with `samtools sort`.", path)
    if header.is_cram and first_bytes(path, 6)[4:] > b"\x02\x00":  # earlier versions have no end mark
        with Path(path).open("rb") as stored:
            stored.seek(-38, 2)
            if _CRAM_END_MARK not in stored.read():
                raise InputError("The file is cut short: its end mark is missing.", FETCH_AGAIN, path)
    return header


def can_split(paths: Sequence[str]) -> bool:
    """Return whether the genome can be split between jobs, which needs indexes and not too many contigs."""
    headers = map(_read_header, paths)
    return all(header.indexed and len(header.contigs) <= _MOST_CONTIGS_TO_SHARE for header in headers)


def _regions_of_part(contigs: dict[str, int], part: int, parts: int) -> Iterator[str]:
    """Cut the genome into `parts` equal parts, and yield the samtools regions of number `part`, from 0.

    `contigs` maps each contig to its length.
    """
    genome, before = sum(contigs.values()), 0
    first, last = genome * part // parts, genome * (part + 1) // parts
    for contig, length in contigs.items():
        start, stop = max(first - before, 0), min(last - before, length)
        if start < stop:
            yield f"{{{contig}}}:{start + 1}-{stop if stop < length else ''}"
        before += length


class Alignments(Source):
    """Reads all of the study's BAM or CRAM files together, over part `part` of `parts` of the genome."""

    def __init__(self, config: Config, design: Design, part: int = 0, parts: int = 1) -> None:
        paths: list[str] = config["variants"]
        super().__init__(abridged(paths, 3), design)
        self.reference, self.filters, self.part, self.parts = (
            config["reference"],
            config["filters"],
            part,
            parts,
        )
        headers = [_read_header(path) for path in paths]
        self.contigs = headers[0].contigs
        for path, header in zip(paths, headers, strict=True):
            if list(header.contigs.items()) != list(self.contigs.items()):
                problem = f"Its contigs are not those of {paths[0]}, in the same order."
                raise InputError(problem, "Align every pool to the same reference.", path)
            if header.is_cram and not self.reference:
                raise InputError("CRAM needs its reference.", "Set `reference` to the FASTA file.", path)
        columns = join_labels(self, [self._label(*pair) for pair in zip(paths, headers, strict=True)])
        self.paths = [path for path, column in zip(paths, columns, strict=True) if column >= 0]
        self.columns = columns[columns >= 0]
        self.estimated_records = sum(self.contigs.values())
        if not self.reference:
            self.notes.append("With no `reference`, REF is each SNP's commoner allele.")
        elif Path(f"{self.reference}.fai").is_file():
            self._check_reference(f"{self.reference}.fai")

    def _label(self, path: str, header: _Header) -> str:
        """Return the file's path as its label, or its read groups' sample if only that is a known name.

        If the path and the read groups give different known names, that is a doubt, and the path wins.
        """
        by_group = header.samples[0] if len(header.samples) == 1 else ""
        for known in (self.design.samples or {}, self.design.all_populations):
            by_file, by_reads = pool_name(tidy(path), known), pool_name(by_group, known)
            if by_file in known:
                if by_reads in known and by_reads != by_file:
                    doubt = f"{path} is named as {by_file}, but its read groups name {by_group}."
                    self.warnings.append(
                        Doubt("file_names", f"{doubt} Rename it, or it is taken as {by_file}.")
                    )
                break
            if by_reads in known:
                return by_group
        return tidy(path)

    def _check_reference(self, index: str) -> None:
        """Raise InputError unless the .fai file `index` has every contig of the reads, at the same length."""
        rows = (line.split("\t") for line in Path(index).read_text(errors="replace").splitlines())
        lengths = {cells[0]: cells[1] for cells in rows if len(cells) > 1}
        if wrong := [contig for contig, length in self.contigs.items() if lengths.get(contig) != str(length)]:
            problem = (
                f"It lacks contigs of {self.paths[0]}, or has them at another length: {abridged(wrong)}."
            )
            raise InputError(problem, "Give the FASTA file that the reads were aligned to.", self.reference)

    @contextmanager
    def _reference_arguments(self) -> Iterator[list[str]]:
        """Yield samtools' arguments for the reference, indexing it in a temporary folder if need be.

        The user's folder may be read-only, and parallel jobs would race to write an index there.
        """
        import pysam

        if not self.reference:
            yield []
            return
        with tempfile.TemporaryDirectory(prefix="bayenv-") as folder:
            fasta = Path(self.reference).absolute()
            if not Path(f"{fasta}.fai").is_file():
                (link := Path(folder, "reference.fa")).symlink_to(fasta)
                fasta = link
                try:
                    pysam.faidx(str(fasta))
                except pysam.SamtoolsError:
                    cure = "Give a FASTA file, plain or compressed with bgzip."
                    raise InputError("The reference cannot be indexed.", cure, self.reference) from None
            self._check_reference(f"{fasta}.fai")
            yield ["-f", str(fasta)]

    def read(self) -> RecordStream:
        qualities = [
            "-Q",
            str(self.filters["min_base_quality"]),
            "-q",
            str(self.filters["min_mapping_quality"]),
        ]
        unused_marks = ["--no-output-ends", *2 * ["--no-output-ins", "--no-output-del"]]
        files = [str(Path(path).absolute()) for path in self.paths]
        regions = [["-r", region] for region in _regions_of_part(self.contigs, self.part, self.parts)]
        with self._reference_arguments() as reference:
            # samtools silently drops reads beyond -d, so set it above the depth at which we refuse a SNP.
            options = ["-B", "-d", str(4 * MAX_DEPTH), *qualities, *unused_marks, *reference]
            runs = [[*options, *region, *files] for region in (regions if self.parts > 1 else [[]])]
            name = f"The pileup of {self.path}"
            chunks = LineReader(name).split(stream_mpileup(self.path, runs))
            yield from tally_pileup(name, chunks, self.columns, [0], len(self.design.populations))
