"""A node's scores and information, summed into the units on which a variable was measured.

For the rows L on one side of a cut, the score of "β differs in L" is U = X_L'V⁻¹r, and its exact
variance under the model is X_L'V⁻¹X_L - AA', where A = X_L'V⁻¹X and X'V⁻¹X = I.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from glmmtree.arrays import Floats, Ints, group_sums, renumber

_DENSE_CELLS = 10**6  # a larger table of groups by levels is held as a sparse matrix


@dataclass(frozen=True)
class Tie:
    """A factor that ties units together: their `codes`, (G,), and their F'X, (q, r, G)."""

    codes: Ints
    n_groups: int
    loadings: Floats


@dataclass(frozen=True)
class UnitScores:
    """G units (rows, or the groups of one factor), and r coefficients.

    Attributes
    ----------
    scores : (r, G)
    shares : (r, r, G)
        Each unit's part of A.
    own : (r, r, G)
        X'V⁻¹X within each unit, before the `links` to other units are taken off.
    cases : (G,)
    """

    scores: Floats
    shares: Floats
    own: Floats
    links: tuple[Tie, ...]
    cases: Floats

    def __len__(self) -> int:
        return len(self.cases)

    def along(self, order: Ints) -> tuple[Floats, Floats]:
        """U and its variance after each unit of m orders, (m, G): (r, m, G) and (r, r, m, G)."""
        shares = self.shares.take(order, axis=2).cumsum(axis=3)
        if not self.links:  # then `own` and `shares` are the same
            variance = shares.copy()
        else:
            steps = self.own.take(order, axis=2)
            for link in self.links:
                steps -= _link_steps(link, order)
            variance = steps.cumsum(axis=3)
        variance -= np.einsum("acmg,bcmg->abmg", shares, shares)
        return self.scores.take(order, axis=1).cumsum(axis=2), variance

    def by_level(self, codes: Ints, n_levels: int) -> tuple[Floats, Floats]:
        """U for each level, (r, L), and the joint covariance of them all, (r, L, r, L)."""
        r = len(self.scores)
        shares = sum_stack(self.shares, codes, n_levels).transpose(0, 2, 1).reshape(-1, r)
        covariance = -shares @ shares.T
        for link in self.links:
            q = len(link.loadings)
            rows = np.arange(q)[:, None, None] * link.n_groups + link.codes
            columns = np.arange(r)[:, None] * n_levels + codes
            shape = (q * link.n_groups, r * n_levels)
            rows, columns = (index.ravel() for index in np.broadcast_arrays(rows, columns))
            if shape[0] * shape[1] < _DENSE_CELLS:
                flat = np.bincount(rows * shape[1] + columns, link.loadings.ravel(), np.prod(shape))
                covariance -= flat.reshape(shape).T @ flat.reshape(shape)
            else:
                cells = sparse.csr_array((link.loadings.ravel(), (rows, columns)), shape=shape)
                covariance -= (cells.T @ cells).toarray()
        covariance = covariance.reshape(r, n_levels, r, n_levels)
        level = np.arange(n_levels)
        covariance[:, level, :, level] += sum_stack(self.own, codes, n_levels).transpose(2, 0, 1)
        return group_sums(self.scores, codes, n_levels), covariance

    def second_moments(self, codes: Ints | None, n_groups: int) -> tuple[Floats, Floats]:
        """Σ_g U_g U_g' over groups of units (None: each unit), as observed and as expected."""
        scores, shares = self.scores, self.shares
        if codes is not None:
            scores, shares = group_sums(scores, codes, n_groups), sum_stack(shares, codes, n_groups)
        expected = self.own.sum(axis=2) - np.einsum("acg,bcg->ab", shares, shares)
        for link in self.links:
            loadings = link.loadings
            if codes is not None:
                pairs = codes * link.n_groups + link.codes
                cells, present = renumber(pairs, n_groups * link.n_groups)
                loadings = sum_stack(loadings, cells, len(present))
            expected -= np.einsum("qag,qbg->ab", loadings, loadings)
        return scores @ scores.T, expected


def sum_stack(stack: Floats, codes: Ints, n_groups: int) -> Floats:
    """Sum (a, b, n) within groups, to give (a, b, n_groups)."""
    a, b, n = stack.shape
    return group_sums(stack.reshape(a * b, n), codes, n_groups).reshape(a, b, n_groups)


def _link_steps(link: Tie, order: Ints) -> Floats:
    """What each unit in turn adds to Σ_g c_g'c_g, where c_g sums a group's loadings so far."""
    # NumPy sorts 16-bit integers by radix, in linear time.
    codes = link.codes.astype(np.uint16) if link.n_groups < 2**16 else link.codes
    grouped = codes.take(order).argsort(axis=1, kind="stable")
    loadings = link.loadings.take(np.take_along_axis(order, grouped, axis=1), axis=2)
    sizes = np.bincount(link.codes, minlength=link.n_groups)
    before = loadings.cumsum(axis=3) - loadings
    before -= before.take(np.repeat(sizes.cumsum() - sizes, sizes), axis=3)
    before += loadings / 2
    half = np.einsum("qamg,qbmg->abmg", before, loadings)
    m, size = order.shape
    back = np.empty(m * size, np.intp)
    back[(grouped + np.arange(m)[:, None] * size).ravel()] = np.arange(m * size)
    half = half.reshape(*half.shape[:2], -1).take(back.reshape(m, size), axis=2)
    steps: Floats = half + half.transpose(1, 0, 2, 3)
    return steps
