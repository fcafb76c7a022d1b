"""Long, regular text files, whose rows pandas' C parser reads.

The first and last lines go through the usual rules. Whatever could make the rest differ from what
those rules would give raises `Irregular`, and the file is then read cell by cell.
"""

import io
import warnings
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.files.columns import Column, convert, decimal_mark, row_index, scan, scan_table
from glmmtree.files.decoding import tidy
from glmmtree.files.layout import TOTAL, Table
from glmmtree.files.missing import MISSING
from glmmtree.files.numeric import is_number
from glmmtree.files.options import Options
from glmmtree.files.paths import Source

_BLOCK = 1 << 17  # bytes, so that the masks stay in the processor's cache
_QUOTE, _NEWLINE, _RETURN, _ZERO = b'"\n\r0'
_BLANKS = set(b" \t\v\f")  # which may hide a leading zero
# Before version 3.1, pandas by default gets the last digit of some numbers wrong.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_PRECISION = {} if _IS_EXACT else {"float_precision": "round_trip"}


class Irregular(ValueError):
    """The file needs the reader that looks at every cell."""


def read_bulk(
    source: Source, sample: Table, sep: str, usual: str | None, options: Options
) -> pd.DataFrame:
    """All rows of the UTF-8 text that `sample` is a part of. `usual` is its usual decimal mark."""
    first = int(sample.row_names is not None)
    columns = dict(enumerate(scan_table(sample, options), first))
    mark = options.decimal or decimal_mark(list(columns.values()), usual)
    numeric = {j for j, column in columns.items() if _is_plain(column, mark, options)}
    words = {j for j, column in columns.items() if _has_words(column)}
    whole = {j for j in numeric if not any(mark in value for value in columns[j].values)}
    if counted := sample.row_names is not None and "".join(sample.row_names).isdigit():
        numeric, whole = numeric | {0}, whole | {0}
    body = _Body(source, int(sample.body.lines[0]) - 1, sep, first + len(columns))
    rows, zero_led = body.survey(sorted(whole))
    missing = {j: [*MISSING, *options.na_values] for j in numeric & columns.keys()}
    numeric -= zero_led
    raw = body.parse(numeric, words, missing, mark)
    # Such values may be long ids, or a spelling of infinity that only pandas knows.
    if huge := {j for j in numeric if _largest(raw[j].to_numpy()) >= 1e15}:
        numeric -= huge
        raw = body.parse(numeric, words, missing, mark)
    _require(len(raw) == rows and not (counted and raw[0].dtype.kind == "f"))
    for j in columns.keys() - numeric:
        codes, values = _distinct(raw[j])
        if j == first:
            _require(sample.names[0] not in values)  # a repeated header
            _require(not (is_number(sample.body.cells[0, 0]) and any(map(TOTAL.fullmatch, values))))
        columns[j] = scan(columns[j].name, codes, values, lambda row: "", options)
    if not options.decimal:
        _require(decimal_mark(list(columns.values()), usual) == mark)
        # Beyond the sample, 1.234 may hold thousands unless something shows that it does not.
        if not usual and not any(c.numerals and c.numerals.marks == mark for c in columns.values()):
            _require(all(raw[j].dtype.kind != "f" for j in numeric) or not body.holds(b"."))
    typed = {
        c.name: raw[j] if j in numeric else convert(c, mark, options) for j, c in columns.items()
    }
    frame = pd.DataFrame(typed, copy=False)
    if all(column.hasnans for column in typed.values()):
        _require(not frame.isna().all(axis=1).any())  # an empty row
    if first:
        names = raw[0].to_numpy() if 0 in numeric else np.take(*_distinct(raw[0])[::-1])
        frame.index = row_index(names)
        _require(frame.index.is_unique)
    return frame


def line_start(data: bytes, line: int) -> int:
    """Where the text starts after so many lines; 0 if there are fewer."""
    position = 0
    for _ in range(line):
        if not (position := data.find(b"\n", position) + 1):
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

    def survey(self, watched: list[int]) -> tuple[int, set[int]]:
        """Count the rows, and find the `watched` columns with values such as 007.

        Also checks what pandas lets pass: short lines, and quotes around part of a cell.
        """
        start, width, rows, zero_led = self.start, self.width, 0, set()
        while start < len(self.data):
            stop = self.data.find(b"\n", start + _BLOCK) + 1 or len(self.data)
            block, start = self.data[start:stop].rstrip(b"\r\n"), stop
            if not block:
                continue
            text = np.frombuffer(b"\n%b\n  " % block, np.uint8)
            is_line_end = text == _NEWLINE
            is_end = is_line_end | (text == ord(self.sep))
            ends = _outside_quotes(text, is_end) if b'"' in block else np.flatnonzero(is_end)
            lines = int(np.count_nonzero(is_line_end)) - 1
            _require(len(ends) == lines * width + 1 and is_line_end[ends[::width]].all())
            rows += lines
            for j in watched:
                cells = ends[j:-1:width] + 1
                if b'"' in block:
                    cells += text.take(cells) == _QUOTE
                leads = text.take(cells)
                is_zero = (text.take(cells[leads == _ZERO] + 1) - _ZERO < 10).any()
                if is_zero or any(blank in leads.tobytes() for blank in _BLANKS - {ord(self.sep)}):
                    zero_led.add(j)
        return rows, zero_led

    def parse(
        self, numeric: set[int], words: set[int], missing: dict[int, list[str]], mark: str
    ) -> pd.DataFrame:
        """The columns by position; all but the `numeric` ones as text."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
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
        raise Irregular


def _outside_quotes(text: Any, is_end: Any) -> Any:
    is_quote = text == _QUOTE
    is_mark = is_end | is_quote
    marks = np.flatnonzero(is_mark)
    quoting = is_quote.take(marks)
    quotes = marks.compress(quoting)
    after = quotes[1::2] + 1
    _require(is_mark.take(quotes[::2] - 1).all())
    _require((is_mark.take(after) | (text.take(after) == _RETURN)).all())
    return marks.compress(~(quoting | np.logical_xor.accumulate(quoting)))


def _is_plain(sample: Column, mark: str, options: Options) -> bool:
    """Whether a column starts with numbers as pandas reads them, and should stay numbers."""
    numerals = sample.numerals
    if not numerals or numerals.may_be_ids() or sample.name in options.categorical:
        return False
    return set(numerals.text) <= set(f"0123456789+-eE\n{mark}")


def _has_words(sample: Column) -> bool:
    return not all(
        is_number(value) or value.lower() in ("true", "false") for value in sample.values
    )


def _largest(numbers: Any) -> float:
    return max(float(np.fmax.reduce(numbers)), -float(np.fmin.reduce(numbers)))


def _distinct(column: pd.Series) -> tuple[Any, Any]:
    """Each row's position among the distinct, trimmed values; and those values."""
    codes, distinct = pd.factorize(column)
    _require(distinct.inferred_type == "string" and codes.min() >= 0)
    values = distinct.to_numpy(object)
    text = "\n".join(values.tolist()) + "\n"
    if text.isascii() and not any(blank in text for blank in " \t\v\f\r\x1c\x1d\x1e\x1f"):
        return codes, values
    trimmed = list(map(str.strip, tidy(text).split("\n")))[:-1]
    _require(len(trimmed) == len(values))
    if trimmed != values.tolist():
        merged, values = pd.factorize(np.array(trimmed, dtype=object))
        codes = merged[codes]
    return codes, values
