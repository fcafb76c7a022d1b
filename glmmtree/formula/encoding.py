"""What a fit remembers of its formula and data, and the same columns built for other data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits
from glmmtree.formula.columns import Matrix, build_matrix, numbers_only
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table, read_column
from glmmtree.formula.functions import Memory
from glmmtree.formula.parts import Formula, Grouping
from glmmtree.formula.terms import Terms
from glmmtree.formula.values import Labels, Numbers, as_labels, level_key


@dataclass(frozen=True)
class Group:
    """A grouping factor: its levels, its random-effect columns, and their terms' widths."""

    name: str
    levels: pd.Index
    columns: tuple[str, ...]
    widths: tuple[int, ...]


@dataclass(frozen=True)
class Variable:
    """A partitioning variable: categorical if it has `levels`, otherwise of a `Numbers` kind."""

    name: str
    levels: pd.Index | None = None
    ordered: bool = False
    kind: str = "number"
    zone: str | None = None
    as_text: bool = False  # the levels are objects, such as intervals, that a rule names by text

    def shown(self, threshold: float) -> Any:
        """A cut as the user knows it: a number, a date or a duration."""
        if self.kind == "number":
            return threshold
        return Numbers(np.zeros(0), self.kind, self.zone).shown(np.array([threshold]))[0]


@dataclass(frozen=True)
class Encoding:
    """All that prediction needs besides the estimates. `groups` follow the formula's groupings."""

    formula: Formula
    memory: dict[str, Memory]
    functions: Mapping[str, Callable[..., Any]]
    response_labels: tuple[str, ...]
    local_names: tuple[str, ...]
    shared_names: tuple[str, ...]
    groups: tuple[Group, ...]
    variables: tuple[Variable, ...]

    def evaluator(self, table: Table) -> Evaluator:
        """For new data, in which values may be missing."""
        return Evaluator(table, self.memory, self.functions, training=False)

    def partition_values(self, evaluator: Evaluator, j: int) -> Floats:
        """Variable j on new data, coded as in training; NaN if missing or unseen."""
        variable = self.variables[j]
        value = evaluator.column(self.formula.partition[j], "a partitioning variable")
        if variable.levels is not None:
            codes = as_labels(value).codes_in(variable.levels)
            return np.where(codes < 0, np.nan, codes)
        if variable.kind == "date" and isinstance(value, Labels):
            dates = pd.to_datetime(value.levels, format="ISO8601", errors="coerce")
            if not dates.hasnans:
                value = read_column(
                    pd.Series(dates.take(value.codes, fill_value=pd.NaT)), variable.name
                )
        numbers = numbers_only(value, variable.name)
        kind = "number" if numbers.kind == "boolean" else numbers.kind
        if (kind, not numbers.zone) != (
            variable.kind,
            not variable.zone,
        ) and not numbers.missing().all():
            raise GLMMTreeError(
                f"'{variable.name}' held {_kind(variable.kind, variable.zone)} when the model was "
                f"fitted, but now holds {_kind(kind, numbers.zone)}. Convert it."
            )
        return numbers.values.astype(float)


def _kind(kind: str, zone: str | None) -> str:
    return f"{kind}s" + (" with a time zone" if zone else "")


def fixed_columns(formula: Formula, evaluator: Evaluator) -> tuple[Matrix, Matrix]:
    """The node model's columns and the global ones."""
    most = limits.NODE_COLUMNS if formula.n_parts > 1 else limits.FIXED_COLUMNS
    local = build_matrix(formula.local, evaluator, most)
    own = {frozenset(term) for term in local.terms}
    extra = tuple(term for term in formula.shared.terms if frozenset(term) not in own)
    intercept = formula.local.intercept is not False or formula.shared.intercept is True
    if len(extra) < len(formula.shared.terms):
        both = next(term for term in formula.shared.terms if term not in extra)
        raise GLMMTreeError(
            f"'{':'.join(v.label for v in both)}' is in both the node model and the global part. "
            "Keep it in the node model for an effect in each leaf, or in the global part for one effect."
        )
    if not extra and not (intercept and formula.local.intercept is False):
        return local, local.select([])
    # Coded after the node model's terms, so that the two together have full rank.
    whole = build_matrix(
        Terms(intercept, formula.local.terms + extra), evaluator, limits.FIXED_COLUMNS
    )
    return local, whole.select(
        [j for j, term in enumerate(whole.terms) if frozenset(term) not in own]
    )


def formula_offset(formula: Formula, evaluator: Evaluator) -> Floats:
    """The sum of the offset() terms."""
    total = np.zeros(evaluator.table.n)
    for term in formula.offsets:
        total += numbers_only(evaluator.column(term, "an offset"), term.text).floats
    return total


def random_columns(grouping: Grouping, evaluator: Evaluator) -> tuple[Matrix, tuple[int, ...]]:
    """A factor's columns, and the width of each of its terms."""
    parts = [build_matrix(term, evaluator, limits.RANDOM_COLUMNS) for term in grouping.terms]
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
        a, b = ([level_key(v) for v in labels.levels.tolist()] for labels in (first, other))
        # Escaping keeps ("a:b", "c") and ("a", "b:c") apart.
        names = [a[i // width] + ":" + b[i % width].replace(":", "\\:") for i in present.tolist()]
        first = Labels(np.where(pairs < 0, -1, present.searchsorted(pairs)), pd.Index(names))
    return first
