"""The arguments `correlation` and `variance` on training data, as checked arrays."""

from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats, Ints, is_constant_within
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula import limits
from glmmtree.formula.columns import check_magnitude
from glmmtree.formula.encoding import group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.parts import Formula, Grouping, Serial
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import level_key

_SAME_TIME = 1e-10  # of the range of the times: a smaller difference is taken for rounding


class Residuals(NamedTuple):
    """Each row's subject, time and stratum, (n,), or None; and the strata's labels.

    `in_days` says that the times are dates or durations.
    """

    subjects: Ints | None = None
    times: Floats | None = None
    strata: Ints | None = None
    labels: tuple[str, ...] = ()
    in_days: bool = False


def read_residuals(
    formula: Formula, evaluator: Evaluator, y: Floats, groups: list[Ints]
) -> Residuals | None:
    """None for independent residuals of one variance. `groups` are the factors' codes."""
    if not (formula.serial or formula.stratum):
        return None
    found = _series(formula.serial, evaluator, groups) if formula.serial else Residuals()
    strata, labels = _strata(formula.strata, evaluator, y) if formula.stratum else (None, ())
    return found._replace(strata=strata, labels=labels)


def _series(serial: Serial, evaluator: Evaluator, groups: list[Ints]) -> Residuals:
    time, subject = serial.time.label, serial.subject.name
    column = numbers_only(evaluator.column(serial.time, "the time in `correlation`"), time)
    times = column.floats
    check_magnitude(times, time)
    labels = group_labels(serial.subject, evaluator)
    order = np.lexsort((times, labels.codes))
    follows = np.diff(labels.codes.take(order)) == 0
    tied = order[:-1][follows & (np.diff(times.take(order)) <= _SAME_TIME * np.ptp(times))]
    if len(tied):
        raise GLMMTreeError(
            f"`correlation` needs at most one row for each '{subject}' and '{time}', but some have "
            f"two rows at one time ({listing(labels.levels[np.unique(labels.codes[tied])])}). "
            "Remove the duplicates. If the labels repeat across larger groups, name both, as in "
            f"'ar1({serial.time.text} | school:{subject})'."
        )
    if not follows.any():
        raise GLMMTreeError(
            f"Every group of '{subject}' has one row, so `correlation` has nothing to correlate. "
            "Name the subjects after the bar, as in 'ar1(time | id)'."
        )
    if not any(is_constant_within(codes, labels.codes, len(labels.levels)) for codes in groups):
        raise GLMMTreeError(
            f"`correlation` needs a random term whose groups hold all the rows of each "
            f"'{subject}'. Add (1 | {subject}) to the formula."
        )
    return Residuals(labels.codes, times, in_days=column.kind in ("date", "duration"))


def _strata(columns: Grouping, evaluator: Evaluator, y: Floats) -> tuple[Ints, tuple[str, ...]]:
    labels, name = group_labels(columns, evaluator), columns.name
    if len(labels.levels) > limits.STRATA:
        raise GLMMTreeError(
            f"`variance` gives each value of '{name}' its own variance, but it has "
            f"{len(labels.levels):,}; the limit is {limits.STRATA}. Round or merge the values."
        )
    names = np.array([level_key(level) for level in labels.levels.tolist()])
    single = np.bincount(labels.codes) == 1
    if single.any():
        raise GLMMTreeError(
            f"`variance` needs several rows for each value of '{name}', but there is only one row "
            f"for {listing(names[single])}. Merge or drop those values."
        )
    any_one = np.empty(len(names))
    any_one[labels.codes] = y
    constant = np.bincount(labels.codes, y != any_one.take(labels.codes)) == 0
    if constant.any():
        raise GLMMTreeError(
            f"The response is constant where '{name}' is {listing(names[constant])}, so `variance` "
            "has no variance to estimate there. Merge or drop those values."
        )
    return labels.codes, tuple(names.tolist())
