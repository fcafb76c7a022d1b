"""From the name of a plot to its figure."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from glmmtree.errors import warn
from glmmtree.plot import caterpillar
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.diagnostics import paint_checks
from glmmtree.plot.effect_intervals import paint_effects
from glmmtree.plot.leaves import OwnPanels, TextLeaves
from glmmtree.plot.options import read_options
from glmmtree.plot.overlay import paint_curves
from glmmtree.plot.response_panels import response_panels
from glmmtree.plot.scene import Scene
from glmmtree.plot.shares import share_panels
from glmmtree.plot.tree_figure import paint_tree
from glmmtree.plot.variables import choose_views
from glmmtree.results.raw_columns import RawColumns
from glmmtree.results.record import Record, Training, need_data
from glmmtree.results.tables import name_nodes

_MOST_NAMED = 12
_DOUBTS = {
    "unsupported": "False splits are likely: the check does not support {}.",
    "unchecked": "The check for false splits could not run in {}.",
}


def draw(record: Record, training: Training | None, which: str, /, **given: Any) -> Figure:
    """See `Fit.plot`."""
    options = read_options(which, given)
    if (
        options.fitted == "typical"
        and record.kind.covariates(record)
        and not record.family.is_linear
    ):
        # Under a link, the curve at a leaf's average prognosis would miss the leaf's data.
        options = replace(options, fitted="population")
    scene = Scene.of(record, training, options)
    canvas = Canvas(options.figure, options.width, " ".join(_alerts(scene, which)))
    _PLOTS[which](canvas, scene)
    scene.check_labels()
    return canvas.figure


def _alerts(scene: Scene, which: str) -> Iterator[str]:
    """What a reader must know, as a figure travels without its warnings."""
    if not scene.record.estimates.converged:
        yield "The estimation did not converge, so the estimates may be wrong."
    elif not scene.record.converged:
        yield "The algorithm did not converge, so the tree is uncertain."
    if which not in ("ranef", "global.coef", "checks", "residuals"):
        for doubt, sentence in _DOUBTS.items():
            nodes = [node for node, found in scene.doubts.items() if found == doubt]
            if nodes:
                yield sentence.format(name_nodes(nodes, _MOST_NAMED))


def _tree(canvas: Canvas, scene: Scene, growth: bool = False) -> None:
    options = scene.options
    if options.type == "simple":
        return paint_tree(canvas, scene, TextLeaves)
    if scene.training is None and not growth and not options.asks_for_panels:
        notes = ["The model was saved without its data."]
        return paint_tree(canvas, scene, lambda part: TextLeaves(part, notes))
    if options.panel is not None:
        return paint_tree(canvas, scene, lambda part: OwnPanels(canvas, part))
    variables = RawColumns(scene.record, need_data(scene.training, "A plot with panels"))
    views = choose_views(variables, options, growth)
    if growth and options.time is None and views[0].is_boxes:
        warn("The model has no time variable, so the leaves show no growth. Name one with time=.")
    # Bands are for a mean, which for an ordinal outcome is the mean rank.
    panels = share_panels if scene.is_ordinal and not options.bands else response_panels
    paint_tree(canvas, scene, lambda part: panels(part, variables, views))


def _curves(canvas: Canvas, scene: Scene) -> None:
    variables = RawColumns(scene.record, need_data(scene.training, "A plot of curves"))
    paint_curves(canvas, scene, variables, choose_views(variables, scene.options, False)[0])


_PLOTS: dict[str, Callable[[Canvas, Scene], None]] = {
    "tree": _tree,
    "growth": partial(_tree, growth=True),
    "curves": _curves,
    "effects": paint_effects,
    "ranef": caterpillar.random_effects,
    "tree.coef": caterpillar.leaf_coefficients,
    "global.coef": caterpillar.global_coefficients,
    "checks": paint_checks,
    "residuals": paint_checks,
}
