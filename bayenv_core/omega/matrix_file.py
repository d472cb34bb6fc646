"""Reading and writing Ω: as a table with names, or as Bayenv2's and BayPass's bare matrix."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayenv_core.errors import InputError
from bayenv_core.files import PathArg, atomic
from bayenv_core.io.names import listing, plain, suggestion
from bayenv_core.io.tables import Grid, Row, number_rows, numeric_grid, read_grids
from bayenv_core.io.text import decode, each_line, first_bytes
from bayenv_core.io.values import as_text, from_text, is_fraction, is_number, read_numbers
from bayenv_core.limits import MAX_POPULATIONS, MAX_TYPED_OMEGA
from bayenv_core.study.design import Design

# Finding the population names in a matrix file: on both axes, on one, or only R's row numbers.


@dataclass(frozen=True)
class NamedMatrix:
    """A matrix whose cells are still text. `rows` maps each name to its row, in the file's order."""

    separator: str
    header: Row  # as wide as the rows, and spelt as their names are
    rows: dict[str, Row]


def _normalised(name: str) -> str:
    """Normalise a name: case varies, and R turns `970` and `north-1` into `X970` and `north.1`."""
    return plain(name).removeprefix("x") or name.casefold()


def _respelt(header: list[str], names: Collection[str]) -> list[str]:
    """Spell the header's cells as the `names` that they loosely match, unless that would be ambiguous."""
    spellings = {_normalised(name): name for name in names}
    if len(spellings) < len(names):
        return header
    return [cell if cell in names else spellings.get(_normalised(cell), cell) for cell in header]


def _possible_starts(grids: list[Grid]) -> Iterator[tuple[Grid, int, list[Row]]]:
    """Yield (grid, index, rows from there on but for comments) for each of a grid's first 51 rows."""
    for grid in grids:
        for index in range(min(len(grid.rows), 51)):
            body = [row for row in grid.rows[index:] if not row.cells[0].startswith("# ")]
            if len(body) > 1:
                yield grid, index, body


def _on_both_axes(grid: Grid, top: Row, body: list[Row], populations: Collection[str]) -> NamedMatrix | None:
    """Return the matrix if the header `top` names, once each, the cells of one column of `body`."""
    if len(top.cells) < len(body):
        return None
    headings = [""] * (len(top.cells) == len(body)) + top.cells  # R leaves the corner out
    # A bare matrix's first row holds its first column too, but has a number in the corner.
    for key in (key for key, corner in enumerate(headings) if not is_number(corner)):
        rows = {row.cells[key]: row for row in body if len(row.cells) > key}
        if any(map(is_fraction, rows)) and rows.keys().isdisjoint(populations):
            continue
        header = _respelt(headings, rows)
        header = [*header[:key], "", *header[key + 1 :]]
        others = [name for name in header[:key] + header[key + 1 :] if name in rows]
        if len(body) == len(others) == len(set(others)):
            return NamedMatrix(grid.separator, Row(top.line, header), rows)
    return None


def _on_one_axis(grid: Grid, index: int, body: list[Row], populations: Collection[str]) -> NamedMatrix | None:
    """Return the matrix if only its rows or only its columns are named, mostly with known populations.

    `body` holds the matrix's rows, which start at `grid.rows[index]`.
    """
    widths = {len(row.filled) for row in body}
    above = grid.rows[:index]
    if widths == {len(body)} and above:
        names, line = above[-1].filled, above[-1].line
    elif widths == {len(body) + 1}:
        names, line = [row.filled[0] for row in body], body[0].line
        if any(len(set(row.cells) & set(names)) > 1 for row in above):  # the axes disagree
            return None
    else:
        return None
    known = set(map(_normalised, populations))
    recognised = sum(_normalised(name) in known for name in names)
    if not len(body) == len(names) == len(set(names)) < 2 * recognised:
        return None
    rows = {name: Row(row.line, row.filled[-len(body) :]) for name, row in zip(names, body, strict=True)}
    return NamedMatrix(grid.separator, Row(line, names), rows)


