"""CSV, TSV and other delimited text."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from glmmtree.errors import holding_warnings, warn
from glmmtree.files.bulk import line_start, read_bulk
from glmmtree.files.cells import Cells
from glmmtree.files.conversion import to_frame
from glmmtree.files.decoding import tidy, to_utf8
from glmmtree.files.layout import FoundTable, find_table
from glmmtree.files.numeric import is_number
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions
from glmmtree.files.splitting import split

# In order of preference: commas and spaces also occur inside values.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
# These sizes were chosen by trial.
_SAMPLE_LINES, _SAMPLE_LENGTH, _LINE_LENGTH = 200, 1_000_000, 50_000  # to find the separator from
_HEAD_LINES, _TAIL_LINES = 500, 20  # of a long file, which are read cell by cell


def read_delimited(source: Source, options: ReadOptions) -> pd.DataFrame:
    """Read a text file."""
    data = to_utf8(source.data, options.encoding)
    head = line_start(data, (options.skip_rows or 0) + _HEAD_LINES)
    tail = len(data)
    for _ in range(_TAIL_LINES):
        tail = max(data.rfind(b"\n", 0, tail), 0)
    if 0 < head < tail:
        # Errors and warnings are left to the reader below, which knows their lines.
        with suppress(ValueError), holding_warnings() as held:
            sample, sep, usual = _table(data[:head] + data[tail + 1 :], options)
            file = source.file if data is source.data else None
            frame = read_bulk(Source(data, file), sample, sep, usual, options)
            if not held:
                return frame
    table, _, usual = _table(data, options)
    return to_frame(table, options, usual_mark=usual)


def _table(data: bytes, options: ReadOptions) -> tuple[FoundTable, str, str | None]:
    """The table, its separator, and the decimal mark that this implies."""
    text = tidy(data.decode())
    declared = _DECLARATION.match(text)
    skip = max(options.skip_rows or 0, 1 if declared else 0)
    text = _without_lines(text, skip)
    sep = options.sep or (declared[1] if declared else None)
    # Mplus takes any run of spaces and tabs for one separator.
    if options.names and not sep and _is_free_format(text, len(options.names)):
        text, sep = text.replace("\t", " "), " "
    sep = sep or _detect_separator(text)
    grid = split(text, sep, skip + 1)
    _warn_of_swallowed_rows(grid, sep)
    # Unquoted decimal commas also make rows one cell longer than the header.
    if not options.names and (sep != "," or '\n"' in text):
        grid = _align_row_names(grid)
    has_points = sep == "," or (options.names and sep in " \t")
    return find_table(grid, options), sep, "." if has_points else None


def _without_lines(text: str, count: int) -> str:
    parts = text.split("\n", min(count, len(text)))
    return parts[-1] if len(parts) > count else ""


def _sample(text: str) -> list[str]:
    lines = text[:_SAMPLE_LENGTH].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    return [line[:_LINE_LENGTH].strip(" ") for line in lines if line.strip(_SEPARATORS)]


def _is_free_format(text: str, width: int) -> bool:
    lines = _sample(text)
    is_mixed = any(" " in line for line in lines) and any("\t" in line for line in lines)
    return is_mixed and all(len(line.split()) == width for line in lines)


def _detect_separator(text: str) -> str:
    lines = _sample(text)
    scores = {sep: _score(lines, sep) for sep in _SEPARATORS}
    best = max(scores, key=lambda sep: scores[sep])
    return best if scores[best][0] else ","


def _score(lines: list[str], sep: str) -> tuple[int, int]:
    """The right separator gives the most rows of one width, and then sets the most numbers free."""
    rows = [next(csv.reader([line], delimiter=sep, skipinitialspace=True)) for line in lines]
    divided = [row for row in rows if len(row) > 1]
    if not divided:
        return 0, 0
    width, regular = Counter(map(len, divided)).most_common(1)[0]
    cells = [cell.strip() for row in divided for cell in row]
    numbers = sum(map(is_number, cells))
    if sep == " " and any(cell.endswith((",", ";", "|")) for cell in cells):
        numbers = 0
    if not numbers and (len(rows[0]) == 1 if sep == " " else 2 * regular < len(rows)):
        return 0, 0
    if sep != " " and sum(len(row) == len(rows[0]) for row in divided) > 2:
        # Below a header, rows may lack their last empty cells.
        regular = max(regular, sum(len(row) <= len(rows[0]) for row in rows))
    if sep != "," and 1 < len(rows[0]) == width - 1:  # the header of R's write.table
        regular += 1
    # Spaces also set the numbers in labels and dates free, as in "Drug 10 mg".
    return regular, 0 if sep == " " and numbers < len(cells) else numbers


def _warn_of_swallowed_rows(grid: Cells, sep: str) -> None:
    """Two stray quotes, such as ditto marks, make one valid cell of the rows between them."""
    if sep == " ":
        return
    last_runs_on = any("\n" in cell for cell in grid.cells[-1:].ravel())
    for row in np.flatnonzero(np.append(np.diff(grid.lines) > 1, last_runs_on)):
        if any(cell.count(sep) >= max(grid.widths[row] - 1, 2) for cell in grid.cells[row]):
            warn(
                f"A quoted cell on {grid.place(row)} runs over several lines that look like "
                'rows. If they are rows, remove the stray quotes (").'
            )
            return


def _align_row_names(grid: Cells) -> Cells:
    """Give R's write.table header the empty first cell that write.csv would have written."""
    grid = grid.take(grid.widths > 0)
    width = grid.cells.shape[1]
    if len(grid) < 2 or width < 3 or grid.widths[0] != width - 1:
        return grid
    names, last = grid.cells[1:, 0], grid.cells[1:, -1]
    if (grid.widths[1:] != width).any() or not last.any() or len(set(names)) < len(names):
        return grid
    cells = grid.cells.copy()
    cells[0] = ["", *cells[0, :-1]]
    return replace(grid, cells=cells, widths=np.full_like(grid.widths, width))
