"""Each leaf's fitted curve, as numbers, and what to say about it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import holding_warnings, listing, warn
from glmmtree.formula.encoding import formula_offset
from glmmtree.formula.frame import Table
from glmmtree.inference.averages import Rows, mean_bounds, pooled
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import Observed, averages, has_offset, make_series, shows_rates
from glmmtree.plot.variables import View
from glmmtree.results.effects import means
from glmmtree.results.locate import Request
from glmmtree.results.predict import predict
from glmmtree.results.predictor import Located
from glmmtree.results.raw_columns import RawColumns, Regressor
from glmmtree.results.record import Record
from glmmtree.results.sampling import sampling_of

_GRID = 80  # points on a curve


@dataclass(frozen=True)
class Curve:
    """The fit in one leaf at one `level` of the colouring. `band` is (2, m), or else (0, m)."""

    leaf: int
    level: int
    x: Floats
    y: Floats
    band: Floats

    def heights(self, view: View) -> list[Floats]:
        """The values of the curve and its band, as far as the view shows them."""
        return [view.window.crop(self.x, y)[1] for y in (self.y, *self.band)]


def make_curves(scene: Scene, variables: RawColumns, view: View) -> list[Curve]:
    """A curve for each of the scene's leaves and each level, over the values that it holds."""
    record, training, fitted = scene.record, scene.data, scene.options.fitted
    leaves = np.where(scene.tip_of_leaf < 0, -1, np.arange(len(scene.tip_of_leaf)))
    if fitted == "combined":
        mu = predict(record, training, Request()).to_numpy()
        found = [(s, *averages(s, view)) for s in make_series(record, training, view, leaves, mu)]
        return [Curve(s.group, s.level, x, y, np.zeros((0, len(x)))) for s, x, y in found]
    series = [] if fitted == "none" else make_series(record, training, view, leaves)
    series = [s for s in series if view.window.meets(s.x)]
    make = _population if fitted == "population" else _typical
    return make(scene, variables, view, series) if series else []


def _is_continuous(view: View) -> bool:
    return view.x is not None and not view.is_boxes and not view.x.is_factor


def _raw(scene: Scene, regressor: Regressor, rows: Ints) -> Any:
    """A column's values in some of the rows used, as the data holds them."""
    return scene.data.frame[regressor.name].array.take(scene.data.rows[rows])