def find_named(grids: list[Grid], populations: Collection[str] = ()) -> NamedMatrix | None:
    """Return the first matrix with names in any of one file's `grids`, or None.

    Names on one axis only are accepted if most of them are among `populations`.
    """
    for grid, index, body in _possible_starts(grids):
        if index and (matrix := _on_both_axes(grid, grid.rows[index - 1], body, populations)):
            return matrix
    for grid, index, body in _possible_starts(grids):
        if matrix := _on_one_axis(grid, index, body, populations):
            return matrix
    return None


def without_row_numbers(grid: Grid) -> Grid:
    """Drop the matrix's first column if it only counts 1, 2, 3, ..., as R writes it."""
    size = len(grid.rows[-1].cells) - 1
    body = grid.rows[-size:]
    if size < 2 or [(row.cells[0], len(row.cells)) for row in body] != [
        (f"{n + 1}", size + 1) for n in range(size)
    ]:
        return grid
    return replace(grid, rows=grid.rows[:-size] + [Row(row.line, row.cells[1:]) for row in body])


PRINTED_HEADING = "VAR-COVAR MATRIX: ITER ="
_SYMMETRY_TOLERANCE = 1e-4  # on the scale of a correlation; it allows for rounding in the file


def write_omega(path: PathArg, populations: Sequence[str], omega: np.ndarray) -> None:
    """Write Ω at full precision, as a tab-separated table with names on both axes."""
    import polars as pl

    names = [as_text(name) for name in populations]
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write("\t".join(["population", *names]).encode() + b"\n")
        table = pl.DataFrame(np.asarray(omega, np.float64), orient="row").insert_column(0, pl.Series(names))
        table.write_csv(file, include_header=False, separator="\t", quote_style="never")


def _validated(omega: np.ndarray, lines: list[int], path: PathArg) -> np.ndarray:
    """Return Ω made exactly symmetric, or refuse it. `lines` holds each row's line in the file."""
    scale = np.sqrt(np.abs(np.outer(omega.diagonal(), omega.diagonal())))
    uneven = np.argwhere(np.abs(omega - omega.T) > _SYMMETRY_TOLERANCE * scale + 1.5e-6)
    if len(uneven):
        row, column = uneven[0]
        raise InputError(
            f"Ω is not symmetric: {omega[row, column]:g} here faces {omega[column, row]:g} "
            f"on line {lines[column]}.",
            "Give the whole covariance matrix.",
            path,
            lines[row],
        )
    omega = (omega + omega.T) / 2

    def definite(size: int) -> bool:
        variances = np.linalg.eigvalsh(omega[:size, :size])
        return bool(variances[0] > 1e-14 * abs(variances[-1]))

    if not definite(len(omega)):
        first_bad = bisect_left(range(len(omega)), True, key=lambda row: not definite(row + 1))
        raise InputError(
            "Ω is not positive definite, from this row on.",
            "Check for a repeated population or too few digits, or estimate Ω anew.",
            path,
            lines[first_bad],
        )
    return omega


def _read_named(matrix: NamedMatrix, populations: list[str], path: PathArg) -> np.ndarray:
    """Return the validated rows and columns of `populations`, in that order."""
    header, rows = matrix.header, matrix.rows
    if absent := [name for name in populations if name not in rows]:
        raise InputError(
            f"Ω lacks population {listing(absent)}.", suggestion(absent[0], rows), path, header.line
        )
    columns = [header.cells.index(name) for name in populations]
    kept = [rows[name] for name in populations]
    for row in kept:
        if not max(columns) < len(row.cells) <= len(header.cells):
            raise InputError(
                f"The row has {len(row.cells)} cell(s), and the header has {len(header.cells)}.",
                "Give the whole matrix.",
                path,
                row.line,
            )
    cells = [(row.line, row.cells[column]) for row in kept for column in columns]
    omega = np.array(read_numbers(cells, "Ω", path, matrix.separator)).reshape(len(kept), len(kept))
    return _validated(omega, [row.line for row in kept], path)


