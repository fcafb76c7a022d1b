"""The partitioning variables, and the part of them that reaches a node."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints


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
    """Two plain sorts, which NumPy vectorises, are quicker than its one stable sort of floats."""
    order = values.argsort()
    ranked = values.take(order)
    rank = np.zeros(len(values), np.int64)
    np.cumsum(ranked[1:] != ranked[:-1], out=rank[1:])
    keys = rank << 32 | order
    keys.sort()
    return keys & 0xFFFFFFFF


@dataclass(frozen=True)
class Sample:
    """The rows of one node.

    Attributes
    ----------
    rows : (n,)
        Their positions in `variables`, ascending.
    order : (number of numeric variables, n)
        Positions in `rows`, in the order of each numeric variable.
    counts : (n,) or None
        How many cases each row stands for; None if one each.
    """

    variables: Variables
    rows: Ints
    order: Ints
    counts: Floats | None

    @classmethod
    def whole(cls, variables: Variables, counts: Floats | None) -> "Sample":
        return cls(variables, np.arange(variables.values.shape[1]), variables.order, counts)

    @property
    def size(self) -> float:
        """The number of cases."""
        return len(self.rows) if self.counts is None else float(self.counts.sum())

    def values(self, variable: int) -> Floats:
        return self.variables.values[variable].take(self.rows)

    def codes(self, variable: int) -> Ints:
        """A categorical variable's level codes."""
        return self.values(variable).astype(np.intp)

    def order_of(self, variable: int) -> Ints:
        """Positions in `rows`, in the stable order of any variable."""
        if self.variables.n_levels[variable]:
            return self.codes(variable).astype(np.uint16).argsort(kind="stable")
        order: Ints = self.order[self.variables.numeric.searchsorted(variable)]
        return order

    def varying(self) -> Bools:
        """Which variables take more than one value here."""
        variables = self.variables
        varying = np.empty(len(variables.values), bool)
        ends = self.rows.take(self.order[:, :: max(len(self.rows) - 1, 1)])
        extremes = variables.values[variables.numeric[:, None], ends]
        varying[variables.numeric] = extremes[:, 0] != extremes[:, -1]
        for j in variables.categorical:
            values = self.values(j)
            varying[j] = (values != values[0]).any()
        return varying

    def subset(self, chosen: Bools, sort: bool = True) -> "Sample":
        """A child's sample. Its order is sifted from this one's, unless `sort` is false."""
        positions = chosen.nonzero()[0]
        order = self.order[:0]
        if sort:
            renamed = np.full(len(chosen), -1, self.order.dtype)
            renamed[positions] = np.arange(len(positions))
            order = np.empty((len(self.order), len(positions)), self.order.dtype)
            for part in batches(len(order), len(chosen)):
                moved = renamed.take(self.order[part].ravel())
                order[part] = moved.compress(moved >= 0).reshape(-1, len(positions))
        counts = None if self.counts is None else self.counts.take(positions)
        return Sample(self.variables, self.rows.take(positions), order, counts)


def batches(count: int, width: int, budget: int = 2**16) -> list[slice]:
    """Cut `count` items of `width` numbers each into runs that fit the processor's cache."""
    step = max(1, budget // max(width, 1))
    return [slice(start, start + step) for start in range(0, count, step)]
