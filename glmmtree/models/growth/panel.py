"""The rows of some subjects, and what a growth model reports of them."""

from dataclasses import dataclass, replace

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums, orthonormalise
from glmmtree.mixed.residuals import Schedule

_ROUNDING = 1e-26  # what rounding leaves of a sum of squares, as in `arrays.is_aliased`


@dataclass(frozen=True)
class Panel:
    """N rows of n subjects.

    Attributes
    ----------
    y, subject : (N,)
    fixed, random : (k, N), (q, N)
    terms : tuple of int
        The widths of the mutually uncorrelated random terms.
    occasion : (N,) or None
        Codes of the occasions, if each has its own residual variance or they are correlated.
    times : (N,) or None
        The occasions' times, for residuals that are correlated.
    pooled : bool
        Whether the occasions share one residual variance even so.
    schedule : Schedule or None
        That of `times` in the whole sample, so that all nodes have one model.
    """

    y: Floats
    fixed: Floats
    random: Floats
    terms: tuple[int, ...]
    subject: Ints
    n: int
    occasion: Ints | None
    times: Floats | None = None
    pooled: bool = False
    schedule: Schedule | None = None

    def of(self, subjects: Ints) -> "Panel":
        """The rows of some subjects, who are numbered in the order given."""
        number = np.full(self.n, -1)
        number[subjects] = np.arange(len(subjects))
        codes = number.take(self.subject)
        rows = np.flatnonzero(codes >= 0)
        return replace(
            self,
            y=self.y.take(rows),
            fixed=self.fixed.take(rows, axis=1),
            random=self.random.take(rows, axis=1),
            subject=codes.take(rows),
            n=len(subjects),
            occasion=None if self.occasion is None else self.occasion.take(rows),
            times=None if self.times is None else self.times.take(rows),
        )

    def products(self, a: Floats, b: Floats) -> Floats:
        """Each subject's cross-products: (i, N) and (j, N) give (i, j, n)."""
        by_row = (a[:, None] * b).reshape(-1, len(self.y))
        return group_sums(by_row, self.subject, self.n).reshape(len(a), len(b), self.n)


class Standardised:
    """W = (X, y) with orthogonal columns of mean square 1, so that cross-products lose no digits.

    Attributes
    ----------
    columns : (r + 1, N)
        A basis of the r columns `kept`, then the least-squares residuals divided by `scale`.
    transform : (k, r)
    exact : bool
        Whether the fixed effects leave nothing to explain.
    """

    def __init__(self, panel: Panel) -> None:
        root = len(panel.y) ** 0.5
        basis, transform, self.kept = orthonormalise(panel.fixed)
        coef = basis @ panel.y
        residuals = panel.y - coef @ basis
        rss = float(residuals @ residuals)
        self.exact = rss <= _ROUNDING * float(coef @ coef)
        self.scale = 1.0 if self.exact else rss**0.5 / root
        self.columns = np.concatenate([basis * root, residuals[None] / self.scale])
        self.transform = transform * root * self.scale
        self._origin = transform @ coef

    def restore(self, beta: Floats, vcov: Floats) -> tuple[Floats, Floats]:
        """Coefficients and their covariance on the user's columns; NaN where aliased."""
        unknown = np.full(len(self.transform), np.nan)
        unknown[self.kept] = 0
        return (
            self._origin + self.transform @ beta + unknown,
            self.transform @ vcov @ self.transform.T + np.add.outer(unknown, unknown),
        )


@dataclass(frozen=True)
class GrowthEstimates:
    """One set of subjects' model, in the user's units.

    Attributes
    ----------
    fixed, vcov : (k,), (k, k)
    covariance : (q, q)
    residual : (number of occasions present,) or (1,)
    modes, variances : (q, n), (q, q, n)
        The mean and covariance of each subject's random effects, given the responses.
    """

    fixed: Floats
    vcov: Floats
    covariance: Floats
    residual: Floats
    modes: Floats
    variances: Floats
    loglik: float
    n_parameters: int
    converged: bool = True
    singular: bool = False
    span_correlation: float = np.nan
