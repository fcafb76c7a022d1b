"""Residuals against the fitted values, against normal quantiles, and by leaf."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from glmmtree.arrays import Floats, group_rows
from glmmtree.plot import marks, scales
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.panel_rows import WIDTH, Cell, paint_grid
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import evenly, tenths
from glmmtree.plot.style import BLUE, VERMILION
from glmmtree.results import residual_types
from glmmtree.results.locate import Request
from glmmtree.results.predict import predict
from glmmtree.results.record import need_data

_MOST_POINTS, _TAIL = 4000, 100


def residual_plots(canvas: Canvas, scene: Scene) -> None:
    """Paint the residuals that `Fit.residuals` gives by default; under a structure, normalized."""
    record, training = scene.record, need_data(scene.training, "A plot of residuals")
    normalized = bool(training.problem.structure and record.variances.are_shared)
    residuals = residual_types.residuals(record, training, "normalized" if normalized else None)
    fitted = predict(record, training, Request()).to_numpy()
    n, order = len(residuals), np.argsort(residuals, kind="stable")
    # Thinning keeps both tails whole, as they are what the plots are for.
    ranks = np.arange(n)
    ranks = np.unique(np.r_[ranks[:_TAIL], evenly(n, _MOST_POINTS), ranks[-_TAIL:]])
    shown, quantiles = order[ranks], ndtri((ranks + 0.5) / n)
    y = scales.numeric(*scales.limits([residuals]), WIDTH, horizontal=False)
    name = "Residual" if record.family.is_linear else "Deviance residual"
    name = "Normalized residual" if normalized else name

    def against_fitted(axes: Axes) -> None:
        marks.zero_line(axes, horizontal=True)
        marks.points(axes, fitted[shown], residuals[shown], BLUE, len(shown))
        bins = [rows for rows in group_rows(tenths(fitted), 10) if len(rows)]
        means = np.array([(fitted[rows].mean(), residuals[rows].mean()) for rows in bins])
        axes.plot(*means.T, color=VERMILION, linewidth=1.3)

    def against_normal(axes: Axes) -> None:
        marks.points(axes, quantiles, residuals[shown], BLUE, 1)
        low, high = np.quantile(residuals, [0.25, 0.75])
        ends = quantiles[[0, -1]]
        line = (low + high) / 2 + ends * (high - low) / (2 * ndtri(0.75))
        axes.plot(ends, line, color=VERMILION, linewidth=1.0)

    def by_leaf(axes: Axes) -> None:
        marks.zero_line(axes, horizontal=True)
        for leaf, rows in enumerate(group_rows(training.leaf, len(record.tree.leaves))):
            if len(rows):
                marks.box(axes, leaf, 0.6, residuals[rows], BLUE)

    cells = [
        Cell("Residuals and fit", _scale(fitted), y, "Fitted value", name, against_fitted),
        Cell("Normal Q–Q", _scale(quantiles), y, "Normal quantile", "", against_normal),
    ]
    if record.tree.splits:
        nodes = scales.categories([str(node) for node in record.leaf_ids], in_order=True)
        cells.append(Cell("By leaf", nodes, y, "Node", "", by_leaf))
    notes = [
        "The first line joins the mean residuals in each tenth of the fitted values. "
        "Normal residuals follow the second."
    ]
    if record.family.is_discrete:
        notes.append("Residuals of categories and small counts are not normal in any model.")
    if len(shown) < n:
        notes.append(f"{len(shown):,} of {n:,} points are drawn, the most extreme among them.")
    paint_grid(canvas, cells, notes)


def _scale(values: Floats) -> scales.Scale:
    return scales.numeric(*scales.limits([values]), WIDTH)
