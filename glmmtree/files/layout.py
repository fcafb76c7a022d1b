"""Cutting the table out of a grid, and refusing rows that are not data."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files.cells import Cells, Texts
from glmmtree.files.header import check_distinct, find_header, given_header
from glmmtree.files.missing import MISSING
from glmmtree.files.numeric import find_numerals, is_number
from glmmtree.files.read_options import ReadOptions, option

TOTAL = re.compile(
    r"(grand |sub)?(totals?|sum|mean|average|gesamt\w*|summe|mittelwert|totaal|totale|gemiddelde)"
    r"\s*(\(.*\))?:?",
    re.IGNORECASE,
)
_FOOTER_ROWS = 5  # at the end, in which a total is looked for
_EXCEL_BLOCK = 16  # rows


@dataclass(frozen=True)
class FoundTable:
    """Named columns of text, and the row names if there are any."""

    names: list[str]
    body: Cells
    row_names: Texts | None


def find_table(grid: Cells, options: ReadOptions) -> FoundTable:
    """The table in a grid, without titles, empty rows, empty columns or repeated headers."""
    grid = grid.take(_any_filled(grid.cells))
    if not len(grid):
        skipped = f" below {option('skip_rows', options.skip_rows)}" if options.skip_rows else ""
        raise GLMMTreeError(f"The file is empty{skipped}.")
    if options.names:
        start, header, body = 0, given_header(grid, options), grid
    else:
        start = find_header(grid, options)
        header, body = grid.cells[start], grid.take(slice(start + 1, None))
    body = _without_headers(body, header)
    if not len(body):
        raise GLMMTreeError(f"There are no rows of data below the header on {grid.place(start)}.")
    named = np.flatnonzero(header != "")
    _refuse_totals(body, named[0])
    _refuse_note(body, len(named))
    if not options.fill:
        _check_short_rows(body, named[-1] + 1)
    _refuse_unnamed_values(body, header, grid.place(start))
    names = [" ".join(name.split()) if "\n" in name else name for name in header[named]]
    check_distinct(names)
    row_names = body.cells[:, 0] if named[0] > 0 and body.cells[:, 0].any() else None
    if len(named) < len(header):
        body = replace(body, cells=body.cells[:, named])
    return FoundTable(names, body, row_names)


def _any_filled(cells: Texts) -> NDArray[np.bool_]:
    filled = np.asarray(cells[:, 0] != "")
    filled[~filled] = (cells[~filled] != "").any(axis=1)
    return filled


def _without_headers(body: Cells, header: Texts) -> Cells:
    repeated = body.cells[:, 0] == header[0]
    repeated[repeated] = (body.cells[repeated] == header).all(axis=1)
    return body.take(~repeated)


def _refuse_totals(body: Cells, first: int) -> None:
    """A total is told from a category of that name by being alone at the end, or among numbers."""
    footer = range(max(len(body) - _FOOTER_ROWS, 1), len(body))
    for row in footer:
        column = int(np.argmax(body.cells[row] != ""))
        label = body.cells[row, column]
        if TOTAL.fullmatch(label) and (body.cells[:, column] == label).sum() == 1:
            _check_category(body, row, column)
    if is_number(body.cells[0, first]):
        words = [cell for cell in pd.unique(body.cells[:, first]) if cell[:1].isalpha()]
        if label := next(filter(TOTAL.fullmatch, words), None):
            raise _not_data(body, int(np.argmax(body.cells[:, first] == label)), label, "a total")


def _check_category(body: Cells, row: int, column: int) -> None:
    """A lone 'Average' is a category if its row is full, and does not sum up the rows above."""
    cells, above = body.cells[row], body.cells[:row]
    if is_number(above[0, column]) or ((cells == "") & (above != "").all(axis=0)).any():
        raise _not_data(body, row, cells[column], "a total")
    numeric = [j for j, cell in enumerate(cells) if is_number(cell)]
    others = set(range(len(cells))) - {column, *numeric}
    if any(cells[j] not in MISSING and cells[j] in above[:, j] for j in others):
        return
    if 2 * sum(_sums_up(cells[j], above[:, j]) for j in numeric) >= len(numeric):
        raise _not_data(body, row, cells[column], "a total")
    warn(f"{cells[column]!r} on {body.place(row)} was read as data. Delete it if it is a total.")


def _sums_up(cell: str, above: Texts) -> bool:
    """Whether the cell is the rounded sum or mean of the numbers above it."""
    numerals = find_numerals(np.array([cell, *filter(is_number, above)], dtype=object))
    if numerals is None or len(numerals.text.split("\n")) < 3:
        return True
    for mark in numerals.marks:
        value, *numbers = numerals.parse(mark).tolist()
        # Just over half a unit of the last decimal, and the error of single precision.
        slack = 0.51 * 10.0 ** -len(cell.partition(mark)[2]) + 1e-6 * abs(value)
        if min(abs(value - sum(numbers)), abs(value - sum(numbers) / len(numbers))) <= slack:
            return True
    return False


def _refuse_note(body: Cells, columns: int) -> None:
    filled = np.flatnonzero(body.cells[-1] != "")
    if columns < 2 or len(filled) > 1 or len(body) < 2:
        return
    cell, above = body.cells[-1, filled[0]], body.cells[:-1, filled[0]]
    if is_number(cell) or cell in MISSING or cell in above:
        return
    if is_number(above[0]) or cell.count(" ") > above[0].count(" "):
        raise _not_data(body, len(body) - 1, cell, "a note")


def _not_data(body: Cells, row: int, cell: str, what: str) -> GLMMTreeError:
    return GLMMTreeError(
        f"{body.place(row).capitalize()} ({cell[:60]!r}) looks like {what}, not data. "
        "Delete it from the file."
    )


def _check_short_rows(body: Cells, width: int) -> None:
    """Excel leaves off the last cells where they are empty in a whole block of rows.

    Other short rows may have lost any of their cells, or be the end of a file that was cut off.
    """
    short = np.flatnonzero(body.widths < width)
    if not len(short):
        return

    def described(row: int) -> str:
        return (
            f"{body.place(row).capitalize()} (starting {body.cells[row, 0][:40]!r}) has "
            f"{body.widths[row]} of the header's {width} cells"
        )

    starts = np.flatnonzero(np.diff(body.widths, prepend=-1))
    for start, stop in pairwise([*starts, len(body)]):
        is_last_block = stop == len(body) and body.lines[start] % _EXCEL_BLOCK == 1
        if body.widths[start] < width and stop - start < (2 if is_last_block else _EXCEL_BLOCK):
            raise GLMMTreeError(
                f"{described(start)}. Complete or delete it, or check whether the file was cut "
                f"short. If such lines lack only empty cells at their end, pass "
                f"{option('fill', True)}."
            )
    warn(
        f"{described(short[0])}, and {len(short) - 1} more lines are short too. Their last cells "
        f"were taken to be empty, as Excel leaves those off. Confirm with {option('fill', True)}."
    )


def _refuse_unnamed_values(body: Cells, header: Texts, header_place: str) -> None:
    for column in np.flatnonzero(header[1:] == "") + 1:
        filled = np.flatnonzero(body.cells[:, column] != "")
        if len(filled):
            row = filled[0]
            quoting = ", or quote values that hold the separator" if body.unit == "line" else ""
            raise GLMMTreeError(
                f"{body.place(row).capitalize()} has {body.cells[row, column][:40]!r} in column "
                f"{column + 1}, which has no name on {header_place}. Name the column{quoting}. "
                f"If the header is further down, pass {option('skip_rows')}."
            )
