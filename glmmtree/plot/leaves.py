"""Leaves that show their coefficients as text, or what the user's own function draws."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text

from glmmtree.plot.canvas import Canvas
from glmmtree.plot.footer import Key
from glmmtree.plot.style import FONT, GREY, tidy
from glmmtree.plot.text import Label, minus
from glmmtree.plot.tree import panel_size
from glmmtree.report.numbers import number
from glmmtree.results.record import Record, Training

_PAD = 5.0
_NAMES_INSIDE, _MANY_LEAVES = 70.0, 6


class TextLeaves:
    """A box of coefficients for each leaf. Where room is short, names stand once, to the left."""

    gap, right = 8.0, 0.0

    def __init__(self, record: Record, captions: list[list[Label]], notes: list[str]) -> None:
        self.captions, self.notes = captions, notes
        self.keys: list[Key] = []
        self._names = [Label(name).wrapped(220) for name in record.encoding.local_names]
        table = record.estimates.fixed[: record.n_local].reshape(len(captions), -1)
        self._values = [
            [Label("–" if np.isnan(value) else minus(number(value))) for value in row]
            for row in table
        ]
        names = max((name.width for name in self._names), default=0.0)
        values = max((value.width for row in self._values for value in row), default=0.0)
        roomy = names <= _NAMES_INSIDE and len(captions) <= _MANY_LEAVES
        self._inside = roomy or len(captions) == 1
        self.left = 0.0 if self._inside else names + _PAD
        self.width = values + 2 * _PAD + (names + 8) * self._inside
        self.height = sum(name.height + 1 for name in self._names) + _PAD + 1
        if record.family.link != "identity":
            notes.append(f"Coefficients are on the {record.family.link} scale.")
        if np.isnan(table).any():
            notes.append("A dash marks a coefficient that the leaf's rows cannot estimate.")

    def paint(self, canvas: Canvas, centres: Sequence[float], top: float, width: float) -> None:
        for x, values in zip(centres, self._values, strict=True):
            canvas.box(x, top, width, self.height, "white", GREY)
            y, left = top + _PAD / 2 + 1.5, x - width / 2
            for name, value in zip(self._names, values, strict=True):
                if self._inside:
                    canvas.text(name, left + _PAD, y, "left")
                elif x == centres[0]:
                    canvas.text(name, left - _PAD, y, "right")
                canvas.text(value, left + width - _PAD, y, "right")
                y += name.height + 1


class OwnPanels:
    """The user's function draws first, so that the layout can make room for what it wrote."""

    def __init__(
        self,
        canvas: Canvas,
        record: Record,
        training: Training,
        captions: list[list[Label]],
        panel: Callable[..., object],
    ) -> None:
        self.captions = captions
        self.keys: list[Key] = []
        self.notes: list[str] = []
        width, self._panel_height = panel_size(len(captions))
        self.width = max(width, 110.0)
        self._axes: list[Axes] = []
        for leaf, node in enumerate(record.leaf_ids.tolist()):
            first = self._axes[0] if self._axes else None
            place = canvas.rectangle(0, 0, self.width, self._panel_height)
            axes = canvas.target.add_axes(place, sharex=first, sharey=first)
            tidy(axes)
            axes.tick_params("x", pad=3.5)  # clear of the lowest label on the y axis
            for text in (axes.xaxis.label, axes.yaxis.label):
                text.set_fontsize(FONT)
            self._axes.append(axes)
            if record.leaf_rows[leaf]:
                panel(axes, training.frame.take(training.rows[training.leaf == leaf]), node)
            if leaf:
                axes.tick_params(labelleft=False)
                axes.set_ylabel("")
        left, below, right, above = np.array([_overhang(axes) for axes in self._axes]).T + 2
        self.left, self.right, self._above = left[0], right[-1], above.max()
        self.gap = max(left[1:] + right[:-1], default=0.0) + 6
        self.height = self._above + self._panel_height + below.max()

    def paint(self, canvas: Canvas, centres: Sequence[float], top: float, width: float) -> None:
        for axes, x in zip(self._axes, centres, strict=True):
            place = x - width / 2, top + self._above, width, self._panel_height
            axes.set_position(canvas.rectangle(*place))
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
