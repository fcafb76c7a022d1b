"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import EXACT_INTEGERS
from glmmtree.errors import GLMMTreeError
from glmmtree.files import markup
from glmmtree.files.cells import Cells, make_grid
from glmmtree.files.choose import choose
from glmmtree.files.conversion import to_frame
from glmmtree.files.layout import find_table
from glmmtree.files.libraries import reading, require
from glmmtree.files.missing import numbers_in
from glmmtree.files.numeric import find_numerals, is_number
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions, option

_ISO_DURATION = re.compile(r"-?PT\d+H\d+M[\d.]+S")
_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_DAY_0 = datetime.datetime(1899, 12, 30)
_FIRST_TRUE_DAY = 61  # 1 March 1900; Excel counts a 29 February before it
_DAY = datetime.timedelta(days=1)


def read_workbook(source: Source, options: ReadOptions) -> pd.DataFrame:
    """Read one sheet, through text, so that it follows the same rules as its CSV export."""
    calamine = require("python_calamine", "excel")
    with reading("Excel or OpenDocument"):
        if "EncryptedPackage".encode("utf-16-le") in source.data:
            raise GLMMTreeError("The workbook has a password. Save it without one.")
        sheet = _choose_sheet(calamine, io.BytesIO(source.data), options.sheet)
        rows = sheet.to_python(skip_empty_area=False)
        # An id merged down over its rows is stored in the first of them only.
        merged = sheet.merged_cell_ranges or markup.merged_in_ods(source.data, sheet.name)
        for row, column, error in markup.errors_in_xlsx(source.data, sheet.name):
            rows[row][column] = error
        _mask_coded_times(rows, source.data, sheet.name, numbers_in(options.na_values))
        for (top, left), (bottom, right) in merged:
            if left == right < len(rows[0]):
                for cells in rows[top : bottom + 1]:
                    cells[left] = rows[top][left]
    grid = _to_grid(rows, options)
    return to_frame(find_table(grid, options), options, usual_mark=".", commas=False)


def _mask_coded_times(rows: list[list[Any]], data: bytes, sheet: str, codes: list[float]) -> None:
    """A code such as 999 arrives as a day in 1902 if its cell is formatted as a date."""
    if not codes:
        return
    times = [
        (i, j) for i, row in enumerate(rows) for j, x in enumerate(row) if isinstance(x, _TIMES)
    ]
    # Only the markup shows negative numbers, and those of workbooks that count from 1904.
    stored = markup.numbers_in_xlsx(data, sheet) if times else {}
    for i, j in times:
        if stored.get((i, j), _days(rows[i][j], is_ods=data.startswith(b"PK"))) in codes:
            rows[i][j] = "NA"


def _days(cell: Any, is_ods: bool) -> float | None:
    """The number behind a date or a duration."""
    if isinstance(cell, datetime.time):
        return None
    if isinstance(cell, datetime.timedelta):
        return cell / _DAY
    days = (datetime.datetime.fromisoformat(cell.isoformat()).replace(tzinfo=None) - _DAY_0) / _DAY
    return days if is_ods or days >= _FIRST_TRUE_DAY else days - 1


def _choose_sheet(calamine: Any, file: io.BytesIO, wanted: str | int | None) -> Any:
    book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
    shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
    opened = {name: book.get_sheet_by_name(name) for name in shown if wanted is None}
    filled = [name for name, sheet in opened.items() if _has_row_of(sheet, 1)]
    tables = [name for name in filled if _has_row_of(opened[name], 2)]
    name = choose(wanted, [s.name for s in sheets], tables or filled, "sheet")
    return opened.get(name) or book.get_sheet_by_name(name)


def _has_row_of(sheet: Any, cells: int) -> bool:
    """A sheet of notes has one filled cell to a row."""
    rows = sheet.iter_rows() if sheet.height else ()
    return any(len(row) - row.count("") >= cells for row in rows)


def _to_grid(rows: list[list[Any]], options: ReadOptions) -> Cells:
    kept = {
        line: row
        for line, row in enumerate(rows, 1)
        if line > (options.skip_rows or 0) and row.count("") < len(row)
    }
    columns = []
    for position, cells in enumerate(zip(*kept.values(), strict=True), 1):
        if options.decimal is None:
            _check_text_numbers(cells, position)
        columns.append([_as_text(cell, options.decimal or ".") for cell in _with_durations(cells)])
    texts = [text for row in zip(*columns, strict=True) for text in row]
    return make_grid(texts, [len(columns)] * len(kept), list(kept), "row")


def _check_text_numbers(cells: tuple[Any, ...], position: int) -> None:
    """Stored numbers say nothing about the meaning of 8.903 in a cell that holds text."""
    texts = filter(is_number, (cell.strip() for cell in cells if isinstance(cell, str)))
    numerals = find_numerals(np.array(list(texts), dtype=object))
    if numerals and len(numerals.marks) == 2 and "." in numerals.example:
        raise GLMMTreeError(
            f"The text {numerals.example!r} in column {markup.letters(position)} could have "
            f"decimals or thousands. Pass {option('decimal', '.')} or {option('decimal', ',')}."
        )


def _with_durations(cells: tuple[Any, ...]) -> list[Any]:
    """Times of day are durations in a column that also has longer ones.

    Those arrive as durations, as text from OpenDocument, or as moments just after the first day.
    """
    has_times = any(isinstance(cell, datetime.time) for cell in cells)

    def duration(cell: Any) -> Any:
        if isinstance(cell, str) and _ISO_DURATION.fullmatch(cell):
            return pd.Timedelta(cell)
        if has_times and isinstance(cell, datetime.date) and (cell.year, cell.month) < (1900, 3):
            return pd.Timestamp(cell) - pd.Timestamp("1899-12-31")
        return cell

    found = list(map(duration, cells))
    if not any(isinstance(cell, datetime.timedelta) for cell in found):
        return found
    return [pd.Timedelta(str(c)) if isinstance(c, datetime.time) else c for c in found]


def _as_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < EXACT_INTEGERS
        return str(int(value)) if whole else repr(value).replace(".", mark)
    if isinstance(value, datetime.timedelta):
        return str(pd.Timedelta(value))
    return unicodedata.normalize("NFC", str(value)).strip()
