"""Splitting delimited text into cells."""

import csv
import io
import re

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.grid import Grid, make_grid

_BLANKS = [chr(code) for code in range(0x3001) if chr(code).isspace() and chr(code) != "\n"]


def split(text: str, sep: str, first_line: int) -> Grid:
    """The cells of text that starts on line `first_line` of its file."""
    regular = _split_regular(text, sep, first_line)
    if regular is not None:
        return regular
    try:
        return _split_any(text, sep, first_line)
    except GLMMTreeError:
        # The csv module accepts neither padding after a quote nor the \" of write.table.
        text = re.sub(rf'"[ \xa0]+(?={re.escape(sep)}|$)', '"', text, flags=re.MULTILINE)
        return _split_any(text.replace('\\"', '""'), sep, first_line)


def _split_regular(text: str, sep: str, first_line: int) -> Grid | None:
    """Use pandas, which is faster but hides short rows, if counting separators rules those out."""
    rows = text.count("\n") + (not text.endswith("\n"))
    width = text.count(sep, 0, text.find("\n")) + 1
    if width < 2 or text.count(sep) != rows * (width - 1) or not _is_plain(text, sep):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()), sep=sep, header=None, dtype=object, na_filter=False
        )
    except pd.errors.ParserError:
        return None
    if frame.shape != (rows, width):
        return None
    return Grid(frame.to_numpy(), np.arange(rows) + first_line, np.full(rows, width), "line")


def _is_plain(text: str, sep: str) -> bool:
    """Whether no cell is padded and no quotes enclose a separator or line break."""
    if sep == " " or not sep.isascii() or text[0].isspace() or text.rstrip("\n")[-1].isspace():
        return False
    blanks = [blank for blank in _BLANKS if blank != sep and blank in text]
    if any(b + edge in text or edge + b in text for b in blanks for edge in (sep, "\n", '"')):
        return False
    ends = re.escape(sep) + "\n"
    return re.fullmatch(rf'(?:[^"]*+"[^"{ends}]*+"(?![^{ends}]))*+[^"]*+', text) is not None


def _split_any(text: str, sep: str, first_line: int) -> Grid:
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
