"""The observations that a panel shows, as numbers."""

from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Floats, Ints, group_rows
from glmmtree.plot.variables import View
from glmmtree.results.record import Record, Training

_MANY_VALUES, _FEW_ROWS = 10, 10


@dataclass(frozen=True)
class Observed:
    """The `rows` of one `group`, which is a leaf or a tip, and of one `level` of the colouring."""

    group: int
    level: int
    rows: Ints
    x: Floats
    y: Floats
    weights: Floats


def has_offset(record: Record) -> bool:
    """Whether the formula or the arguments give one."""
    return bool(record.encoding.formula.offsets) or record.arguments.get("offset") is not None


def shows_rates(record: Record) -> bool:
    """Whether the offset is the logarithm of an exposure, by which the response is divided."""
    return has_offset(record) and record.family.link == "log" and not record.family.has_trials


def make_series(
    record: Record, training: Training, view: View, groups: Ints, y: Floats | None = None
) -> list[Observed]:
    """A series of the response, or of `y`, for each group and level that has rows.

    `groups` has the group of each leaf, or -1 to leave it out.
    """
    problem = training.problem
    y, weights = problem.outcome.y if y is None else y, problem.outcome.total_weights
    if shows_rates(record):
        exposure = np.exp(problem.offset)
        y, weights = y / exposure, weights * exposure
    x = np.zeros(problem.n) if view.x is None else view.x.values
    if view.x is not None and view.is_boxes:
        x = np.where(view.x.codes < 0, np.nan, view.x.codes)
    group = groups[training.leaf]
    level = np.zeros(problem.n, int) if view.by is None else view.by.codes
    known = np.flatnonzero(np.isfinite(x) & (level >= 0) & (group >= 0))
    n_levels = int(level.max()) + 1
    cells = group_rows((group * n_levels + level)[known], (int(groups.max()) + 1) * n_levels)
    return [
        Observed(*divmod(cell, n_levels), rows, x[rows], y[rows], weights[rows])
        for cell, rows in enumerate(known[at] for at in cells)
        if len(rows)
    ]


def tenths(x: Floats) -> Ints:
    """The tenth of all values that each is in, from 0 to 9."""
    return np.quantile(x, np.arange(1, 10) / 10).searchsorted(x)


def bins(x: Floats, view: View) -> Ints:
    """A code for each value of x, or for its tenths if many values are rare."""
    values, codes = np.unique(x, return_inverse=True)
    sparse = len(values) > _MANY_VALUES and np.bincount(codes).min() < _FEW_ROWS
    if sparse and view.x is not None and not view.x.levels:
        codes = np.unique(tenths(x), return_inverse=True)[1]
    return codes


def averages(series: Observed, view: View) -> tuple[Floats, Floats]:
    """The weighted means of x and y in each of the `bins`; for x, of its places on the axis."""
    codes, weights, spacing = bins(series.x, view), series.weights, view.window.spacing
    x, y = (np.bincount(codes, weights * values) for values in (spacing.place(series.x), series.y))
    total = np.bincount(codes, weights)
    # Rounding must not carry a visit at the very end of the axis out of it.
    lowest, highest = np.full(len(x), np.inf), np.full(len(x), -np.inf)
    np.minimum.at(lowest, codes, series.x)
    np.maximum.at(highest, codes, series.x)
    return np.clip(spacing.value(x / total), lowest, highest), y / total


def evenly(n: int, most: int) -> Ints:
    """At most `most` of n positions, evenly spaced, so that every run draws the same."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.intp)


def trajectories(series: Observed, subjects: Ints, most: int) -> list[Floats]:
    """The (m, 2) paths of up to `most` subjects, spread over their mean responses."""
    codes = np.unique(subjects[series.rows], return_inverse=True)[1]
    sizes = np.bincount(codes)
    chosen = np.argsort(np.bincount(codes, series.y) / sizes, kind="stable")
    points = np.column_stack([series.x, series.y])[np.lexsort((series.x, codes))]
    ends = sizes.cumsum()
    return [points[ends[c] - sizes[c] : ends[c]] for c in chosen[evenly(len(sizes), most)]]
