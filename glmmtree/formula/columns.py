"""Design columns for a list of terms. formulaic codes the categories and interactions.

It never sees the user's text: it gets evaluated values under placeholder names.
"""

import re
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula import limits
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import check_text
from glmmtree.formula.syntax import Expr
from glmmtree.formula.terms import Term, Terms
from glmmtree.formula.values import Basis, Labels, Numbers, as_labels, level_key

_PLACEHOLDER = re.compile(r"(?:C\()?v(\d+)(?:, contr\.\w+\))?(?:\[([A-Z]\.)?(.*)\])?")


class Matrix(NamedTuple):
    """The `values`, (c, n), of named columns, and the term behind each; () is the intercept."""

    values: Floats
    names: tuple[str, ...]
    terms: tuple[Term, ...]

    def select(self, keep: list[int]) -> "Matrix":
        names, terms = [self.names[j] for j in keep], [self.terms[j] for j in keep]
        return Matrix(self.values[keep], tuple(names), tuple(terms))


def build_matrix(part: Terms, evaluator: Evaluator, most: int) -> Matrix:
    """The columns of one part, in R's order, if there are no more than `most`.

    A row with a missing value is NaN.
    """
    values = {variable: _regressor(variable, evaluator) for variable in part.variables}
    n, terms = evaluator.table.n, ((),) * (part.intercept is not False) + part.terms
    _check_size(terms, values, n, most)
    plain = {v: value.floats for v, value in values.items() if isinstance(value, Numbers)}
    if len(plain) < len(values) or any(len(term) > 1 for term in terms):
        return _with_formulaic(terms, values, n)
    # Plain numbers are their own columns. formulaic would take longer than a small fit does.
    columns = [plain[term[0]] if term else np.ones(n) for term in terms]
    names = tuple(term[0].label if term else "Intercept" for term in terms)
    return Matrix(np.array(columns).reshape(len(terms), n), names, terms)


def _regressor(variable: Expr, evaluator: Evaluator) -> Numbers | Labels | Basis:
    """A variable's values, with categories coded by the levels of the training data."""
    value, key = evaluator.value(variable), f"levels of {variable.text}"
    if evaluator.training and key not in evaluator.memory and isinstance(value, Labels):
        if check_text(value, variable.label):
            warn(
                f"The column {variable.label!r} holds digits as text, and is used as a category. "
                f"Convert it to numbers, or write factor({variable.text}) to confirm."
            )
        if len(value.levels) < 2:
            raise GLMMTreeError(
                f"'{variable.label}' has only the level {listing(value.levels)}, so it has no "
                "effect to estimate. Remove it from the formula."
            )
        coding = value.contrast or ("poly" if value.ordered else "treatment")
        evaluator.memory[key] = {"levels": list(map(level_key, value.levels)), "coding": coding}
    if key not in evaluator.memory or isinstance(value, Basis):
        if isinstance(value, Labels):
            return numbers_only(value, variable.label)
        return value
    known, labels = evaluator.memory[key], as_labels(value)
    codes = labels.codes_in(known["levels"])
    if (codes == -2).any():
        unseen = labels.levels[np.unique(labels.codes[codes == -2])]
        raise GLMMTreeError(
            f"'{variable.label}' has the level {listing(unseen)}, which the model has not seen. "
            f"It knows {listing(known['levels'])}. Recode or drop those rows."
        )
    return replace(labels, codes=codes, levels=pd.Index(known["levels"]), contrast=known["coding"])


def numbers_only(value: Numbers | Labels, name: str) -> Numbers:
    """Refuse text and categories where numbers are needed."""
    if isinstance(value, Numbers):
        return value
    if value.missing().all():
        return Numbers(np.full(len(value.codes), np.nan))
    check_text(value, name)
    raise GLMMTreeError(
        f"'{name}' must be numeric, but holds text or categories such as "
        f"{listing(value.levels[:3])}. Convert it to numbers."
    )


def _check_size(terms: tuple[Term, ...], values: dict[Expr, Any], n: int, most: int) -> None:
    def width(value: Any) -> int:
        if isinstance(value, Labels):
            return len(value.levels) - 1
        return len(value.values) if isinstance(value, Basis) else 1

    # A variable takes all its levels where the term without it is not in the model.
    present = {frozenset(term) for term in terms}
    widths = [
        prod(
            width(values[v])
            + (isinstance(values[v], Labels) and frozenset(term) - {v} not in present)
            for v in term
        )
        for term in terms
    ]
    if sum(widths) > most or sum(widths) * n > limits.CELLS:
        widest = ":".join(variable.label for variable in terms[widths.index(max(widths))])
        raise GLMMTreeError(
            f"The formula asks for {sum(widths):,} columns of {n:,} rows in one part, {max(widths):,} "
            f"of them for '{widest or 'Intercept'}'. The limit is {most:,} columns and "
            f"{limits.CELLS:,} cells. Is a grouping factor or a partitioning variable misplaced?"
        )


def _with_formulaic(terms: tuple[Term, ...], values: dict[Expr, Any], n: int) -> Matrix:
    from formulaic import Formula

    # One row more, of valid values, lets formulaic work on a table without rows.
    frame, context, symbols = {"rows": np.zeros(n + 1)}, {}, {}
    missing = np.zeros(n, bool)
    for i, (variable, value) in enumerate(values.items()):
        symbols[variable] = symbol = f"v{i}"
        if isinstance(value, Labels):
            missing |= value.missing()
            codes = np.append(np.maximum(value.codes, 0), 0)
            frame[symbol] = pd.Categorical.from_codes(codes, range(len(value.levels)))
            if value.contrast != "treatment":
                symbols[variable] = f"C({symbol}, contr.{value.contrast})"
        elif isinstance(value, Basis):
            context[symbol] = {str(j + 1): np.append(row, 0) for j, row in enumerate(value.values)}
        else:
            frame[symbol] = np.append(value.floats, 0)
    texts = [":".join(symbols[variable] for variable in term) or "1" for term in terms]
    built = Formula(texts, _ordering="none").get_model_matrix(
        pd.DataFrame(frame), context=context, na_action="ignore", output="numpy"
    )
    matrix = np.array(np.asarray(built).T[:, :n], float, order="C")
    matrix[:, missing] = np.nan
    slices = built.model_spec.term_slices.values()
    sources = [
        term for term, at in zip(terms, slices, strict=True) for _ in range(at.stop - at.start)
    ]
    names = [_name(name, list(values.items())) for name in built.model_spec.column_names]
    return Matrix(matrix, tuple(names), tuple(sources))


def _name(placeholder: str, variables: list[tuple[Expr, Any]]) -> str:
    """Put the user's variables and levels into one of formulaic's column names."""
    pieces = []
    for piece in placeholder.split(":"):
        if match := _PLACEHOLDER.fullmatch(piece):
            (variable, value), prefix, inside = variables[int(match[1])], match[2] or "", match[3]
            if isinstance(value, Labels) and inside.isdigit():
                inside = value.levels[int(inside)]
            piece = variable.label + ("" if inside is None else f"[{prefix}{inside}]")
        pieces.append(piece)
    return ":".join(pieces)
