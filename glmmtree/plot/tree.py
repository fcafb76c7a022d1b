"""Paint a tree over its leaves."""

from collections.abc import Sequence
from typing import Protocol

from glmmtree.partition.tree import Tree
from glmmtree.plot import layout
from glmmtree.plot.canvas import MARGIN, Canvas
from glmmtree.plot.footer import Footer, Key
from glmmtree.plot.layout import BADGE, STEM, Branching, Positions
from glmmtree.plot.style import FONT, GREY, SMALL
from glmmtree.plot.text import Label
from glmmtree.results.record import Record

_NARROWEST = 200.0


class Leaves(Protocol):
    """What stands under the leaves' headings.

    Each leaf needs `width` by `height` points and a `gap` to the next, and the row needs `left`
    points before it and `right` after it. `captions` has each leaf's lines under its number.
    """

    width: float
    height: float
    gap: float
    left: float
    right: float
    captions: list[list[Label]]
    keys: list[Key]
    notes: list[str]

    def paint(self, canvas: Canvas, centres: Sequence[float], top: float, width: float) -> None:
        """Paint every leaf, `width` points wide, which may be more than was asked for."""


def panel_size(n_leaves: int) -> tuple[float, float]:
    """Up to five leaves take about the width of a journal's page."""
    width = {1: 260.0, 2: 170.0, 3: 135.0, 4: 102.0}.get(n_leaves, 80.0 if n_leaves < 9 else 68.0)
    return width, min(max(0.75 * width, 115.0), 180.0)


def paint_tree(canvas: Canvas, record: Record, leaves: Leaves) -> None:
    """Size the canvas for the tree, and paint it."""
    names = [f"Node {node}" if record.is_tree else "All rows" for node in record.leaf_ids]
    headings = [
        [Label(name, FONT, bold=True), *lines]
        for name, lines in zip(names, leaves.captions, strict=True)
    ]
    column = max(leaves.width, *(label.width for heading in headings for label in heading))
    branching = layout.label_tree(record, column)
    column = max(column, branching.column())
    pitch = column + leaves.gap
    span = leaves.left + len(names) * pitch - leaves.gap + leaves.right
    footer = Footer(leaves.keys, leaves.notes, max(span, _NARROWEST))
    width = max(span, footer.width) + 2 * MARGIN
    first = (width - span) / 2 + leaves.left + column / 2
    centres = [first + i * pitch for i in range(len(names))]
    positions = layout.place(record.tree, branching, centres, MARGIN)
    top = positions.height + 5 + max(sum(label.height for label in lines) for lines in headings)
    canvas.resize(width, top + leaves.height + footer.height + MARGIN)
    _paint_branches(canvas, record.tree, branching, positions)
    for heading, x in zip(headings, centres, strict=True):
        canvas.stack(heading, x, positions.height + 2)
    leaves.paint(canvas, centres, top, column)
    footer.paint(canvas, MARGIN, top + leaves.height)


def _paint_branches(canvas: Canvas, tree: Tree, branching: Branching, at: Positions) -> None:
    for i, labels in branching.boxes.items():
        x, top, fork = at.x[i], at.top[i], at.fork[i]
        width, height = branching.box_size(i)
        canvas.line([(x, top + height), (x, fork)])
        for child in tree.nodes[i].children:
            label, end = branching.edges[child], at.x[child]
            canvas.line([(x, fork), (end, fork), (end, fork + STEM - 3)])
            canvas.text(label, end, fork + STEM - 1)
            canvas.line([(end, fork + STEM + label.height), (end, at.top[child])])
        canvas.box(x, top, width, height, "#F3F5F7", GREY)
        canvas.stack(labels, x, top + BADGE / 2 + 2)
        number = Label(str(i + 1), SMALL - 1)
        canvas.box(x, top - BADGE / 2, max(number.width + 5, BADGE), BADGE, "white", GREY)
        canvas.text(number, x, top - number.height / 2 + 0.5)
