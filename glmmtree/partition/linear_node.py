"""The linear node model: least squares, and an exact scan of cuts by running sums."""

from collections.abc import Sequence
from functools import cache
from math import log, pi
from typing import Self

import numpy as np

from glmmtree.arrays import Floats, orthonormalise, quadratic_forms
from glmmtree.mixed.estimates import Estimates, Factored
from glmmtree.partition.cuts import Cuts

# Residual sums of squares, relative to the explained one.
_NEARLY_EXACT = 1e-8  # half of the digits have cancelled
EXACT = 1e-28  # nothing but rounding error is left


@cache
def _totals(k: int) -> Floats:
    """[Σ qq', Σ qe] over all of a node's rows."""
    return np.eye(k, k + 1)[:, :, None]


class LinearNode:
    """Weighted least squares of `y`, (n,), on `columns`, (k, n); `weights` is None if all 1."""

    exact_levels = 18

    def __init__(self, columns: Floats, y: Floats, weights: Floats | None) -> None:
        self.n_parameters, self._weights = len(columns), weights
        if weights is not None:
            root = np.sqrt(weights)
            columns, y = columns * root, y * root
        self._basis, self.transform, self.kept = orthonormalise(columns)
        self._coef = self._basis.dot(y)
        self._residuals = y - self._coef.dot(self._basis)
        self._rss = float(self._residuals.dot(self._residuals))
        explained = float(self._coef.dot(self._coef))
        if self._rss < _NEARLY_EXACT * explained:
            # A response far from zero leaves rounding error along the basis.
            self._residuals -= (self._basis @ self._residuals) @ self._basis
            self._rss = float(self._residuals.dot(self._residuals))
        self._exact = self._rss <= EXACT * explained or not self.kept

    def scores(self) -> Floats | None:
        return None if self._exact else self._basis * self._residuals

    def _variance(self) -> float:
        df = len(self._residuals) - len(self.kept)
        return self._rss / df if df else np.nan

    def information(self) -> Floats:
        return np.eye(len(self.kept)) * self._variance()

    def objective(self) -> float:
        return self._rss

    def gain(self, children: Sequence[Self], size: float) -> float:
        return size * (log(self._rss) - log(max(sum(child._rss for child in children), 1e-300)))

    def losses(self, cuts: Cuts) -> Floats:
        """The children's summed RSS, less the node's.

        With A = Σ qq' and g = Σ qe over the left rows of the orthonormal basis q, the right rows
        have I - A and -g, and refitting a side lowers the RSS by g'A⁻g.
        """
        k, count = len(self.kept), len(cuts)
        left = cuts.products(self._basis, np.concatenate([self._basis, self._residuals[None]]))
        both = np.concatenate([left, _totals(k) - left], axis=2)
        gains = quadratic_forms(both[:, :k], both[:, k])
        return -(gains[:count] + gains[count:])

    def estimates(self) -> Estimates:
        """The node as a model of its own, as R's `lm` reports it."""
        n, variance = len(self._residuals), self._variance()
        log_weights = 0.0 if self._weights is None else float(np.log(self._weights).sum())
        unknown = np.full(self.n_parameters, np.nan)  # added, it marks the aliased coefficients
        unknown[self.kept] = 0
        return Estimates(
            fixed=self.transform @ self._coef + unknown,
            vcov=variance * self.transform @ self.transform.T + unknown + unknown[:, None],
            factored=Factored.padded(self.transform, self.information()),
            random=(),
            dispersion=variance,
            loglik=(log_weights - n * (1 + log(2 * pi * max(self._rss, 1e-300) / n))) / 2,
            n_parameters=len(self.kept) + 1,
        )
