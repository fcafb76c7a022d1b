"""A model's regressors as columns of the data, and the values that users give for them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.evaluate import UNITS
from glmmtree.formula.frame import Table
from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import Term
from glmmtree.formula.values import Labels, Numbers, as_labels, level_key
from glmmtree.results.record import Record, Training

_MOST_COMBINATIONS = 100_000
_EXAMPLES = {
    "numbers": "a numeric value, such as 2.5",
    "durations": "a duration, such as '3 days'",
    "dates": "a date, such as '2024-03-01'",
    "dates with a time zone": "a date with its zone, such as '2024-03-01 00:00+01:00'",
}


def columns_read(encoding: Encoding, expressions: Iterable[Expr]) -> list[str]:
    """The data's columns behind some of a formula's variables."""
    names = dict.fromkeys(encoding.formula.names())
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
    count = prod(sizes)
    if count > _MOST_COMBINATIONS:
        raise GLMMTreeError(
            f"`at` has {count:,} combinations; the limit is {_MOST_COMBINATIONS:,}."
        )
    pairs = zip(lists.items(), np.indices(sizes).reshape(len(sizes), count), strict=True)
    columns = {name: values.array.take(positions) for (name, values), positions in pairs}
    return pd.DataFrame(columns, pd.RangeIndex(count))


def term_columns(encoding: Encoding) -> dict[Term, list[int]]:
    """The columns of each term of the node model, known by their names."""
    if encoding.formula.curve:  # each parameter is a term
        return {(Expr(name, "name", name),): [j] for j, name in enumerate(encoding.local_names)}
    terms = encoding.formula.local.with_intercept
    patterns = [
        ":".join(re.escape(v.label) + r"(\[.*\])?" for v in term) or "Intercept" for term in terms
    ]
    found: dict[Term, list[int]] = {term: [] for term in terms}
    for j, name in enumerate(encoding.local_names):
        # "a[T.x]:b[T.y]" could be a's too; terms come in order of length, so the last is right.
        last = max(i for i, each in enumerate(patterns) if re.fullmatch(each, name, re.DOTALL))
        found[terms[last]].append(j)
    return found
