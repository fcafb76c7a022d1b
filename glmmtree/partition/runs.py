"""Runs of adjacent rows that share their values, as a subject's rows mostly do.

On large data, time goes to fetching scattered rows. A run is sorted, moved and summed as one.
That saves over a quarter of a fit to 500,000 rows, most of it in `ScoreProcess`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmmtree.arrays import Floats, Ints

#: With fewer rows, keeping track of runs costs more than it saves.
MANY_ROWS = 5000


@dataclass(frozen=True)
class Runs:
    """Rows 0, 1, ... cut into stretches of the given `lengths`."""

    lengths: Ints

    @classmethod
    def find(cls, values: Floats) -> "Runs | None":
        """The runs on which all of `values`, (m, n), are constant, if they are worth using."""
        n = values.shape[1]
        if n < MANY_ROWS:
            return None
        changes = (values[:, 1:] != values[:, :-1]).any(axis=0).nonzero()[0]
        return cls(np.diff(changes, prepend=-1, append=n - 1)) if 2 * len(changes) < n else None

    @cached_property
    def starts(self) -> Ints:
        starts: Ints = self.lengths.cumsum() - self.lengths
        return starts

    def rows(self, order: Ints) -> Ints:
        """The rows of the runs in `order`, one run after another."""
        lengths = self.lengths.take(order)
        rows: Ints = (self.starts.take(order) + lengths - lengths.cumsum()).repeat(lengths)
        rows += np.arange(len(rows))
        return rows


class ScoreProcess:
    """The cumulative sums S(i) = s₁ + … + sᵢ of `scores`, (k, n), along any order of `runs`."""

    def __init__(self, scores: Floats, runs: Runs) -> None:
        self._runs, self._n = runs, scores.shape[1]
        running = np.ascontiguousarray(scores).cumsum(axis=1)
        closing = running.take(runs.starts + runs.lengths - 1, axis=1)
        self._sums = np.diff(closing, prepend=0)
        # What the rest of its run adds after each row.
        self._rest = closing.repeat(runs.lengths, axis=1) - running
        self._reach = float(_squares(self._rest).max()) ** 0.5

    def peak(self, order: Ints, first: int, last: int) -> float:
        """The maximum of ‖S(i)‖² / (i (n - i)) over 0 < `first` ≤ i ≤ `last` < n.

        Within a run, S is never further than `_reach` from its value at the run's end, and
        i (n - i) is least at one of the run's ends. That bounds the ratio, so only the few runs
        that could beat the best run's end are looked at row by row.
        """
        ends = self._runs.lengths.take(order).cumsum()
        low, high = ends.searchsorted([first, last])
        totals = self._sums.take(order[: high + 1], axis=1).cumsum(axis=1)
        norms = np.sqrt(_squares(totals[:, low:]))
        scales = np.sqrt(self._variance(np.concatenate([[first], ends[low:high], [last]])))
        best_end = (norms[:-1] / scales[1:-1]).max(initial=0)
        bounds = (norms + self._reach) / np.minimum(scales[:-1], scales[1:])
        opened = low + (bounds >= best_end).nonzero()[0]

        runs = order.take(opened)
        rows, lengths = self._runs.rows(runs), self._runs.lengths.take(runs)
        sums = totals.take(opened, axis=1).repeat(lengths, axis=1) - self._rest.take(rows, axis=1)
        i = (ends.take(opened) - lengths.cumsum()).repeat(lengths) + np.arange(1, len(rows) + 1)
        inside = slice(*i.searchsorted([first, last + 1]))
        return float((_squares(sums[:, inside]) / self._variance(i[inside])).max())

    def _variance(self, i: Ints) -> Floats:
        return i * (float(self._n) - i)


def _squares(columns: Floats) -> Floats:
    squares: Floats = np.einsum("ij,ij->j", columns, columns)
    return squares
