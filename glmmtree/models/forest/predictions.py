"""What a forest holds, and its predictions, effects and tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, check_choice, suggest, warn
from glmmtree.formula.encoding import fixed_columns
from glmmtree.formula.frame import Table, as_frame, with_columns
from glmmtree.formula.values import level_key
from glmmtree.inference.averages import Rows
from glmmtree.models.forest.ensemble import Ensemble
from glmmtree.models.forest.groups import Typical, averaged
from glmmtree.models.forest.growing import Assessment
from glmmtree.models.trend.inputs import smooth_values
from glmmtree.results import predict
from glmmtree.results.earlier import learn, new_rows
from glmmtree.results.effects import compared_values, warn_of_two_values
from glmmtree.results.forecast import draws_of, prediction_bounds
from glmmtree.results.locate import Request, place, with_groups
from glmmtree.results.predictor import Located
from glmmtree.results.record import Record, Training, need_data
from glmmtree.results.regressors import columns_read, combinations, fixed_variables
from glmmtree.results.slopes import difference_steps, no_slope

#: A difference step covers at most this share of the distance between the knots around it.
_KNOT_SHARE = 1e-5


@dataclass(frozen=True)
class ForestRecord:
    """A forest without its data.

    `model` is the mixed model of the out-of-bag residuals: one leaf, with coefficients of 0. It
    brings the formula, the offset and the random effects, to which the `ensemble` adds the rest.
    If there is a `typical` group, the random effects are added to its curve instead.
    """

    model: Record
    ensemble: Ensemble
    assessment: Assessment
    typical: Typical | None = None

    @property
    def unit(self) -> str:
        """The name of the groups that were left out of bags."""
        assert self.assessment.factor is not None, "the formula has a random term"
        return self.model.encoding.groups[self.assessment.factor].name

    @property
    def loss(self) -> str:
        return "mean squared error" if self.model.family.is_normal else "mean deviance"

    @property
    def cautions(self) -> list[str]:
        """Each is a warning, and a note in the summary."""
        if self.model.estimates.converged:
            return []
        return [
            "The estimation of the random effects did not converge, so they and their variances "
            "may be wrong. Simplify the random part. Predictions for new groups do not use it."
        ]


def importance(forest: ForestRecord) -> pd.DataFrame:
    """See `Forest.importance`."""
    names = [variable.name for variable in forest.model.encoding.variables]
    found = forest.assessment
    table = pd.DataFrame({"variable": names, "importance": found.importance, "se": found.se})
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def predictions(
    forest: ForestRecord,
    training: Training | None,
    request: Request,
    kind: str,
    interval: str | None = None,
    level: float = 0.95,
) -> pd.Series | pd.DataFrame:
    """See `Forest.predict`."""
    if kind == "node":
        raise GLMMTreeError('A forest has no subgroups, so type="node" is for trees only.')
    if interval == "confidence":
        raise GLMMTreeError(
            'A forest has no standard errors, and so no interval="confidence". Use "prediction".'
        )
    check_choice("type", kind, ("response", "link"))
    check_choice("interval", interval, (None, "prediction"))
    record, past = forest.model, None
    predict.check_arguments(record, kind, False, interval, level)
    index, located = place(record, training, request)
    if request.history is not None:
        past = learn(record, request, partial(_around, forest), _centres(record))
    located = with_groups(past.record if past else record, training, request, located)
    is_known = np.zeros(len(index), bool)
    if forest.typical:
        for known in located.known.values():
            is_known |= known.codes >= 0
    located = replace(located, averages=bool(interval or is_known.any()))
    rows, grounds = new_rows(record, training, request, located, past)
    # A typical group's effects were estimated around the bags that did not see their unit. The
    # other bags have some of those effects in their trees, so only the former are asked.
    beta = _beta(forest, located, out_of_bag=forest.typical is not None)
    eta = rows.eta + forest.ensemble.predictor(rows.local, rows.shared, beta)
    rows = replace(rows, eta=rows.eta + _typical_part(forest, rows, beta))
    if is_known.any():
        variance = record.variances.of_effects(rows.unseen, rows.leaf)
        eta = np.where(is_known, averaged(record.family, rows.eta, variance), eta)
    value = eta if kind == "link" else predict.mean(record, eta)
    if interval is None:
        return pd.Series(value, index, name="prediction")
    # The variances are those of out-of-bag residuals, so the forest's own error is in them.
    draws = draws_of(record, located)
    lower, upper = prediction_bounds(record, None, rows, grounds, draws, False, level)
    return pd.DataFrame({"fit": value, "lower": lower, "upper": upper}, index)


def _beta(forest: ForestRecord, located: Located, out_of_bag: bool) -> Floats:
    table, units = located.evaluator.table, None
    frame = table.frame if table.rows is None else table.frame.take(table.rows)
    j = forest.assessment.factor if out_of_bag else None
    if j is not None and j in located.known:
        codes = located.known[j].codes
        units = np.where(codes < len(forest.model.encoding.groups[j].levels), codes, -1)
    return coefficients(forest, frame, units)


def _typical_part(forest: ForestRecord, rows: Rows, beta: Floats) -> Floats:
    """The η to which the offset and the random effects are added."""
    if forest.typical is None:
        return forest.ensemble.predictor(rows.local, rows.shared, beta)
    return forest.typical.predictor(forest.ensemble.basis.regressors(rows.local, rows.shared), beta)


def _around(forest: ForestRecord, located: Located, rows: Rows) -> Floats:
    """The η around which random effects are estimated: out of bag, as in the fit."""
    return _typical_part(forest, rows, _beta(forest, located, out_of_bag=True))


def _centres(record: Record) -> list[Floats]:
    """Each factor's prior mean: the level that `fit_groups` moved into its intercepts, if any.

    Beside a fixed intercept, the mean of the random ones is just what the mean slopes imply. Any
    excess is that level.
    """
    centres = []
    for group, effects in zip(record.encoding.groups, record.estimates.random, strict=True):
        is_level = np.array(group.columns) == "Intercept"
        centre, mean = np.zeros(len(is_level)), effects.modes.mean(axis=1)
        if record.family.is_linear and is_level.any():
            beside = effects.covariance[:, ~is_level]
            implied = beside @ np.linalg.lstsq(beside[~is_level], mean[~is_level], rcond=None)[0]
            centre[is_level] = (mean - implied)[is_level]
        centres.append(centre)
    return centres


def _training_rows(training: Training | None, purpose: str) -> pd.DataFrame:
    training = need_data(training, f"{purpose} without `newdata`")
    return training.frame.take(training.rows)


def coefficients(forest: ForestRecord, frame: pd.DataFrame, units: Ints | None = None) -> Floats:
    """β, (a, n), for the rows of a frame; out of bag if their `units` are given."""
    encoding, tables = forest.model.encoding, forest.ensemble.basis.tables
    fate = "went to the larger child of each split, and count as average in the trend"
    values = smooth_values(encoding, encoding.evaluator(Table(frame)), tables, fate)
    return forest.ensemble.coefficients(values, units)


def fixed_part(
    forest: ForestRecord, frame: pd.DataFrame, beta: Floats, in_days: bool = False
) -> Floats:
    """η without the offset and the random effects."""
    return forest.ensemble.predictor(*_columns(forest, frame, in_days), beta)


def _columns(forest: ForestRecord, frame: pd.DataFrame, in_days: bool) -> tuple[Floats, Floats]:
    """The node model's and the global ones. With `in_days`, numbers may stand for dates."""
    encoding = forest.model.encoding
    evaluator = encoding.evaluator(Table(frame), in_days=in_days)
    local, shared = fixed_columns(encoding.formula, evaluator)
    return local.values, shared.values


