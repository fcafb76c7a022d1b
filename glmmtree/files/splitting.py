"""Splitting delimited text into cells."""

import csv
import io
import re

from glmmtree.errors import GLMMTreeError
from glmmtree.files.cells import Cells, make_grid


def split(text: str, sep: str, first_line: int) -> Cells:
    """The cells of text that starts on line `first_line` of its file."""
    try:
        return _split_any(text, sep, first_line)
    except GLMMTreeError:
        # The csv module accepts neither padding after a quote nor the \" of write.table.
        text = re.sub(rf'"[ \xa0]+(?={re.escape(sep)}|$)', '"', text, flags=re.MULTILINE)
        return _split_any(text.replace('\\"', '""'), sep, first_line)


def _split_any(text: str, sep: str, first_line: int) -> Cells:
    if "\xa0" in text:
        # Only plain spaces are skipped before an opening quote.
        text = re.sub(rf'(^|{re.escape(sep)})[ \xa0]+"', r'\1"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=True)
    # One flat list, as a list for each row would keep the garbage collector busy.
    cells: list[str] = []
    widths, lines = [], [first_line]
    try:
        for row in reader:
            cells.extend(map(str.strip, row))
            widths.append(len(row))
            lines.append(first_line + reader.line_num)
    except csv.Error:
        raise GLMMTreeError(
            f'A quote (") on line {lines[-1]} is not closed where its cell ends. Close or '
            "remove it, or check whether the file was cut short."
        ) from None
    return make_grid(cells, widths, lines[:-1], "line")
