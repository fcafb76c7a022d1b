"""Which training rows are used, and the arguments that have a value for each of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from glmmtree.arrays import Bools
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.formula.columns import check_magnitude
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table
from glmmtree.formula.syntax import Expr
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import Basis, Column, Numbers


def complete_rows(
    evaluator: Evaluator, response: Expr, used: list[Expr], given: Mapping[str, Any]
) -> tuple[Table, dict[str, Column]]:
    """Drop the rows with missing values or no weight, everywhere, with one warning.

    Returns the table and the per-row arguments `given`, both on the rows that are left.
    """
    table = evaluator.table
    columns = {name: table[name] for term in used for name in evaluator.columns_of(term)}
    if not table.n:
        raise GLMMTreeError("The data has no rows. Check how it was read and filtered.")
    labels = {name: value if isinstance(value, str) else name for name, value in given.items()}
    arguments = {name: _argument(table, name, given[name], labels[name]) for name in given}
    columns |= {labels[name]: column for name, column in arguments.items()}
    reasons = {f"missing {name!r}": column.missing() for name, column in columns.items()}
    if isinstance(weights := arguments.get("weights"), Numbers):
        reasons["zero weight"] = weights.values == 0
    is_counts = response.kind == "call" and response.value == "cbind"
    if is_counts and isinstance(counts := evaluator.value(response), Basis):
        reasons["no trials"] = (counts.values == 0).all(axis=0)
    table, arguments = _drop(table, arguments, {k: v for k, v in reasons.items() if v.any()})
    for name, column in arguments.items():
        if name != "cluster" and isinstance(column, Numbers):
            check_magnitude(column.floats, labels[name])
    return table, arguments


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


def _drop(
    table: Table, arguments: dict[str, Column], reasons: dict[str, Bools]
) -> tuple[Table, dict[str, Column]]:
    if not reasons:
        return table, arguments
    keep = np.flatnonzero(~np.any(list(reasons.values()), axis=0))
    detail = ", ".join(f"{reason}: {rows.sum()}" for reason, rows in reasons.items())
    if not len(keep):
        raise GLMMTreeError(f"No rows are left of {table.n} ({detail}). Leave those columns out.")
    warn(f"Dropped {table.n - len(keep)} of {table.n} rows ({detail}).")
    return table.take(keep), {name: column.take(keep) for name, column in arguments.items()}
