"""Leaves that show their data and fitted values, on shared axes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes

from glmmtree.plot import scales
from glmmtree.plot.branching import Point, TipBlock, panel_size, row_size, stretched
from glmmtree.plot.canvas import Canvas, Place
from glmmtree.plot.footer import Key
from glmmtree.plot.scales import OVERHANG, Scale
from glmmtree.plot.style import FONT, LIGHT
from glmmtree.plot.typesetting import Label, height_of, width_of

_GAP, _BETWEEN_ROWS, _NARROWEST = 10.0, 8.0, 42.0


@dataclass(frozen=True)
class Strip:
    """A panel for each tip, with one x axis. `x` makes that for a width; `paint` takes a tip."""

    x: Callable[[float], Scale]
    name: str
    paint: Callable[[Axes, int], None]


@dataclass(frozen=True)
class Panels:
    """Strips with one y axis. `extras` are lines for the captions, if there is room for them."""

    strips: list[Strip]
    limits: tuple[float, float]
    name: str
    captions: list[list[Label]]
    extras: list[Label]
    keys: list[Key]
    notes: list[str]
    #: Makes the y axis from its limits and height, if it is not to be a linear one.
    y: Callable[[float, float, float], Scale] | None = None

    def _x(self, width: float, strictly: bool) -> list[Scale]:
        return [strip.x(width).fitted_to(width, strictly) for strip in self.strips]

    def _captions(self, fits: Callable[[Label], bool], width: float) -> list[list[Label]]:
        extras = [label.wrapped(width) for label in self.extras]
        if not all(map(fits, extras)):
            return self.captions
        return [[*lines, extra] for lines, extra in zip(self.captions, extras, strict=True)]

    def columns(self, room: float | None) -> TipBlock:
        """A row of panels for each strip."""
        n = len(self.captions)
        width, height = panel_size(n)
        if not self.strips[0].x(width).ticks:  # a single box
            width = max(width / 2, 54.0)
        y, y_name, left = y_axis(self.limits, self.name, height, height, self.y)
        if room is not None:  # the height follows the width, and the y axis' room the height
            width = max((room - left - OVERHANG + _GAP) / n - _GAP, _NARROWEST)
            height = min(max(0.7 * width, min(1.7 * width, 115.0)), 200.0)
            y, y_name, left = y_axis(self.limits, self.name, height, height, self.y)
            width = max((room - left - OVERHANG + _GAP) / n - _GAP, _NARROWEST)
        xs = self._x(width, room is not None)
        width, height = max(width, *(x.length() for x in xs)), max(height, y_name.width)
        names = [Label(strip.name, FONT).wrapped(n * width) for strip in self.strips]
        width = max(width, width_of(names) / n)
        below = [x.depth() + 1 + name.height for x, name in zip(xs, names, strict=True)]

        def paint(canvas: Canvas, corners: Sequence[Point], width: float) -> None:
            (first, top), last = corners[0], corners[-1][0] + width
            for strip, x, name, depth in zip(self.strips, xs, names, below, strict=True):
                for tip, (at, _) in enumerate(corners):
                    axes = gridded_axes(canvas, (at, top, width, height), x, _bare(y) if tip else y)
                    strip.paint(axes, tip)
                canvas.upwards(y_name, first - left, top + height / 2)
                canvas.text(name, (first + last) / 2, top + height + x.depth() + 1)
                top += height + depth + _BETWEEN_ROWS

        total = sum(below) + len(xs) * (height + _BETWEEN_ROWS) - _BETWEEN_ROWS
        lines = self._captions(lambda label: label.width <= width, width)
        return TipBlock(width, total, _GAP, lines, paint, left, OVERHANG)

    def rows(self, room: float | None, spare: float) -> TipBlock:
        """A column of panels for each strip."""
        n, k = len(self.captions), len(self.strips)
        width, height = row_size(n)
        if room is not None:
            width = max(stretched(min(width, 0.4 * room / k), spare / k), _NARROWEST)
        y, y_name, left = y_axis(self.limits, self.name, height, n * height, self.y)
        height = max(height, y_name.width / n)
        xs = self._x(width, room is not None)
        names = [Label(strip.name, FONT).wrapped(width) for strip in self.strips]
        width = max(width, width_of(names), *(x.length() for x in xs))

        def paint(canvas: Canvas, corners: Sequence[Point], _: float) -> None:
            (at, first), last = corners[0], corners[-1][1] + height
            canvas.upwards(y_name, at - left, (first + last) / 2)
            for strip, x, name in zip(self.strips, xs, names, strict=True):
                for tip, (_, top) in enumerate(corners):
                    both = x if tip == n - 1 else _bare(x), _bare(y) if at > corners[0][0] else y
                    strip.paint(gridded_axes(canvas, (at, top, width, height), *both), tip)
                canvas.text(name, at + width / 2, last + x.depth() + 1)
                at += width + _GAP

        below = max(x.depth() + 1 + name.height for x, name in zip(xs, names, strict=True))
        free = height - max(map(height_of, self.captions)) - Label("Node", FONT).height
        lines = self._captions(lambda label: label.height <= free and label.width <= 100, 100)
        if free < _GAP:  # three lines would run into the next row's
            lines = [
                [replace(each[0], text=", ".join(t.text for t in each))] for each in self.captions
            ]
        total = k * (width + _GAP) - _GAP
        # The labels of the lowest and the highest tick may reach beyond their panel.
        ends = np.array([y.ticks[0] - y.low, y.high - y.ticks[-1]]) * height / (y.high - y.low)
        under, over = np.maximum(height_of(y.labels[:1]) / 2 - ends, 0)
        gap = max(_BETWEEN_ROWS - 1, under + over)
        return TipBlock(total, height, gap, lines, paint, left, OVERHANG, max(over, 2.0), below)


def _bare(scale: Scale) -> Scale:
    return replace(scale, labels=(Label(""),) * len(scale.ticks))


def y_axis(
    limits: tuple[float, float],
    name: str,
    height: float,
    span: float,
    make: Callable[[float, float, float], Scale] | None = None,
) -> tuple[Scale, Label, float]:
    """An axis of some `height`, its name wrapped to `span`, and the room for both."""
    y = make(*limits, height) if make else scales.numeric(*limits, height, horizontal=False)
    label = Label(name, FONT).wrapped(span)
    return y, label, label.height + 3 + y.depth(horizontal=False)


def gridded_axes(canvas: Canvas, place: Place, x: Scale, y: Scale) -> Axes:
    """A panel with a faint line at each tick of y."""
    axes = canvas.axes(place, x, y)
    axes.grid(axis="y", color=LIGHT, linewidth=0.5, linestyle="-")
    return axes
