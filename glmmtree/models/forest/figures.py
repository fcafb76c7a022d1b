"""A forest's plots: the variables' importance, and partial dependence."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice, suggest
from glmmtree.formula.frame import read_column
from glmmtree.formula.values import Numbers
from glmmtree.models.forest.dependence import Setting, dependence
from glmmtree.models.forest.predictions import ForestRecord, importance
from glmmtree.plot import marks, scales
from glmmtree.plot.axis import response_name
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.caterpillar import interval_cell
from glmmtree.plot.footer import Key
from glmmtree.plot.options import PlotOptions, check_values
from glmmtree.plot.panel_rows import WIDTH, Cell, paint_grid
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import shows_rates
from glmmtree.plot.style import PALETTE
from glmmtree.report.names import Names
from glmmtree.results.record import Training, need_data

_ALWAYS = ("xlabel", "labels", "width", "figure")
_APPLY = {
    "importance": _ALWAYS,
    "dependence": ("variable", "values", "x", "by", "ylabel", *_ALWAYS),
}
_MOST_VARIABLES, _WIDE = 30, 240.0


def read_forest_options(which: str, given: Mapping[str, Any]) -> PlotOptions:
    """Refuse unknown names, impossible values, and options that the plot would ignore."""
    check_choice("which", which, _APPLY)
    for name, value in given.items():
        if name not in _APPLY["dependence"]:
            hint = suggest(name, _APPLY["dependence"])
            raise GLMMTreeError(f"A forest's plot() has no argument {name!r}.{hint}")
        if value is not None and name not in _APPLY[which]:
            raise GLMMTreeError(f"`{name}` has no effect with which={which!r}. Leave it out.")
    options = PlotOptions(**{name: value for name, value in given.items() if name != "values"})
    check_values(options)
    return options


def draw_forest(
    forest: ForestRecord, training: Training | None, which: str, given: Mapping[str, Any]
) -> Figure:
    """See `Forest.plot`."""
    options = read_forest_options(which, given)
    scene = Scene.of(forest.model, training, options)
    canvas = Canvas(options.figure, options.width)
    if which == "importance":
        _importance(canvas, scene, forest)
    else:
        _dependence(canvas, scene, forest, given["values"])
    scene.check_labels()
    return canvas.figure


def _importance(canvas: Canvas, scene: Scene, forest: ForestRecord) -> None:
    whole, names = importance(forest), scene.names
    top = whole.head(_MOST_VARIABLES)
    table = top["importance"].to_numpy() + np.outer([0, -1, 1], ndtri(0.975) * top["se"])
    title = (
        f"Importance (top {len(top)} of {len(whole)})" if len(top) < len(whole) else "Importance"
    )
    x_name = scene.options.xlabel or f"Rise in {forest.loss}"
    note = (
        f"The rise in out-of-bag error when a variable is permuted between "
        f"{names.plural(forest.unit)}, ± 1.96 standard errors."
    )
    cell = interval_cell(title, list(map(names, top["variable"])), table, x_name, _WIDE)
    paint_grid(canvas, [cell], [note])


def _dependence(canvas: Canvas, scene: Scene, forest: ForestRecord, values: Any) -> None:
    options, names = scene.options, scene.names
    training = need_data(scene.training, "A plot of dependence")
    offset = not shows_rates(forest.model)
    found = dependence(forest, training, options.variable, values, options.x, options.by, offset)
    width = _WIDE if found.panels is None else 1.2 * WIDTH
    x, x_scale = _axis(found.x, names, width)
    y_scale = scales.numeric(*scales.limits([found.means]), 0.75 * width, horizontal=False)
    styles: list[dict[str, Any]] = [
        {"color": colour, "linestyle": dashes, "linewidth": 1.4}
        | ({"marker": marker, "markersize": 4} if found.x.categorical else {})
        for colour, dashes, marker in zip(PALETTE, marks.DASHES, marks.MARKERS, strict=True)
    ]

    def paint(means: Floats, axes: Axes) -> None:
        for y, style in zip(means, styles, strict=False):
            axes.plot(x, y, **style)

    x_name, y_name = options.xlabel or names(found.x.name), response_name(scene)
    cells = [
        Cell(title, x_scale, y_scale, x_name, y_name, partial(paint, means), width, 0.75 * width)
        for title, means in zip(_words(found.panels, names) or [""], found.means, strict=True)
    ]
    rows = f"{found.n_rows} random rows" if found.n_rows < forest.model.nobs else "all rows"
    notes = [f"The mean prediction for {rows}, with these values in place of their own."]
    for setting in (found.panels, found.curves, found.x):
        if setting and not setting.complete:
            notes.append(f"Only the commonest levels of {names(setting.name)} are shown.")
    paint_grid(canvas, cells, notes, list(map(Key, _words(found.curves, names), styles)))


def _words(setting: Setting | None, names: Names) -> list[str]:
    if setting is None:
        return []
    rounded = [f"{v:.3g}" if isinstance(v, float) and v % 1 else v for v in setting.values]
    is_clear = not setting.categorical and len(set(rounded)) == len(rounded)
    return [
        names.equals(setting.name, value) for value in (rounded if is_clear else setting.values)
    ]


def _axis(setting: Setting, names: Names, width: float) -> tuple[Floats, scales.Scale]:
    """The values' positions, and their scale."""
    column = read_column(pd.Series(setting.values), setting.name)
    if setting.categorical or not isinstance(column, Numbers):
        levels = [names.level(setting.name, level) for level in setting.values]
        return np.arange(len(levels), dtype=float), scales.categories(levels)
    x = column.floats
    return x, scales.continuous(*scales.limits([x]), width, column.kind, x)
