"""The partitioning variables, and the part of them that reaches a node."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.partition.cuts import OrderedCuts
from glmmtree.partition.runs import MANY_ROWS, Runs
from glmmtree.partition.tree import Split, Tree

_REMEMBERED = 2**25  # entries of the orders that are kept for the next tree
_CACHE = 2**16  # numbers that stay in the processor's cache
_LONG_ORDER = 50_000  # beyond this, an order is held in 32 bits, which halves its memory
_NO_ORDER = np.empty((0, 0), np.intp)


@dataclass(frozen=True)
class Variables:
    """m partitioning variables on n rows.

    Attributes
    ----------
    values : (m, n)
        Numbers, or the codes 0, 1, ... of a categorical variable's levels. A gap is NaN.
    n_levels : tuple of int
        0 for a numeric variable.
    ordered : tuple of bool
        Whether a categorical variable's levels have an order.
    places : (n,) or None
        Where the rows stood in the data, if they were rearranged. Tied values keep that order.
    given, twins
        In the result of `filled`: the variables with their gaps, and the twin of each that has one.
    """

    values: Floats
    n_levels: tuple[int, ...]
    ordered: tuple[bool, ...]
    places: Ints | None = None
    given: "Variables | None" = None
    twins: dict[int, int] = field(default_factory=dict)

    def filled(self) -> "Variables":
        """The same without NaN, for the search: gaps are +∞, or one more level after the others.

        A numeric or ordered variable with gaps also gets a twin, after the m variables, in which
        they come first.
        """
        gappy = np.flatnonzero(np.isnan(self.values).any(axis=1)).tolist()
        if not gappy:
            return self
        ranked = [j for j in gappy if self.ordered[j] or not self.n_levels[j]]
        source = [*range(len(self.values)), *ranked]
        values, n_levels = self.values[source], list(self.n_levels)
        twins = {j: len(self.values) + i for i, j in enumerate(ranked)}
        for j in gappy:
            if self.n_levels[j]:
                n_levels[j] += 1
            gaps = np.isnan(values[j])
            values[j, gaps] = self.n_levels[j] or np.inf
            if j in twins and self.n_levels[j]:
                values[twins[j]] = np.where(gaps, 0, values[j] + 1)
            elif j in twins:
                values[twins[j], gaps] = -np.inf
        ordered = tuple(self.ordered[j] for j in source)
        return Variables(
            values, tuple(n_levels[j] for j in source), ordered, self.places, self, twins
        )

    def unfilled(self, variable: int) -> Floats:
        """A variable's values with its gaps as NaN, as splits take them."""
        values: Floats = (self.given or self).values[variable]
        return values

    def known_levels(self, variable: int) -> int:
        """A variable's number of levels, without the one for its gaps."""
        return (self.given or self).n_levels[variable]

    @cached_property
    def numeric(self) -> Ints:
        """The positions of the numeric variables."""
        return np.flatnonzero(np.array(self.n_levels) == 0)

    @cached_property
    def categorical(self) -> list[int]:
        return [j for j, count in enumerate(self.n_levels) if count]

    @cached_property
    def runs(self) -> Runs | None:
        """The runs of rows that no split can part, if they are worth using."""
        runs = Runs.find(self.values)
        if runs is None or self.places is None:
            return runs
        # Runs with the same value would have to be interleaved as their rows were.
        ranked = np.sort(self.values[self.numeric[:, None], runs.starts], axis=1)
        return None if (ranked[:, 1:] == ranked[:, :-1]).any() else runs

    @cached_property
    def order(self) -> Ints:
        """The runs, or else the rows, in each numeric variable's stable order: a fit's one sort."""
        values = self.values if self.runs is None else self.values.take(self.runs.starts, axis=1)
        n = values.shape[1]
        order = np.empty((len(self.numeric), n), np.int32 if n > _LONG_ORDER else np.intp)
        earlier = None
        if self.places is not None and self.runs is None:
            earlier = np.empty(n, np.intp)
            earlier[self.places] = np.arange(n)
        if earlier is None and n < MANY_ROWS:
            return _stable_argsort(values[self.numeric])
        for slot, j in enumerate(self.numeric):
            if earlier is None:
                order[slot] = _stable_argsort(values[j])
            else:
                order[slot] = earlier.take(_stable_argsort(values[j].take(earlier)))
        return order

    def take(self, rows: Ints) -> "Variables":
        return Variables(self.values.take(rows, axis=1), self.n_levels, self.ordered)


