"""The partitioning variables, and the part of them that reaches a node."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.partition.tree import Split

_REMEMBERED = 2**25  # entries of the orders that are kept for the next tree


@dataclass(frozen=True)
class Variables:
    """m partitioning variables on n rows.

    Attributes
    ----------
    values : (m, n)
        Numbers, or the codes 0, 1, ... of a categorical variable's levels.
    n_levels : tuple of int
        0 for a numeric variable.
    ordered : tuple of bool
        Whether a categorical variable's levels have an order.
    """

    values: Floats
    n_levels: tuple[int, ...]
    ordered: tuple[bool, ...]

    @cached_property
    def numeric(self) -> Ints:
        """The positions of the numeric variables."""
        return np.flatnonzero(np.array(self.n_levels) == 0)

    @cached_property
    def categorical(self) -> list[int]:
        return [j for j, count in enumerate(self.n_levels) if count]

    @cached_property
    def order(self) -> Ints:
        """The rows in each numeric variable's stable order: the only sort that a fit needs."""
        n = self.values.shape[1]
        order = np.empty((len(self.numeric), n), np.int32 if n > 50_000 else np.intp)
        for slot, j in enumerate(self.numeric):
            order[slot] = _stable_order(self.values[j])
        return order

    def take(self, rows: Ints) -> "Variables":
        return Variables(self.values.take(rows, axis=1), self.n_levels, self.ordered)


def _stable_order(values: Floats) -> Ints:
    """A subject's rows mostly lie together and share a value, so they are sorted as one."""
    changes = (values[1:] != values[:-1]).nonzero()[0]
    if len(values) < 5000 or 2 * len(changes) > len(values):
        return _stable_argsort(values)
    bounds = np.concatenate([[0], changes + 1, [len(values)]])
    runs = _stable_argsort(values.take(bounds[:-1]))
    lengths = np.diff(bounds).take(runs)
    order: Ints = (bounds.take(runs + 1) - lengths.cumsum()).repeat(lengths)
    return order + np.arange(len(values))


def _stable_argsort(values: Floats) -> Ints:
    """Two plain sorts, which NumPy vectorises, are quicker than its one stable sort of floats."""
    order = values.argsort()
    ranked = values.take(order)
    rank = np.zeros(len(values), np.int64)
    np.cumsum(ranked[1:] != ranked[:-1], out=rank[1:])
    keys = rank << 32 | order
    keys.sort()
    return keys & 0xFFFFFFFF


class Sample:
    """The rows of one node.

    Attributes
    ----------
    rows : (n,)
        Their positions in `variables`, ascending.
    counts : (n,) or None
        How many cases each row stands for; None if one each.
    size : float
        The number of cases.
    order : (number of numeric variables, n)
        Positions in `rows`, in the order of each numeric variable. A sample that is too small
        or too deep to be split has none.
    """

    def __init__(
        self, variables: Variables, rows: Ints, counts: Floats | None, order: Ints
    ) -> None:
        self.variables, self.rows, self.counts, self.order = variables, rows, counts, order
        self.size = len(rows) if counts is None else float(counts.sum())
        self._levels: dict[int, tuple[Ints, Floats]] = {}
        self._varying: Bools | None = None
        self._children: tuple[Split, list[Sample]] | None = None
        self._depth = 1

    @classmethod
    def whole(cls, variables: Variables, counts: Floats | None) -> "Sample":
        return cls(variables, np.arange(variables.values.shape[1]), counts, variables.order)

    def values(self, variable: int) -> Floats:
        values: Floats = self.variables.values[variable].take(self.rows)
        return values

    def levels(self, variable: int) -> tuple[Ints, Floats]:
        """A categorical variable's codes, (n,), and the cases at each of its levels."""
        if variable not in self._levels:
            codes = self.values(variable).astype(np.intp)
            cases: Any = np.bincount(codes, self.counts, self.variables.n_levels[variable])
            self._levels[variable] = codes, cases
        return self._levels[variable]

    def codes(self, variable: int) -> Ints:
        return self.levels(variable)[0]

    def order_of(self, variable: int) -> Ints:
        """Positions in `rows`, in the stable order of any variable."""
        if self.variables.n_levels[variable]:
            return self.codes(variable).astype(np.uint16).argsort(kind="stable")
        order: Ints = self.order[self.variables.n_levels[:variable].count(0)]
        return order

    def varying(self) -> Bools:
        """Which variables take more than one value here."""
        if self._varying is None:
            variables = self.variables
            self._varying = np.empty(len(variables.values), bool)
            ends = self.rows.take(self.order[:, :: max(len(self.rows) - 1, 1)])
            extremes = variables.values[variables.numeric[:, None], ends]
            self._varying[variables.numeric] = extremes[:, 0] != extremes[:, -1]
            for j in variables.categorical:
                self._varying[j] = np.count_nonzero(self.levels(j)[1]) > 1
        return self._varying

    def children(self, split: Split, least: float) -> list["Sample"]:
        """The children's samples. Those of at least `least` cases get an order."""
        if self._children and self._children[0] == split:
            return self._children[1]
        sides = [side.nonzero()[0] for side in split.sides(self.values(split.variable))]
        children = [self._subset(positions) for positions in sides]
        if wanted := [pair for pair in zip(children, sides, strict=True) if pair[0].size >= least]:
            self._sift(wanted)
        # An alternation mostly finds the same splits again, above all near the root.
        if self._depth * self.variables.values.size < _REMEMBERED:
            self._children = split, children
        return children

    def _subset(self, positions: Ints) -> "Sample":
        counts = None if self.counts is None else self.counts.take(positions)
        child = Sample(self.variables, self.rows.take(positions), counts, self.order[:0])
        child._depth = self._depth + 1
        return child

    def _sift(self, children: Sequence[tuple["Sample", Ints]]) -> None:
        """Give each child, whose positions here come with it, its order, without sorting."""
        # The children are numbered in one sequence, so that one scattered look-up serves all.
        number, start = np.full(len(self.rows), -1, self.order.dtype), 0
        for child, positions in children:
            number[positions] = np.arange(start, start + len(positions))
            child.order = np.empty((len(self.order), len(positions)), self.order.dtype)
            start += len(positions)
        for part in batches(len(self.order), len(number)):
            moved = number.take(self.order[part].ravel())
            for child, positions in children:
                own = (moved >= 0) & (moved < len(positions))
                moved.compress(own, out=child.order[part].ravel())
                moved -= len(positions)


def batches(count: int, width: int, budget: int = 2**16) -> list[slice]:
    """Cut `count` items of `width` numbers each into runs that fit the processor's cache."""
    step = max(1, budget // max(width, 1))
    if count <= step:
        return [slice(None)] if count else []
    return [slice(start, start + step) for start in range(0, count, step)]
