"""What a fit remembers of its formula and data, and the same columns built for other data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits
from glmmtree.formula.columns import Matrix, build_matrix
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table
from glmmtree.formula.parts import Formula, Grouping
from glmmtree.formula.terms import Terms
from glmmtree.formula.text import iso_dates, numbers_only
from glmmtree.formula.values import Column, Labels, Memory, Numbers, as_labels, level_key


@dataclass(frozen=True)
class Group:
    """A grouping factor: its levels, its random-effect columns, and their terms' widths."""

    name: str
    levels: pd.Index
    columns: tuple[str, ...]
    widths: tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """A partitioning variable: categorical if it has `levels`, otherwise of a `Numbers` kind.

    `gaps` names the columns behind it that had missing values in the rows used, and `blanks` those
    of them in which some were blank text.
    """

    name: str
    levels: pd.Index | None = None
    ordered: bool = False
    kind: str = "number"
    zone: str | None = None
    as_text: bool = False  # the levels are objects, such as intervals, that a rule names by text
    gaps: tuple[str, ...] = ()
    blanks: tuple[str, ...] = ()

    def shown(self, threshold: float) -> Any:
        """A cut as the user knows it: a number, a date or a duration."""
        if self.kind == "number":
            return threshold
        return Numbers(np.zeros(0), self.kind, self.zone).shown(np.array([threshold]))[0]


@dataclass(frozen=True)
class Encoding:
    """All that prediction needs besides the estimates. `groups` follow the formula's groupings.

    `strata` has the values of the column `variance`.
    """

    formula: Formula
    memory: dict[str, Memory]
    functions: Mapping[str, Callable[..., Any]]
    response_labels: tuple[str, ...]
    local_names: tuple[str, ...]
    shared_names: tuple[str, ...]
    groups: tuple[Group, ...]
    variables: tuple[Variable, ...]
    keeps_gaps: bool = False  # in the partitioning variables
    strata: tuple[str, ...] = ()
    numbered_categories: bool = False  # `response_labels` stand for integers

    def evaluator(self, table: Table, in_days: bool = False) -> Evaluator:
        """For new data, in which values may be missing. With `in_days`, dates may be numbers."""
        checked = set(table.names if in_days else ())
        return Evaluator(table, self.memory, self.functions, training=False, checked=checked)

    def partition_values(self, evaluator: Evaluator, j: int) -> Floats:
        """Variable j on new data, coded as in training; NaN if missing, -1 for a new level."""
        evaluator = replace(evaluator, training=evaluator.training and not self.keeps_gaps)
        values = self._coded(evaluator, j)
        for name in self.variables[j].gaps:  # a function such as ifelse() may have hidden them
            values[evaluator.table[name].missing()] = np.nan
        return values

    def _coded(self, evaluator: Evaluator, j: int) -> Floats:
        variable = self.variables[j]
        value = evaluator.column(self.formula.partition[j], "a partitioning variable")
        if variable.levels is not None:
            codes = _like_levels(value, variable.levels).codes_in(variable.levels)
            return np.where(codes == -1, np.nan, np.maximum(codes, -1))
        if variable.kind == "date" and isinstance(value, Labels):
            value = iso_dates(value, variable.name)
        numbers = numbers_only(value, variable.name)
        then, now = replace(numbers, kind=variable.kind, zone=variable.zone).unit, numbers.unit
        if then != now and not numbers.missing().all():
            raise GLMMTreeError(
                f"'{variable.name}' held {then} when the model was fitted, but now holds {now}. "
                "Convert it."
            )
        return numbers.values.astype(float)


def _like_levels(value: Column, levels: pd.Index) -> Labels:
    """New values as labels. 0 and 1 stand for False and True, as a merge or a file leaves them."""
    labels = as_labels(value)
    if levels.dtype == bool and isinstance(value, Numbers):
        named = [{0: False, 1: True}.get(level, level) for level in labels.levels.tolist()]
        return Labels(labels.codes, pd.Index(named, dtype=object))
    return labels


def fixed_columns(formula: Formula, evaluator: Evaluator) -> tuple[Matrix, Matrix]:
    """The node model's columns, and the global ones, coded so that together they have full rank."""
    most = limits.NODE_COLUMNS if formula.n_parts > 1 else limits.FIXED_COLUMNS
    local = build_matrix(formula.local, evaluator, most)
    intercept = formula.local.intercept is False and formula.shared.intercept is True
    shared, after = Terms(intercept, formula.shared.terms), formula.local.with_intercept
    return local, build_matrix(shared, evaluator, limits.FIXED_COLUMNS, after)


def formula_offset(formula: Formula, evaluator: Evaluator) -> Floats:
    """The sum of the offset() terms."""
    total = np.zeros(evaluator.table.n)
    for term in formula.offsets:
        total += numbers_only(evaluator.column(term, "an offset"), term.text).floats
    return total


def random_columns(grouping: Grouping, evaluator: Evaluator) -> tuple[Matrix, tuple[int, ...]]:
    """A factor's columns, and the width of each of its terms."""
    parts: list[Matrix] = []
    for term in grouping.terms:
        parts.append(build_matrix(term, evaluator, limits.RANDOM_COLUMNS))
        if sum(len(part.names) for part in parts) > limits.RANDOM_COLUMNS:
            raise GLMMTreeError(
                f"'{grouping.name}' has more than {limits.RANDOM_COLUMNS} random effects for each "
                "group, the limit. Remove random slopes."
            )
    values = np.concatenate([np.zeros((0, evaluator.table.n)), *(part.values for part in parts)])
    names = tuple(name for part in parts for name in part.names)
    terms = tuple(term for part in parts for term in part.terms)
    return Matrix(values, names, terms), tuple(len(part.names) for part in parts if part.names)


def group_labels(grouping: Grouping, evaluator: Evaluator) -> Labels:
    """Each row's group. Crossed variables join their labels with ':', as in lme4."""
    first, *others = (
        as_labels(evaluator.column(variable, "a grouping factor"))
        for variable in grouping.variables
    )
    for other in others:
        width = len(other.levels)
        pairs: Ints = np.where(
            first.missing() | other.missing(), -1, first.codes * width + other.codes
        )
        present = np.unique(pairs[pairs >= 0])
        outer = [level_key(level) for level in first.levels.tolist()]
        # Escaping keeps ("a:b", "c") and ("a", "b:c") apart.
        inner = [level_key(level).replace(":", "\\:") for level in other.levels.tolist()]
        names = [f"{outer[pair // width]}:{inner[pair % width]}" for pair in present.tolist()]
        first = Labels(np.where(pairs < 0, -1, present.searchsorted(pairs)), pd.Index(names))
    return first
