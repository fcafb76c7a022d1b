"""What both layouts of a tree work from: the labels of its splits, and a block for each tip."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from glmmtree.plot.canvas import Canvas
from glmmtree.plot.conditions import Conditions
from glmmtree.plot.footer import Key
from glmmtree.plot.scene import Scene
from glmmtree.plot.style import FONT, GREY, VERMILION
from glmmtree.plot.typesetting import GLUE, Label
from glmmtree.report.numbers import p_value

#: The height of a node's number.
BADGE = 12.0
Point = tuple[float, float]


@dataclass(frozen=True)
class TipBlock:
    """The room for what each tip shows, and a function that paints them all.

    Each tip needs `width` by `height` points and a `gap` to the next. Together they need `left`,
    `right`, `above` and `below` for what they share, such as axes. `captions` has the lines under
    each tip's title. `paint` gets their top left corners and their width, which may have grown.
    """

    width: float
    height: float
    gap: float
    captions: list[list[Label]]
    paint: Callable[[Canvas, Sequence[Point], float], None]
    left: float = 0.0
    right: float = 0.0
    above: float = 0.0
    below: float = 0.0


class Leaves(Protocol):
    """What the tips show. `room` is the figure's width without margins, if that is prescribed."""

    @property
    def keys(self) -> list[Key]: ...

    @property
    def notes(self) -> list[str]: ...

    def columns(self, room: float | None) -> TipBlock:
        """Side by side, under an upright tree."""

    def rows(self, room: float | None, spare: float) -> TipBlock:
        """Below one another, beside a horizontal tree that leaves `spare` points, or lacks them."""


class Branching:
    """By node: the lines of each inner node, the edge that leads to it, and each tip's title."""

    def __init__(self, scene: Scene) -> None:
        record, conditions = scene.record, Conditions(scene)
        self.root, self.children, self.tips = scene.root, scene.children, scene.tips
        #: The width of each node's number, with its frame.
        self.badges = {
            i: max(Label(str(i + 1)).width + 4, BADGE) for i in [*self.children, *self.tips]
        }
        self._doubts = scene.doubts
        self.boxes = {i: _box(scene, i) for i in self.children}
        self.edges = {
            child: Label(conditions.edge(i, branch))
            for i, children in self.children.items()
            for branch, child in enumerate(children)
        }
        self.titles = {tip: [Label(scene.title(tip), FONT, bold=True)] for tip in self.tips}
        for tip, members in zip(scene.tips, scene.members, strict=True):
            if len(members) > 1:
                self.titles[tip].append(Label(f"▸{GLUE}{len(members)}{GLUE}leaves"))
        self.notes = conditions.branch()
        if record.refitted and record.tree.splits:
            self.notes.append("Refitted: the splits were found beforehand, and not tested here.")
        if scene.is_collapsed:  # last, as the leaves' notes go on to say what it shows
            self.notes.append("▸ marks a collapsed branch.")

    def paint_badge(self, canvas: Canvas, node: int, x: float, y: float) -> None:
        """A node's number, centred on a point."""
        number = Label(str(node + 1))
        canvas.box(x, y - BADGE / 2, self.badges[node], BADGE, "white", GREY)
        canvas.text(number, x, y - number.height / 2 + 0.5)

    def stroke(self, parent: int) -> dict[str, Any]:
        """The style of the edges from a node."""
        dashed = {"color": VERMILION, "linestyle": (0, (3, 1.5))}
        return dashed if self._doubts.get(parent) == "unsupported" else {}


def _box(scene: Scene, node: int) -> list[Label]:
    record = scene.record
    j, tests = record.tree.splits[node].variable, record.tree.nodes[node].tests
    lines = [Label(scene.names(record.encoding.variables[j].name), FONT, bold=True)]
    if tests is not None and not record.refitted:  # whose tests belong to other data
        p = p_value(tests.p_value[j])
        text = f"p {p}" if p.startswith("<") else f"p = {p}"
        lines.append(Label(text.replace(" ", GLUE), colour=GREY))
    if node in scene.doubts:
        lines.append(Label(scene.doubts[node], colour=VERMILION))
    return lines


def captions(sizes: list[list[str]]) -> list[list[Label]]:
    """The lines that give each tip's size."""
    return [[Label(text, colour=GREY) for text in texts] for texts in sizes]


def panel_size(n_tips: int) -> Point:
    """Under an upright tree. Up to five take about the width of a journal's page."""
    width = {1: 260.0, 2: 170.0, 3: 135.0, 4: 102.0}.get(n_tips, 80.0 if n_tips < 9 else 68.0)
    return width, min(max(0.75 * width, 115.0), 180.0)


def stretched(width: float, spare: float) -> float:
    """A panel's width with `spare` points more, as far as it keeps a decent shape."""
    return min(max(width + spare, 0.7 * width), 2 * width)


def row_size(n_tips: int) -> Point:
    """Beside a horizontal tree. Up to sixteen take no more than the height of a page."""
    height = min(max(580 / n_tips - 8, 31.0), 90.0)
    return max(1.6 * height, 76.0), height
