"""Sending all that Snakemake and its jobs print to a file."""

import os
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from types import TracebackType

_STREAMS = (1, 2)  # the file descriptors of stdout and stderr


class Capture:
    """Within a `with` block, append stdout and stderr to `log`, and with `echo` show them too.

    `screen` writes to the original stderr. Output is piped through this process, so `last_lines` is known
    even when the disk is full.
    """

    def __init__(self, log: Path, echo: bool) -> None:
        self._log, self._echo = log, echo
        self.last_lines: deque[str] = deque(maxlen=200)

    def __enter__(self) -> "Capture":
        self._log.parent.mkdir(parents=True, exist_ok=True)
        self._file = self._log.open("ab", buffering=0)
        self.screen = os.fdopen(os.dup(2), "w", 1, encoding=sys.stderr.encoding, errors="replace")
        self._saved = [os.dup(stream) for stream in _STREAMS]
        source, sink = os.pipe()
        self._point_at([sink, sink])
        os.close(sink)
        self._copier = threading.Thread(target=self._copy, args=[source], daemon=True)
        self._copier.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._point_at(self._saved)
        self._copier.join(timeout=2)  # a job that outlives the run holds the pipe open

    @staticmethod
    def _point_at(targets: list[int]) -> None:
        """Redirect stdout and stderr to these two file descriptors."""
        sys.stdout.flush()
        sys.stderr.flush()
        for stream, target in zip(_STREAMS, targets, strict=True):
            os.dup2(target, stream)

    def _copy(self, source: int) -> None:
        """Copy lines from the pipe `source` to the log and to `last_lines`, until the pipe closes."""
        with os.fdopen(source, "rb") as lines, self._file:
            for line in lines:
                self.last_lines.append(text := line.decode(errors="replace").rstrip())
                with suppress(OSError):
                    self._file.write(line)
                if self._echo:
                    with suppress(OSError):
                        print(text, file=self.screen)
