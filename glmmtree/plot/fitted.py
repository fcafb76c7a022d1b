"""Each leaf's fitted curve, as numbers, and what to say about it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import fixed_predictor
from glmmtree.arrays import Floats
from glmmtree.formula.encoding import fixed_columns, formula_offset
from glmmtree.formula.frame import Table
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import Series, averages, make_series, shows_rates
from glmmtree.plot.variables import Regressor, Variables, View
from glmmtree.results.predict import predict

_GRID = 80


@dataclass(frozen=True)
class Curve:
    """The fit in one leaf at one `level` of the colouring. `band` is (2, m), or else (0, m)."""

    leaf: int
    level: int
    x: Floats
    y: Floats
    band: Floats


def make_curves(scene: Scene, variables: Variables, view: View) -> list[Curve]:
    """A curve for each of the scene's leaves and each level, over the values that it holds."""
    record, training, fitted = scene.record, scene.data, scene.options.fitted
    leaves = np.where(scene.tip_of_leaf < 0, -1, np.arange(len(scene.tip_of_leaf)))
    if fitted == "combined":
        mu = predict(record, training, None, "response", None, False, None).to_numpy()
        means = [(s, *averages(s, view)) for s in make_series(record, training, view, leaves, mu)]
        return [Curve(s.group, s.level, x, y, np.zeros((0, len(x)))) for s, x, y in means]
    series = [] if fitted == "none" else make_series(record, training, view, leaves)
    return _typical(scene, variables, view, series) if series else []


def _typical(scene: Scene, variables: Variables, view: View, series: list[Series]) -> list[Curve]:
    """Predict on a grid over each series' own range, with all else held and no random effects."""
    record, training = scene.record, scene.data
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
    if not shows_rates(record, training):
        extra = training.problem.offset - formula_offset(formula, variables.evaluator)
        eta += formula_offset(formula, evaluator) + extra.mean()
    with np.errstate(all="ignore"):
        mu = record.family.mean(eta)
        if record.family.name != "gaussian":
            mu = np.where((mu >= 0) & (record.family.variance(mu, 1.0) >= 0), mu, np.nan)
    curves = np.split(mu, np.cumsum([len(grid) for grid in grids])[:-1])
    return [
        Curve(s.group, s.level, x, y, np.zeros((0, len(x))))
        for s, x, y in zip(series, grids, curves, strict=True)
    ]


def describe(scene: Scene, variables: Variables, view: View) -> list[str]:
    """Notes that say what the curves are."""
    record, training, fitted = scene.record, scene.data, scene.options.fitted
    random = any(group.columns for group in record.encoding.groups)
    if fitted == "combined":
        return [f"Fitted: the mean of the rows' fitted values{', with random effects' * random}."]
    others = set(variables.regressors) - {v.name for v in (view.x, view.by) if v is not None}
    held = ["random effects at 0"] * (random and not record.family.is_linear)
    if others or (training.problem.offset.any() and not shows_rates(record, training)):
        held.append("other predictors at their mean or commonest level")
    return [f"Fitted with {' and '.join(held)}."] if held and fitted == "typical" else []
