"""Which training rows are used, and the arguments that have a value for each of them."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from glmmtree.arrays import Bools, Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.formula.columns import check_magnitude
from glmmtree.formula.encoding import group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table
from glmmtree.formula.parts import Formula
from glmmtree.formula.syntax import Expr
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import Basis, Column, Labels, Numbers, as_labels


def complete_rows(
    evaluator: Evaluator,
    formula: Formula,
    needed: Collection[int],
    given: Mapping[str, Any],
    missing: str | None,
) -> tuple[Table, dict[str, Column], dict[str, int]]:
    """Drop the rows with missing values or no weight, everywhere, with one warning.

    Gaps in the partitioning variables `needed` count unless `missing` is "keep". Returns the table
    and the per-row arguments `given`, both on the rows that are left, and the rows by reason.
    """
    table, response = evaluator.table, formula.response
    columns = _columns_behind(formula.model_variables(), evaluator)
    partition = _columns_behind([formula.partition[j] for j in needed], evaluator)
    if not table.n:
        raise GLMMTreeError("The data has no rows. Check how it was read and filtered.")
    labels = {name: value if isinstance(value, str) else name for name, value in given.items()}
    arguments = {name: _argument(table, name, given[name], labels[name]) for name in given}
    columns |= {labels[name]: column for name, column in arguments.items()}
    reasons = {f"missing {name!r}": column.missing() for name, column in columns.items()}
    weights = arguments.get("weights")
    if isinstance(weights, Numbers):
        reasons["zero weight"] = weights.values == 0
    counts = evaluator.value(response) if formula.has_tallies else None
    if isinstance(counts, Basis):
        reasons["no trials"] = (counts.values == 0).all(axis=0)
    gaps = {f"missing {name!r}": c.missing() for name, c in partition.items() if missing != "keep"}
    if found := {reason: rows for reason, rows in (reasons | gaps).items() if rows.any()}:
        keep, detail = _rows_left(found)
        if "cluster" in arguments:
            groups = {labels["cluster"]: as_labels(arguments["cluster"])}
        else:
            groups = {each.name: group_labels(each, evaluator) for each in formula.groupings}
        advice = ""
        spared = table.n - len(keep) - np.any([*reasons.values()], axis=0).sum()
        if missing and spared:
            advice = (
                f' With missing="keep", the {spared} rows whose only gaps are in partitioning '
                "variables would stay."
            )
        if not len(keep):
            raise GLMMTreeError(
                f"No rows are left of {table.n} ({detail}). Check how those columns were read and "
                f"coded, or leave them out.{advice}"
            )
        lost = _lost_groups(groups, keep)
        warn(f"Dropped {table.n - len(keep)} of {table.n} rows ({detail}).{lost}{advice}")
        table = table.take(keep)
        arguments = {name: column.take(keep) for name, column in arguments.items()}
    for name, column in arguments.items():
        if name != "cluster" and isinstance(column, Numbers):
            check_magnitude(column.floats, labels[name])
    return table, arguments, {reason: int(rows.sum()) for reason, rows in found.items()}


def _columns_behind(terms: list[Expr], evaluator: Evaluator) -> dict[str, Column]:
    return {name: evaluator.table[name] for term in terms for name in evaluator.columns_of(term)}


def _argument(table: Table, name: str, value: Any, label: str) -> Column:
    column = table.per_row(name, value)
    if name != "cluster":
        column = numbers_only(column, label)
    if not isinstance(column, Numbers):
        return column
    subject = f"`{name}`" + (f" ('{label}')" if label != name else "")
    if np.isinf(column.values).any():
        raise GLMMTreeError(f"{subject} has infinite values. Correct or drop those rows.")
    if name == "weights" and (column.values < 0).any():
        raise GLMMTreeError(
            f"{subject} has the negative value {np.nanmin(column.values):g}. "
            "Weights must be 0 or more."
        )
    return column


def _rows_left(reasons: dict[str, Bools]) -> tuple[Ints, str]:
    """The rows to which no reason applies, and how many each one applies to."""
    counts = np.sum(list(reasons.values()), axis=0)
    detail = ", ".join(f"{reason}: {rows.sum()}" for reason, rows in reasons.items())
    if counts.max() > 1:
        detail += "; some rows have more than one of these"
    return np.flatnonzero(counts == 0), detail


def _lost_groups(groups: dict[str, Labels], keep: Ints) -> str:
    """A sentence about the subjects, or other finest groups, that have no row left."""
    if not groups:
        return ""
    name = max(groups, key=lambda name: len(groups[name].levels))
    total = len(groups[name].levels)
    lost = total - len(groups[name].take(keep).compact().levels)
    return f" That loses {lost} of the {total} groups of {name!r}." if lost else ""
