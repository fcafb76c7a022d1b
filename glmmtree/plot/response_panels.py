"""What goes into the leaves' panels: the response as observed and as fitted, and the key to it."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from glmmtree.plot import marks, scales, zeros
from glmmtree.plot.axis import XAxis, response_name
from glmmtree.plot.branching import captions
from glmmtree.plot.fitted import describe, make_curves, not_shown
from glmmtree.plot.footer import Key
from glmmtree.plot.panels import Panels, Strip
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import Observed, averages, evenly, has_offset, make_series, trajectories
from glmmtree.plot.style import GREY, LIGHT, PALETTE, SILVER
from glmmtree.plot.typesetting import GLUE, Label
from glmmtree.plot.variables import View
from glmmtree.report.numbers import minus, number
from glmmtree.results.raw_columns import RawColumns

#: The most trajectories, and the most points, in one panel.
_MOST_LINES, _MOST_POINTS = 300, 1500
_SHORT_NAME = 10  # the most letters of x's name in an equation


def response_panels(scene: Scene, variables: RawColumns, views: list[View]) -> Panels:
    """A strip of panels for each view."""
    options, first = scene.options, views[0]
    painters = [_Painter(scene, variables, view) for view in views]
    boxed = [s for painter in painters if painter.view.is_boxes for s in painter.series]
    labels = scene.record.encoding.response_labels
    many_zeros = options.observed and not labels and zeros.are_mostly_zero(scene, boxed)
    strips = []
    for painter in painters:
        x = XAxis(scene, painter.view, [s.x for s in painter.series], painter.view is first)
        strips.append(Strip(x.scale, x.name, partial(painter.paint, many_zeros)))
    if labels:
        low, high = (1, len(labels)) if scene.is_ordinal else (0, 1)
        pad = 0.04 * (high - low)
        only_bars = all(view.is_boxes for view in views)  # which stand on the axis
        limits = (low if only_bars else low - pad), high + pad
    else:
        heights = [values for painter in painters for values in painter.heights()]
        limits = scales.limits(heights)
        if many_zeros:  # the margin under 0 depends on the panel's height
            limits = min(scales.limits(heights, 0)[0], 0), scales.limits(heights, 0.1)[1]
    notes = describe(scene, variables, first)
    if scene.is_collapsed and options.fitted != "none":
        notes.insert(0, "Its panel has the fit of each of its leaves.")
    notes += [note for painter in painters for note in painter.thinning()][:1]
    if many_zeros:
        notes.append(zeros.NOTE)
    return Panels(
        strips,
        options.ylim or limits,
        response_name(scene),
        captions(scene.sizes(variables.followed(first.subjects))),
        _equations(scene, first),
        painters[0].keys(many_zeros),
        notes + not_shown(scene, variables, views),
        zeros.count_scale if many_zeros else None,
    )


class _Painter:
    """One view's marks."""

    def __init__(self, scene: Scene, variables: RawColumns, view: View) -> None:
        self._scene, self._observed, self.view = scene, scene.options.observed, view
        # Single categories would only draw horizontal rules, so their means are shown.
        self._averaged = bool(scene.record.encoding.response_labels)
        self._subjects = scene.names.plural(variables.subject)
        self._most = (_MOST_POINTS if view.subjects is None else _MOST_LINES) // view.n_levels
        self.series = make_series(scene.record, scene.data, view, scene.tip_of_leaf)
        self._curves = make_curves(scene, variables, view)

    def heights(self) -> list[Any]:
        """All that the y axis must hold."""
        fitted = [values for curve in self._curves for values in curve.heights(self.view)]
        return fitted + [s.y[self.view.window.holds(s.x)] for s in self.series if self._observed]

    def keys(self, many_zeros: bool) -> list[Key]:
        view, names, keys = self.view, self._scene.names, []
        dot = {"linestyle": "", "marker": "o", "markersize": 3}
        if self._observed and view.is_boxes:
            patch = dot | {"marker": "s", "markersize": 7, "markerfacecolor": LIGHT}
            keys.append(
                Key("Observed, with the share of zeros" if many_zeros else "Observed", patch)
            )
        elif self._observed and self._averaged:
            keys.append(Key(f"Observed {'mean' if self._scene.is_ordinal else 'proportion'}", dot))
        elif self._observed and view.subjects is not None:
            keys.append(Key(f"Individual {self._subjects}", {"linewidth": 0.5}))
        elif self._observed:
            keys.append(Key("Observed", dot))
        if view.by is not None:
            for level, text in enumerate(view.by.levels):
                keys.append(Key(names.equals(view.by.name, text), self._fit_style(level)))
        elif self._curves:
            keys.append(Key("Fitted", self._fit_style(0)))
        return keys

    def thinning(self) -> list[str]:
        """A note, if some observations are left out."""
        view = self.view
        every = self._averaged or view.is_boxes or not self._observed
        if every or all(self._crowd(s) <= self._most for s in self.series):
            return []
        what = self._scene.names.plural("row") if view.subjects is None else self._subjects
        where = "panel" if view.by is None else "colour in a panel"
        return [f"At most {self._most:,} {what} are drawn per {where}; the fit uses all."]

    def _crowd(self, s: Observed) -> int:
        """How many lines or points a series has."""
        subjects = self.view.subjects
        return len(s.rows if subjects is None else np.unique(subjects[s.rows]))

    def _fit_style(self, level: int) -> dict[str, Any]:
        view = self.view
        style: dict[str, Any] = {"color": PALETTE[level]}
        if view.is_boxes:
            marker = "D" if view.by is None else marks.MARKERS[level]
            edge = {"markeredgecolor": "white", "markeredgewidth": 0.5}
            return style | edge | {"linestyle": "", "marker": marker, "markersize": 5.5}
        return style | {"linestyle": marks.DASHES[level], "linewidth": 1.8}

    def _shift(self, level: int, many_zeros: bool = False) -> float:
        """Boxes of several levels stand side by side. Histograms take more of the room."""
        n, room = self.view.n_levels, 0.94 if many_zeros else 0.7
        return (level - (n - 1) / 2) * room / n if self.view.is_boxes else 0.0

    def paint(self, many_zeros: bool, axes: Axes, tip: int) -> None:
        series = [s for s in self.series if s.group == tip and self._observed]
        crowd = sum(min(self._crowd(s), self._most) for s in series)
        for s in series:
            plain = GREY if self.view.is_boxes or self._averaged else SILVER
            colour = plain if self.view.by is None else PALETTE[s.level]
            if self.view.is_boxes and many_zeros:
                self._paint_histograms(axes, s, colour)
            elif self.view.is_boxes:
                self._paint_boxes(axes, s, colour)
            else:
                self._paint_cloud(axes, s, crowd, colour)
        members = self._scene.members[tip]
        for curve in (curve for curve in self._curves if curve.leaf in members):
            style, x = self._fit_style(curve.level), curve.x + self._shift(curve.level, many_zeros)
            band = curve.band
            if len(members) > 1:  # a collapsed branch has thin curves without bands
                style |= {"linewidth": 0.8, "markersize": 3.5}
                band = band[:0]
            marks.fit(axes, x, curve.y, band, style, self.view.is_boxes)

    def _paint_boxes(self, axes: Axes, s: Observed, colour: str) -> None:
        shift, width = self._shift(s.level), 0.6 / self.view.n_levels
        for at in np.unique(s.x):
            here = s.x == at
            if self._averaged:
                share = float(np.average(s.y[here], weights=s.weights[here]))
                marks.bar(axes, at + shift, width, share, colour)
            else:
                marks.box(axes, at + shift, width, s.y[here], colour)

    def _paint_histograms(self, axes: Axes, s: Observed, colour: str) -> None:
        shift, width = self._shift(s.level, many_zeros=True), 0.86 / self.view.n_levels
        counted = zeros.rows_counted(self._scene)[s.rows]
        for at in np.unique(s.x):
            here = s.x == at
            zeros.histogram(axes, at + shift, width, s.y[here], counted[here], colour)

    def _paint_cloud(self, axes: Axes, s: Observed, crowd: int, colour: str) -> None:
        view, marker = self.view, marks.MARKERS[s.level]
        if self._averaged:
            axes.plot(*averages(s, view), marker, markersize=3, color=colour)
        elif view.subjects is not None:
            marks.lines(axes, trajectories(s, view.subjects, self._most), colour, crowd)
        else:
            shown = np.argsort(s.y, kind="stable")[evenly(len(s.y), self._most)]
            marks.points(axes, s.x[shown], s.y[shown], colour, crowd, marker)


def _equations(scene: Scene, view: View) -> list[Label]:
    """Each leaf's line as "a + b x", where that is all of the fixed part."""
    record, encoding, x = scene.record, scene.record.encoding, view.x
    lines = [Label("")] * len(scene.tips)
    if (
        x is None
        or view.is_boxes
        or scene.options.fitted in ("combined", "none")
        or encoding.local_names != ("Intercept", x.name)
        or encoding.shared_names
        or has_offset(record)
        or record.family.link != "identity"
        or x.kind != "number"
        or len(scene.names(x.name)) > _SHORT_NAME
    ):
        return lines
    for tip, (leaf, *others) in enumerate(scene.members):
        a, b = record.estimates.fixed[: record.n_local].reshape(-1, 2)[leaf]
        if not others and np.isfinite(a + b):
            slope = GLUE.join(["−" if b < 0 else "+", number(abs(b)), scene.names(x.name)])
            lines[tip] = Label(f"{minus(number(a))} {slope}")
    return lines