def _refuse_row_names(grid: Grid, path: PathArg) -> None:
    """Refuse a matrix with row names, which can only reach here if they do not match its columns."""

    def is_named(row: Row) -> bool:
        return len(row.cells) > 2 and not is_number(row.cells[0]) and all(map(is_number, row.cells[1:]))

    named = [row for row in grid.rows if is_named(row)]
    if len(named) > 1:
        header = {cell for row in grid.rows if row.line < named[0].line for cell in row.cells}
        odd = next((row for row in named if row.cells[0] not in header), named[-1])
        raise InputError(
            "The names of Ω's rows are not those of its columns.",
            "Name the same populations, once each, on both axes.",
            path,
            odd.line,
        )


def _refuse_other_order(grids: list[Grid], order: list[str], design: Design, path: PathArg) -> None:
    """Refuse a matrix about to be read in `order` if a line of it names half the populations in another."""
    known = {name for name in design.all_populations if not is_number(name)}
    for row in (row for grid in grids for row in grid.rows):
        cells = row.cells if len(row.cells) > 1 else re.split(r"[\s,;]+", row.cells[0])
        cells = [cell.removeprefix("#").strip() for cell in cells]
        named = list(dict.fromkeys(cell for cell in cells if cell in known))
        if len(named) >= max(2, len(order) / 2) and named != [name for name in order if name in named]:
            raise InputError(
                "This line does not list the populations as the populations table does, and it could not be "
                "matched to Ω's columns.",
                "Name the same populations, once each, on both axes.",
                path,
                row.line,
            )


def _read_square(grid: Grid, rows: list[Row], size: int, path: PathArg) -> tuple[np.ndarray, list[int]]:
    """Parse `rows` as a `size` × `size` matrix. Return it, and each row's line in the file."""
    numbers = number_rows(grid, rows, size, "Ω", path)
    if len(numbers) != size:
        raise InputError(
            f"Ω has {len(numbers)} row(s), and there are {size} populations.",
            "Give one whole matrix.",
            path,
            numbers[-1].line,
        )
    return np.array([row.values for row in numbers]), [row.line for row in numbers]


