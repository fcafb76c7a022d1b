"""The key and the notes under a plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmmtree.plot.canvas import NARROWEST, Canvas, Drawing, Plan
from glmmtree.plot.style import GREY
from glmmtree.plot.typesetting import Label

_SAMPLE, _BETWEEN = 20.0, 12.0


class Key(NamedTuple):
    """An entry of the key: its text, and the `Line2D` properties of its sample."""

    text: str
    style: Mapping[str, Any]


class _Footer:
    """Keys flowed into rows of `width` points, and then the notes."""

    def __init__(self, keys: Sequence[Key], notes: Sequence[str], width: float) -> None:
        self._placed: list[tuple[Key, Label, float, float]] = []
        x, y, bottom, self.width = 0.0, 6.0, 4.0, 0.0
        for key in keys:
            label = Label(key.text).wrapped(width - _SAMPLE)
            if x and x + _SAMPLE + label.width > width:
                x, y = 0.0, bottom + 1
            self._placed.append((key, label, x, y))
            self.width = max(self.width, x + _SAMPLE + label.width)
            x, bottom = x + _SAMPLE + label.width + _BETWEEN, max(bottom, y + label.height)
        self._note = Label(" ".join(notes), colour=GREY).wrapped(width, prose=True)
        self._note_top = bottom + 2
        self.width = max(self.width, self._note.width)
        self.height = self._note_top + self._note.height if keys or notes else 0.0

    def paint(self, canvas: Canvas, top: float) -> None:
        for key, label, x, y in self._placed:
            points = [(x + step, top + y + label.height / 2) for step in (0, 8, 16)]
            canvas.line(points, markevery=[1], **key.style)
            canvas.text(label, x + _SAMPLE, top + y, "left")
        canvas.text(self._note, 0, top + self._note_top, "left")


def with_footer(plan: Plan, keys: Sequence[Key], notes: Sequence[str]) -> Plan:
    """The same drawing, centred over its key and notes."""

    def whole(room: float | None) -> Drawing:
        body = plan(room)
        footer = _Footer(keys, notes, max(body.width, NARROWEST) if room is None else room)
        width = max(body.width, footer.width)

        def paint(canvas: Canvas) -> None:
            canvas.shifted((width - body.width) / 2, body.paint)
            footer.paint(canvas, body.height)

        return Drawing(width, body.height + footer.height, paint)

    return whole