def _population(
    scene: Scene, variables: RawColumns, view: View, series: list[Observed]
) -> list[Curve]:
    """The values of `Fit.means`, on one grid that holds the ends of every series."""
    rows, x = (np.concatenate(part) for part in zip(*((s.rows, s.x) for s in series), strict=True))
    grid, first = np.unique(x, return_index=True)
    if _is_continuous(view):
        ends = [end for s in series for end in view.window.overlap(s.x)]
        grid = np.union1d(view.window.spacing.grid(min(ends), max(ends), _GRID // 2), ends)
    at, read = {}, variables.regressors + variables.slopes
    if view.by is not None and view.by.name in read:
        at[view.by.name] = _raw(scene, view.by, np.unique(view.by.codes, return_index=True)[1])
    if view.x is not None and view.x.name in read:
        at[view.x.name] = grid if _is_continuous(view) else _raw(scene, view.x, rows[first])
    with holding_warnings() as held:
        table = means(scene.record, scene.data, at, "response", scene.options.level)
    for message in held:
        if not message.startswith("Some means"):  # of levels that a leaf lacks, which are not drawn
            warn(message)
    sizes = [len(at.get(v.name, [0])) if v else 1 for v in (view.by, view.x)]
    values = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, -1, *sizes)
    curves = []
    for s in series:
        inside = (s.x.min() <= grid) & (grid <= s.x.max())
        if not _is_continuous(view):
            inside &= np.isin(grid, s.x)
        own = np.broadcast_to(values[:, s.group, s.level % sizes[0]], (3, len(grid)))[:, inside]
        band = own[1:] if scene.options.bands else own[:0]
        curves.append(Curve(s.group, s.level, grid[inside], own[0], band))
    return curves


def _typical(
    scene: Scene, variables: RawColumns, view: View, series: list[Observed]
) -> list[Curve]:
    """Predict on a grid over each series' own range, with all else held and no random effects."""
    record, training = scene.record, scene.data
    continuous = _is_continuous(view)
    grids, sources = [], []
    for s in series:
        values, first = np.unique(s.x, return_index=True)
        even = view.window.spacing.grid(*view.window.overlap(values), _GRID)
        grids.append(even if continuous else values)
        sources.append(s.rows[np.zeros(_GRID, int) if continuous else first])
    source = np.concatenate(sources)  # for each point, a row with its leaf and its levels

    cases = training.problem.outcome.trials

    def column(regressor: Regressor) -> object:
        if regressor is view.x and continuous:
            return np.concatenate(grids)
        rows = source
        if regressor is not view.x and regressor is not view.by:
            if not regressor.is_factor:
                return np.full(len(source), np.average(regressor.values, weights=cases))
            commonest = np.bincount(regressor.codes, cases).argmax()
            rows = np.full(len(source), np.argmax(regressor.codes == commonest))
        return _raw(scene, regressor, rows)

    frame = pd.DataFrame({n: column(variables[n]) for n in variables.fixed}, range(len(source)))
    formula = record.encoding.formula
    evaluator = record.encoding.evaluator(Table(frame), in_days=True)
    offset = np.zeros(len(source))
    if not shows_rates(record):
        extra = training.problem.offset - formula_offset(formula, variables.evaluator)
        offset = formula_offset(formula, evaluator) + np.average(extra, weights=cases)
    rows = record.kind.predictor(record, Located(evaluator, training.leaf[source], is_typical=True))
    rows = replace(rows, eta=rows.eta + offset)
    mu = _means(record, rows.eta)[None]
    if scene.options.bands:
        mu = np.vstack([mu, _band(record, rows, scene.options.level)])
    parts = np.split(mu, np.cumsum([len(grid) for grid in grids])[:-1], axis=1)
    return [
        Curve(s.group, s.level, x, part[0], part[1:])
        for s, x, part in zip(series, grids, parts, strict=True)
    ]


def _means(record: Record, eta: Floats) -> Floats:
    """NaN where the link leaves the family's range."""
    family = record.family
    with np.errstate(all="ignore"):
        mu = family.mean(eta)
        return np.where(family.is_valid(mu), mu, np.nan)


def _band(record: Record, rows: Rows, level: float) -> Floats:
    """(2, n). It is η's interval, unless the mean has parameters besides η, such as thresholds."""
    sampling, n = sampling_of(record), len(rows.leaf)
    of_mean = bool(record.family.own)
    wald = sampling.test(pooled(sampling, rows, np.arange(n), np.ones(n), response=of_mean))
    if of_mean:
        return np.array(mean_bounds(record.family, wald.estimate, wald.margin(level)))
    return np.sort([_means(record, bound) for bound in wald.bounds(level)], axis=0)


def describe(scene: Scene, variables: RawColumns, view: View) -> list[str]:
    """Notes that say what the curves and their bands are."""
    record, fitted = scene.record, scene.options.fitted
    bent = scene.has_curved_random_effects
    others = set(variables.regressors) - view.names
    offset = has_offset(record) and not shows_rates(record)
    notes = []
    if fitted == "combined":
        random = ", with random effects" if scene.has_random_effects else ""
        notes = [f"Fitted: the mean of the rows' fitted values{random}."]
    elif fitted == "population":
        over = ["the random effects"] if bent else []
        if others:
            over.append("each leaf's other predictors")
        averaged = f", averaged over {' and '.join(over)}" if over else ""
        at_zero = ", with an offset of 0" if offset else ""
        notes = [f"Fitted: the population's mean{averaged}{at_zero}."]
    elif fitted == "typical" and (bent or others or offset):
        held = ["random effects at 0"] if bent else []
        if others or offset:
            held.append("other predictors at their mean or commonest level")
        notes = [f"Fitted with {' and '.join(held)}."]
    what = "confidence intervals" if view.is_boxes else "pointwise confidence bands"
    return notes + scene.interval_notes(what) if scene.options.bands else notes


def not_shown(scene: Scene, variables: RawColumns, views: list[View]) -> list[str]:
    """Notes on the regressors of the node model that are in no view, and on rows beyond `xlim`."""
    shown = {name for view in views for name in view.names}
    hidden = [scene.names(name) for name in variables.local if name not in shown]
    notes = [f"Also in the model, but not shown: {listing(hidden)}."] if hidden else []
    x, window = views[0].x, views[0].window
    if x is not None and window.is_limited:
        drawn = (scene.tip_of_leaf[scene.data.leaf] >= 0) & np.isfinite(x.values)
        beyond = int((drawn & ~window.holds(x.values)).sum())
        if beyond:
            rows = scene.names.count(beyond, "row")
            notes.append(f"The axis of {scene.names(x.name)} leaves out {rows}; the fit uses all.")
    return notes
