"""What the leaves' panels show, as numbers: observations and fitted values."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import fixed_predictor
from glmmtree.arrays import Floats, Ints, group_rows
from glmmtree.formula.encoding import fixed_columns, formula_offset
from glmmtree.formula.frame import Table
from glmmtree.plot.variables import Regressor, Variables, View
from glmmtree.results.predict import predict
from glmmtree.results.record import Record, Training

_GRID, _BINS, _FEW_ROWS = 80, 10, 10


@dataclass(frozen=True)
class Series:
    """The `rows` of one leaf and one `level` of the colouring, and their fitted values."""

    leaf: int
    level: int
    rows: Ints
    x: Floats
    y: Floats
    weights: Floats
    fit_x: Floats
    fit_y: Floats


def make_series(
    record: Record, training: Training, variables: Variables, view: View, fitted: str
) -> list[Series]:
    """A series for each leaf and level that has rows."""
    outcome, n = training.problem.outcome, training.problem.n
    x = np.zeros(n) if view.x is None else view.x.values
    if view.x is not None and view.is_boxes:
        x = np.where(view.x.codes < 0, np.nan, view.x.codes)
    level = np.zeros(n, int) if view.by is None else view.by.codes
    n_levels, known = int(level.max()) + 1, np.flatnonzero(np.isfinite(x) & (level >= 0))
    cells = (training.leaf.astype(int) * n_levels + level)[known]
    series, none = [], np.zeros(0)
    for cell, at in enumerate(group_rows(cells, len(record.tree.leaves) * n_levels)):
        if len(rows := known[at]):
            observed = x[rows], outcome.y[rows], outcome.total_weights[rows]
            series.append(Series(*divmod(cell, n_levels), rows, *observed, none, none))
    if fitted == "typical" and series:
        return _typical(record, training, variables, view, series)
    if fitted == "combined":
        mu = predict(record, training, None, "response", None, False, None).to_numpy()
        means = [averages(s.x, mu[s.rows], s.weights, view) for s in series]
        return [replace(s, fit_x=a, fit_y=b) for s, (a, b) in zip(series, means, strict=True)]
    return series


def averages(x: Floats, y: Floats, weights: Floats, view: View) -> tuple[Floats, Floats]:
    """Weighted means of x and y at each value of x, or in its tenths if many values are rare."""
    values, codes = np.unique(x, return_inverse=True)
    sparse = len(values) > _BINS and np.bincount(codes).min() < _FEW_ROWS
    if sparse and view.x is not None and not view.x.levels:
        edges = np.quantile(x, np.arange(1, _BINS) / _BINS)
        codes = np.unique(edges.searchsorted(x), return_inverse=True)[1]
    total = np.bincount(codes, weights)
    return np.bincount(codes, weights * x) / total, np.bincount(codes, weights * y) / total


def _typical(
    record: Record, training: Training, variables: Variables, view: View, series: list[Series]
) -> list[Series]:
    """Predict on a grid over each series' own range, with all else held and no random effects."""
    continuous = view.x is not None and not view.is_boxes and not view.x.is_factor
    grids, sources = [], []
    for s in series:
        values, first = np.unique(s.x, return_index=True)
        grids.append(np.linspace(values[0], values[-1], _GRID) if continuous else values)
        sources.append(s.rows[np.zeros(_GRID, int) if continuous else first])
    source = np.concatenate(sources)  # for each point, a row with its leaf and its levels

    def column(regressor: Regressor) -> object:
        if regressor is view.x and continuous:
            return np.concatenate(grids)
        rows = source
        if regressor is not view.x and regressor is not view.by:
            if not regressor.is_factor:
                return np.full(len(source), regressor.values.mean())
            commonest = np.bincount(regressor.codes).argmax()
            rows = np.full(len(source), np.argmax(regressor.codes == commonest))
        return training.frame[regressor.name].array.take(training.rows[rows])

    frame = pd.DataFrame({n: column(variables[n]) for n in variables.fixed}, range(len(source)))
    formula, evaluator = record.encoding.formula, record.encoding.evaluator(Table(frame))
    local, shared = fixed_columns(formula, evaluator)
    eta = fixed_predictor(
        record.estimates.fixed, local.values, shared.values, training.leaf[source]
    )
    extra = training.problem.offset - formula_offset(formula, variables.evaluator)
    eta += formula_offset(formula, evaluator) + extra.mean()
    with np.errstate(all="ignore"):
        mu = record.family.mean(eta)
        if record.family.name != "gaussian":
            mu = np.where((mu >= 0) & (record.family.variance(mu, 1.0) >= 0), mu, np.nan)
    curves = np.split(mu, np.cumsum([len(grid) for grid in grids])[:-1])
    return [replace(s, fit_x=a, fit_y=b) for s, a, b in zip(series, grids, curves, strict=True)]


def evenly(n: int, most: int) -> Ints:
    """At most `most` of n positions, evenly spaced, so that every run draws the same."""
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.intp)


def trajectories(series: Series, subjects: Ints, most: int) -> list[Floats]:
    """The (m, 2) paths of up to `most` subjects, spread over their mean responses."""
    codes = np.unique(subjects[series.rows], return_inverse=True)[1]
    sizes = np.bincount(codes)
    chosen = np.argsort(np.bincount(codes, series.y) / sizes, kind="stable")
    points = np.column_stack([series.x, series.y])[np.lexsort((series.x, codes))]
    ends = sizes.cumsum()
    return [points[ends[c] - sizes[c] : ends[c]] for c in chosen[evenly(len(sizes), most)]]
