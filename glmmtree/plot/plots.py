"""From the name of a plot to its figure."""

from typing import Any

from matplotlib.figure import Figure

from glmmtree.errors import listing, warn
from glmmtree.plot import caterpillar
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.captions import sizes
from glmmtree.plot.diagnostics import residual_plots
from glmmtree.plot.leaves import OwnPanels, TextLeaves
from glmmtree.plot.options import Options, read_options
from glmmtree.plot.panels import DataPanels
from glmmtree.plot.tree import Leaves, paint_tree
from glmmtree.plot.variables import Variables, choose_views
from glmmtree.results.record import Record, Training, need_data

_CATERPILLARS = {
    "ranef": caterpillar.random_effects,
    "tree.coef": caterpillar.leaf_coefficients,
    "global.coef": caterpillar.global_coefficients,
}


def draw(record: Record, training: Training | None, which: str, /, **given: Any) -> Figure:
    """See `Fit.plot`."""
    options = read_options(which, given)
    canvas = Canvas(options.figure)
    if which in _CATERPILLARS:
        _CATERPILLARS[which](canvas, record, options.level)
    elif which == "residuals":
        residual_plots(canvas, record, need_data(training, "A plot of residuals"))
    else:
        paint_tree(canvas, record, _leaves(canvas, record, training, which == "growth", options))
    return canvas.figure


def _leaves(
    canvas: Canvas, record: Record, training: Training | None, growth: bool, options: Options
) -> Leaves:
    captions = sizes(record, options.nodesize_level)
    if options.type == "simple":
        return TextLeaves(record, captions, [])
    if training is None and not growth and not options.asks_for_panels:
        return TextLeaves(record, captions, ["The model was saved without its data."])
    training = need_data(training, "A plot with panels in its leaves")
    if options.panel is not None:
        return OwnPanels(canvas, record, training, captions, options.panel)
    variables = Variables(record, training)
    views = choose_views(variables, options, growth)
    if growth and options.time is None and views[0].is_boxes:
        warn("The model has no time variable, so the leaves show no growth. Name one with time=.")
    panels = DataPanels(record, training, variables, views, options)
    shown = {v.name for view in views for v in (view.x, view.by) if v is not None}
    if hidden := [name for name in variables.local if name not in shown]:
        panels.notes.append(f"Also in the model, but not shown: {listing(hidden)}.")
    return panels
