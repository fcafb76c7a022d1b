"""Titled panels in rows, sized from their labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from matplotlib.axes import Axes

from glmmtree.plot.canvas import Canvas, Drawing
from glmmtree.plot.footer import Key, with_footer
from glmmtree.plot.scales import OVERHANG, Scale
from glmmtree.plot.style import FONT
from glmmtree.plot.typesetting import Label

#: The usual width of a panel, in points. Three of them fill a page.
WIDTH = 130.0
_GAP, _NARROWEST, _LONGEST = 14.0, 90.0, 220.0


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
    """A cell with its labels wrapped, and the room that they need `left` of it and `below` it."""

    def __init__(self, cell: Cell, width: float | None = None, labels: float = _LONGEST) -> None:
        """`width` is prescribed for the panel, and `labels` is the most for the names of rows."""
        self.cell = cell
        self.y = cell.y.wrapped(labels)
        self.x = cell.x.fitted_to(width or cell.width, strictly=width is not None)
        width = max(width or cell.width, self.x.length())
        height = max(cell.height, self.y.length(horizontal=False))
        self.title = Label(cell.title, FONT, bold=True).wrapped(width)
        self.x_name = Label(cell.x_name, FONT).wrapped(width)
        self.y_name = Label(cell.y_name, FONT).wrapped(height)
        self.width = max(width, self.title.width, self.x_name.width)
        self.height = max(height, self.y_name.width)
        self.left = self.y_name.height + 3 + self.y.depth(horizontal=False)
        self.below = self.x.depth() + 1 + self.x_name.height

    def paint(self, canvas: Canvas, left: float, top: float, width: float, height: float) -> None:
        self.cell.paint(canvas.axes((left, top, width, height), self.x, self.y))
        canvas.text(self.title, left + width / 2, top - 4 - self.title.height)
        canvas.text(self.x_name, left + width / 2, top + height + self.x.depth() + 1)
        canvas.upwards(self.y_name, left - self.left, top + height / 2)


def paint_grid(
    canvas: Canvas, cells: Sequence[Cell], notes: Sequence[str], keys: Sequence[Key] = ()
) -> None:
    """Size the canvas for the cells, and paint them."""

    def plan(room: float | None) -> Drawing:
        most = 2 if len(cells) == 4 else min(len(cells), 3)
        if room is None:
            return _grid([_Sized(cell) for cell in cells], most)
        labels = min(_LONGEST, room / 2)
        lefts = [_Sized(cell, None, labels).left for cell in cells]
        for n in range(most, 0, -1):
            taken = sum(max(lefts[j::n]) + _GAP for j in range(n)) - _GAP + OVERHANG
            width = max((room - taken) / n, _NARROWEST)
            drawing = _grid([_Sized(cell, width, labels) for cell in cells], n)
            if drawing.fits(room):
                break
        return drawing

    canvas.show(with_footer(plan, keys, notes))


def _grid(sized: list[_Sized], n: int) -> Drawing:
    columns, x = [], 0.0
    for column in (sized[j::n] for j in range(n)):
        x += max(each.left for each in column)
        columns.append((x, max(each.width for each in column)))
        x += columns[-1][1] + _GAP
    rows, y = [], 0.0
    for row in (sized[i : i + n] for i in range(0, len(sized), n)):
        y += max(each.title.height for each in row) + 4
        rows.append((y, max(each.height for each in row)))
        y += rows[-1][1] + max(each.below for each in row) + _GAP

    def paint(canvas: Canvas) -> None:
        for i, each in enumerate(sized):
            (left, width), (top, height) = columns[i % n], rows[i // n]
            each.paint(canvas, left, top, width, height)

    return Drawing(x - _GAP + OVERHANG, y - _GAP, paint)


def paint_message(canvas: Canvas, text: str) -> None:
    """For a plot that has nothing to show."""

    def plan(room: float | None) -> Drawing:
        label = Label(text, FONT).wrapped(room or inf)
        return Drawing(
            label.width, label.height + 2 * _GAP, lambda c: c.text(label, 0, _GAP, "left")
        )

    canvas.show(plan)
