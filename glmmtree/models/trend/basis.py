"""The functions of the regressors and of the partitioning variables that a forest combines.

A forest is a varying-coefficient model (Hastie & Tibshirani, 1993): η = Σ_a ψ_a(x) β_a(u), where
x are the regressors and u the partitioning variables. Trends and trees both estimate β(u).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats, orthonormalise
from glmmtree.models.trend.trials import quantiles
from glmmtree.partition.sample import Variables

_KNOTS, _WAVES = 25, 6
_LEVELS = 40  # the commonest levels of a variable get an indicator each


@dataclass(frozen=True)
class Interpolant:
    """f functions of one variable: linear between the `knots`, and constant beyond them.

    Attributes
    ----------
    knots : (t,)
        Ascending values; or the codes of the levels, after -1 for an unknown one.
    values : (f, t)
        The functions at the knots.
    missing : (f,)
        The functions at a missing value.
    n_plain : int
        How many of them are lines or indicators. The rest are ever faster and smaller waves.
    """

    knots: Floats
    values: Floats
    missing: Floats
    n_plain: int

    def __call__(self, x: Floats) -> Floats:
        """(n,) gives (f, n)."""
        rows = np.empty((len(self.values), len(x)))
        for row, values in zip(rows, self.values, strict=True):
            row[:] = np.interp(x, self.knots, values)
        return np.where(np.isnan(x), self.missing[:, None], rows)

    def waves(self) -> "Interpolant":
        """Those alone, continued in straight lines for another range at either end."""
        knots, values = self.knots, self.values[self.n_plain :]
        if len(values):
            reach = (knots[-1] - knots[0]) * np.array([-1, 1])
            slopes = (np.diff(values) / np.diff(knots))[:, [0, -1]]
            first, last = (values[:, [0, -1]] + slopes * reach).T
            knots = np.hstack([knots[0] + reach[0], knots, knots[-1] + reach[1]])
            values = np.column_stack([first, values, last])
        return Interpolant(knots, values, np.zeros(len(values)), 0)


def tabulate(
    x: Floats, n_levels: int = 0, ordered: bool = False, counts: Floats | None = None
) -> Interpolant:
    """Centred functions of a variable, from its training values `x` and their `counts`, (n,)."""
    gaps, counts = np.isnan(x), np.ones(len(x)) if counts is None else counts
    seen, place = np.unique(x[~gaps], return_inverse=True)
    lacking = counts[gaps].sum() / counts.sum()
    counts = np.bincount(place, counts[~gaps]).astype(float)
    knots = np.arange(n_levels, dtype=float) if n_levels else _knots(seen, counts)
    if not len(seen) or seen[0] == seen[-1]:
        values, n_plain = np.zeros((0, len(knots))), 0
    elif n_levels > 2 and not ordered:
        shares = np.bincount(seen.astype(np.intp), counts, n_levels) / counts.sum()
        levels = (-shares).argsort(kind="stable")[: min(np.count_nonzero(shares), _LEVELS), None]
        values, n_plain = 2**0.5 * ((levels == knots) - shares[levels]), len(levels)
    else:
        values, n_plain = _line_and_waves(knots, seen, counts), 1
    if n_levels:
        knots, values = np.append(-1, knots), np.insert(values, 0, 0, axis=1)
    missing = np.zeros(len(values))
    if gaps.any():
        values = np.insert(values, 0, -(2**0.5) * lacking, axis=0)
        missing, n_plain = np.append(2**0.5 * (1 - lacking), missing), n_plain + 1
    return Interpolant(knots, values, missing, n_plain)


def _knots(seen: Floats, counts: Floats) -> Floats:
    knots = seen if len(seen) else np.zeros(1)
    if len(knots) <= _KNOTS:
        return knots
    # The outer knots stop short of the extremes, which would otherwise steer the line.
    inner: Floats = np.unique(quantiles(seen, counts, np.linspace(0.005, 0.995, _KNOTS)))
    return inner if len(inner) > 1 else knots[[0, -1]]


def _line_and_waves(knots: Floats, seen: Floats, counts: Floats) -> Floats:
    """A line, and cosines orthogonal to it. They are quicker where the values are dense."""
    shares = counts / counts.sum()
    below = np.append(0, shares.cumsum())
    rank = (below[seen.searchsorted(knots)] + below[seen.searchsorted(knots, "right")]) / 2
    line = (knots - knots[0]) / (knots[-1] - knots[0])
    speeds = np.arange(2, min(len(knots), _WAVES + 2))[:, None]
    shapes = np.vstack([np.ones(len(knots)), line, np.cos(np.pi * speeds * (rank + line) / 2)])
    on_data = np.array([np.interp(seen, knots, shape) for shape in shapes]) * shares**0.5
    values: Floats = (orthonormalise(on_data)[1].T @ shapes)[1:]
    return values / np.maximum(np.arange(len(values)), 1)[:, None]


class Roles(NamedTuple):
    """What the formula says of the node model's columns, by their positions.

    They are made orthogonal in this `order`, which matters because each ψ has penalties of its own.
    The `derived` ones are products or functions of others. They get no bends, which would depend
    on the others' origins.
    """

    order: tuple[int, ...]
    derived: tuple[int, ...] = ()


@dataclass(frozen=True)
class ForestBasis:
    """The ψ, and the functions φ of u from which trends are made.

    Attributes
    ----------
    transform : (k + g, r)
        From the node model's columns and the global ones to the first r of the ψ, which are
        orthonormal in the training rows. `n_local` of them come from the node model.
    bends : tuple of Interpolant
        The waves of each column of the node model. They are the other ψ, and let curves bend.
    varying : tuple of int
        The ψ whose coefficients depend on u.
    tables : tuple of Interpolant
        One for each partitioning variable.
    """

    transform: Floats
    n_local: int
    bends: tuple[Interpolant, ...]
    varying: tuple[int, ...]
    tables: tuple[Interpolant, ...]

    @classmethod
    def of(
        cls,
        local: Floats,
        shared: Floats,
        variables: Variables,
        bend: bool,
        counts: Floats | None = None,
        roles: Roles | None = None,
    ) -> "ForestBasis":
        """Without `bend`, the ψ span the model's own columns and no more.

        Each row stands for `counts` observations.
        """
        counts = np.ones(local.shape[1]) if counts is None else counts
        roles = roles or Roles(tuple(range(len(local))))
        order = list(roles.order)
        root = (counts / counts.sum()) ** 0.5
        columns, transform, kept = orthonormalise(np.concatenate([local[order], shared]) * root)
        transform[order] = transform[: len(local)].copy()
        n_local = sum(j < len(local) for j in kept)
        bends = tuple(
            tabulate(
                x if bend and j not in roles.derived else np.zeros_like(x), counts=counts
            ).waves()
            for j, x in enumerate(local)
        )
        starts = np.cumsum([len(kept), *(len(table.values) for table in bends)]).tolist()
        varying = list(range(n_local))
        for j in order:
            for wave in bends[j](local[j])[:1] * root:
                new = wave - (columns @ wave) @ columns
                if new @ new > 0.5:  # or else a polynomial or spline already bends that way
                    varying.append(starts[j])
                    columns = np.vstack([columns, new / (new @ new) ** 0.5])
        described = zip(variables.values, variables.n_levels, variables.ordered, strict=True)
        tables = tuple(tabulate(x, n_levels, ranked, counts) for x, n_levels, ranked in described)
        return cls(transform, n_local, bends, tuple(varying), tables)

    def with_columns(self, local: Floats, shared: Floats, counts: Floats) -> "ForestBasis":
        """A basis without bends, with other global columns."""
        root = (counts / counts.sum()) ** 0.5
        return replace(self, transform=orthonormalise(np.concatenate([local, shared]) * root)[1])

    @property
    def n_free(self) -> int:
        """How many of the ψ are the model's own columns, whose mean effects are not shrunk."""
        return len(self.transform.T)

    @property
    def n_regressors(self) -> int:
        return self.n_free + sum(len(table.values) for table in self.bends)

    @cached_property
    def positions(self) -> list[range]:
        """Where each variable's functions stand in φ."""
        ends = np.cumsum([1, *(len(table.values) for table in self.tables)]).tolist()
        return [range(start, end) for start, end in pairwise(ends)]

    def regressors(self, local: Floats, shared: Floats) -> Floats:
        """ψ, (a, n), from the node model's columns and the global ones."""
        waves = [table(x) for table, x in zip(self.bends, local, strict=True)]
        return np.concatenate([self.transform.T @ np.concatenate([local, shared]), *waves])

    def features(self, values: Floats) -> Floats:
        """φ, (f, n): a constant, then each variable's functions of its `values`, (m, n)."""
        functions = [table(x) for table, x in zip(self.tables, values, strict=True)]
        return np.concatenate([np.ones((1, values.shape[1])), *functions])
