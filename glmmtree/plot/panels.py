"""Leaves that show their data and fitted values, on shared axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from glmmtree.plot import marks, scales
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.captions import equations, sizes
from glmmtree.plot.footer import Key
from glmmtree.plot.options import Options
from glmmtree.plot.scales import Scale
from glmmtree.plot.series import Series, averages, evenly, make_series, trajectories
from glmmtree.plot.style import FONT, GREY, LIGHT, PALETTE, VERMILION
from glmmtree.plot.text import Label
from glmmtree.plot.tree import panel_size
from glmmtree.plot.variables import Variables, View
from glmmtree.results.record import Record, Training

#: The most trajectories, and the most points, in one panel.
MOST_LINES, MOST_POINTS = 300, 1500
_BETWEEN_ROWS = 8.0


@dataclass(frozen=True)
class _Row:
    view: View
    series: list[Series]
    scale: Scale
    name: Label


class DataPanels:
    """A row of panels for each view."""

    gap, right = 12.0, scales.OVERHANG

    def __init__(
        self,
        record: Record,
        training: Training,
        variables: Variables,
        views: list[View],
        options: Options,
    ) -> None:
        self._options, self._is_binary = options, bool(record.encoding.response_labels)
        width, height = panel_size(len(record.tree.leaves))
        if views[0].x is None:
            width = max(width / 2, 54.0)
        self._rows = []
        for view in views:
            series = make_series(record, training, variables, view, options.fitted)
            first = options if view is views[0] else Options()
            scale = _x_scale(view, series, first, width).fitted_to(width)
            self._rows.append(_Row(view, series, scale, Label(_x_name(view, first), FONT)))
        self.width = max(width, *(row.scale.length() for row in self._rows))
        span = len(record.tree.leaves) * self.width
        self._rows = [replace(row, name=row.name.wrapped(span)) for row in self._rows]
        self.width = max(self.width, *(r.name.width * self.width / span for r in self._rows))
        low, high = options.ylim or self._y_limits()
        self._y = scales.numeric(low, high, height, horizontal=False)
        name = _y_name(record) if options.ylabel is None else options.ylabel
        self._y_name = Label(name, FONT).wrapped(height)
        self._panel_height = max(height, self._y_name.width)
        self.left = self._y_name.height + 3 + self._y.depth(horizontal=False)
        self.height = sum(map(self._row_height, self._rows)) - _BETWEEN_ROWS
        followed = views[0].subjects is not None
        counted = sizes(record, options.nodesize_level, training, views[0].subjects)
        fits = equations(record, views) if options.fitted == "typical" else [[]] * len(counted)
        self.captions = [a + b for a, b in zip(counted, fits, strict=True)]
        self.keys = self._keys(views[0], followed)
        self.notes = self._fit_notes(record, training, variables) + self._thinning_notes()

    def _row_height(self, row: _Row) -> float:
        return self._panel_height + row.scale.depth() + 1 + row.name.height + _BETWEEN_ROWS

    def _y_limits(self) -> tuple[float, float]:
        if self._is_binary:
            return -0.04 * (not all(row.view.is_boxes for row in self._rows)), 1.04
        series = [s for row in self._rows for s in row.series]
        return scales.limits(
            [s.fit_y for s in series] + [s.y for s in series if self._options.observed]
        )

    def _fit_style(self, view: View, level: int) -> dict[str, Any]:
        style: dict[str, Any] = {"color": VERMILION if view.by is None else PALETTE[level]}
        if view.is_boxes:
            marker = "D" if view.by is None else marks.MARKERS[level]
            edge = {"markeredgecolor": "white", "markeredgewidth": 0.5}
            return style | edge | {"linestyle": "", "marker": marker, "markersize": 5.5}
        return style | {"linestyle": marks.DASHES[level], "linewidth": 1.8}

    def _keys(self, view: View, followed: bool) -> list[Key]:
        keys = []
        dot = {"linestyle": "", "marker": "o", "markersize": 3}
        if self._options.observed and view.is_boxes:
            patch = dot | {"marker": "s", "markersize": 7, "markerfacecolor": LIGHT}
            keys.append(Key("Observed", patch))
        elif self._options.observed and self._is_binary:
            keys.append(Key("Observed proportion", dot))
        elif self._options.observed:
            keys.append(
                Key("One subject", {"linewidth": 0.5}) if followed else Key("Observed", dot)
            )
        if view.by is not None:
            for level, text in enumerate(view.by.levels):
                keys.append(Key(f"{view.by.name} = {text}", self._fit_style(view, level)))
        elif self._options.fitted != "none":
            keys.append(Key("Fitted", self._fit_style(view, 0)))
        return keys

    def _fit_notes(self, record: Record, training: Training, variables: Variables) -> list[str]:
        random = any(group.columns for group in record.encoding.groups)
        if self._options.fitted == "combined":
            return [
                f"Fitted: the mean of the rows' fitted values{', with random effects' * random}."
            ]
        view = self._rows[0].view
        others = set(variables.fixed) - {v.name for v in (view.x, view.by) if v is not None}
        held = ["random effects at 0"] * (random and not record.family.is_linear)
        if others or training.problem.offset.any():
            held.append("other predictors at their mean or commonest level")
        typical = self._options.fitted == "typical"
        return [f"Fitted with {' and '.join(held)}."] if held and typical else []

    def _thinning_notes(self) -> list[str]:
        for row in self._rows if self._options.observed and not self._is_binary else ():
            view = row.view
            if not view.is_boxes and any(_crowd(view, [s]) > _most(view) for s in row.series):
                what = "rows" if view.subjects is None else "subjects"
                where = "panel" if view.by is None else "colour in a panel"
                return [f"At most {_most(view):,} {what} are drawn per {where}; the fit uses all."]
        return []

    def paint(self, canvas: Canvas, centres: Sequence[float], top: float, width: float) -> None:
        for row in self._rows:
            for leaf, x in enumerate(centres):
                y = (
                    self._y
                    if leaf == 0
                    else replace(self._y, labels=(Label(""),) * len(self._y.ticks))
                )
                axes = canvas.axes((x - width / 2, top, width, self._panel_height), row.scale, y)
                axes.grid(axis="y", color=LIGHT, linewidth=0.5, linestyle="-")
                series = [s for s in row.series if s.leaf == leaf]
                for each in series:
                    self._paint_series(axes, row.view, each, _crowd(row.view, series))
            left = centres[0] - width / 2 - self.left
            canvas.upwards(self._y_name, left, top + self._panel_height / 2)
            below = top + self._panel_height + row.scale.depth() + 1
            canvas.text(row.name, (centres[0] + centres[-1]) / 2, below)
            top += self._row_height(row)

    def _paint_series(self, axes: Axes, view: View, s: Series, crowd: int) -> None:
        n_levels = 1 if view.by is None else len(view.by.levels)
        slot = 0.7 / n_levels
        shift = (s.level - (n_levels - 1) / 2) * slot * view.is_boxes
        if self._options.observed:
            colour = GREY if view.by is None else PALETTE[s.level]
            if view.is_boxes:
                self._paint_boxes(axes, s, shift, 0.85 * slot, colour)
            else:
                self._paint_cloud(axes, view, s, crowd, colour)
        if len(s.fit_x):
            style = self._fit_style(view, s.level)
            if s.fit_x[0] == s.fit_x[-1]:
                style.setdefault("marker", "o")
            axes.plot(s.fit_x + shift, s.fit_y, zorder=4, gid="fitted", **style)

    def _paint_boxes(self, axes: Axes, s: Series, shift: float, width: float, colour: str) -> None:
        for at in np.unique(s.x):
            here = s.x == at
            if self._is_binary:
                share = float(np.average(s.y[here], weights=s.weights[here]))
                marks.bar(axes, at + shift, width, share, colour)
            else:
                marks.box(axes, at + shift, width, s.y[here], colour)

    def _paint_cloud(self, axes: Axes, view: View, s: Series, crowd: int, colour: str) -> None:
        if self._is_binary:  # noughts and ones would only draw the panel's border
            axes.plot(*averages(s.x, s.y, s.weights, view), "o", markersize=3, color=colour)
        elif view.subjects is not None:
            marks.lines(axes, trajectories(s, view.subjects, _most(view)), colour, crowd)
        else:
            shown = np.argsort(s.y, kind="stable")[evenly(len(s.y), _most(view))]
            marks.points(axes, s.x[shown], s.y[shown], colour, crowd)


def _crowd(view: View, series: list[Series]) -> int:
    """How many lines or points there are to draw."""
    subjects = view.subjects
    return sum(len(s.rows if subjects is None else np.unique(subjects[s.rows])) for s in series)


def _most(view: View) -> int:
    """How many of them one series may show."""
    most = MOST_POINTS if view.subjects is None else MOST_LINES
    return most if view.by is None else most // len(view.by.levels)


def _x_scale(view: View, series: list[Series], options: Options, width: float) -> Scale:
    x = view.x
    if x is None:
        return Scale(-0.6, 0.6)
    if view.is_boxes or x.kind == "labels":
        scale = scales.categories(x.levels, max(width / len(x.levels), 70))
        return (
            scale if options.xticks is None else scales.marked(scale.low, scale.high, options.marks)
        )
    low, high = scales.limits([s.x for s in series], 0.06)
    if options.xticks is not None:
        ticks = np.array([at for at, _ in options.marks])
        return scales.marked(*scales.limits([ticks, *(s.x for s in series)], 0.06), options.marks)
    if x.kind == "date":
        return scales.calendar(low, high)
    return scales.numeric(low, high, width, whole=all((s.x % 1 == 0).all() for s in series))


def _x_name(view: View, options: Options) -> str:
    if options.xlabel is not None or view.x is None:
        return options.xlabel or ""
    return view.x.name + " (days)" * (view.x.kind == "duration")


def _y_name(record: Record) -> str:
    response, labels = record.encoding.formula.response, record.encoding.response_labels
    if labels:
        return f"P({response.label} = {labels[-1]})"
    if response.kind == "call" and response.value == "cbind":
        return f"Proportion of {response.parts[0].label}"
    return response.label
