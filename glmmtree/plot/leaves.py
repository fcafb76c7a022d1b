"""Leaves that show their coefficients as text, or what the user's own function draws."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from glmmtree.arrays import Floats
from glmmtree.plot.branching import Point, TipBlock, captions, panel_size, row_size, stretched
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.footer import Key
from glmmtree.plot.scene import Scene
from glmmtree.plot.style import FONT, GREY, tidy
from glmmtree.plot.typesetting import GLUE, Label, width_of
from glmmtree.report.numbers import minus, number
from glmmtree.results.record import need_data

_PAD, _GAP = 5.0, 8.0
_NAMES_INSIDE, _MANY_LEAVES = 70.0, 6  # the most of each, for names to stand in every box
_TABLE_ROW = 22.0


class TextLeaves:
    """Each leaf's coefficients: in a box under an upright tree, or else in a row of a table."""

    def __init__(self, scene: Scene, notes: Sequence[str] = ()) -> None:
        record, self._scene = scene.record, scene
        self.keys: list[Key] = []
        self.notes = list(notes)
        if scene.is_collapsed:
            self.notes.insert(0, "It shows the range of its leaves' coefficients.")
        self._names = [Label(scene.names.coefficient(n)) for n in record.encoding.local_names]
        table = record.estimates.fixed[: record.n_local].reshape(len(record.tree.leaves), -1)
        self._values = [[_range(column) for column in table[m].T] for m in scene.members]
        if record.family.link != "identity":
            self.notes.append(f"Coefficients are on the {record.family.link} scale.")
        if any(value.text == "–" for row in self._values for value in row):
            self.notes.append("A dash marks a coefficient that the leaf's rows cannot estimate.")

    def columns(self, room: float | None) -> TipBlock:
        """Where room is short, the names stand once, to the left."""
        n = len(self._values)
        names = [name.wrapped(220 if room is None else room / 4) for name in self._names]
        values = [[Label(value.text.replace(" ", "\n")) for value in row] for row in self._values]
        heights = [max(t.height for t in line) + 1 for line in zip(names, *values, strict=True)]
        narrow = max(map(width_of, values)) + 2 * _PAD
        wide = narrow + width_of(names) + _GAP
        roomy = width_of(names) <= _NAMES_INSIDE and n <= _MANY_LEAVES
        inside = n == 1 or (roomy if room is None else n * (wide + _GAP) - _GAP <= room)
        height = sum(heights) + _PAD + 1

        def paint(canvas: Canvas, corners: Sequence[Point], width: float) -> None:
            for (left, top), row in zip(corners, values, strict=True):
                canvas.box(left + width / 2, top, width, height, "white", GREY)
                tops = accumulate(heights, initial=top + _PAD / 2 + 1.5)
                for name, value, y in zip(names, row, tops, strict=False):
                    if inside:
                        canvas.text(name, left + _PAD, y, "left")
                    elif left == corners[0][0]:
                        canvas.text(name, left - _PAD, y, "right")
                    canvas.text(value, left + width - _PAD, y, "right")

        left = 0.0 if inside else width_of(names) + _PAD
        lines = captions(self._scene.sizes())
        return TipBlock(wide if inside else narrow, height, _GAP, lines, paint, left)

    def rows(self, room: float | None, spare: float) -> TipBlock:
        """The sizes are columns too, so that a row is one line."""
        counts = self._scene.counts()
        columns = [[Label(f"{n:,}", colour=GREY) for n in sizes] for sizes in counts.values()]
        columns += [list(column) for column in zip(*self._values, strict=True)]
        names = [Label(self._scene.names.plural(unit), colour=GREY) for unit in counts]
        most = 80.0 if room is None else min(80.0, (room / 3 + spare) / len(columns))
        heads = [
            name.wrapped(max(width_of(column), most))
            for name, column in zip(names + self._names, columns, strict=True)
        ]
        widths = (width_of([h, *c]) + _GAP for h, c in zip(heads, columns, strict=True))
        rights, height = [end - _GAP for end in accumulate(widths)], Label("0").height

        def paint(canvas: Canvas, corners: Sequence[Point], _: float) -> None:
            left, top = corners[0]
            canvas.line([(left, top - 4), (left + rights[-1], top - 4)], linewidth=0.5)
            for head, column, right in zip(heads, columns, rights, strict=True):
                canvas.text(head, left + right, top - 6 - head.height, "right")
                for value, (_, y) in zip(column, corners, strict=True):
                    canvas.text(value, left + right, y, "right")

        above = max(head.height for head in heads) + 6
        none: list[list[Label]] = [[] for _ in self._values]
        return TipBlock(rights[-1], height, _TABLE_ROW - height, none, paint, above=above)


