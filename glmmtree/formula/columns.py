"""Design columns for a list of terms, as R's `model.matrix` makes them.

formulaic codes and names the categories. The products are taken here, because for terms such as
`a:b` without main effects its rule gives other columns than R's.
"""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula import limits
from glmmtree.formula.contrasts import contrast_matrix, fully_coded
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import Term, Terms, term_label
from glmmtree.formula.text import check_text, numbers_only
from glmmtree.formula.values import Basis, Labels, Memory, Numbers, as_labels, level_key

_Value: TypeAlias = Numbers | Labels | Basis


class Matrix(NamedTuple):
    """The `values`, (c, n), of named columns, and the term behind each; () is the intercept."""

    values: Floats
    names: tuple[str, ...]
    terms: tuple[Term, ...]


def build_matrix(
    part: Terms, evaluator: Evaluator, most: int, after: tuple[Term, ...] = ()
) -> Matrix:
    """The columns of one part, in R's order, if there are no more than `most`.

    They are coded to follow the terms `after`, whose columns are built elsewhere. A row with a
    missing value is NaN.
    """
    n, terms = evaluator.table.n, part.with_intercept
    if not terms:
        return Matrix(np.empty((0, n)), (), ())
    _check_size(terms, [1] * len(terms), n, most)
    values = {v: _regressor(v, evaluator) for v in dict.fromkeys(v for t in terms for v in t)}
    factors = {v for term in after + terms for v in term if _key(v) in evaluator.memory}
    full = fully_coded(after + terms, factors)[len(after) :]
    coded = [
        [(v, values[v], v in own) for v in term] for term, own in zip(terms, full, strict=True)
    ]
    widths = [prod(_width(value, is_full) for _, value, is_full in term) for term in coded]
    _check_size(terms, widths, n, most)
    matrix = np.ones((sum(widths), n))
    names: list[str] = []
    for term in coded:
        names += _multiply([_columns(*variable) for variable in term], matrix[len(names) :])
    if evaluator.training:
        _check_columns(matrix, names)
    sources = tuple(term for term, width in zip(terms, widths, strict=True) for _ in range(width))
    return Matrix(matrix, tuple(names), sources)


def _key(variable: Expr) -> str:
    return f"levels of {variable.text}"


def _regressor(variable: Expr, evaluator: Evaluator) -> _Value:
    """A variable's values, of the kind and with the levels that it had in the first fit."""
    value, name = evaluator.value(variable), variable.label
    if variable.kind == "name":
        evaluator.check_unit(str(variable.value))
    if isinstance(value, Basis):
        return value
    if evaluator.learns and _key(variable) not in evaluator.memory:
        if isinstance(value, Labels):
            evaluator.memory[_key(variable)] = _learn_levels(value, variable)
        elif value.kind == "boolean":
            evaluator.memory[_key(variable)] = {"coding": "boolean"}
    known = evaluator.memory.get(_key(variable))
    if known is None or known["coding"] == "boolean":
        return numbers_only(value, name)
    labels = as_labels(value)
    codes = labels.codes_in(known["levels"])
    if unseen := labels.unmatched(codes):
        raise GLMMTreeError(
            f"'{name}' has the level {listing(unseen)}, which the model has not seen. "
            f"It knows {listing(known['levels'])}. Recode or drop those rows."
        )
    levels = pd.Index(known["levels"], dtype=object)
    return replace(labels, codes=codes, levels=levels, contrast=known["coding"])


def _learn_levels(value: Labels, variable: Expr) -> Memory:
    name, coding = variable.label, value.contrast or ("poly" if value.ordered else "treatment")
    if check_text(value, name):
        warn(
            f"The column {name!r} holds digits as text, and is used as a category. "
            f"Convert it to numbers, or write factor({variable.text}) to confirm."
        )
    if len(value.levels) < 2:
        raise GLMMTreeError(
            f"'{name}' has only the level {listing(value.levels)}, so it has no "
            "effect to estimate. Remove it from the formula."
        )
    if coding == "poly" and len(value.levels) > limits.POLYNOMIAL_LEVELS:
        raise GLMMTreeError(
            f"'{name}' has {len(value.levels):,} ordered levels; the limit for polynomial "
            f"contrasts is {limits.POLYNOMIAL_LEVELS}. Use it as a number, or in a spline."
        )
    return {"levels": list(map(level_key, value.levels.tolist())), "coding": coding}


def _width(value: _Value, is_full: bool) -> int:
    if isinstance(value, Basis):
        return len(value.values)
    n_levels = len(value.levels) if isinstance(value, Labels) else 2  # a number counts as a boolean
    return n_levels if is_full else n_levels - 1


def _columns(variable: Expr, value: _Value, is_full: bool) -> list[tuple[str, Floats]]:
    """One variable's named columns. As in R, a boolean is a factor of two levels."""
    name = variable.label
    if isinstance(value, Basis):
        names = value.names or range(1, len(value.values) + 1)
        return [(f"{name}[{j}]", row) for j, row in zip(names, value.values, strict=True)]
    if isinstance(value, Numbers):
        x = value.floats
        return [(f"{name}[False]", 1 - x), (f"{name}[True]", x)] if is_full else [(name, x)]
    coding = "full" if is_full else str(value.contrast)
    matrix, suffixes = contrast_matrix(coding, value.levels.tolist())
    # The code of a missing value is -1, which takes the NaN at the end.
    rows = (np.append(row, np.nan).take(value.codes) for row in matrix)
    return [(name + suffix, row) for suffix, row in zip(suffixes, rows, strict=True)]


def _multiply(variables: list[list[tuple[str, Floats]]], out: Floats) -> list[str]:
    """Multiply a term's columns into the ones of `out`, the first variable varying fastest."""
    names = []
    with np.errstate(over="ignore", invalid="ignore"):
        for row, choice in zip(out, product(*reversed(variables)), strict=False):
            for _, column in choice:
                row *= column
            names.append(":".join(name for name, _ in reversed(choice)) or "Intercept")
    return names


def _check_size(terms: tuple[Term, ...], widths: list[int], n: int, most: int) -> None:
    total = sum(widths)
    if total <= most and total * n <= limits.CELLS:
        return
    widest = term_label(terms[widths.index(max(widths))])
    # The product of many widths can be too long to print.
    count = f"{total:,}" if total < 10**15 else "countless"
    raise GLMMTreeError(
        f"The formula asks for {count} columns of {n:,} rows in one part"
        + (f", mostly for '{widest}'" if 2 * max(widths) > total else "")
        + f". The limit is {most:,} columns and {limits.CELLS:,} cells. Is a grouping factor or a "
        "partitioning variable misplaced?"
    )


def _check_columns(matrix: Floats, names: list[str]) -> None:
    if len(set(names)) < len(names):
        twice = Counter(names).most_common(1)[0][0]
        raise GLMMTreeError(f"Two coefficients would be called {twice!r}. Rename that column.")
    for name, column in zip(names, matrix, strict=True):
        check_magnitude(column, name)


def check_magnitude(values: Floats, name: str) -> None:
    """Refuse training values whose sums of squares would overflow or vanish."""
    size = max(values.max(), -values.min())
    if size and not 1 / limits.MAGNITUDE <= size <= limits.MAGNITUDE:
        raise GLMMTreeError(
            f"The values of '{name}' reach {size:.3g}, outside the limits of "
            f"{1 / limits.MAGNITUDE:g} to {limits.MAGNITUDE:g}. Rescale them."
        )
