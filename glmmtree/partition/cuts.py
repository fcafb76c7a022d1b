"""Sets of candidate cuts, and sums over the rows to the left of each."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, group_sums

# Beyond this, rearranging the rows misses the processor's cache, so they are summed where they lie.
# That saves a tenth of a fit to 120,000 rows.
_MANY_ROWS = 2**15
_FEW_PRODUCTS = 2**16  # these fit the cache, and are formed in one call


@dataclass(frozen=True)
class OrderedCuts:
    """Cut i sends the rows ``order[: ends[i] + 1]`` to the left; `ends` ascends."""

    variable: int
    order: Ints
    ends: Ints

    def __len__(self) -> int:
        return len(self.ends)

    def take(self, which: Ints | slice) -> "OrderedCuts":
        return OrderedCuts(self.variable, self.order, self.ends[which])

    def left(self, i: int) -> Bools:
        """Which rows cut i sends to the left."""
        chosen = np.zeros(len(self.order), bool)
        chosen[self.order[: self.ends[i] + 1]] = True
        return chosen

    def sums(self, values: Floats) -> Floats:
        """Left sums of each row of `values`: (c, n) gives (c, cuts)."""
        if len(self.order) > _MANY_ROWS:
            return group_sums(values, self._first_cut, len(self) + 1)[:, :-1].cumsum(axis=1)
        return self._accumulate(values.take(self.order[: self.ends[-1] + 1], axis=1))

    def products(self, a: Floats, b: Floats) -> Floats:
        """Left sums of a·b' over the rows: (k, n) and (c, n) give (k, c, cuts)."""
        if len(self.order) > _MANY_ROWS:
            return np.array([self.sums(row * b) for row in a])
        order = self.order[: self.ends[-1] + 1]
        a, b = a.take(order, axis=1), b.take(order, axis=1)
        if a.size * len(b) < _FEW_PRODUCTS:
            return self._accumulate(a[:, None] * b)
        return np.array([self._accumulate(row * b) for row in a])

    def sums_within(self, values: Floats, groups: Ints, n_groups: int) -> Floats:
        """Left sums in each group: (c, h, n) and their groups, (h, n), give (c, groups, cuts)."""
        cells = _cell_sums(values, groups, n_groups, self._first_cut, len(self) + 1)
        return cells[:, :, :-1].cumsum(axis=2)

    def fewest(self, groups: Ints) -> Ints:
        """For each cut, how many of the rows' `groups`, (n,), occur on the side with fewer."""
        arranged = groups.take(self.order)
        firsts = np.sort(np.unique(arranged, return_index=True)[1])
        lasts = np.sort(len(arranged) - 1 - np.unique(arranged[::-1], return_index=True)[1])
        on_left = firsts.searchsorted(self.ends, "right")
        return np.minimum(on_left, len(lasts) - lasts.searchsorted(self.ends, "right"))

    @cached_property
    def _first_cut(self) -> Ints:
        """The first cut that sends each row to the left, or ``len(self)`` if none does."""
        first = np.empty(len(self.order), np.intp)
        counts = np.diff(self.ends, prepend=-1, append=len(first) - 1)
        first[self.order] = np.arange(len(counts)).repeat(counts)
        return first

    def _accumulate(self, arranged: Floats) -> Floats:
        starts = np.zeros(len(self.ends), np.intp)
        starts[1:] = self.ends[:-1] + 1
        return np.add.reduceat(arranged, starts, axis=-1).cumsum(axis=-1)


@dataclass(frozen=True)
class SubsetCuts:
    """Cut i sends the levels in ``masks[:, i]`` to the left; `codes` number the levels present."""

    variable: int
    codes: Ints
    masks: Bools

    def __len__(self) -> int:
        return len(self.masks.T)

    def take(self, which: Ints | slice) -> "SubsetCuts":
        return SubsetCuts(self.variable, self.codes, self.masks[:, which])

    def left(self, i: int) -> Bools:
        return self.masks[:, i].take(self.codes)

    def sums(self, values: Floats) -> Floats:
        return group_sums(values, self.codes, len(self.masks)) @ self.masks

    def products(self, a: Floats, b: Floats) -> Floats:
        by_level: Floats = np.array([group_sums(row * b, self.codes, len(self.masks)) for row in a])
        return by_level @ self.masks

    def sums_within(self, values: Floats, groups: Ints, n_groups: int) -> Floats:
        return _cell_sums(values, groups, n_groups, self.codes, len(self.masks)) @ self.masks

    def fewest(self, groups: Ints) -> Ints:
        occurs = np.zeros((groups.max() + 1, len(self.masks)), bool)
        occurs[groups, self.codes] = True
        sides = np.zeros((2, len(self)), np.intp)
        for levels, count in zip(*np.unique(occurs, axis=0, return_counts=True), strict=True):
            on_left = self.masks[levels].sum(axis=0)
            sides += count * np.array([on_left > 0, on_left < levels.sum()])
        fewer: Ints = sides.min(axis=0)
        return fewer


def _cell_sums(values: Floats, groups: Ints, n_groups: int, codes: Ints, n_codes: int) -> Floats:
    cells = (groups * n_codes + codes).ravel()
    sums = group_sums(values.reshape(len(values), -1), cells, n_groups * n_codes)
    return sums.reshape(len(values), n_groups, n_codes)


Cuts: TypeAlias = OrderedCuts | SubsetCuts
