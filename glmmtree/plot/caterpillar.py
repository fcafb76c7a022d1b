"""Estimates with their intervals: the leaves' coefficients, the global ones, random effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from glmmtree.arrays import Floats
from glmmtree.plot import marks, scales
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.panel_rows import WIDTH, Cell, paint_grid, paint_message
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import evenly
from glmmtree.plot.style import BLUE
from glmmtree.plot.typesetting import Label
from glmmtree.results import tables
from glmmtree.results.record import Record

_MOST_NAMED, _MOST_GROUPS = 40, 500
_ROW, _WIDE = 12.0, 220.0  # the height of a named row, and the width of a lone panel


def leaf_coefficients(canvas: Canvas, scene: Scene) -> None:
    """A panel for each coefficient, with a row for each leaf."""
    record, level = scene.record, scene.options.level
    names = [scene.names.coefficient(name) for name in record.encoding.local_names]
    if not record.is_tree:
        return global_coefficients(canvas, scene)
    table = _fixed(record, level)[:, : record.n_local].reshape(3, -1, len(names))[:, scene.leaves]
    nodes = [scene.title(node) for node in scene.tips]
    width = _WIDE if len(names) == 1 else WIDTH
    # A separated leaf's intervals are so long that they would shrink the others to dots.
    steady = [i for i, leaf in enumerate(scene.leaves) if leaf not in record.estimates.separated]
    spans = table[:, steady] if steady else table
    cells = [
        interval_cell(name, nodes, table[:, :, j], _x_name(record), width, spans[:, :, j])
        for j, name in enumerate(names)
    ]
    paint_grid(canvas, cells, _notes(scene, table))


def global_coefficients(canvas: Canvas, scene: Scene) -> None:
    """One panel, with a row for each effect. In a model without a tree, all effects are global."""
    record, level, encoding = scene.record, scene.options.level, scene.record.encoding
    names = encoding.shared_names if record.is_tree else encoding.local_names
    if not names:
        return paint_message(canvas, "This model has no global fixed effects.")
    table = _fixed(record, level)[:, -len(names) :]
    title = "Global fixed effects" if record.is_tree else "Fixed effects"
    cell = interval_cell(
        title, list(map(scene.names.coefficient, names)), table, _x_name(record), _WIDE
    )
    paint_grid(canvas, [cell], _notes(scene, table))


def random_effects(canvas: Canvas, scene: Scene) -> None:
    """A panel for each effect of each grouping factor, with the groups in order of size."""
    record, level, names = scene.record, scene.options.level, scene.names
    cells, quantile = [], ndtri((1 + level) / 2)
    notes = [f"Conditional modes with {100 * level:g}% intervals from their conditional variances."]
    groups = record.encoding.groups
    width = _WIDE if sum(len(group.columns) for group in groups) == 1 else WIDTH
    for group, effects in zip(groups, record.estimates.random, strict=False):
        n = len(group.levels)
        if n > _MOST_GROUPS and group.columns:
            notes.append(
                f"{names(group.name)}: {_MOST_GROUPS} of {n:,} groups, evenly spaced in rank."
            )
        for a, name in enumerate(group.columns):
            order = np.argsort(-effects.modes[a], kind="stable")[evenly(n, _MOST_GROUPS)]
            margin = quantile * np.sqrt(np.maximum(effects.variances[a, a, order], 0))
            table = effects.modes[a, order] + np.outer([0, -1, 1], margin)
            labels = [names.group(group.name, g) for g in group.levels[order]]
            cell = interval_cell(
                names.coefficient(name),
                labels if n <= _MOST_NAMED else None,
                table,
                "Random effect",
                width,
            )
            ranked = f" ({n:,}, ranked)" if n > _MOST_NAMED else ""
            cells.append(replace(cell, y_name=names(group.name) + ranked))
    if not cells:
        return paint_message(canvas, "This model has no random effects.")
    paint_grid(canvas, cells, notes)


def _fixed(record: Record, level: float) -> Floats:
    """(3, p): the estimates, and their lower and upper bounds."""
    return np.vstack(
        [record.estimates.fixed[: record.n_named], tables.intervals(record, level).to_numpy().T]
    )


def _x_name(record: Record) -> str:
    link = record.family.link
    return "Estimate" if link == "identity" else f"Estimate ({link} scale)"


def _notes(scene: Scene, table: Floats) -> list[str]:
    gaps = ["An empty row has no estimate."] if np.isnan(table[0]).any() else []
    return scene.interval_notes("intervals") + gaps


def interval_cell(
    title: str,
    names: Sequence[str] | None,
    table: Floats,
    x_name: str,
    width: float,
    span: Floats | None = None,
) -> Cell:
    """The first of the (3, m) `table`'s estimates is at the top. The axis covers `span`.

    By default that is the table and 0.
    """
    m = table.shape[1]
    rows = np.arange(m, dtype=float)[::-1]
    x = scales.numeric(*scales.limits([table, np.zeros(1)] if span is None else [span]), width)
    if names is None:
        y, height = scales.Scale(-0.02 * m, 1.02 * m), 200.0
    else:
        labels = tuple(Label(name) for name in names)
        y, height = scales.Scale(-0.7, m - 0.3, tuple(rows), labels), _ROW * m + 36

    def paint(axes: Axes) -> None:
        marks.zero_line(axes, horizontal=False)
        thickness, alpha, size = (0.5, 0.35, 1.5) if names is None else (1.1, 1.0, 4.0)
        axes.hlines(rows, table[1], table[2], BLUE, linewidth=thickness, alpha=alpha, snap=False)
        axes.plot(table[0], rows, "o", color=BLUE, markersize=size, markeredgewidth=0)

    return Cell(title, x, y, x_name, "", paint, width, height)
