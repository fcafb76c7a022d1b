"""A table of formatted cells, and how it fits across a page."""

from dataclasses import dataclass, replace

SHORT = 25  # rows; a table of no more is kept on one page
_CHARACTER = 0.52  # about the mean width of one, in ems
_NARROWEST = 8  # ems that a wrapped column of text keeps
_LONGEST_WORD = 20  # ems; one that is longer must be broken
#: Sizes of type as shares of the usual one, each with the ems between two columns.
_SIZES = ((1.0, 1.2), (0.9, 0.8), (0.8, 0.7), (0.7, 0.5))


@dataclass(frozen=True)
class TextTable:
    """Formatted cells. `align` has an "l" or an "r" for each column."""

    title: str
    header: list[str]
    rows: list[list[str]]
    align: str

    def take(self, columns: list[int]) -> "TextTable":
        header = [self.header[j] for j in columns] if self.header else []
        rows = [[row[j] for j in columns] for row in self.rows]
        return TextTable(self.title, header, rows, "".join(self.align[j] for j in columns))


@dataclass(frozen=True)
class TableLayout:
    """A table that fits, in type of `size`. `widths` and `padding` are in ems of that type."""

    table: TextTable
    size: float
    padding: float
    widths: list[float]
    wraps: list[bool]


def layouts(table: TextTable, page: float, smallest: float = 0.8) -> list[TableLayout]:
    """The table for a page of some ems.

    If it is too wide, its text and headings wrap. Then its type shrinks to the `smallest` size. If
    that is not enough, it is continued in parts that repeat the columns of text at its left.
    """
    wanted, least = _widths(table)
    n = len(wanted)
    for size, padding in _SIZES:
        spare = page / size - padding * n - sum(least)
        if spare >= 0 or size <= smallest:
            break
    stub = min(n - len(table.align.lstrip("l")), 2) or 1
    if spare < 0 and n > stub + 1:
        middle = (stub + n + 1) // 2
        first = table.take(list(range(middle)))
        second = table.take([*range(stub), *range(middle, n)])
        continued = table.title.removesuffix(" (continued)") + " (continued)"
        parts = first, replace(second, title=continued)
        return [layout for part in parts for layout in layouts(part, page, smallest)]
    missing = sum(wanted) - sum(least)
    share = min(spare / missing, 1) if missing and spare > 0 else 0
    widths = [low + share * (high - low) for low, high in zip(least, wanted, strict=True)]
    if spare < 0:
        widths = [width * (sum(widths) + spare) / sum(widths) for width in widths]
    wraps = [width < high - 1e-9 for width, high in zip(widths, wanted, strict=True)]
    return [TableLayout(table, size, padding, widths, wraps)]


def _widths(table: TextTable) -> tuple[list[float], list[float]]:
    """Each column's ems on one line, and the fewest that it can do with. Numbers never wrap."""
    wanted, least = [], []
    for j, side in enumerate(table.align):
        heading = table.header[j] if table.header else ""
        cells = [row[j] for row in table.rows]
        whole = _ems([heading, *cells])
        word = min(_ems(" ".join([heading, *cells]).split()), _LONGEST_WORD)
        room = max(_NARROWEST, min(whole / 3, 2 * _NARROWEST)) if side == "l" else _ems(cells)
        wanted.append(whole)
        least.append(min(whole, max(word, room, _ems([heading]) / 4)))  # a heading has four lines
    return wanted, least


def _ems(texts: list[str]) -> float:
    # One character more allows for short texts of wide letters, such as "SD".
    return _CHARACTER * (max(map(len, texts), default=0) + 1)
