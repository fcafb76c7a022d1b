"""Training data as checked arrays. The layers after this one can trust them."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula import limits
from glmmtree.formula.columns import numbers_only
from glmmtree.formula.encoding import (
    Encoding,
    Group,
    Variable,
    fixed_columns,
    formula_offset,
    group_labels,
    random_columns,
)
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table, check_text
from glmmtree.formula.parts import Formula, Grouping
from glmmtree.formula.response import Response, read_response
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Basis, Column, Labels, as_labels


@dataclass(frozen=True)
class Design:
    """The n rows that are used, which are `rows` of `frame`.

    Attributes
    ----------
    local, shared : (k, n), (g, n)
        The node model's columns and the global ones.
    random : list of ((n,), (q, n))
        For each grouping factor, the rows' groups and the random-effect columns.
    partition : (m, n)
        The partitioning variables: numbers or level codes.
    start : (n,) or None
        A `ranefstart` given row by row.
    """

    encoding: Encoding
    frame: pd.DataFrame
    rows: Ints
    response: Response
    offset: Floats
    local: Floats
    shared: Floats
    random: list[tuple[Ints, Floats]]
    partition: Floats
    cluster: Ints | None
    start: Floats | None


def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    family: str,
    per_row: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
) -> Design:
    """Encode training data. `per_row` may give weights, offset, cluster and ranefstart."""
    table = Table(frame)
    # A name after a minus is looked up too, so that a misspelling cannot keep a variable in.
    Evaluator(table, {}, functions, True).columns_of(_without_dot(formula.whole))
    return _build(formula, table, family, per_row, functions, None, range(len(formula.partition)))


def rebuild_design(
    encoding: Encoding,
    frame: pd.DataFrame,
    family: str,
    per_row: Mapping[str, Any],
    needed: Collection[int],
) -> Design:
    """Encode other training data with the same columns, and the partitioning variables `needed`."""
    table = Table(frame)
    return _build(encoding.formula, table, family, per_row, encoding.functions, encoding, needed)


def _without_dot(whole: Expr) -> Expr:
    def prune(expression: Expr) -> tuple[Expr, ...]:
        if "." not in expression.names():
            return (expression,)
        return tuple(kept for part in expression.parts for kept in prune(part))

    return Expr(whole.text, "brackets", "", prune(whole))


def _build(
    formula: Formula,
    table: Table,
    family: str,
    per_row: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
    earlier: Encoding | None,
    needed: Collection[int],
) -> Design:
    memory = copy.deepcopy(earlier.memory) if earlier else {}
    given = {name: value for name, value in per_row.items() if value is not None}
    used = [*formula.model_variables(), *(formula.partition[j] for j in needed)]
    table, arguments = _complete_rows(Evaluator(table, {}, functions, False), formula, used, given)
    evaluator = Evaluator(table, memory, functions, training=True)
    weights = _numbers(arguments, given, "weights")
    response = read_response(
        evaluator.value(formula.response),
        formula.response.label,
        family,
        np.ones(table.n) if weights is None else weights,
        earlier.response_labels if earlier else (),
    )
    if response.y.min() == response.y.max():
        raise GLMMTreeError(
            f"The response '{formula.response.label}' is constant in the {table.n} rows used, so "
            "there is nothing to model. Check the column and any filtering."
        )
    local, shared = fixed_columns(formula, evaluator)
    groups = [_group(grouping, evaluator) for grouping in formula.groupings]
    partition = np.full((len(formula.partition), table.n), np.nan)
    variables = list(earlier.variables) if earlier else []
    for j in needed:
        if earlier:
            partition[j] = earlier.partition_values(evaluator, j)
        else:
            variable, partition[j] = _variable(formula.partition[j], evaluator)
            variables.append(variable)
    offset = formula_offset(formula, evaluator)
    if (extra := _numbers(arguments, given, "offset")) is not None:
        offset += extra * counts_as_offset(formula, given["offset"])
    names, kept = (local.names, shared.names), tuple(group for group, _ in groups)
    return Design(
        Encoding(formula, memory, functions, response.labels, *names, kept, tuple(variables)),
        table.frame,
        np.arange(table.n) if table.rows is None else table.rows,
        response,
        offset,
        local.values,
        shared.values,
        [arrays for _, arrays in groups],
        partition,
        as_labels(arguments["cluster"]).codes if "cluster" in arguments else None,
        _numbers(arguments, given, "ranefstart"),
    )


def counts_as_offset(formula: Formula, offset: Any) -> bool:
    """Whether `offset=` adds something: a column that is also in an offset() term counts once."""
    written = [term.parts[0].label for term in formula.offsets if term.parts]
    return offset is not None and not (isinstance(offset, str) and offset in written)


def _numbers(arguments: dict[str, Column], given: Mapping[str, Any], name: str) -> Floats | None:
    if name not in arguments:
        return None
    label = given[name] if isinstance(given[name], str) else name
    values = numbers_only(arguments[name], label).floats
    if np.isinf(values).any():
        raise GLMMTreeError(
            f"`{name}` ('{label}') has infinite values. Correct or drop those rows."
        )
    if name == "weights" and (values < 0).any():
        raise GLMMTreeError(
            f"`weights` ('{label}') has the negative value {np.nanmin(values):g}. Weights must be 0 or more."
        )
    return values


def _complete_rows(
    evaluator: Evaluator, formula: Formula, used: list[Expr], given: Mapping[str, Any]
) -> tuple[Table, dict[str, Column]]:
    """Drop the rows with missing values or no weight, everywhere, with one warning."""
    table = evaluator.table
    columns = {name: table[name] for term in used for name in evaluator.columns_of(term)}
    arguments = {name: table.per_row(name, value) for name, value in given.items()}
    columns |= {v if isinstance(v, str) else k: arguments[k] for k, v in given.items()}
    if not table.n:
        raise GLMMTreeError("The data has no rows. Check how it was read and filtered.")
    reasons = {f"missing {name!r}": column.missing() for name, column in columns.items()}
    if (weights := _numbers(arguments, given, "weights")) is not None:
        reasons["zero weight"] = weights == 0
    if formula.response.kind == "call" and formula.response.value == "cbind":
        counts = evaluator.value(formula.response)
        if isinstance(counts, Basis):
            reasons["no trials"] = (counts.values == 0).all(axis=0)
    reasons = {reason: rows for reason, rows in reasons.items() if rows.any()}
    if not reasons:
        return table, arguments
    keep = np.flatnonzero(~np.any(list(reasons.values()), axis=0))
    detail = ", ".join(f"{reason}: {rows.sum()}" for reason, rows in reasons.items())
    if not len(keep):
        raise GLMMTreeError(f"No rows are left of {table.n} ({detail}). Leave those columns out.")
    warn(f"Dropped {table.n - len(keep)} of {table.n} rows ({detail}).")
    return table.take(keep), {name: column.take(keep) for name, column in arguments.items()}


def _group(grouping: Grouping, evaluator: Evaluator) -> tuple[Group, tuple[Ints, Floats]]:
    labels = group_labels(grouping, evaluator)
    columns, widths = random_columns(grouping, evaluator)
    if len(labels.levels) < 2:
        raise GLMMTreeError(
            f"The grouping factor '{grouping.name}' has only one group, {listing(labels.levels)}. "
            "Random effects need at least two; without them, use lmtree or glmtree."
        )
    if len(set(columns.names)) < len(columns.names):
        twice = next(name for name in columns.names if columns.names.count(name) > 1)
        raise GLMMTreeError(
            f"The random effect '{twice}' of '{grouping.name}' is given twice. Keep one; a term "
            f"without an intercept is written (0 + time | {grouping.name})."
        )
    return Group(grouping.name, labels.levels, columns.names, widths), (
        labels.codes,
        columns.values,
    )


def _variable(expression: Expr, evaluator: Evaluator) -> tuple[Variable, Any]:
    value, name = evaluator.column(expression, "a partitioning variable"), expression.label
    if not isinstance(value, Labels):
        if value.kind != "boolean":
            return Variable(name, kind=value.kind, zone=value.zone), value.values
        value = as_labels(value)
    check_text(value, name)
    if len(value.levels) > limits.LEVELS:
        raise GLMMTreeError(
            f"The partitioning variable '{name}' has {len(value.levels):,} levels; the limit is "
            f"{limits.LEVELS:,}. If it is an identifier, leave it out; otherwise merge levels."
        )
    plain = all(isinstance(level, str | int | float) for level in value.levels.tolist())
    return Variable(name, value.levels, value.ordered, as_text=not plain), value.codes
