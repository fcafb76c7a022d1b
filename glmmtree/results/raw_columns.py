"""The raw columns behind a model's terms, and which of them is time."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.formula.frame import Table
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Labels, as_labels, level_key
from glmmtree.results.record import Record, Training

_MOST_LEVELS = 30  # of a number that is a factor only by way of an expression, as in C(dose > 2)
TIME_WORDS = re.compile(
    r"(?<![a-z])(time|wave|visit|occasion|session|hour|day|week|month|year|date|age)", re.I
)


@dataclass(frozen=True)
class Regressor:
    """A column on the rows used.

    Attributes
    ----------
    values : (n,)
        Numbers, or the codes of text; NaN if missing.
    kind
        "labels", or a kind of `Numbers`.
    codes, levels
        For text and for numbers with two values or used as a factor; otherwise there are no levels.
    is_factor
        Whether the model can be evaluated only at values that occur.
    """

    name: str
    values: Floats
    kind: str
    codes: Ints
    levels: tuple[str, ...]
    is_factor: bool


class RawColumns:
    """Raw columns: the node model's (`local`), all `regressors`, and with offsets (`fixed`)."""

    def __init__(self, record: Record, training: Training) -> None:
        formula = record.encoding.formula
        self._table = Table(training.frame, training.rows)
        self.evaluator = record.encoding.evaluator(self._table)
        self._terms = [*formula.local.variables, *formula.shared.variables]
        self._read: dict[str, Regressor] = {}
        self.local = self._columns(formula.local.variables)
        self.regressors = self._columns(self._terms)
        self.fixed = self._columns([*self._terms, *formula.offsets])
        self.slopes = self._columns(
            [v for g in formula.groupings for part in g.terms for v in part.variables]
        )
        self.global_ = self._columns(formula.shared.variables)
        self.interactions = [self._columns(list(term)) for term in formula.local.terms]
        problem = training.problem
        pairs = zip(record.encoding.groups, problem.factors, strict=False)
        units = [(group.name, factor.codes) for group, factor in pairs]
        units += [] if problem.cluster is None else [(record.subject or "", problem.cluster)]
        repeated = [(name, codes) for name, codes in units if codes.max() + 1 < problem.n]
        #: The name and codes of the finest units that have several rows.
        self.subjects: Ints | None
        self.subject, self.subjects = max(repeated, key=lambda u: u[1].max(), default=("", None))

    def _columns(self, terms: list[Expr]) -> list[str]:
        return list(dict.fromkeys(n for term in terms for n in self.evaluator.columns_of(term)))

    def followed(self, subjects: Ints | None) -> tuple[str, Ints] | None:
        """The name and codes of the subjects, if any are followed over time."""
        return None if subjects is None else (self.subject, subjects)

    def __getitem__(self, name: str) -> Regressor:
        if name not in self._read:
            self._read[name] = self._regressor(name)
        return self._read[name]

    def _regressor(self, name: str) -> Regressor:
        column = self._table[name]
        labels = as_labels(column)
        if isinstance(column, Labels):
            values = np.where(labels.codes < 0, np.nan, labels.codes)
            kind, is_factor = "labels", True
        else:
            values, kind = column.floats, column.kind
            is_factor = kind == "boolean" or any(
                isinstance(self.evaluator.value(term), Labels)
                and (len(labels.levels) <= _MOST_LEVELS or name in [p.label for p in term.parts])
                for term in self._terms
                if name in term.names()
            )
        few = is_factor or len(labels.levels) <= 2
        levels = tuple(map(level_key, labels.levels)) if few else ()
        return Regressor(name, values, kind, labels.codes, levels, is_factor)


def find_time(variables: RawColumns, names: list[str]) -> str | None:
    """The likeliest time variable among some columns, if any looks like one."""
    scores = {name: _time_score(variables[name], variables.subjects) for name in names}
    best = max(scores, key=lambda name: scores[name], default=None)
    return best if best is not None and scores[best] > 0 else None


def _time_score(x: Regressor, subjects: Ints | None) -> int:
    """Time takes each value once in a subject. So does a score in a class, so ask for more."""
    if subjects is None:
        return 0
    n, n_subjects, n_values = len(subjects), subjects.max() + 1, x.codes.max() + 1
    distinct = len(pd.unique(subjects.astype(np.int64) * n_values + x.codes))
    if distinct < 0.9 * n or distinct == n_subjects:
        return 0
    order = np.argsort(subjects, kind="stable")
    steps = np.diff(x.values[order])[np.diff(subjects[order]) == 0]
    rising = (steps > 0).mean() > 0.95
    on_schedule = n_values <= 2 * n / n_subjects
    named = (x.kind == "date" or bool(TIME_WORDS.search(x.name))) and n <= 15 * n_subjects
    return int(rising) + int(on_schedule) + int(named)
