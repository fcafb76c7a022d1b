"""The key and the notes under a plot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from glmmtree.plot.canvas import NARROWEST, Canvas, Drawing, Plan
from glmmtree.plot.style import GREY
from glmmtree.plot.typesetting import Label

_SAMPLE, _BETWEEN = 20.0, 12.0  # the room for a key's sample, and between two keys


class Key(NamedTuple):
    """An entry of the key: its text, and the `Line2D` properties of its sample."""

    text: str
    style: Mapping[str, Any]


def with_footer(plan: Plan, keys: Sequence[Key], notes: Sequence[str]) -> Plan:
    """The same drawing, centred over its keys, which flow into rows, and its notes."""

    def whole(room: float | None) -> Drawing:
        body = plan(room)
        most = max(body.width, NARROWEST) if room is None else room
        note = Label(" ".join(notes), colour=GREY).wrapped(most, prose=True)
        width, placed = max(body.width, note.width), []
        x, y, bottom = 0.0, 6.0, 4.0
        for key in keys:
            label = Label(key.text).wrapped(most - _SAMPLE)
            if x and x + _SAMPLE + label.width > most:
                x, y = 0.0, bottom + 1
            placed.append((key, label, x, body.height + y))
            width = max(width, x + _SAMPLE + label.width)
            x, bottom = x + _SAMPLE + label.width + _BETWEEN, max(bottom, y + label.height)

        def paint(canvas: Canvas) -> None:
            canvas.shifted((width - body.width) / 2, body.paint)
            for key, label, left, top in placed:
                points = [(left + step, top + label.height / 2) for step in (0, 8, 16)]
                canvas.line(points, markevery=[1], **key.style)
                canvas.text(label, left + _SAMPLE, top, "left")
            canvas.text(note, 0, body.height + (bottom + 2), "left")

        height = bottom + 2 + note.height if keys or notes else 0.0
        return Drawing(width, body.height + height, paint)

    return whole
