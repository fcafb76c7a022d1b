"""CSV, TSV and other delimited text."""

import csv
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glmmtree.errors import warn
from glmmtree.files.columns import to_frame
from glmmtree.files.decoding import decode
from glmmtree.files.grid import Grid
from glmmtree.files.layout import find_table
from glmmtree.files.numeric import is_number
from glmmtree.files.options import Options
from glmmtree.files.splitting import split

# In order of preference: commas and spaces also occur inside values.
_SEPARATORS = "\t;|, "
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_SAMPLE_LINES = 200


def read_delimited(path: Path, options: Options) -> pd.DataFrame:
    """Read a text file."""
    text = decode(path.read_bytes(), options.encoding)
    declared = _DECLARATION.match(text)
    skip = max(options.skip_rows or 0, 1 if declared else 0)
    text = _without_lines(text, skip)
    sep = options.sep or (declared[1] if declared else _detect_separator(text))
    grid = split(text, sep, skip + 1)
    _warn_of_swallowed_rows(grid, sep)
    # Unquoted decimal commas also make rows one cell longer than the header.
    if sep != "," or '\n"' in text:
        grid = _align_row_names(grid)
    return to_frame(find_table(grid, options), options, usual_mark="." if sep == "," else None)


def _without_lines(text: str, count: int) -> str:
    parts = text.split("\n", min(count, len(text)))
    return parts[-1] if len(parts) > count else ""


def _detect_separator(text: str) -> str:
    lines = text[:1_000_000].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    sample = [line[:50_000] for line in lines if line.strip(_SEPARATORS)]
    scores = {sep: _score(sample, sep) for sep in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] else ","


def _score(lines: list[str], sep: str) -> int:
    """The right separator gives rows of one width, and sets the most numbers free."""
    rows = [next(csv.reader([line], delimiter=sep, skipinitialspace=True)) for line in lines]
    divided = [row for row in rows if len(row) > 1]
    if not divided:
        return 0
    regular = Counter(map(len, divided)).most_common(1)[0][1]
    numbers = sum(is_number(cell.strip()) for row in divided for cell in row)
    if sep == " " and any(cell.endswith((",", ";", "|")) for row in divided for cell in row):
        numbers = 0
    if not numbers and (len(rows[0]) == 1 if sep == " " else 2 * regular < len(rows)):
        return 0
    return regular + numbers


def _warn_of_swallowed_rows(grid: Grid, sep: str) -> None:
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


def _align_row_names(grid: Grid) -> Grid:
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