def _mean_of_printed_draws(
    grid: Grid, starts: list[int], size: int, path: PathArg
) -> tuple[np.ndarray, list[int]]:
    """Average the later half of the draws that Bayenv2 printed. Also return the last draw's line numbers.

    `starts` holds the index in `grid.rows` of each draw's heading.
    """
    spans = list(zip(starts, [*starts[1:], len(grid.rows)], strict=True))[len(starts) // 2 :]
    draws = []
    for start, stop in spans:
        rows = grid.rows[start + 1 : stop]
        if not rows:
            raise InputError("The last matrix is missing.", "Delete this line.", path, grid.rows[start].line)
        while len(rows) > size and not is_number(rows[-1].filled[0]):  # the program's remarks
            rows.pop()
        draws.append(_read_square(grid, rows, size, path))
    return np.mean([omega for omega, _ in draws], axis=0), draws[-1][1]


def _read_bare(grids: list[Grid], design: Design, path: PathArg, notes: list[str]) -> np.ndarray:
    """Read a matrix with no names in the populations table's order, and append a word on that to `notes`."""
    grid = without_row_numbers(numeric_grid(grids))
    _refuse_row_names(grid, path)
    # A matrix estimated without the excluded populations is as good as one with them.
    widths = [len(row.filled) for row in grid.rows if all(map(is_number, row.filled))]
    order = design.populations if widths[-1:] == [len(design.populations)] else design.all_populations
    starts = [i for i, row in enumerate(grid.rows) if " ".join(row.cells).startswith(PRINTED_HEADING)]
    if starts:
        omega, lines = _mean_of_printed_draws(grid, starts, len(order), path)
        notes.append(f"Ω is the mean of the last {len(starts) - len(starts) // 2} matrices in {path}.")
    else:
        omega, lines = _read_square(grid, grid.rows, len(order), path)
    _refuse_other_order(grids, order, design, path)
    notes.append(f"{path} names no populations: its rows were taken in the order of the populations table.")
    kept = [order.index(name) for name in design.populations]
    return _validated(omega[np.ix_(kept, kept)], [lines[index] for index in kept], path)


def _large_names(path: PathArg) -> list[str] | None:
    """Return the names of an Ω that is too large for a typed table, from its header; or else None."""
    start = first_bytes(path, MAX_POPULATIONS * 200).partition(b"\n")[0]
    corner, *names = decode(start).rstrip("\r").split("\t")
    return list(map(from_text, names)) if corner == "population" and len(names) > MAX_TYPED_OMEGA else None


def _read_large(path: PathArg, names: list[str], populations: list[str]) -> np.ndarray:
    """Read a table that `write_omega` wrote for the `names`, a line at a time."""
    if absent := sorted(set(populations) - set(names)):
        raise InputError(f"Ω lacks population {listing(absent)}.", suggestion(absent[0], names), path, 1)
    omega, lines = np.empty((len(names), len(names))), each_line(path)
    next(lines)
    for number, name in enumerate(names):
        label, _, cells = next(lines, "").partition("\t")
        try:
            omega[number] = row = np.array(cells.split("\t"), np.float64).reshape(len(names))
        except ValueError:
            row = np.array(np.nan)
        if from_text(label) != name or not np.isfinite(row).all():
            cure = f"Past {MAX_TYPED_OMEGA:,} populations, give the omega.tsv of a run as it is."
            raise InputError(f"This should be {name} and {len(names):,} numbers.", cure, path, number + 2)
    place = {name: number for number, name in enumerate(names)}
    kept = [place[name] for name in populations]
    return _validated(omega[np.ix_(kept, kept)], [number + 2 for number in kept], path)


def read_omega(path: PathArg, design: Design, notes: list[str] | None = None) -> np.ndarray:
    """Read Ω in the order of `design.populations`. Any assumption made is appended to `notes`."""
    notes = [] if notes is None else notes
    if names := _large_names(path):
        return _read_large(path, names, design.populations)
    grids = read_grids(path, notes)
    if matrix := find_named(grids, design.all_populations):
        return _read_named(matrix, design.populations, path)
    return _read_bare(grids, design, path, notes)


def order_warnings(path: PathArg, design: Design) -> list[str]:
    """Warn if a named Ω orders the populations differently from the populations table.

    This is for variant files that name no populations. Ω was probably estimated from the same files, so its
    order is probably that of their columns.
    """
    if not (names := _large_names(path)):
        matrix = find_named(read_grids(path), design.all_populations)
        names = list(matrix.rows) if matrix else []
    shared = set(names) & set(design.all_populations)
    ours, theirs = ([name for name in order if name in shared] for order in (design.all_populations, names))
    if theirs == ours:
        return []
    first = next(i for i, pair in enumerate(zip(ours, theirs, strict=True)) if pair[0] != pair[1])
    start = f"From place {first + 1} on, the table" if first else "The table"
    return [
        f"The variants name no populations, and Ω's order is not the populations table's. {start} has "
        f"{listing(ours[first:])}, and {path} has {listing(theirs[first:])}. If the variants' columns are in "
        "Ω's order, they get the wrong covariates and rows of Ω: put the table's rows in that order."
    ]


def read_omega_in_order(path: PathArg, size: int) -> np.ndarray:
    """Read Ω in the file's own order, for callers that have no population names to match."""
    grids = read_grids(path)
    if matrix := find_named(grids):
        if len(matrix.rows) != size:
            raise InputError(f"Ω has {len(matrix.rows)} rows, and there are {size} populations.", "", path)
        return _read_named(matrix, list(matrix.rows), path)
    numbers = [str(number) for number in range(size)]
    return _read_bare(grids, Design(numbers, numbers), path, [])
