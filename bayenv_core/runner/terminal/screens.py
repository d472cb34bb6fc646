"""Progress by stage: live on a terminal, and a few plain lines elsewhere.

Both screens have the same methods. `say` prints a message, in a `rich` style if it can. `update` shows the
stages and `tasks`, which are lines of text on how far each long task has come. `now` is `time.monotonic()`.
"""

from contextlib import suppress
from typing import TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bayenv_core.runner.terminal.stages import Stage

_FIRST_PAUSE, _LONGEST_PAUSE = 30.0, 600.0  # seconds between a plain screen's lines on the tasks


def _clock(stage: Stage, now: float) -> str:
    """Return the stage's running time as M:SS or H:MM:SS, or an empty string if it has not begun."""
    if not stage.done and stage.busy_since is None:
        return ""
    minutes, seconds = divmod(round(stage.seconds(now)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}" if minutes >= 60 else f"{minutes}:{seconds:02}"


class PlainScreen:
    """Prints a line as each stage ends, and the tasks' progress at ever longer intervals."""

    def __init__(self, stream: TextIO, now: float) -> None:
        self._stream = stream
        self._told: set[str] = set()
        self._pause, self._last_news = _FIRST_PAUSE, now

    def say(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # a closed pipe must not stop the run
            print(text, file=self._stream, flush=True)

    def update(self, stages: list[Stage], tasks: list[str], now: float) -> None:
        for stage in stages:
            if stage.done == stage.total and stage.title not in self._told:
                self._told.add(stage.title)
                self.say(f"{stage.title}: done in {_clock(stage, now)}.")
        if tasks and now - self._last_news >= self._pause:
            self.say(" ".join(tasks))
            self._pause, self._last_news = min(2 * self._pause, _LONGEST_PAUSE), now

    def close(self) -> None:
        pass


class LiveScreen:
    """Redraws a table of progress bars in place, with messages printed above it."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)

    def say(self, text: str, style: str = "") -> None:
        with suppress(OSError):  # a closed terminal must not stop the run
            # The terminal breaks the lines, so that a path can be copied whole.
            self._console.print(Text(text, style), soft_wrap=True)

    def update(self, stages: list[Stage], tasks: list[str], now: float) -> None:
        if not stages:
            return
        table = Table.grid(padding=(0, 2), pad_edge=True)
        for justify in ("left", "left", "right", "right"):
            table.add_column(justify=justify, no_wrap=True)
        for stage in stages:
            table.add_row(
                stage.title,
                ProgressBar(stage.total, stage.done, 24, complete_style="cyan", finished_style="green"),
                f"{stage.done}/{stage.total}",
                _clock(stage, now),
                style="bold" if stage.busy_since is not None else "" if stage.done else "dim",
            )
        with suppress(OSError):
            self._live.start()
            self._live.update(Group(table, *(Text(f"  {task}") for task in tasks)), refresh=True)

    def close(self) -> None:
        with suppress(OSError):
            self._live.stop()


def open_screen(stream: TextIO, now: float, plain: bool) -> PlainScreen | LiveScreen:
    """Return a live screen if `stream` is a terminal that can redraw, unless `plain` is set."""
    console = Console(file=stream)
    live = not plain and stream.isatty() and not console.is_dumb_terminal
    return LiveScreen(console) if live else PlainScreen(stream, now)
