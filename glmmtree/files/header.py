"""Finding the row of column names among titles and data."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.files.cells import Cells, Texts
from glmmtree.files.missing import MISSING
from glmmtree.files.numeric import is_number
from glmmtree.files.read_options import ReadOptions, option

_SAMPLE_ROWS = 200


def find_header(grid: Cells, options: ReadOptions) -> int:
    """The position of the header in a grid that has no empty rows."""
    if options.skip_rows is not None:
        return 0
    sample = grid.take(slice(_SAMPLE_ROWS))
    row = _likeliest_header(sample.cells)
    table = sample.take(slice(row, None))
    _refuse_data_as_header(table)
    _refuse_second_header(table, options)
    if ((sample.cells[:row] != "").sum(axis=1) > 1).any():
        warn(
            f"The column names were taken from {grid.place(row)}, and the text above it was "
            f"skipped. Confirm with {_skip_to(grid, row)}, or give another number."
        )
    return row


def given_header(grid: Cells, options: ReadOptions) -> Texts:
    """The user's `names` as the header of a grid that has none."""
    names, first = options.names or (), grid.cells[0]
    filled = np.flatnonzero((grid.cells != "").any(axis=0))
    if not filled[-1] < len(names) <= grid.widths.max():
        raise GLMMTreeError(
            f"{option('names')} gives {len(names)} names, but the file has {filled[-1] + 1} "
            "columns. Give one for each, and keep each row on one line."
        )
    columns = zip(first, grid.cells[1:_SAMPLE_ROWS].T, strict=True)
    is_over_numbers = any(cell and _mostly_numbers(below) for cell, below in columns)
    is_text = not _holds_data(first) and set(first).isdisjoint(options.na_values)
    if is_text and is_over_numbers and tuple(first[: len(names)]) != names:
        skip = option("skip_rows", int(grid.lines[0]))
        raise GLMMTreeError(
            f"{grid.place(0).capitalize()} ({listing(filter(None, first), 3)}) looks like a header "
            f"or a title. Leave out {option('names')}, or pass {skip}."
        )
    return np.array([*names, *[""] * (len(first) - len(names))], dtype=object)


def check_distinct(names: Iterable[str]) -> None:
    """Raise if two columns have the same name."""
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise GLMMTreeError(
            f"More than one column is named {listing(repeated)}. Give each its own name."
        )


def _likeliest_header(cells: Texts) -> int:
    """The fullest row of text ahead of the data; titles fill only a few cells."""
    counts = (cells != "").sum(axis=1)
    first = int(np.argmax(counts > np.quantile(counts, 0.75) / 2))
    data = next((row for row in range(first + 1, len(cells)) if _holds_data(cells[row])), first + 1)
    return first + int(np.argmax(counts[first:data]))


def _mostly_numbers(cells: Texts) -> bool:
    return sum(map(is_number, cells)) > len(cells) / 2


def _holds_data(row: Texts) -> bool:
    return any(is_number(cell) or cell in MISSING for cell in row if cell)


def _recurs(table: Texts, row: int) -> bool:
    """Whether a label in the row is also found lower in its column, as values are."""
    return any(
        cell and not is_number(cell) and cell in table[row + 1 :, column]
        for column, cell in enumerate(table[row])
    )


def _refuse_data_as_header(table: Cells) -> None:
    names = [name for name in table.cells[0] if name]
    numbers = [name for name in names if is_number(name)]
    if not numbers:
        return
    if not is_number(names[0]) and _are_waves(numbers) and not _recurs(table.cells, 0):
        return
    raise GLMMTreeError(
        f"The header seems to be missing: {table.place(0)} holds {listing(names)}. Name the "
        f"columns with {option('names')}, or if these are the names, pass {_skip_to(table, 0)}."
    )


def _are_waves(names: list[str]) -> bool:
    """Wide data may name its columns 0, 1, 2 or 2019, 2021."""
    if len(names) < 2 or not all(re.fullmatch(r"[0-9]{1,8}", name) for name in names):
        return False
    return all(int(a) < int(b) for a, b in pairwise(names))


def _refuse_second_header(table: Cells, options: ReadOptions) -> None:
    cells = table.cells
    if len(cells) < 3 or _holds_data(cells[1]) or _recurs(cells, 1) or (cells[0] == cells[1]).all():
        return
    above_numbers = [
        cell
        for cell, below in zip(cells[1], cells[2:].T, strict=True)
        if cell and cell not in options.na_values and _mostly_numbers(below)
    ]
    if len(above_numbers) > 1:
        raise GLMMTreeError(
            f"There seem to be two headers: {table.place(1)} has {listing(above_numbers, 3)} above "
            f"numbers. Delete it, or if it holds the column names, pass {_skip_to(table, 1)}."
        )


def _skip_to(grid: Cells, row: int) -> str:
    return option("skip_rows", int(grid.lines[row]) - 1)