def _stable_argsort(values: Floats) -> Ints:
    """By plain sorts, which NumPy vectorises: that saves a tenth of a fit to 120,000 rows."""
    order, ranked = values.argsort(), np.sort(values)
    changes = ranked[..., 1:] != ranked[..., :-1]
    if changes.all():
        return order
    rank = np.zeros(values.shape, np.int64)
    np.cumsum(changes, axis=-1, out=rank[..., 1:])
    # Sort by rank and then by position, which are the high and the low half of one integer.
    return np.sort(rank << 32 | order) & 0xFFFFFFFF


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
    runs : Runs or None
        The runs among `rows`, if `variables` has runs and the sample is large.
    order : (number of numeric variables, number of runs or n)
        The runs, or else the positions in `rows`, in the order of each numeric variable. A sample
        that is too small or too deep to be split has none.
    gaps : dict
        The share of cases with a gap, in each variable and twin that has some here.
    joined : int or None
        The variable of the parent's split, if that sent its gaps here.
    cuts : dict
        The admissible cuts of the variables searched so far, for the next tree of an alternation.
    subjects : (n,) or None
        The codes of the rows' groups, if a leaf needs a number of them.
    """

    def __init__(
        self, variables: Variables, rows: Ints, counts: Floats | None, runs: Runs | None
    ) -> None:
        self.variables, self.rows, self.counts, self.runs = variables, rows, counts, runs
        self.order: Ints = _NO_ORDER
        self.subjects: Ints | None = None
        self.size = len(rows) if counts is None else float(counts.sum())
        self.gaps = self._gaps()
        self.joined: int | None = None
        self.cuts: dict[int, OrderedCuts] = {}
        self._levels: dict[int, tuple[Ints, Ints, Floats]] = {}
        self._varying: Bools | None = None
        self._children: tuple[Split, float, list[Sample]] | None = None
        self._depth = 1

    @classmethod
    def whole(
        cls, variables: Variables, counts: Floats | None, subjects: Ints | None = None
    ) -> "Sample":
        variables = variables.filled()
        root = cls(variables, np.arange(variables.values.shape[1]), counts, variables.runs)
        root.order, root.subjects = variables.order, subjects
        return root

    def _gaps(self) -> dict[int, float]:
        shares = {}
        for j, twin in self.variables.twins.items():
            missing = np.isnan(self.variables.unfilled(j).take(self.rows))
            cases = missing.sum() if self.counts is None else self.counts @ missing
            if cases:
                shares[j] = shares[twin] = float(cases / self.size)
        return shares

    def values(self, variable: int) -> Floats:
        values: Floats = self.variables.values[variable].take(self.rows)
        return values

    def levels(self, variable: int) -> tuple[Ints, Ints, Floats]:
        """A category's codes, (n,), among the levels present; those levels, and their cases."""
        if variable not in self._levels:
            codes = self.codes(variable)
            cases: Any = np.bincount(codes, self.counts)
            present = cases.nonzero()[0]
            if len(present) < len(cases):
                codes, cases = present.searchsorted(codes), cases.take(present)
            self._levels[variable] = codes, present, cases
        return self._levels[variable]

    def codes(self, variable: int) -> Ints:
        return self.values(variable).astype(np.intp)

    def order_of(self, variable: int) -> Ints:
        """Positions in `rows`, in the stable order of any variable."""
        if self.variables.n_levels[variable]:
            # NumPy sorts 16-bit integers by radix, in linear time.
            return self.levels(variable)[0].astype(np.uint16).argsort(kind="stable")
        order: Ints = self.order[self.variables.n_levels[:variable].count(0)]
        return order if self.runs is None else self.runs.rows(order)

    def orders(self, slots: Ints) -> Ints:
        """The same for several of the numeric variables, counted among those: (slots, n)."""
        order = self.order if len(slots) == len(self.order) else self.order.take(slots, axis=0)
        if self.runs is None:
            return order
        return self.runs.rows(order.ravel()).reshape(len(slots), len(self.rows))

    def varying(self) -> Bools:
        """Which variables, twins aside, take more than one value here."""
        if self._varying is None:
            variables = self.variables
            self._varying = np.empty(len(variables.values), bool)
            ends = self.order[:, :: max(self.order.shape[1] - 1, 1)]  # the first and last
            ends = self.rows.take(ends if self.runs is None else self.runs.starts.take(ends))
            extremes = variables.values[variables.numeric[:, None], ends]
            self._varying[variables.numeric] = extremes[:, 0] != extremes[:, -1]
            for j in variables.categorical:
                self._varying[j] = len(self.levels(j)[1]) > 1
        return self._varying[: len(self._varying) - len(self.variables.twins)]

    def children(self, split: Split, least: float) -> list["Sample"]:
        """The children's samples. Those of at least `least` cases get an order."""
        if self._children and self._children[0] == split and self._children[1] <= least:
            return self._children[2]
        rows = self.rows if self.runs is None else self.rows.take(self.runs.starts)
        values = self.variables.unfilled(split.variable).take(rows)
        sides = [side.nonzero()[0] for side in split.sides(values)]
        children = [self._subset(positions) for positions in sides]
        if split.missing is not None:
            children[split.missing].joined = split.variable
        wanted = [pair for pair in zip(children, sides, strict=True) if pair[0].size >= least]
        if wanted:
            self._sift(wanted)
        # An alternation mostly finds the same splits again, above all near the root.
        # Remembering them saves 5% to 13% of a fit.
        if self._depth * self.variables.values.size < _REMEMBERED:
            self._children = split, least, children
        return children

    def descend(self, tree: Tree) -> Iterator[tuple[int, "Sample"]]:
        """The sample, without an order, in each node of a tree that was grown on this one."""
        waiting = {0: self}
        for i, node in enumerate(tree.nodes):
            sample = waiting.pop(i)
            yield i, sample
            if node.split:
                waiting |= zip(node.children, sample.children(node.split, np.inf), strict=True)

    def _subset(self, positions: Ints) -> "Sample":
        """The child that has the runs, or else the rows, at these positions."""
        runs = None
        if self.runs is not None:
            runs, positions = Runs(self.runs.lengths.take(positions)), self.runs.rows(positions)
        counts = None if self.counts is None else self.counts.take(positions)
        child = Sample(self.variables, self.rows.take(positions), counts, runs)
        child._depth = self._depth + 1
        child.subjects = None if self.subjects is None else self.subjects.take(positions)
        return child

    def _sift(self, children: Sequence[tuple["Sample", Ints]]) -> None:
        """Give each child, whose positions here come with it, its order, without sorting."""
        # The children are numbered in one sequence, so that one scattered look-up serves all.
        number, start = np.full(self.order.shape[1], -1, self.order.dtype), 0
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
        for child, _ in children:
            if child.runs is not None and len(child.rows) < MANY_ROWS:
                child.order, child.runs = child.orders(np.arange(len(child.order))), None


def batches(count: int, width: int, budget: int = _CACHE) -> list[slice]:
    """Cut `count` items of `width` numbers each into batches that fit the processor's cache."""
    step = max(1, budget // max(width, 1))
    if 0 < count <= step:
        return [slice(None)]
    return [slice(start, start + step) for start in range(0, count, step)]
