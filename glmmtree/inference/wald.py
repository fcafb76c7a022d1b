"""Wald tests and intervals for smooth functions of a model's parameters."""

from dataclasses import dataclass, replace

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.families import Family
from glmmtree.inference.distributions import f_quantile, f_tail, t_quantile, t_tail
from glmmtree.inference.replicates import LEVEL, Calibration, differences
from glmmtree.inference.rounding import unless_rounded
from glmmtree.inference.sensitivity import Deferred, Sensitivity
from glmmtree.mixed.estimates import Estimates

_SINGULAR = 1e-14  # a standard error, as a share of the largest, that is only rounding error
_ORTHOGONAL = 1e-6  # an inner product, as a share of its terms' sizes, that counts as 0


@dataclass(frozen=True)
class Targets:
    """r quantities, with their derivatives.

    Attributes
    ----------
    estimate : (r,)
    gradient : (r, p)
        In the fixed effects.
    drift : (r, m)
        The change through the other parameters along each direction of the `Sensitivity`; m is 0
        if they play no part.
    """

    estimate: Floats
    gradient: Floats
    drift: Floats

    def take(self, rows: Ints) -> "Targets":
        return Targets(self.estimate[rows], self.gradient[rows], self.drift[rows])

    def __sub__(self, other: "Targets") -> "Targets":
        return Targets(
            self.estimate - other.estimate, self.gradient - other.gradient, self.drift - other.drift
        )

    @staticmethod
    def join(parts: list["Targets"]) -> "Targets":
        columns = zip(*((part.estimate, part.gradient, part.drift) for part in parts), strict=True)
        return Targets(*map(np.concatenate, columns))


@dataclass(frozen=True)
class Wald:
    """Estimates whose errors follow `widening` · `se` · Student's t on `df`; each is (r,)."""

    estimate: Floats
    se: Floats
    df: Floats
    widening: Floats

    @property
    def statistic(self) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.estimate / self.se

    @property
    def p_value(self) -> Floats:
        return t_tail(self.df, self.statistic / self.widening)

    def margin(self, level: float) -> Floats:
        return t_quantile(self.df, level) * self.widening * self.se

    def bounds(self, level: float) -> tuple[Floats, Floats]:
        margin = self.margin(level)
        return self.estimate - margin, self.estimate + margin


