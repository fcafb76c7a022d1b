"""Training data as checked arrays. The layers after this one can trust them."""

import copy
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.families import Family
from glmmtree.formula import limits
from glmmtree.formula.columns import check_magnitude
from glmmtree.formula.curves import with_parameters
from glmmtree.formula.encoding import (
    Encoding,
    Group,
    Variable,
    fixed_columns,
    formula_offset,
    group_labels,
    random_columns,
)
from glmmtree.formula.evaluate import SHADOWS, Evaluator
from glmmtree.formula.facts import FACTS, row_facts
from glmmtree.formula.frame import Table
from glmmtree.formula.functions import CONSTANTS
from glmmtree.formula.parts import Formula, Grouping
from glmmtree.formula.residual_columns import Residuals, read_residuals
from glmmtree.formula.response import Response, read_response
from glmmtree.formula.rows import complete_rows
from glmmtree.formula.syntax import Expr
from glmmtree.formula.text import check_text, numbers_only
from glmmtree.formula.values import Labels, Memory, as_labels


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
    residuals: Residuals | None


def build_design(
    formula: Formula,
    frame: pd.DataFrame,
    family: Family,
    per_row: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
    missing: str | None = None,
) -> Design:
    """Encode training data. `per_row` may give weights, offset, cluster and ranefstart.

    `missing` is "keep" or "drop" for gaps in partitioning variables, or None if there is no choice.
    """
    table = Table(frame)
    shadows = {name: True for name in CONSTANTS if name in table.names}
    memory: dict[str, Memory] = {SHADOWS: shadows} if shadows else {}
    evaluator = Evaluator(table, memory, functions, training=True)
    if "-" in formula.whole.text and not formula.curve:
        # A name after a minus is looked up too, so that a misspelling cannot keep a variable in.
        for expression in _without_dot(formula.whole):
            evaluator.columns_of(expression)
    everything = range(len(formula.partition))
    return _build(formula, evaluator, family, per_row, None, everything, missing)


def rebuild_design(
    encoding: Encoding,
    frame: pd.DataFrame,
    family: Family,
    per_row: Mapping[str, Any],
    needed: Collection[int],
) -> Design:
    """Encode other training data with the same columns, and the partitioning variables `needed`."""
    memory = copy.deepcopy(encoding.memory)
    evaluator = Evaluator(Table(frame), memory, encoding.functions, training=True, refit=True)
    missing = "keep" if encoding.keeps_gaps else None
    return _build(encoding.formula, evaluator, family, per_row, encoding, needed, missing)


def redesign(
    formula: Formula,
    earlier: Encoding,
    table: Table,
    family: Family,
    per_row: Mapping[str, Any],
    functions: Mapping[str, Callable[..., Any]],
    needed: Collection[int],
) -> Design:
    """Encode another model. Its partitioning variables, and any old terms, keep their coding."""
    if formula.partition != earlier.formula.partition:
        raise GLMMTreeError(
            "refit() keeps the splits, so the partitioning variables must stay as they are. Leave "
            "that part out, as in '. ~ . + age', or search again with update()."
        )
    memory = copy.deepcopy(earlier.memory)
    memory.setdefault(SHADOWS, {}).update({n: True for n in CONSTANTS if n in table.names})
    evaluator = Evaluator(table, memory, functions, training=True)
    missing = "keep" if earlier.keeps_gaps else None
    return _build(formula, evaluator, family, per_row, earlier, needed, missing)


def _without_dot(expression: Expr) -> list[Expr]:
    if "." not in expression.names():
        return [expression]
    return [kept for part in expression.parts for kept in _without_dot(part)]


