"""What calamine does not report of a workbook, and would turn into missing values."""

import io
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from glmmtree.errors import GLMMTreeError

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ERROR_OR_BARE_FORMULA = re.compile(
    rb't="e"|(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)(?!<(?:\w+:)?v>[^<])'
)


def letters(position: int) -> str:
    """The name of a column: A for 1, AA for 27."""
    before, last = divmod(position - 1, 26)
    return letters(before) + chr(ord("A") + last) if position else ""


def errors_in_xlsx(data: bytes, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and column, from 0, of values such as #DIV/0!. Refuses uncalculated formulas."""
    cells = _sheet(data, sheet)
    if not _ERROR_OR_BARE_FORMULA.search(cells):
        return
    for cell in ElementTree.fromstring(cells).iterfind(".//{*}c[@r]"):
        address, value, kind = cell.attrib["r"], cell.findtext("{*}v"), cell.get("t", "n")
        # A formula that gave empty text is marked as text; one never calculated is not.
        if kind == "n" and not value and cell.find("{*}f") is not None:
            raise GLMMTreeError(
                f"The formula in cell {address} has no stored result. Open the workbook in a "
                "spreadsheet program and save it again."
            )
        if kind == "e" and value:
            yield *_position(address), value


def numbers_in_xlsx(data: bytes, sheet: str) -> dict[tuple[int, int], float]:
    """The stored numbers by row and column, whatever their format. Empty for other workbooks."""
    cells = ElementTree.fromstring(_sheet(data, sheet) or b"<none/>").iterfind(".//{*}c[@r]")
    return {
        _position(cell.attrib["r"]): float(value)
        for cell in cells
        if cell.get("t", "n") == "n" and (value := cell.findtext("{*}v"))
    }


def _position(address: str) -> tuple[int, int]:
    name = address.rstrip("0123456789")
    column = sum((ord(letter) - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(name)))
    return int(address[len(name) :]) - 1, column - 1


def _sheet(data: bytes, sheet: str) -> bytes:
    """The markup of a sheet; empty if the workbook is no .xlsx file."""
    if not (book := _part(data, "xl/workbook.xml")):
        return b""
    entry = next(
        e for e in ElementTree.fromstring(book).iterfind(".//{*}sheet") if e.get("name") == sheet
    )
    key = next(value for name, value in entry.items() if name.endswith("}id"))
    links = ElementTree.fromstring(_part(data, "xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return _part(data, target[1:] if target.startswith("/") else f"xl/{target}")


def merged_in_ods(data: bytes, sheet: str) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """The first and last (row, column), from 0, of each merged range."""
    content = _part(data, "content.xml")
    if b"number-rows-spanned" not in content:
        return

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    tables = ElementTree.fromstring(content).iter(f"{_TABLE}table")
    table = next(each for each in tables if each.get(f"{_TABLE}name") == sheet)
    top = 0
    for row in table.iter(f"{_TABLE}table-row"):
        left = 0
        for cell in row:
            if (height := count(cell, "rows-spanned")) > 1:
                yield (top, left), (top + height - 1, left + count(cell, "columns-spanned") - 1)
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")


def _part(data: bytes, name: str) -> bytes:
    """A member of a zipped workbook; empty if there is none."""
    if not data.startswith(b"PK"):
        return b""
    with ZipFile(io.BytesIO(data)) as archive:
        return archive.read(name) if name in archive.namelist() else b""
