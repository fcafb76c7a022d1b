"""A forest's partial dependence on one variable (Friedman, 2001, section 8.2)."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.formula.frame import Table, with_columns
from glmmtree.formula.values import Labels, as_labels
from glmmtree.models.forest.predictions import ForestRecord, coefficients, fixed_part, importance
from glmmtree.models.trend.trials import trial_counts
from glmmtree.models.trend.working import distinct
from glmmtree.results.record import Training
from glmmtree.results.regressors import columns_read, fixed_variables, levels_of, read_values

_ROWS, _POINTS = 300, 25  # the most profiles that are averaged, and points on a curve; by trial
#: The most curves in a panel, panels, and levels along the axis.
_MOST_CURVES, _MOST_PANELS, _MOST_LEVELS = 7, 6, 12


@dataclass(frozen=True)
class Setting:
    """A column, and the values at which it is held; all there are if `complete`."""

    name: str
    values: list[Any]
    categorical: bool
    complete: bool = True


@dataclass(frozen=True)
class Dependence:
    """The `means`, (panels, curves, points), over `n_rows` of the training rows."""

    panels: Setting | None
    curves: Setting | None
    x: Setting
    means: Floats
    n_rows: int


def dependence(
    forest: ForestRecord,
    training: Training,
    variable: Any,
    values: Any,
    x: Any,
    by: Any,
    offset: bool,
) -> Dependence:
    """See `Forest.plot`. Without the `offset`, the means are rates."""
    record, encoding = forest.model, forest.model.encoding
    sources = {e.label: columns_read(encoding, [e]) for e in encoding.formula.partition}
    partition = [name for names in sources.values() for name in names]
    local = columns_read(encoding, encoding.formula.local.variables)
    known = columns_read(encoding, fixed_variables(encoding)) + partition
    variable = importance(forest)["variable"][0] if variable is None else variable
    variable = _checked("variable", variable, [*partition, *sources])
    variable = variable if variable in partition else sources[variable][0]
    kinds = {name: levels_of(record, training, name) is not None for name in known}
    spare = sorted((name for name in local if name not in (variable, by)), key=lambda n: kinds[n])
    if x is None:
        x = spare[0] if spare else variable
    else:
        _checked("x", x, known)
    if by is None:
        by = next((name for name in spare if kinds[name] and name != x), None)
    elif _checked("by", by, known) in (variable, x):
        raise GLMMTreeError(f"by={by!r} is already drawn as curves or along the axis.")

    def setting(name: str, most: int, points: Floats) -> Setting:
        if name == variable and values is not None:
            chosen = read_values(record, training, name, values)
            if len(chosen) > most and name != x:
                raise GLMMTreeError(f"`values` has more than {most}, which cannot be told apart.")
            return Setting(name, chosen, kinds[name])
        return _setting(training, name, kinds[name], most, points)

    deciles = np.array([0.1, 0.5, 0.9])
    panels = None if by is None else setting(by, _MOST_PANELS, deciles)
    curves = None if x == variable else setting(variable, _MOST_CURVES, deciles)
    along = setting(x, _MOST_LEVELS, np.linspace(0.01, 0.99, _POINTS))
    others = set(known).difference(each.name for each in (panels, curves, along) if each)
    return _average(forest, training, panels, curves, along, offset, sorted(others))


def _checked(argument: str, name: Any, known: list[str]) -> str:
    if not isinstance(name, str) or name not in known:
        what = "a partitioning variable" if argument == "variable" else "a column of the forest"
        raise GLMMTreeError(
            f"{argument}={name!r} is not {what}.{suggest(name, dict.fromkeys(known))}"
        )
    return name


def _setting(
    training: Training, name: str, categorical: bool, most: int, shares: Floats
) -> Setting:
    """The commonest levels, or all values if they are few, or else quantiles."""
    column = Table(training.frame, training.rows)[name]
    labels = as_labels(column)
    is_seen, trials = labels.codes >= 0, trial_counts(training.problem)
    if categorical or len(labels.levels) <= most:
        counts = np.bincount(labels.codes[is_seen], trials[is_seen])
        shown = np.sort((-counts).argsort(kind="stable")[: min(most, np.count_nonzero(counts))])
        complete = len(shown) == np.count_nonzero(counts)
        return Setting(name, labels.levels[shown].tolist(), categorical, complete)
    assert not isinstance(column, Labels)
    seen, place = np.unique(column.values[is_seen], return_inverse=True)
    ends = np.bincount(place, trials[is_seen]).cumsum()
    nearest = ends.searchsorted(np.round(shares * (ends[-1] - 1)), "right")
    points = np.unique(seen.take(nearest, mode="clip"))
    return Setting(name, list(column.shown(points)), False)


def _profiles(training: Training, names: list[str], offset: bool) -> tuple[Ints, Floats, int]:
    """A row for each distinct set of values in some columns, or for a draw of those sets.

    With them come their weights, and the number of rows that they stand for.
    """
    problem, table = training.problem, Table(training.frame, training.rows)
    codes = [as_labels(table[name]).codes for name in names]
    first, place = distinct(np.vstack([*codes, problem.offset if offset else np.zeros(problem.n)]))
    # A fixed draw, since evenly spaced ones may all be first visits.
    drawn = np.random.default_rng(0).permutation(len(first))[:_ROWS]
    weights = np.bincount(place, problem.outcome.total_weights).astype(float)
    return first[drawn], weights[drawn], int(np.bincount(place)[drawn].sum())


def _average(
    forest: ForestRecord,
    training: Training,
    panels: Setting | None,
    curves: Setting | None,
    x: Setting,
    offset: bool,
    others: list[str],
) -> Dependence:
    problem, settings = training.problem, [each for each in (panels, curves, x) if each]
    chosen, weights, n_rows = _profiles(training, others, offset)
    points = pd.DataFrame(
        product(*(s.values for s in settings)), columns=[s.name for s in settings]
    )
    point, row = np.divmod(np.arange(len(points) * len(chosen)), len(chosen))
    formula = forest.model.encoding.formula
    used = training.frame.columns.isin([*formula.whole.names(), *formula.dot])
    frame = training.frame.loc[:, used].take(training.rows[chosen[row]])
    frame = with_columns(frame, {name: points[name].array.take(point) for name in points})
    eta = fixed_part(forest, frame, coefficients(forest, frame))
    if offset:
        eta = eta + problem.offset[chosen[row]]
    shape = [len(each.values) if each else 1 for each in (panels, curves, x)]
    mu = problem.family.mean(eta).reshape(*shape, -1)
    means = np.average(mu, axis=-1, weights=weights)
    return Dependence(panels, curves, x, means, n_rows)