def _range(values: Floats) -> Label:
    """One coefficient of a leaf, or of all the leaves in a collapsed branch."""
    known = values[~np.isnan(values)]
    if not len(known):
        return Label("–")
    ends = dict.fromkeys(minus(number(end)) for end in (known.min(), known.max()))
    return Label(f" to{GLUE}".join(ends))


class OwnPanels:
    """The user's function draws first, so that the layout can make room for what it wrote."""

    def __init__(self, canvas: Canvas, scene: Scene) -> None:
        training, panel = need_data(scene.training, "Your own `panel`"), scene.options.panel
        assert panel is not None
        self.keys: list[Key] = []
        self.notes: list[str] = []
        self._captions = captions(scene.sizes())
        upright = scene.options.orientation == "vertical"
        width, height = (panel_size if upright else row_size)(len(scene.tips))
        self._size = max(width, 110.0), max(height, 60.0)
        self._axes: list[Axes] = []
        tips = scene.tip_of_leaf[training.leaf]
        for tip, node in enumerate(scene.tips):
            first = self._axes[0] if self._axes else None
            place = canvas.rectangle(0, 0, *self._size)
            axes = canvas.target.add_axes(place, sharex=first, sharey=first)
            tidy(axes)
            axes.tick_params("x", pad=3.5)  # clear of the lowest label on the y axis
            for text in (axes.xaxis.label, axes.yaxis.label):
                text.set_fontsize(FONT)
            self._axes.append(axes)
            if len(rows := training.rows[tips == tip]):
                panel(axes, training.frame.take(rows), node + 1)
            if upright and tip:
                axes.tick_params(labelleft=False)
                axes.set_ylabel("")
            if not upright and node != scene.tips[-1]:
                axes.tick_params(labelbottom=False)
                axes.set_xlabel("")
        self._overhangs = np.array([_overhang(axes) for axes in self._axes]).T + 2

    def columns(self, room: float | None) -> TipBlock:
        left, below, right, above = self._overhangs
        gap = max(left[1:] + right[:-1], default=0.0) + 6
        width, height = self._size
        if room is not None:
            width = max((room - left[0] - right[-1] + gap) / len(left) - gap, 0.7 * width)
        edges = left[0], right[-1], above.max(), below.max()
        return TipBlock(width, height, gap, self._captions, self._paint, *edges)

    def rows(self, room: float | None, spare: float) -> TipBlock:
        left, below, right, above = self._overhangs
        gap = max(below[:-1] + above[1:], default=0.0) + 4
        edges = left.max(), right.max(), above[0], below[-1]
        width, height = self._size
        return TipBlock(stretched(width, spare), height, gap, self._captions, self._paint, *edges)

    def _paint(self, canvas: Canvas, corners: Sequence[Point], width: float) -> None:
        for axes, corner in zip(self._axes, corners, strict=True):
            axes.set_position(canvas.rectangle(*corner, width, self._size[1]))
            if canvas.scale < 1:
                sizes = [(text, float(text.get_fontsize())) for text in axes.findobj(Text)]
                for text, size in sizes:
                    text.set_fontsize(size * canvas.scale)


def _overhang(axes: Axes) -> list[float]:
    """How many points an axes' labels stick out on the left, bottom, right and top."""
    inner = axes.get_window_extent()
    outer = axes.get_tightbbox() or inner
    dots = np.subtract(outer.extents, inner.extents) * [-1, -1, 1, 1]
    return [max(float(d), 0.0) * 72 / axes.figure.dpi for d in dots]
