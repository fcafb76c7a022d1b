"""Titled panels in rows, sized from their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.axes import Axes

from glmmtree.plot.canvas import MARGIN, Canvas
from glmmtree.plot.footer import Footer
from glmmtree.plot.scales import OVERHANG, Scale
from glmmtree.plot.style import FONT
from glmmtree.plot.text import Label

#: The usual width of a panel, in points. Three of them fill a page.
WIDTH = 130.0
_GAP = 14.0


@dataclass(frozen=True)
class Cell:
    """One panel, of at least the given size."""

    title: str
    x: Scale
    y: Scale
    x_name: str
    y_name: str
    paint: Callable[[Axes], None]
    width: float = WIDTH
    height: float = WIDTH


class _Sized:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        width = max(cell.width, cell.x.length())
        height = max(cell.height, cell.y.length(horizontal=False))
        self.title = Label(cell.title, FONT, bold=True).wrapped(width)
        self.x_name = Label(cell.x_name, FONT).wrapped(width)
        self.y_name = Label(cell.y_name, FONT).wrapped(height)
        self.width = max(width, self.title.width, self.x_name.width)
        self.height = max(height, self.y_name.width)
        self.left = self.y_name.height + 3 + cell.y.depth(horizontal=False)
        self.below = cell.x.depth() + 1 + self.x_name.height

    def paint(self, canvas: Canvas, left: float, top: float, width: float, height: float) -> None:
        cell = self.cell
        cell.paint(canvas.axes((left, top, width, height), cell.x, cell.y))
        canvas.text(self.title, left + width / 2, top - 4 - self.title.height)
        canvas.text(self.x_name, left + width / 2, top + height + cell.x.depth() + 1)
        canvas.upwards(self.y_name, left - self.left, top + height / 2)


def paint_grid(canvas: Canvas, cells: Sequence[Cell], notes: Sequence[str]) -> None:
    """Size the canvas for the cells, and paint them."""
    n = 2 if len(cells) == 4 else min(len(cells), 3)
    sized = [_Sized(cell) for cell in cells]
    columns, x = [], MARGIN
    for column in (sized[j::n] for j in range(n)):
        x += max(each.left for each in column)
        columns.append((x, max(each.width for each in column)))
        x += columns[-1][1] + _GAP
    rows, y = [], MARGIN
    for row in (sized[i : i + n] for i in range(0, len(sized), n)):
        y += max(each.title.height for each in row) + 4
        rows.append((y, max(each.height for each in row)))
        y += rows[-1][1] + max(each.below for each in row) + _GAP
    span, bottom = x - _GAP + OVERHANG - MARGIN, y - _GAP
    footer = Footer([], notes, span)
    canvas.resize(max(span, footer.width) + 2 * MARGIN, bottom + footer.height + MARGIN)
    for i, each in enumerate(sized):
        (left, width), (top, height) = columns[i % n], rows[i // n]
        each.paint(canvas, left, top, width, height)
    footer.paint(canvas, MARGIN, bottom)


def paint_message(canvas: Canvas, text: str) -> None:
    """For a plot that has nothing to show."""
    label = Label(text, FONT)
    canvas.resize(label.width + 6 * MARGIN, label.height + 6 * MARGIN)
    canvas.text(label, canvas.width / 2, 3 * MARGIN)
