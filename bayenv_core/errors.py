"""The one error that users are meant to see."""

from os import PathLike


class InputError(ValueError):
    """Bad input. Commands and jobs print it as one message, with no traceback.

    The message reads `path, line N: problem cure`. Give `problem` and `cure` as whole sentences.
    """

    def __init__(
        self, problem: str, cure: str = "", path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        place = "" if path is None else f"{path}: " if line is None else f"{path}, line {line}: "
        super().__init__(f"{place}{problem} {cure}".strip())
