"""Running the `samtools mpileup` inside pysam, in a process of its own so that its output can stream."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from bayenv_core.errors import InputError
from bayenv_core.variants.text.lines import CHUNK_BYTES, decode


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
