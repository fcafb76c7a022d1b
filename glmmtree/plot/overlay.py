"""All leaves' fitted curves in one panel, each labelled at its end."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from glmmtree.arrays import Floats
from glmmtree.plot import marks, scales
from glmmtree.plot.axis import XAxis, response_name
from glmmtree.plot.canvas import Canvas, Drawing
from glmmtree.plot.conditions import Conditions
from glmmtree.plot.fitted import Curve, describe, make_curves, not_shown
from glmmtree.plot.footer import Key, with_footer
from glmmtree.plot.panel_rows import paint_message
from glmmtree.plot.panels import gridded_axes, y_axis
from glmmtree.plot.scene import Scene
from glmmtree.plot.style import FONT, INK, PALETTE, SILVER
from glmmtree.plot.typesetting import Label, height_of, width_of
from glmmtree.plot.variables import View
from glmmtree.results.raw_columns import RawColumns

#: The panel's usual and least width, and the usual one of a rule.
_PANEL, _NARROWEST, _RULES = 230.0, 110.0, 190.0
#: From the panel to a label's sample of its line, and from there to its words.
_LEADER, _SAMPLE = 22.0, 18.0


def paint_curves(canvas: Canvas, scene: Scene, variables: RawColumns, view: View) -> None:
    """Leaves differ in colour and marker, and the levels of `view.by` in dashes."""
    every = make_curves(scene, variables, view)
    curves = [c for c in every if np.isfinite(c.heights(view)[0]).any()]
    if not curves:
        return paint_message(canvas, "No leaf here has a fitted curve.")
    if view.is_boxes and scene.options.bands:  # side by side, or the bars would hide each other
        n = len(curves)
        shifts = (np.arange(n) - (n - 1) / 2) * min(0.06, 0.5 / n)
        curves = [replace(c, x=c.x + shift) for c, shift in zip(curves, shifts, strict=True)]
    marked = {"markevery": None if view.x is None or view.x.levels else [0, -1]}
    conditions = Conditions(scene)
    words = [_words(scene, conditions, view, curve) for curve in curves]
    styles = [_style(scene, view, curve) for curve in curves]
    x_axis, y_name = XAxis(scene, view, [c.x for c in curves]), response_name(scene)
    limits = scene.options.ylim or scales.limits(v for c in curves for v in c.heights(view))
    seen = [view.window.crop(c.x, c.y) for c in curves]
    ends = np.array([[x[np.isfinite(y)][-1], y[np.isfinite(y)][-1]] for x, y in seen])

    def plan(room: float | None) -> Drawing:
        most = _RULES if room is None else max(min(0.42 * room, room - 210, 1.5 * _RULES), 60.0)
        labels = [[line.wrapped(most) for line in lines] for lines in words]
        heights = np.array([height_of(lines) + 4 for lines in labels])
        height = max(200.0, heights.sum(), min(1.4 * heights.sum(), 380.0))
        y, name, left = y_axis(limits, y_name, height, height)
        beside = _LEADER + _SAMPLE + max(map(width_of, labels))
        width = _PANEL if room is None else max(room - left - beside, _NARROWEST)
        x = x_axis.scale(width).fitted_to(width, room is not None)
        x_name = Label(x_axis.name, FONT).wrapped(width)
        width, height = max(width, x.length(), x_name.width), max(height, name.width)
        levels = 2 + height * np.clip((y.high - ends[:, 1]) / (y.high - y.low), 0, 1)
        middles = 2 + _spread(levels - 2, heights, height)

        def paint(canvas: Canvas) -> None:
            axes, right = gridded_axes(canvas, (left, 2, width, height), x, y), left + width
            for i, (curve, style) in enumerate(zip(curves, styles, strict=True)):
                marks.fit(axes, curve.x, curve.y, curve.band, style | marked, view.is_boxes)
                thin: dict[str, Any] = {"color": SILVER, "linewidth": 0.5}
                axes.plot(
                    [ends[i, 0], x.spacing.value(x.high)], [ends[i, 1]] * 2, linestyle=":", **thin
                )
                canvas.line([(right + 1, levels[i]), (right + _LEADER - 2, middles[i])], **thin)
                sample = [(right + _LEADER + step, middles[i]) for step in (-2, 6, 14)]
                canvas.line(sample, markevery=[1], **style)
                top = middles[i] - height_of(labels[i]) / 2
                canvas.stack(labels[i], right + _LEADER + _SAMPLE, top, "left")
            canvas.upwards(name, 0, 2 + height / 2)
            canvas.text(x_name, left + width / 2, 2 + height + x.depth() + 1)

        return Drawing(left + width + beside, 3 + height + x.depth() + x_name.height, paint)

    notes = describe(scene, variables, view) + not_shown(scene, variables, [view])
    absent = sorted(set(scene.leaves) - {curve.leaf for curve in curves})
    if absent and view.window.is_limited:
        titles = [scene.title(scene.record.tree.leaves[leaf]) for leaf in absent]
        notes.append(f"No curve in this range: {', '.join(titles)}.")
    canvas.show(with_footer(plan, _keys(scene, view), conditions.branch() + notes))


def _words(scene: Scene, conditions: Conditions, view: View, curve: Curve) -> list[Label]:
    """A curve's node and level, and its rule."""
    node = scene.record.tree.leaves[curve.leaf]
    title = scene.title(node)
    if view.by is not None:
        title += f", {scene.names.value(view.by.name, view.by.levels[curve.level])}"
    return [Label(title, bold=True), Label(conditions.rule(node))]


def _style(scene: Scene, view: View, curve: Curve) -> dict[str, Any]:
    turn, i = divmod(scene.leaves.index(curve.leaf), len(PALETTE))
    return {
        "color": PALETTE[i],
        "marker": marks.MARKERS[(i + turn) % len(marks.MARKERS)],
        "markersize": 4,
        "linewidth": 1.4,
        "linestyle": marks.DASHES[curve.level],
    }


def _keys(scene: Scene, view: View) -> list[Key]:
    if (by := view.by) is None:
        return []
    return [
        Key(scene.names.equals(by.name, level), {"color": INK, "linestyle": dashes})
        for level, dashes in zip(by.levels, marks.DASHES, strict=False)
    ]


def _spread(wanted: Floats, heights: Floats, span: float) -> Floats:
    """The middles nearest to those `wanted` at which labels stay apart and between 0 and `span`."""
    order = np.argsort(wanted, kind="stable")
    packed = heights[order].cumsum() - heights[order] / 2
    # The free space above a label may only grow downwards, so this is an isotonic regression.
    free = isotonic_regression(wanted[order] - packed).x
    middles = np.empty(len(order))
    middles[order] = packed + np.clip(free, 0, span - heights.sum())
    return middles