@dataclass(frozen=True)
class Sampling:
    """All that is known of the sampling distribution of a model's estimates.

    Attributes
    ----------
    aliases : (a, p)
        See `aliases.null_space`.
    leaf_df : (L,) or None
        The degrees of freedom of leaves that are fitted on their own.
    """

    family: Family
    estimates: Estimates
    n_leaves: int
    n_named: int
    aliases: Floats
    source: Sensitivity | Deferred | None
    leaf_df: Floats | None
    calibration: Calibration | None

    @property
    def sensitivity(self) -> Sensitivity | None:
        return self.source.value if isinstance(self.source, Deferred) else self.source

    def _scaled(self, gradient: Floats) -> tuple[Floats, Floats]:
        """A gradient in the coefficients of well-scaled columns, and their covariance."""
        covariance = self.estimates.covariance
        return gradient @ covariance.transform, covariance.core

    def coefficients(self) -> Wald:
        """The first `n_named` fixed effects themselves."""
        fixed = self.estimates.fixed[: self.n_named]
        return self._wald(
            Targets(fixed, np.eye(len(fixed), len(self.estimates.fixed)), np.zeros((len(fixed), 0)))
        )

    def test(self, targets: Targets) -> Wald:
        """NaN for a target that the data does not determine."""
        estimate = np.where(self.estimable(targets.gradient), targets.estimate, np.nan)
        return self._wald(replace(targets, estimate=estimate))

    def estimable(self, gradient: Floats) -> Bools:
        size = np.abs(gradient) @ np.abs(self.aliases).T
        return np.asarray((np.abs(gradient @ self.aliases.T) <= _ORTHOGONAL * size).all(axis=1))

    def _wald(self, targets: Targets) -> Wald:
        known = np.isfinite(targets.estimate)
        gradient = np.where(known[:, None], targets.gradient, 0)
        variance = self.variance(gradient, targets.drift)
        df = satterthwaite(variance, self.changes(gradient))
        se, df = (np.where(known, part, np.nan) for part in (np.sqrt(variance), df))
        return Wald(targets.estimate, se, df, self.widening(gradient, df))

    def variance(self, gradient: Floats, drift: Floats) -> Floats:
        """By the delta method, (r,)."""
        scaled, core = self._scaled(gradient)
        variance = unless_rounded(_forms(scaled, core), _forms(np.abs(scaled), np.abs(core)))
        if drift.shape[1] and self.sensitivity:
            variance += (drift * (2 * gradient @ self.sensitivity.fixed.T + drift)).sum(axis=1)
        lacking = np.isnan(self.estimates.vcov.diagonal()) & np.isfinite(self.estimates.fixed)
        return np.where(gradient[:, lacking].any(axis=1), np.nan, np.abs(variance))

    def changes(self, gradient: Floats) -> Floats:
        """The independent parts of the standard error of each `variance`, (r, parts)."""
        scaled, core = self._scaled(gradient)
        if self.leaf_df is not None:
            terms = (scaled @ core * scaled).reshape(len(gradient), self.n_leaves, -1)
            return np.asarray(terms.sum(axis=2) * np.sqrt(2 / self.leaf_df))
        if not self.family.is_linear or self.sensitivity is None or self.sensitivity.vcov is None:
            return np.zeros((len(gradient), 0))
        return np.stack([_forms(scaled, change) for change in self.sensitivity.vcov], axis=1)

    def widening(self, gradient: Floats, df: Floats) -> Floats:
        """The calibrated 95% point as a multiple of Student's, at least 1, for every level."""
        if self.calibration is None:
            return np.ones(len(gradient))
        ratio = self.calibration.quantiles(gradient[:, : self.n_named]) / t_quantile(df, LEVEL)
        return np.where(gradient.any(axis=1), np.maximum(ratio, 1), 1)

    def equality(self, positions: Ints) -> tuple[float, int, float, float]:
        """F, both df and p, for the coefficients at all rows of `positions`, (L, c), being equal.

        The denominator's df is that of Fai & Cornelius (1996), as in lmerTest.
        """
        weights = differences(positions, len(self.estimates.fixed))
        # The singular values of a root keep twice the digits of the matrix's own eigenvalues.
        vectors, roots, _ = np.linalg.svd(self.estimates.covariance.root_of(weights), False)
        values = roots**2
        if not len(values) or roots[-1] <= _SINGULAR * roots[0]:
            return np.nan, len(values), np.nan, np.nan
        rotated, q = vectors.T @ weights, len(values)
        f = float(np.mean((rotated @ np.nan_to_num(self.estimates.fixed)) ** 2 / values))
        each = satterthwaite(values, self.changes(rotated))
        if np.allclose(each, each[0]):
            df = float(each[0])
        else:
            df = 2.0 if each.min() <= 2 else 2 + q / float((1 / (each - 2)).sum())
        ratio = 1.0
        if self.calibration:
            statistics, ranks = self.calibration.equality(positions[0] % self.calibration.k)
            ratios = statistics / [f_quantile(rank, df, LEVEL) for rank in ranks]
            ratio = max(np.quantile(ratios, LEVEL, method="higher"), 1) if len(ratios) else np.nan
        return f, q, df, f_tail(q, df, f / ratio)


def _forms(rows: Floats, matrix: Floats) -> Floats:
    """W'Mw for each of the `rows` w."""
    return np.asarray(np.einsum("rp,rp->r", rows @ matrix, rows))


def satterthwaite(variance: Floats, changes: Floats) -> Floats:
    """Satterthwaite's (1946) df = 2v² / Var(v), from the independent parts of v's error."""
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = ((changes / variance[:, None]) ** 2).sum(axis=1)
        return np.where(variance > 0, 2 / spread, np.inf)
