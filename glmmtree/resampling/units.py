"""The units that are kept together, and the drawing of folds and subsamples of them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Ints, is_constant_within
from glmmtree.errors import GLMMTreeError, suggest, warn
from glmmtree.formula.frame import Table
from glmmtree.formula.values import as_labels
from glmmtree.interface.settings import count, number, seed_of
from glmmtree.results.record import Record, Training, subjects

ROWS = "rows"


@dataclass(frozen=True)
class Units:
    """Each row's unit, `codes` (n,). Units are spread evenly within `strata`, (count,), if any."""

    name: str
    codes: Ints
    strata: Ints | None = None

    @property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    def __str__(self) -> str:
        return f"{self.count} {ROWS if self.name == ROWS else f'groups of {self.name!r}'}"

    def lies_within(self, other: "Units") -> bool:
        """Whether each unit belongs to one of the other's."""
        return is_constant_within(other.codes, self.codes, self.count)

    def shuffled(self, rng: np.random.Generator) -> Ints:
        """The units in a random order that keeps each stratum together."""
        order = rng.permutation(self.count)
        if self.strata is None:
            return order
        place = rng.permutation(int(self.strata.max()) + 1).take(self.strata)
        return order.take(place.take(order).argsort(kind="stable"))


class Resample(NamedTuple):
    """The units that are `kept` for fitting, each row's unit, and a seed for `mtry`."""

    kept: Bools
    codes: Ints
    seed: int

    @property
    def train(self) -> Ints:
        return np.flatnonzero(self.kept.take(self.codes))

    @property
    def test(self) -> Ints:
        return np.flatnonzero(~self.kept.take(self.codes))


def choose_units(
    record: Record, training: Training, by: Any, least: int, arguments: Collection[str] = ("by",)
) -> Units:
    """The units that `by` names, of which there must be `least`.

    `arguments` says which of `by` and `folds` the user's call has, so that advice names no other.
    """
    problem = training.problem
    pairs = zip(record.encoding.groups, problem.factors, strict=True)
    known = [Units(group.name, factor.codes) for group, factor in pairs]
    found = subjects(problem, record.encoding, record.arguments.get("cluster"))
    subject = None if found is None else Units(*found)
    if isinstance(by, str) and by == ROWS and ROWS in training.frame.columns:
        raise GLMMTreeError(
            f"by={ROWS!r} could mean single rows or your column. Rename the column."
        )
    if (by is None and subject is None) or (isinstance(by, str) and by == ROWS):
        units = Units(ROWS, np.arange(problem.n), None if subject is None else subject.codes)
    elif by is None:
        assert subject is not None
        units = _outermost(subject, known, least)
    else:
        units = _named(by, known, training)
    if units.count < least:
        remedies = []
        if "by" in arguments:
            remedies.append(f"choose other units with `by` (a column, or {ROWS!r})")
        if "folds" in arguments and units.count > 1:
            remedies.append("use fewer `folds`")
        advice = ", or ".join(remedies) or "fit the model to more groups"
        raise GLMMTreeError(
            f"There are only {units}, and at least {least} are needed. {advice.capitalize()}."
        )
    return units


def _outermost(subject: Units, factors: list[Units], least: int) -> Units:
    """Widen the subjects to the groups around them, for as long as there are enough of those."""
    units = subject
    for factor in sorted(factors, key=lambda each: -each.count):
        if factor.count >= units.count or not units.lies_within(factor):
            continue
        if factor.count >= least:
            units = factor
        elif units.count >= least:
            warn(
                f"There are only {factor}, too few to resample, so the {units} are used. The "
                f"results hold for these same groups of {factor.name!r}, not for new ones."
            )
    return units


def _named(by: Any, factors: list[Units], training: Training) -> Units:
    name = by if isinstance(by, str) else "by"
    if isinstance(by, str):
        for factor in factors:
            if factor.name == by:
                return factor
        if by not in training.frame.columns:
            options = dict.fromkeys([ROWS, *(f.name for f in factors), *training.frame.columns])
            raise GLMMTreeError(
                f"by={by!r} is neither a column nor a grouping factor.{suggest(by, options)}"
            )
    labels = as_labels(Table(training.frame, training.rows).per_row("by", by))
    if missing := int(labels.missing().sum()):
        raise GLMMTreeError(
            f"`by` ({name!r}) is missing in {missing} of the fit's rows. Fill it in, or fit the "
            "model without those rows."
        )
    return Units(name, labels.codes)


def draw_folds(units: Units, folds: int, repeats: int, rng: np.random.Generator) -> list[Resample]:
    """Deal the units out like cards, `repeats` times."""
    resamples = []
    for _ in range(repeats):
        fold = np.empty(units.count, np.intp)
        fold[units.shuffled(rng)] = np.arange(units.count) % folds
        resamples += [Resample(fold != k, units.codes, seed_of(rng)) for k in range(folds)]
    return resamples


def draw_subsamples(
    units: Units, n: int, fraction: float, rng: np.random.Generator
) -> list[Resample]:
    """Draw without replacement: the tests would take a unit's copies for independent evidence."""
    n = count({"n": n}, "n")
    share = number({"fraction": fraction}, "fraction", "between 0 and 1", lambda x: 0 < x < 1)
    size = min(max(round(share * units.count), 2), units.count - 1)
    evenly = np.arange(size) * units.count // size
    resamples = []
    for _ in range(n):
        kept = np.zeros(units.count, bool)
        kept[units.shuffled(rng).take(evenly)] = True
        resamples.append(Resample(kept, units.codes, seed_of(rng)))
    return resamples