def _build(
    formula: Formula,
    evaluator: Evaluator,
    family: Family,
    per_row: Mapping[str, Any],
    earlier: Encoding | None,
    needed: Collection[int],
    missing: str | None,
) -> Design:
    given = {name: value for name, value in per_row.items() if value is not None}
    # What functions would learn before the incomplete rows are gone must be forgotten.
    unchecked = replace(evaluator, memory=dict(evaluator.memory), training=False)
    table, arguments, dropped = complete_rows(unchecked, formula, needed, given, missing)
    evaluator = replace(evaluator, table=table)
    cluster = arguments.pop("cluster", None)
    numbers = {name: numbers_only(column, name).floats for name, column in arguments.items()}
    weights = numbers["weights"] if "weights" in numbers else np.ones(table.n)
    response = _response(formula.response, evaluator, family, weights, earlier)
    local, shared = fixed_columns(formula, evaluator)
    groups = [_group(grouping, evaluator) for grouping in formula.groupings]
    variables, partition = _partition(formula, evaluator, earlier, needed, missing == "keep")
    offset = formula_offset(formula, evaluator)
    if formula.offsets:
        check_magnitude(offset, formula.offsets[0].text)
    if counts_as_offset(formula, given.get("offset")):
        offset += numbers["offset"]
    residuals = read_residuals(formula, evaluator, response.y, [codes for _, (codes, _) in groups])
    clusters = None if cluster is None else as_labels(cluster).codes
    evaluator.memory.pop(FACTS, None)  # those of an earlier fit's rows
    if facts := row_facts(family, response, offset, clusters, dropped):
        evaluator.memory[FACTS] = facts
    encoding = Encoding(
        formula,
        evaluator.memory,
        evaluator.functions,
        response.labels,
        local.names,
        shared.names,
        tuple(group for group, _ in groups),
        variables,
        missing == "keep",
        residuals.labels if residuals else (),
        response.numbered,
    )
    random = [arrays for _, arrays in groups]
    if formula.curve:
        encoding = with_parameters(encoding, formula.curve)
        # The columns of a curve's random effects depend on the estimates.
        random = [(random[0][0], np.full((len(formula.curve.effects), table.n), np.nan))]
    return Design(
        encoding,
        table.frame,
        np.arange(table.n) if table.rows is None else table.rows,
        response,
        offset,
        local.values,
        shared.values,
        random,
        partition,
        clusters,
        numbers.get("ranefstart"),
        residuals,
    )


def counts_as_offset(formula: Formula, offset: Any) -> bool:
    """Whether `offset=` adds something: a column that is also in an offset() term counts once."""
    written = [term.parts[0].label for term in formula.offsets if term.parts]
    return offset is not None and not (isinstance(offset, str) and offset in written)


def _response(
    expression: Expr, evaluator: Evaluator, family: Family, weights: Floats, old: Encoding | None
) -> Response:
    name, n = expression.label, evaluator.table.n
    labels = old.response_labels if old else ()
    value = evaluator.value(expression)
    if family.has_categories and expression.kind == "name":
        value = evaluator.table[str(expression.value)]  # with its empty categories
    response = read_response(value, name, family, weights, labels)
    if response.y.min() == response.y.max():
        raise GLMMTreeError(
            f"The response '{name}' is constant in the {n} rows used, so there is nothing to "
            "model. Check the column and any filtering."
        )
    check_magnitude(response.y, name)
    return response


def _partition(
    formula: Formula,
    evaluator: Evaluator,
    earlier: Encoding | None,
    needed: Collection[int],
    keep: bool,
) -> tuple[tuple[Variable, ...], Floats]:
    m, n = len(formula.partition), evaluator.table.n
    if m * n > limits.CELLS:
        raise GLMMTreeError(
            f"{m:,} partitioning variables of {n:,} rows are more than {limits.CELLS:,} cells, "
            "the limit. Use fewer variables."
        )
    values = np.empty((m, n))
    if earlier:
        for j in range(m):
            values[j] = earlier.partition_values(evaluator, j) if j in needed else np.nan
        return earlier.variables, values
    read = _with_gaps if keep else _variable
    variables = []
    for j, expression in enumerate(formula.partition):
        variable, values[j] = read(expression, evaluator)
        variables.append(variable)
    return tuple(variables), values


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
    group = Group(grouping.name, labels.levels, columns.names, widths)
    return group, (labels.codes, columns.values)


def _with_gaps(expression: Expr, evaluator: Evaluator) -> tuple[Variable, Any]:
    """A variable is missing wherever a column behind it is. Its functions see the other rows."""
    table = evaluator.table
    missing = {name: table[name].missing() for name in evaluator.columns_of(expression)}
    gaps = tuple(name for name, rows in missing.items() if rows.any())
    if not gaps:
        return _variable(expression, evaluator)
    known = np.flatnonzero(~np.any(list(missing.values()), axis=0))
    values = np.full(table.n, np.nan)
    if not len(known):
        warn(f"The partitioning variable '{expression.label}' is missing in every row used.")
        return Variable(expression.label, gaps=gaps), values
    variable, values[known] = _variable(expression, replace(evaluator, table=table.take(known)))
    rows = slice(None) if table.rows is None else table.rows
    blanks = [n for n in gaps if (table.frame[n].notna().to_numpy()[rows] & missing[n]).any()]
    return replace(variable, gaps=gaps, blanks=tuple(blanks)), values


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
