"""Long, regular text files, whose rows pandas' C parser reads about four times as fast.

The first and last lines go through the usual rules. Whatever could make the rest differ from what
those rules would give raises a `ValueError`, and the file is then read cell by cell.
"""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.files.conversion import Column, convert, decimal_mark, row_index, scan, scan_table
from glmmtree.files.dates import is_date
from glmmtree.files.decoding import tidy
from glmmtree.files.layout import TOTAL, FoundTable
from glmmtree.files.numeric import is_number
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions

_BLOCK = 1 << 17  # bytes, so that the masks stay in the processor's cache
_QUOTE, _NEWLINE, _RETURN, _ZERO = ord('"'), ord("\n"), ord("\r"), ord("0")
_SIXTEEN_DIGITS = 1e15
_BEFORE_DIGITS = b'" \t\v\f'  # which pandas skips, and which sort no higher than the quote
# Before version 3.1, pandas by default gets the last digit of some numbers wrong.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}


def read_bulk(
    source: Source, sample: FoundTable, sep: str, usual: str | None, options: ReadOptions
) -> pd.DataFrame:
    """All rows of the UTF-8 text that `sample` is a part of. `usual` is its usual decimal mark."""
    first = int(sample.row_names is not None)
    columns = dict(enumerate(scan_table(sample, options), first))
    mark = options.decimal or decimal_mark(list(columns.values()), usual)
    numeric = {j for j, column in columns.items() if _is_plain(column, mark, options)}
    words = {j for j, column in columns.items() if _has_words(column)}
    counted = sample.row_names is not None and "".join(sample.row_names).isdigit()
    if counted:
        numeric.add(0)
    body = _Body(source, int(sample.body.lines[0]) - 1, sep, first + len(columns))
    rows, zero_led = body.survey()
    missing = {j: list(options.missing) for j in numeric & columns.keys()}
    numeric -= zero_led
    raw = body.parse(numeric, words, missing, mark)
    # Such values may be long ids, or a spelling of infinity that only pandas knows.
    if huge := {j for j in numeric if _largest(raw[j].to_numpy()) >= _SIXTEEN_DIGITS}:
        numeric -= huge
        raw = body.parse(numeric, words, missing, mark)
    _require(len(raw) == rows and not (counted and raw[0].dtype.kind == "f"))
    ready = set(numeric)
    for j in columns.keys() - numeric:
        distinct = raw[j].unique()
        values = _trimmed(distinct)
        if j == first:
            _require(sample.names[0] not in values)  # a repeated header
            _require(not (is_number(sample.body.cells[0, 0]) and any(map(TOTAL.fullmatch, values))))
        if values is distinct and _are_labels(columns[j], options):  # a scan would add 18%
            gaps = distinct[pd.Index(distinct).isin(options.missing)]
            raw[j] = (raw[j].mask(raw[j].isin(gaps)) if len(gaps) else raw[j]).infer_objects()
            ready.add(j)
        else:
            merged, values = pd.factorize(np.asarray(values, dtype=object))
            codes = merged[pd.factorize(raw[j])[0]]
            columns[j] = scan(columns[j].name, codes, values, lambda row: "", options)
    if not options.decimal:
        _require(decimal_mark(list(columns.values()), usual) == mark)
        # Beyond the sample, 1.234 may hold thousands unless something shows that it does not.
        if not usual and not any(c.numerals and c.numerals.marks == mark for c in columns.values()):
            _require(all(raw[j].dtype.kind != "f" for j in numeric) or not body.holds(b"."))
    typed = {
        c.name: raw[j] if j in ready else convert(c, mark, options) for j, c in columns.items()
    }
    frame = pd.DataFrame(typed, copy=False)
    if all(column.hasnans for column in typed.values()):
        _require(not frame.isna().all(axis=1).any())  # an empty row
    if first:
        names = raw[0].to_numpy() if 0 in numeric else _trimmed(raw[0].to_numpy(object))
        frame.index = row_index(names)
        _require(frame.index.is_unique)
    return frame


def line_start(data: bytes, line: int) -> int:
    """Where the text starts after so many lines; 0 if there are fewer."""
    position = 0
    for _ in range(line):
        position = data.find(b"\n", position) + 1
        if position == 0:
            break
    return position


