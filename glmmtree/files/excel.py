"""Excel workbooks."""

import io
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.choose import choose
from glmmtree.files.columns import to_frame
from glmmtree.files.grid import Grid, make_grid
from glmmtree.files.layout import find_table
from glmmtree.files.libraries import reading, require
from glmmtree.files.numeric import find_numerals, is_number
from glmmtree.files.options import Options, option


def read_excel(path: Path, options: Options) -> pd.DataFrame:
    """Read one sheet, through text, so that it follows the same rules as its CSV export."""
    data = path.read_bytes()
    with reading("Excel"):
        sheet = _choose_sheet(_open(data, results=False), options.sheet)
        formulas = [c.coordinate for row in sheet.iter_rows() for c in row if c.data_type == "f"]
        if formulas:
            sheet = _open(data, results=True)[sheet.title]
            _check_calculated(sheet, formulas)
        if options.decimal is None:
            _check_text_numbers(sheet)
        grid = _to_grid(sheet, options.decimal or ".")
    table = find_table(grid.take(grid.lines > (options.skip_rows or 0)), options)
    return to_frame(table, options, usual_mark=".", commas=False)


def _open(data: bytes, *, results: bool) -> Any:
    return require("openpyxl", "excel").load_workbook(io.BytesIO(data), data_only=results)


def _choose_sheet(book: Any, wanted: str | int | None) -> Any:
    names = [sheet.title for sheet in book.worksheets]
    candidates = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and _has_row_of(sheet, 1)
    ]
    tables = [name for name in candidates if _has_row_of(book[name], 2)]
    return book[choose(wanted, names, tables or candidates, "sheet")]


def _has_row_of(sheet: Any, cells: int) -> bool:
    """A sheet of notes has one filled cell to a row."""
    return any(len(row) - row.count(None) >= cells for row in sheet.values)


def _check_text_numbers(sheet: Any) -> None:
    """Stored numbers say nothing about the meaning of 8.903 in a cell that holds text."""
    for column in sheet.iter_cols():
        cells = [
            cell for cell in column if cell.data_type == "s" and is_number(_as_text(cell.value))
        ]
        numerals = find_numerals(np.array([_as_text(cell.value) for cell in cells], dtype=object))
        if numerals and len(numerals.marks) == 2 and "." in numerals.example:
            raise GLMMTreeError(
                f"The text {numerals.example!r} in column {cells[0].column_letter} could have "
                f"decimals or thousands. Pass {option('decimal', '.')} or {option('decimal', ',')}."
            )


def _check_calculated(sheet: Any, formulas: list[str]) -> None:
    """A formula that gave empty text is marked as text; one never calculated is not."""
    for address in formulas:
        if sheet[address].value is None and sheet[address].data_type == "n":
            raise GLMMTreeError(
                f"The formula in cell {address} has no stored result. Open the workbook in a "
                "spreadsheet program and save it again."
            )


def _to_grid(sheet: Any, mark: str) -> Grid:
    rows = list(sheet.values)
    cells = [_as_text(value, mark) for row in rows for value in row]
    grid = make_grid(cells, [len(row) for row in rows], list(range(1, len(rows) + 1)), "row")
    # An id merged down over its rows is stored in the first of them only.
    for merged in sheet.merged_cells.ranges:
        if merged.min_col == merged.max_col:
            column = grid.cells[merged.min_row - 1 : merged.max_row, merged.min_col - 1]
            column[:] = column[0]
    return grid


def _as_text(value: object, mark: str = ".") -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if whole else repr(value).replace(".", mark)
    return unicodedata.normalize("NFC", str(value)).strip()