def effects(
    forest: ForestRecord,
    training: Training | None,
    variable: str,
    newdata: Any,
    at: Any,
    compare: Any,
    kind: str,
) -> pd.DataFrame:
    """See `Forest.effects`."""
    check_choice("type", kind, ("response", "link"))
    record, units = forest.model, None
    regressors = columns_read(record.encoding, fixed_variables(record.encoding))
    partition = columns_read(record.encoding, record.encoding.formula.partition)
    for name in [variable, *(at if isinstance(at, Mapping) else ())]:
        if name not in regressors:
            hint = ' See plot("dependence").' if name in partition else suggest(name, regressors)
            raise GLMMTreeError(f"{name!r} is not a regressor of the forest.{hint}")
    points = combinations(record, training, at)
    values = compared_values(record, training, variable, compare, points)
    if not values and variable in partition:
        raise GLMMTreeError(
            f"The trees split on {variable!r}, so the forest changes in steps and has no slope in "
            "it. Give the values to compare, as in compare=[0, 1]."
        )
    if newdata is None:
        frame = _training_rows(training, "effects()")
        assert training is not None and forest.assessment.factor is not None
        units = training.problem.factors[forest.assessment.factor].codes
    else:
        frame = as_frame(newdata)
    moved = {variable, *points}.intersection(partition)
    beta = None if moved else coefficients(forest, frame, units)

    def mean(rows: pd.DataFrame, value: Any) -> Floats:
        rows = with_columns(rows, {variable: value})
        own = coefficients(forest, rows, units) if beta is None else beta
        eta = fixed_part(forest, rows, own, in_days=not values)
        return record.family.mean(eta) if kind == "response" else eta

    found = []
    for point in points.to_dict("records") or [{}]:
        rows = with_columns(frame, point)
        if values:
            first, *others = (mean(rows, value) for value in values)
            found += [other - first for other in others]
        else:
            x, h = _steps(forest, training, rows, variable)
            found.append((mean(rows, x + h) - mean(rows, x - h)) / (2 * h))
    estimates = np.array(found).T.ravel()
    if not values and len(estimates) and not estimates.any():
        raise no_slope(variable)
    count = np.isnan(estimates).sum()
    if count:
        warn(
            f"The effect of {variable!r} is NaN in {count} rows. A regressor is missing there, or "
            "a value is outside the formula's domain or on its edge, as 0 is for a square root. "
            "Choose other values with `at` or `compare`."
        )
    if values:
        names = [f"{level_key(value)} - {level_key(values[0])}" for value in values[1:]]
    else:
        names = [f"slope in {variable}"]
        if kind == "response" and not record.family.is_linear:
            warn_of_two_values(training, variable)
    row, column = np.divmod(np.arange(len(frame) * len(found)), len(found))
    table = points.take(column // len(names)).set_axis(frame.index.take(row))
    table.columns = [f"at({n})" if n in ("contrast", "estimate") else n for n in table.columns]
    contrast = np.array(names, object).take(column % len(names))
    return table.assign(contrast=contrast, estimate=estimates)


def _steps(
    forest: ForestRecord, training: Training | None, rows: pd.DataFrame, variable: str
) -> tuple[Floats, Floats]:
    """`difference_steps`, shortened where a skewed column crowds the knots of the bends."""
    x, h = difference_steps(forest.model.encoding, training, rows, variable)
    here, there = (_columns(forest, with_columns(rows, {variable: v}), True)[0] for v in (x, x + h))
    excess = np.ones(len(x))
    for table, start, end in zip(forest.ensemble.basis.bends, here, there, strict=True):
        if len(table.values):
            gaps = np.diff(table.knots)
            room = np.interp(start, table.knots[1:-1], np.minimum(gaps[:-1], gaps[1:]))
            excess = np.fmax(excess, np.abs(end - start) / (_KNOT_SHARE * room))
    shortest = np.spacing(np.abs(x)) / _KNOT_SHARE
    return x, (x + np.minimum(h, np.fmax(h / excess, shortest))) - x