class _Body:
    """The lines of `width` cells that follow the first `skip` lines."""

    def __init__(self, source: Source, skip: int, sep: str, width: int) -> None:
        self.data, self.skip, self.sep, self.width = source.data, skip, sep, width
        self.file, self.start = source.file, line_start(self.data, skip)
        above = self.data[: self.start]
        _require(width > 1 and sep.isascii() and sep != " ")
        _require(above.count(b"\r") == above.count(b"\r\n"))

    def holds(self, text: bytes) -> bool:
        return self.data.find(text, self.start) >= 0

    def survey(self) -> tuple[int, set[int]]:
        """Count the rows, and find the columns with values such as 007.

        Also checks what pandas lets pass: quotes around part of a cell, and short lines. Counting
        finds those, since pandas refuses a long line that could make up for one.
        """
        start, rows = self.start, 0
        zero_led = np.zeros(self.width, bool)
        while start < len(self.data):
            stop = self.data.find(b"\n", start + _BLOCK) + 1 or len(self.data)
            content = self.data[start:stop].rstrip(b"\r\n")
            start = stop
            if not content:
                continue
            block = b"\n%b\n " % content  # so that every cell has a byte before it and two after
            text = np.frombuffer(block, np.uint8)
            is_line_end = text == _NEWLINE
            lines = int(np.count_nonzero(is_line_end)) - 1
            is_end = is_line_end | (text == ord(self.sep))
            if b'"' in block:
                is_end ^= _quoted(text, is_end)
            _require(np.count_nonzero(is_end) == lines * self.width + 1)
            opens = is_end
            if any(byte in block for byte in _BEFORE_DIGITS):
                opens = is_end | (text <= _QUOTE)
            is_digit = text[2:] - _ZERO < 10  # unsigned, so the bytes below "0" wrap around
            zeros = opens[:-2] & (text[1:-1] == _ZERO) & is_digit
            if zeros.any():
                cells = np.flatnonzero(is_end).searchsorted(np.flatnonzero(zeros), "right") - 1
                zero_led[cells % self.width] = True
            rows += lines
        return rows, set(np.flatnonzero(zero_led).tolist())

    def parse(
        self, numeric: set[int], words: set[int], missing: dict[int, list[str]], mark: str
    ) -> pd.DataFrame:
        """The columns by position; all but the `numeric` ones as text."""
        # Mixed types are checked below. The filter concerns only this module and stays in place,
        # since restoring the filters is unsafe among threads; low_memory=False is much slower.
        warnings.filterwarnings("ignore", category=pd.errors.DtypeWarning, module=__name__)
        frame = pd.read_csv(
            # pandas shares the work between threads only if it is given a path.
            self.file or io.BytesIO(self.data[self.start :]),
            skiprows=self.skip if self.file else 0,
            compression=None,
            sep=self.sep,
            decimal=mark,
            header=None,
            # Text that pandas finds by itself is read three times as fast.
            dtype=dict.fromkeys(set(range(self.width)) - numeric - words, object),
            na_values={j: missing[j] for j in numeric & missing.keys()},
            keep_default_na=False,
            **_PRECISION,
        )
        _require(frame.shape[1] == self.width and all(frame[j].dtype.kind in "if" for j in numeric))
        return frame


def _require(condition: object) -> None:
    if not condition:
        raise ValueError("the file needs the reader that looks at every cell")


def _quoted(text: Any, is_end: Any) -> Any:
    """Which separators and line breaks are inside quotes."""
    quotes = np.flatnonzero(text == _QUOTE)
    opening, closing = quotes[::2], quotes[1::2]
    _require(len(opening) == len(closing))
    before, after = text.take(opening - 1), text.take(closing + 1)
    _require((is_end.take(opening - 1) | (before == _QUOTE)).all())
    _require((is_end.take(closing + 1) | (after == _QUOTE) | (after == _RETURN)).all())
    is_inside = np.repeat(
        np.arange(len(quotes) + 1) % 2 == 1, np.diff(quotes, prepend=0, append=len(text))
    )
    return is_inside & is_end


def _is_plain(sample: Column, mark: str, options: ReadOptions) -> bool:
    """Whether a column starts with numbers as pandas reads them, and should stay numbers."""
    numerals = sample.numerals
    if not numerals or numerals.may_be_ids() or sample.name in options.categorical:
        return False
    return set(numerals.text) <= set(f"0123456789+-eE\n{mark}")


def _has_words(sample: Column) -> bool:
    return not all(
        is_number(value) or value.lower() in ("true", "false") for value in sample.values
    )


def _are_labels(sample: Column, options: ReadOptions) -> bool:
    """Whether a column starts with text that rules out every other type."""
    is_text = all(value[0].isalpha() and not is_date(value) for value in sample.values)
    return is_text and _has_words(sample) and sample.name not in options.categorical


def _largest(numbers: Any) -> float:
    return max(float(np.fmax.reduce(numbers)), -float(np.fmin.reduce(numbers)))


def _trimmed(values: Any) -> Any:
    """The cells as the usual rules see them: `values` itself, if that changes nothing."""
    _require(pd.api.types.infer_dtype(values, skipna=False) == "string")
    cells = np.asarray(values, dtype=object).tolist()
    trimmed = list(map(str.strip, tidy("\n".join(cells) + "\n").split("\n")))[:-1]
    _require(len(trimmed) == len(cells))
    return values if trimmed == cells else np.array(trimmed, dtype=object)
