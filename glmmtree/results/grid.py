"""A model's means at chosen values of some regressors, averaged over each leaf's other values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.encoding import Encoding, fixed_columns, random_columns
from glmmtree.formula.evaluate import UNITS
from glmmtree.formula.frame import Table, with_columns
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Labels, Numbers, as_labels, level_key
from glmmtree.inference.averages import Rows, pooled
from glmmtree.inference.wald import Sampling, Targets
from glmmtree.results.record import Record, Training

_MOST_ROWS = 200_000  # evaluated at once
_MOST_COMBINATIONS = 100_000
_EXAMPLES = {
    "numbers": "a numeric value, such as 2.5",
    "durations": "a duration, such as '3 days'",
    "dates": "a date, such as '2024-03-01'",
    "dates with a time zone": "a date with its zone, such as '2024-03-01 00:00+01:00'",
}


def columns_read(encoding: Encoding, expressions: Iterable[Expr]) -> list[str]:
    """The data's columns behind some of a formula's variables."""
    names = dict.fromkeys([*encoding.formula.whole.names(), *encoding.formula.dot])
    evaluator = encoding.evaluator(Table(pd.DataFrame(columns=list(names))))
    return list(dict.fromkeys(name for e in expressions for name in evaluator.columns_of(e)))


def fixed_variables(encoding: Encoding) -> list[Expr]:
    """Those of the node model and of the global fixed effects."""
    return [*encoding.formula.local.variables, *encoding.formula.shared.variables]


def slope_variables(encoding: Encoding) -> list[Expr]:
    """Those with random slopes."""
    return [v for group in encoding.formula.groupings for t in group.terms for v in t.variables]


def check_regressor(record: Record, name: object, argument: str, known: Sequence[str]) -> None:
    """Raise unless `name` is among the `known` columns."""
    if isinstance(name, str) and name in known:
        return
    encoding = record.encoding
    if name in columns_read(encoding, encoding.formula.partition):
        raise GLMMTreeError(
            f"`{argument}` names {name!r}, which is only a partitioning variable: it acts through "
            "the leaves. Compare those, with means() or effects(between=True)."
        )
    hint = suggest(name, known) or " The model has none."
    raise GLMMTreeError(f"`{argument}` names {name!r}, which is not a regressor.{hint}")


def levels_of(record: Record, training: Training | None, name: str) -> list[Any] | None:
    """The values of a column that the model takes as categories, the reference first; or None."""
    encoding, keys = record.encoding, None
    for variable in fixed_variables(encoding):
        known = encoding.memory.get(f"levels of {variable.text}")
        if known and columns_read(encoding, [variable]) == [name]:
            calls = [variable]
            while calls[-1].kind == "call":
                calls.append(calls[-1].parts[0])
            if known["coding"] == "boolean" and variable.kind == "name":
                return [False, True]
            if known["coding"] != "boolean" and calls[-1].kind == "name":
                # A call with `labels=` remembers the column's own values.
                memories = [known, *(encoding.memory.get(call.text, {}) for call in calls)]
                keys = [memory["levels"] for memory in memories if "levels" in memory][-1]
    if keys is None and training is not None:
        column = Table(training.frame, training.rows)[name]
        if isinstance(column, Labels):
            return list(as_labels(column).levels)
    if keys is None:
        return None
    # A column that is a category in one term may be a number in another, so it keeps its type.
    try:
        return [_in_units(record, training, name, key) for key in keys]
    except ValueError:
        return list(keys)


def _in_units(record: Record, training: Training | None, name: str, value: Any) -> Any:
    """A value of a column of numbers, dates or durations, which may be given as text."""
    unit = record.encoding.memory.get(UNITS, {}).get(name)
    if unit is None or not isinstance(value, str):
        return value
    if unit == "numbers":
        return pd.to_numeric([value]).tolist()[0]
    if unit == "durations":
        return pd.Timedelta(value)
    date = pd.to_datetime(value, format="ISO8601")
    if unit == "dates" or date.tz is not None:
        return date
    column = None if training is None else Table(training.frame, training.rows)[name]
    if not isinstance(column, Numbers):
        raise ValueError("the time zone is not known")
    return date.tz_localize(column.zone)


def read_values(record: Record, training: Training | None, name: str, given: Any) -> list[Any]:
    """One value of a column or several, as a checked list."""
    values = list(given) if is_list_like(given) else [given]
    if not values or any(is_list_like(value) or pd.isna(value) for value in values):
        raise GLMMTreeError(f"Give {name!r} one value or a list of them, with none missing.")
    levels = levels_of(record, training, name)
    if levels is None:
        return [_read_value(record, training, name, value) for value in values]
    by_key = {level_key(level): level for level in levels}
    if unknown := [v for v in values if v not in levels and level_key(v) not in by_key]:
        raise GLMMTreeError(f"{name!r} has no level {unknown[0]!r}.{suggest(unknown[0], by_key)}")
    return [by_key[value] if isinstance(value, str) else value for value in values]


def _read_value(record: Record, training: Training | None, name: str, value: Any) -> Any:
    try:
        return _in_units(record, training, name, value)
    except ValueError:
        unit = record.encoding.memory[UNITS][name]
        raise GLMMTreeError(
            f"{name!r} holds {unit}, and {value!r} is not one. Write it as {_EXAMPLES[unit]}."
        ) from None


def combinations(record: Record, training: Training | None, at: Any) -> pd.DataFrame:
    """A row for each combination of the values in `at`, the last name varying fastest."""
    if not isinstance(at, Mapping | None):
        raise GLMMTreeError("`at` must be a dict from columns to values, such as {'time': [0, 4]}.")
    encoding, lists = record.encoding, {}
    known = columns_read(encoding, fixed_variables(encoding) + slope_variables(encoding))
    for name, values in (at or {}).items():
        check_regressor(record, name, "at", known)
        lists[name] = pd.Series(read_values(record, training, name, values))
    sizes = [len(values) for values in lists.values()]
    if (count := np.prod(sizes, dtype=float)) > _MOST_COMBINATIONS:
        raise GLMMTreeError(
            f"`at` has {count:,.0f} combinations; the limit is {_MOST_COMBINATIONS:,}."
        )
    pairs = zip(lists.items(), np.indices(sizes).reshape(len(sizes), int(count)), strict=True)
    columns = {name: values.array.take(positions) for (name, values), positions in pairs}
    return pd.DataFrame(columns, pd.RangeIndex(int(count)))


@dataclass(frozen=True)
class Grid:
    """Each leaf's distinct values of the regressors that `at` leaves out.

    Attributes
    ----------
    others, leaf, share : DataFrame, (n,), (n,)
        Those values, their leaf, and their share of its cases.
    variable : str or None
        If only the differences in this variable matter, so that terms without it can be left out.
    """

    record: Record
    sampling: Sampling
    response: bool
    at: pd.DataFrame
    others: pd.DataFrame
    leaf: Ints
    share: Floats
    variable: str | None

    def fixing(self, name: str, value: Any) -> "Grid":
        """With one more regressor held at a value."""
        return replace(self, at=with_columns(self.at, {name: value}))

    def means(self) -> Targets:
        """For each leaf and combination."""
        return self.each_block(lambda frame, cell: self.pool(frame, cell, 1.0))

    def each_block(self, measure: Callable[[pd.DataFrame, Ints], Targets]) -> Targets:
        """Measure a few combinations at a time, given their rows and each row's cell."""
        n, n_leaves, parts = len(self.leaf), self.sampling.n_leaves, []
        size = max(_MOST_ROWS // n, 1)
        for start in range(0, len(self.at), size):
            at = self.at.iloc[start : start + size]
            combination, row = np.divmod(np.arange(len(at) * n), n)
            frame = self.others.take(row).reset_index(drop=True)
            for name in at:
                frame[name] = at[name].array.take(combination)
            parts.append(measure(frame, combination * n_leaves + self.leaf[row]))
        by_leaf = np.arange(len(self.at) * n_leaves).reshape(-1, n_leaves).T.ravel()
        return Targets.join(parts).take(by_leaf)

    def pool(self, frame: pd.DataFrame, cell: Ints, factor: Floats | float) -> Targets:
        """Each cell's average of its rows' means times a `factor`."""
        encoding, repeats = self.record.encoding, len(frame) // len(self.leaf)
        evaluator = encoding.evaluator(Table(frame), in_days=True)
        matrices = fixed_columns(encoding.formula, evaluator)
        for matrix in matrices if self.variable else ():
            cancels = [all(self.variable not in v.names() for v in term) for term in matrix.terms]
            matrix.values[cancels] = 0
        groupings = encoding.formula.groupings if self.response else ()
        unseen = tuple(random_columns(grouping, evaluator)[0].values for grouping in groupings)
        rows = Rows(matrices[0].values, matrices[1].values, cell % self.sampling.n_leaves, unseen)
        weights = np.tile(self.share, repeats) * factor
        return pooled(self.sampling, rows, cell, weights, self.response)


def averaged_over(
    record: Record, variable: str, fixed: Iterable[str], is_slope: bool, response: bool
) -> list[str]:
    """The columns on which the effect of `variable` depends, apart from those that are `fixed`."""
    encoding, over = record.encoding, []
    is_bent = response and not record.family.is_linear
    for term in encoding.formula.local.terms + encoding.formula.shared.terms:
        columns = columns_read(encoding, term)
        if is_bent or variable in columns:
            own = [v for v in term if variable in v.names()]
            is_curve = is_bent or len(own) > 1 or any(v.kind != "name" for v in own)
            over += [name for name in columns if name != variable or (is_curve and is_slope)]
    return [name for name in dict.fromkeys(over) if name not in fixed]


def make_grid(
    record: Record,
    training: Training | None,
    sampling: Sampling,
    at: pd.DataFrame,
    response: bool,
    variable: str | None = None,
) -> Grid:
    """The grid for the mean, or for the effect of a `variable`, of the `response` or else of η."""
    encoding, formula = record.encoding, record.encoding.formula
    response = response and not record.family.is_linear
    variable = None if response else variable
    read = columns_read(encoding, fixed_variables(encoding) + slope_variables(encoding) * response)
    needed = read
    if variable is not None:
        terms = [columns_read(encoding, t) for t in formula.local.terms + formula.shared.terms]
        needed = [name for name in read if any(name in t and variable in t for t in terms)]
    needed = [name for name in needed if name not in at]
    n_leaves, spare = sampling.n_leaves, [name for name in read if name not in at]
    if training is None:
        if needed:
            raise GLMMTreeError(
                "This model was saved without its data, so it cannot average over "
                f"{listing(needed)}. Give values, as in at={{{needed[0]!r}: ...}}, or save with "
                "data=True."
            )
        others = pd.DataFrame(np.nan, range(n_leaves), spare)
        leaf: Ints = np.arange(n_leaves)
        share = np.ones(n_leaves)
    else:
        rows, leaf, share = _distinct(training, needed, n_leaves)
        others = training.frame[spare].take(training.rows.take(rows))
    return Grid(record, sampling, response, at, others, leaf, share, variable)


def _distinct(training: Training, names: list[str], n_leaves: int) -> tuple[Ints, Ints, Floats]:
    """A row for each leaf's distinct values of some columns. An empty leaf borrows the first."""
    table, codes = Table(training.frame, training.rows), training.leaf
    for name in names:
        labels = as_labels(table[name])
        codes = pd.factorize(codes * len(labels.levels) + labels.codes)[0]
    _, rows, codes = np.unique(codes, return_index=True, return_inverse=True)
    cases = training.problem.family.cases(training.problem.outcome)
    counts, sizes = np.bincount(codes, cases), np.bincount(training.leaf, cases, n_leaves)
    leaf = training.leaf.take(rows)
    empty = np.flatnonzero(sizes == 0)
    share = np.append(counts / sizes.take(leaf), np.ones(len(empty)))
    return np.append(rows, 0 * empty), np.append(leaf, empty), share
