"""The raw columns behind a model's terms, and which of them a leaf's panel shows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.frame import Table
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Labels, as_labels, level_key
from glmmtree.plot.options import PlotOptions
from glmmtree.plot.style import PALETTE
from glmmtree.results.record import Record, Training

_MOST_VIEWS = 3
_MOST_LEVELS = 30  # of a number that is a factor only by way of an expression, as in C(dose > 2)
_TIME_WORDS = re.compile(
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


@dataclass(frozen=True)
class View:
    """One row of panels: the response over `x`, coloured `by`, and joined within `subjects`."""

    x: Regressor | None
    by: Regressor | None = None
    subjects: Ints | None = None

    @property
    def is_boxes(self) -> bool:
        return self.x is None or (bool(self.x.levels) and self.subjects is None)

    @property
    def n_levels(self) -> int:
        return 1 if self.by is None else len(self.by.levels)

    @property
    def names(self) -> set[str]:
        return {column.name for column in (self.x, self.by) if column is not None}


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

    def followed(self, view: View) -> tuple[str, Ints] | None:
        """The name and codes of the subjects that a view follows over time."""
        return None if view.subjects is None else (self.subject, view.subjects)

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


def choose_views(variables: RawColumns, options: PlotOptions, growth: bool) -> list[View]:
    """The rows of panels that suit the model, or that the options ask for."""
    time = options.time or (None if options.x_names else _find_time(variables, growth))
    if time is not None:
        x = variables[time]
        return [View(x, _colouring(variables, options, [time]), variables.subjects)]
    names = options.x_names
    if names:
        by = _colouring(variables, options, names)
    else:
        numbers_first = sorted(variables.local, key=lambda name: bool(variables[name].levels))
        names = [name for name in numbers_first if name != options.by]
        by = _colouring(variables, options, names[:1])
        names = [name for name in names if by is None or name != by.name][:_MOST_VIEWS]
    return [View(variables[name], by) for name in names] or [View(by)]


def _colouring(variables: RawColumns, options: PlotOptions, taken: list[str]) -> Regressor | None:
    if options.by is not None:
        by = variables[options.by]
        if not 0 < len(by.levels) <= len(PALETTE) or by.name in taken:
            raise GLMMTreeError(
                f"by={by.name!r} is not possible. Name a categorical column of at most "
                f"{len(PALETTE)} levels that is not on the x axis."
            )
        return by
    partners = [n for term in variables.interactions if set(term) & set(taken) for n in term]
    others = [variables[name] for name in partners + variables.local if name not in taken]
    return next((by for by in others if 0 < len(by.levels) <= len(PALETTE)), None)


def _find_time(variables: RawColumns, growth: bool) -> str | None:
    """The likeliest time variable. A growth plot settles for any number."""
    names = variables.local + (variables.slopes + variables.global_ if growth else [])
    scores = {name: _time_score(variables[name], variables.subjects) for name in names}
    best = max(scores, key=lambda name: scores[name], default=None)
    if best is not None and scores[best] > 0:
        return best
    numbers = [name for name in names if variables[name].kind not in ("labels", "boolean")]
    numbers.sort(key=lambda name: not _TIME_WORDS.search(name))
    return numbers[0] if growth and numbers else None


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
    named = (x.kind == "date" or bool(_TIME_WORDS.search(x.name))) and n <= 15 * n_subjects
    return int(rising) + int(on_schedule) + int(named)
