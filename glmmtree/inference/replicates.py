"""Loh's (1987) bootstrap calibration of a tree's intervals.

Each resample's tree has estimates, and true values in the population that the original rows play.
The 95% point of |error| / se, over the leaves of all those trees, takes the place of Student's.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from glmmtree.arrays import Floats, Ints
from glmmtree.inference.rounding import unless_rounded

LEVEL = 0.95
_MOST_PAIRS = 5000  # of leaves; more are thinned evenly
_CELLS = 2**22  # combinations times cases, handled at once


@dataclass(frozen=True)
class Replicate:
    """One resample's errors, (L·k + g,), NaN where unusable, and the covariance that it claimed."""

    errors: Floats
    vcov: Floats


@dataclass(frozen=True)
class Calibration:
    """The replicates of a model with k coefficients in each leaf, and g global ones."""

    replicates: tuple[Replicate, ...]
    k: int
    g: int

    def _leaves(self, replicate: Replicate) -> Ints:
        """The positions of each leaf's coefficients, (L, k)."""
        return np.arange(len(replicate.errors) - self.g).reshape(-1, self.k)

    def _cases(self, size: int) -> tuple[Floats, Floats]:
        """The errors (N, w) and covariances (N, w²) of any `size` leaves with the global part."""
        sets = [
            (replicate, np.append(chosen, np.arange(-self.g, 0)))
            for replicate in self.replicates
            for chosen in combinations(self._leaves(replicate), size)
        ]
        if size > 1:
            sets = sets[:: 1 + len(sets) // _MOST_PAIRS]
        w = size * self.k + self.g
        return (
            np.reshape([replicate.errors[at] for replicate, at in sets], (-1, w)),
            np.nan_to_num([each.vcov[at[:, None], at] for each, at in sets]).reshape(-1, w * w),
        )

    @cached_property
    def _singles(self) -> tuple[Floats, Floats]:
        return self._cases(1)

    @cached_property
    def _pairs(self) -> tuple[Floats, Floats]:
        return self._cases(2)

    def quantiles(self, gradient: Floats) -> Floats:
        """The 95% point of |error| / se, (r,), for combinations (r, p) of one leaf or of two."""
        r, n_local = len(gradient), gradient.shape[1] - self.g
        blocks = gradient[:, :n_local].reshape(r, n_local // self.k, self.k)
        used = blocks.any(axis=2)
        ordered = np.take_along_axis(blocks, np.argsort(~used, 1, "stable")[:, :2, None], 1)
        is_pair, found = used.sum(axis=1) > 1, np.empty(r)
        for size, rows in ((1, ~is_pair), (2, is_pair)):
            if rows.any():
                local = ordered[rows, :size].reshape(rows.sum(), -1)
                weights = np.hstack([local, gradient[rows, n_local:]])
                found[rows] = _pivots(weights, *(self._singles if size == 1 else self._pairs))
        return found

    def equality(self, columns: Ints) -> tuple[Floats, Ints]:
        """Each replicate's F for the errors of some `columns` being equal in all leaves, and df."""
        statistics, ranks = [], []
        for replicate in self.replicates:
            positions = self._leaves(replicate)[:, columns]
            positions = positions[np.isfinite(replicate.errors[positions]).all(axis=1)]
            if len(positions) > 1:
                weights = differences(positions, len(replicate.errors))
                errors = weights @ np.nan_to_num(replicate.errors)
                covariance = weights @ np.nan_to_num(replicate.vcov) @ weights.T
                statistics.append(errors @ np.linalg.lstsq(covariance, errors, -1)[0] / len(errors))
                ranks.append(len(errors))
        return np.array(statistics), np.array(ranks)


def differences(positions: Ints, p: int) -> Floats:
    """The coefficients at each later row of `positions`, (L, c), less the first: (L·c - c, p)."""
    later = positions[1:].ravel()
    weights = np.zeros((len(later), p))
    weights[np.arange(len(later)), later] = 1
    weights[np.arange(len(later)), np.tile(positions[0], len(positions) - 1)] = -1
    return weights


def _pivots(weights: Floats, errors: Floats, covariances: Floats) -> Floats:
    if not len(errors):
        return np.full(len(weights), np.nan)
    weights, inverse = np.unique(weights, axis=0, return_inverse=True)
    found = []
    for part in np.array_split(weights, 1 + len(weights) * len(errors) // _CELLS):
        products = (part[:, :, None] * part[:, None]).reshape(len(part), -1)
        variance = unless_rounded(
            products @ covariances.T, np.abs(products) @ np.abs(covariances).T
        )
        usable = (np.abs(part) @ np.isnan(errors).T == 0) & (variance > 0)
        se = np.sqrt(np.where(usable, variance, np.nan))
        pivots = np.abs(part @ np.nan_to_num(errors).T) / se
        pivots.sort(axis=1)  # NaN comes last
        count = usable.sum(axis=1)
        rank = np.minimum(np.ceil(LEVEL * (count + 1)), count).astype(int)
        found.append(pivots[np.arange(len(part)), rank - 1])
    return np.concatenate(found)[inverse.ravel()]
