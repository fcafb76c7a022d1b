"""From columns of text to numbers, dates, booleans, categories or labels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files.cells import Integers, Texts
from glmmtree.files.dates import parse_dates, parse_durations
from glmmtree.files.layout import FoundTable
from glmmtree.files.numeric import Numerals, find_numerals
from glmmtree.files.read_options import ReadOptions, option

_TRUE = frozenset({"TRUE", "True", "true"})
_BOOLEANS = _TRUE | {"FALSE", "False", "false"}


@dataclass(frozen=True)
class Column:
    """A column as its distinct values and, for each row, which it holds (-1 for missing)."""

    name: str
    values: Texts
    codes: Integers
    numerals: Numerals | None
    place: Callable[[Any], str]

    def locate(self, position: int) -> str:
        return self.place(np.argmax(self.codes == position))

    def expand(self, values: Any) -> pd.Series:
        return pd.Series(pd.Series(values).array.take(self.codes, allow_fill=True), copy=False)

    def example(self) -> str:
        value = self.numerals.example if self.numerals else ""
        place = self.locate(int(np.argmax(self.values == value)))
        return f"{value!r} in column {self.name!r} on {place}"


def to_frame(
    table: FoundTable, options: ReadOptions, *, usual_mark: str | None, commas: bool = True
) -> pd.DataFrame:
    """Give each column its type.

    `usual_mark` is the decimal mark that the format implies, if any. With `commas` false, values
    that hold a comma are numbers only if the user gives the decimal mark.
    """
    columns = scan_table(table, options, commas or options.decimal is not None)
    mark = options.decimal or decimal_mark(columns, usual_mark)
    frame = pd.DataFrame({c.name: convert(c, mark, options) for c in columns}, copy=False)
    if table.row_names is not None:
        frame.index = row_index(table.row_names)
    return frame


def row_index(names: Any) -> pd.Index:
    """Row names as an index, or the default index if they only count the rows."""
    first = 0 if str(names[0]) == "0" else 1
    names = np.asarray(names)
    count = np.arange(first, first + len(names))
    if (names == (count if names.dtype.kind == "i" else count.astype(str))).all():
        return pd.RangeIndex(len(names))
    return pd.Index(list(map(str, names.tolist())))


def scan_table(table: FoundTable, options: ReadOptions, commas: bool = True) -> list[Column]:
    """Each column of a table, scanned."""
    options.check_categorical(table.names)
    columns = zip(table.names, map(pd.factorize, table.body.cells.T), strict=True)
    place = table.body.place
    return [scan(name, codes, values, place, options, commas) for name, (codes, values) in columns]


def scan(
    name: str,
    codes: Integers,
    values: Texts,
    place: Callable[[Any], str],
    options: ReadOptions,
    commas: bool = True,
) -> Column:
    """Set a column's missing values aside, and see whether the others are numbers."""
    present = ~pd.Index(values, dtype=object).isin(options.missing)
    if not present.all():
        codes = np.where(present, present.cumsum() - 1, -1)[codes]
        values = values[present]
    numerals = find_numerals(values)
    if numerals and (
        (name in options.categorical and numerals.example)
        or (not commas and "," in numerals.text)
        or _are_ids(name, numerals, options)
    ):
        numerals = None
    return Column(name, values, codes, numerals, place)


def _are_ids(name: str, numerals: Numerals, options: ReadOptions) -> bool:
    clash = None if options.decimal == "," else numerals.clashing_ids()
    if clash is None:
        return False
    found = f"Column {name!r} holds both {clash[0]!r} and {clash[1]!r}"
    as_ids = f"If they are different ids, pass {option('categorical', [name])}"
    if options.decimal:
        warn(f"{found}, which were read as one number. {as_ids}.")
    else:
        warn(f"{found}, so it stays text. {as_ids}; if numbers, {option('decimal', '.')}.")
    return not options.decimal


def decimal_mark(columns: list[Column], usual: str | None) -> str:
    """The mark that the file's own numbers prove: 0,5 in one column explains 1,234 in another."""
    marked = [(c, c.numerals) for c in columns if c.numerals and c.numerals.example]
    proof = {numerals.marks: c for c, numerals in reversed(marked) if len(numerals.marks) == 1}
    choice = f"Pass {option('decimal', '.')} or {option('decimal', ',')}."
    if len(proof) == 2 and not usual:
        raise GLMMTreeError(
            f"The file has decimal points ({proof['.'].example()}) and decimal commas "
            f"({proof[','].example()}). {choice}"
        )
    if usual in proof:
        return str(usual)
    for column, numerals in marked:
        # A format's usual mark settles 1.234, unless another column contradicts it.
        unsettled = bool(proof) if usual and usual in numerals.example else not proof
        if unsettled and len(numerals.marks) == 2:
            raise GLMMTreeError(f"{column.example()} could have decimals or thousands. {choice}")
    if usual and proof:
        warn(f"{proof[','].example()} was read with a decimal comma. {choice}")
    return next(iter(proof), ".")


def convert(column: Column, mark: str, options: ReadOptions) -> pd.Series:
    """A column in the type that its values have."""
    values = column.values
    if not len(values):
        return pd.Series(np.full(len(column.codes), np.nan))
    numerals = column.numerals if column.numerals and mark in column.numerals.marks else None
    if column.name in options.categorical:
        return _categories(column, numerals.parse(mark) if numerals else None)
    if numerals:
        return column.expand(numerals.parse(mark))
    if _BOOLEANS.issuperset(values):
        flags = column.expand(pd.array([value in _TRUE for value in values], dtype="boolean"))
        return flags if flags.hasnans else flags.astype(bool)
    dates = parse_dates(column.name, values, options.dayfirst, column.locate)
    dates = parse_durations(values) if dates is None else dates
    return column.expand(values if dates is None else dates)


def _categories(column: Column, numbers: Any) -> pd.Series:
    """Whole numbers stay numbers, so that they match the same column read without the option."""
    if numbers is not None and len(set(numbers)) == len(numbers):
        labels, levels = numbers, sorted(numbers)
    else:
        labels, levels = column.values, sorted(column.values, key=level_order)
    return column.expand(pd.Categorical(labels, categories=levels))


def level_order(label: object) -> tuple[float, str, str]:
    """Sort key: numbers by value, then words without regard to case."""
    text = str(label)
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = np.inf
    return np.inf if np.isnan(number) else number, text.casefold(), text
