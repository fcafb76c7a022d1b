"""The panels of an ordinal outcome: the shares of its categories, stacked from the lowest."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from glmmtree.arrays import Floats
from glmmtree.plot import marks
from glmmtree.plot.axis import XAxis, outcome_name
from glmmtree.plot.branching import captions
from glmmtree.plot.fitted import Curve, describe, make_curves, not_shown
from glmmtree.plot.footer import Key
from glmmtree.plot.panels import Panels, Strip
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import Observed, averages, bins, make_series
from glmmtree.plot.style import GREY, INK
from glmmtree.plot.typesetting import Label
from glmmtree.plot.variables import View
from glmmtree.results.raw_columns import RawColumns

_LINE: dict[str, Any] = {
    "color": INK,
    "linewidth": 0.9,
    "linestyle": "-",
    "path_effects": [withStroke(linewidth=2, foreground="white")],
}
_DOT: dict[str, Any] = {
    "color": INK,
    "linestyle": "",
    "marker": "D",
    "markersize": 4,
    "markeredgecolor": "white",
    "markeredgewidth": 0.5,
}


def share_panels(scene: Scene, variables: RawColumns, views: list[View]) -> Panels:
    """A strip for each view and each level of its `by`, as the colours are the categories'."""
    options, names, first = scene.options, scene.names, views[0]
    response, levels = scene.record.encoding.formula.response, scene.record.encoding.response_labels
    colours = colormaps["Blues"](np.linspace(0.1, 0.95, len(levels)))
    strips = []
    for view in views:
        series = make_series(scene.record, scene.data, view, scene.tip_of_leaf)
        bars = [(s, *_bars(s, view, len(levels))) for s in series]
        curves = _cumulative(scene, variables, view)
        x = XAxis(scene, view, [edges for _, edges, _ in bars], view is first)
        for level in range(view.n_levels):
            arm = view.by and names.equals(view.by.name, view.by.levels[level])
            own = [bar for bar in bars if bar[0].level == level and options.observed]
            fits = [curve for curve in curves if curve.level == level]
            paint = partial(_paint, scene, view, colours, own, fits)
            strips.append(Strip(x.scale, f"{x.name} ({arm})" if arm else x.name, paint))
    swatch = {"linestyle": "", "marker": "s", "markersize": 7, "markeredgewidth": 0.4}
    keys = [
        Key(names.level(response.label, level), swatch | {"markerfacecolor": tuple(colour)})
        for level, colour in zip(levels, colours, strict=True)
        if options.observed
    ]
    if options.fitted != "none" and any(len(members) == 1 for members in scene.members):
        keys.append(Key("Fitted boundaries", _DOT if first.is_boxes else _LINE))
    return Panels(
        strips,
        options.ylim or (0.0, 1.0),
        f"Share of {outcome_name(scene)}" if options.ylabel is None else options.ylabel,
        captions(scene.sizes(variables.followed(first.subjects))),
        [Label("")] * len(scene.tips),
        keys,
        describe(scene, variables, first) + not_shown(scene, variables, views),
    )


def _bars(s: Observed, view: View, n_categories: int) -> tuple[Floats, Floats]:
    """The (2, m) sides of the bars, and their (categories, m) shares."""
    spacing = view.window.spacing
    codes, x = bins(s.x, view), spacing.place(averages(s, view)[0])
    totals = np.zeros((n_categories, len(x)))
    np.add.at(totals, (s.y.astype(np.intp) - 1, codes), s.weights)
    nearest = np.ones(len(x))  # the distance to a neighbour
    if len(x) > 1 and not view.is_boxes:
        gaps = np.diff(x)
        nearest = np.minimum(np.append(gaps[0], gaps), np.append(gaps, gaps[-1]))
    half = 0.42 * nearest
    return spacing.value(np.array([x - half, x + half])), totals / totals.sum(axis=0)


def _cumulative(scene: Scene, variables: RawColumns, view: View) -> list[Curve]:
    """P(y ≤ k) for each k but the last: 2 less the mean rank, were θₖ the only threshold."""
    record, curves = scene.record, []
    for threshold in record.family.own:
        estimates = replace(record.estimates, own=(threshold,))
        two = replace(record, estimates=estimates, sensitivity=None)
        ranks = make_curves(replace(scene, record=two), variables, view)
        curves += [replace(curve, y=2 - curve.y) for curve in ranks]
    return curves


def _paint(
    scene: Scene,
    view: View,
    colours: Floats,
    bars: list[tuple[Observed, Floats, Floats]],
    curves: list[Curve],
    axes: Axes,
    tip: int,
) -> None:
    for _, (left, right), shares in (bar for bar in bars if bar[0].group == tip):
        for share, top, colour in zip(shares, shares.cumsum(axis=0), colours, strict=True):
            style = {"align": "edge", "color": colour, "edgecolor": GREY, "linewidth": 0.3}
            axes.bar(left, share, right - left, top - share, **style)
    # The boundaries of several leaves could not be told apart.
    for curve in (curve for curve in curves if [curve.leaf] == scene.members[tip]):
        marks.fit(axes, curve.x, curve.y, curve.band, _DOT if view.is_boxes else _LINE, False)
