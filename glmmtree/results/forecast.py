"""The intervals of predictions."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import warn
from glmmtree.inference import averages
from glmmtree.inference.averages import Rows, random_variance
from glmmtree.inference.distributions import t_quantile
from glmmtree.inference.posterior import Outlook
from glmmtree.inference.prediction_error import (
    Modes,
    observation_bounds,
    separate_variance,
)
from glmmtree.inference.sensitivity import dispersions
from glmmtree.inference.wald import Sampling, satterthwaite
from glmmtree.results.earlier import Grounds
from glmmtree.results.outcomes import trials_in
from glmmtree.results.predictor import Located
from glmmtree.results.record import Record, Training
from glmmtree.results.sampling import sampling_of, why_no_interval

_MOST_ROWS, _MOST_CELLS = 2**14, 2**20  # rows, and rows times coefficients, handled at once


class Draws(NamedTuple):
    """Each new observation's stratum and number of trials, (n,)."""

    strata: Ints
    trials: Floats


def draws_of(record: Record, located: Located) -> Draws:
    """What a prediction interval must know of some rows besides their η."""
    return Draws(record.variances.strata(located.evaluator), trials_in(record, located.evaluator))


def prediction_bounds(
    record: Record,
    modes: Modes | None,
    rows: Rows,
    grounds: Grounds | None,
    draws: Draws | None,
    is_curved: bool,
    level: float,
) -> Floats:
    """(2, n): for the new observations `draws`, or without any for the mean or η."""
    sampling, n = sampling_of(record), len(rows.eta)
    spread = record.variances.of_effects(rows.unseen, rows.leaf) if rows.unseen else np.zeros(n)
    dispersion = np.zeros(n)
    if draws is not None:
        is_lacking = (draws.strata < 0) | np.isnan(draws.trials)
        by_row = record.variances.dispersions()[rows.leaf, draws.strata]
        dispersion = np.where(is_lacking, np.nan, by_row)
    # An error in β also shifts the earlier rows' residuals, and the forecast follows them back.
    offsetting = np.zeros((n, 0))
    if grounds:
        offsetting = grounds.outlook.response_to(_Error(sampling, grounds.rows, modes).gradient)
    bounds, is_unknown = np.full((2, n), np.nan), np.zeros(n, bool)
    wanted = np.flatnonzero(np.isfinite(rows.eta + dispersion))
    size = int(np.clip(_MOST_CELLS // max(len(record.estimates.fixed), 1), 1, _MOST_ROWS))
    for start in range(0, len(wanted), size):
        part = wanted[start : start + size]
        error = _Error(sampling, rows.take(part), modes)
        is_unknown[part] = error.is_unknown
        if grounds:
            error.lean_on(grounds.outlook, part, offsetting[part])
        if draws is None:
            bounds[:, part] = error.confidence(level, is_curved)
        else:
            own = Draws(draws.strata[part], draws.trials[part])
            bounds[:, part] = error.prediction(level, spread[part], dispersion[part], own)
    if rows.warp and draws is not None:
        # Each bound moves by what the linear approximation misses of that quantile.
        shares = np.array([1 - level, 1 + level]) / 2
        normal = np.outer(ndtri(shares), np.sqrt(spread + dispersion))
        bounds += rows.warp.quantiles(shares, dispersion) - normal
    lost = np.isfinite(rows.eta) & np.isnan(bounds).any(axis=0)
    lacking = np.isnan(spread + dispersion)
    for applies, reason in (
        (
            lacking,
            "They have a missing value, no trials, or an occasion whose variance is not known.",
        ),
        (is_unknown, "They need a coefficient that was not estimated."),
        (~lacking & ~is_unknown, why_no_interval(record)),
    ):
        if count := np.count_nonzero(lost & applies):
            warn(f"{count} rows have no interval. {reason}")
    return bounds


def modes_of(
    record: Record, training: Training | None, rows: Rows, grounds: Grounds | None
) -> Modes | None:
    """The error of the fit's random effects, if the rows use any and the fit has its data."""
    seen = (*rows.seen, *grounds.rows.seen) if grounds else rows.seen
    if not any(factor.values.any() for factor in seen):
        return None
    if training is None:
        warn(
            "This model was saved without its data, so the intervals of known groups ignore how "
            "their effects offset other errors, and are too wide. Save with data=True."
        )
        return None
    variances, n_leaves = record.variances, len(record.leaf_ids)
    noise = variances.noise(training)
    return Modes(
        record.linearised(training),
        record.estimates,
        training.leaf,
        n_leaves,
        noise,
        variances.are_shared,
    )


class _Error:
    """The parts of the error of η for some rows."""

    def __init__(self, sampling: Sampling, rows: Rows, modes: Modes | None) -> None:
        eta, seen = rows.eta, rows.seen
        self.sampling, self.rows, self.eta = sampling, rows, eta
        own = averages.pooled(sampling, rows, np.arange(len(eta)), np.ones(len(eta)), False)
        wald = sampling.test(own)
        self.is_unknown = np.isnan(wald.estimate)
        self.widening = np.where(self.is_unknown, np.nan, wald.widening)
        if modes:
            self.gradient = own.gradient - modes.gradient(seen)
            self.conditional = modes.variance(seen)
        else:
            self.gradient = own.gradient
            self.conditional = np.zeros(len(eta)) + separate_variance(sampling.estimates, seen)
        self.share = np.ones(len(eta))  # of the residual variance, which is still unknown

    def lean_on(self, outlook: Outlook, part: Ints, offsetting: Floats) -> None:
        """Allow for earlier outcomes. These rows are a `part` of the outlook's."""
        self.gradient = self.gradient - offsetting
        self.conditional = np.where(outlook.applies[part], outlook.variance[part], self.conditional)
        self.share = outlook.share[part]

    def _mean_variance(self, drift: Floats | None = None) -> Floats:
        drift = np.zeros((len(self.eta), 0)) if drift is None else drift
        fixed: Floats = self.widening**2 * self.sampling.variance(self.gradient, drift)
        return fixed + self.conditional

    def _margin(self, level: float, variance: Floats, stratum: Ints | None = None) -> Floats:
        """Student's t times the SE. With a `stratum`, the variance is an observation's."""
        sampling = self.sampling
        changes = self.widening[:, None] ** 2 * sampling.changes(self.gradient)
        if sampling.leaf_df is not None:
            df = sampling.leaf_df[self.rows.leaf]
        elif changes.shape[1] and (found := sampling.sensitivity):
            # A group's conditional variance is nearly proportional to the residuals'.
            relative = found.dispersion.sum(axis=1) / np.nansum(dispersions(sampling.estimates))
            changes += np.outer(self.conditional, relative)
            if stratum is not None:
                changes += self.share[:, None] * found.dispersion.T[stratum]
                changes += random_variance(self.rows.unseen, found.random).T
            df = satterthwaite(variance, changes)
        else:
            df = np.full(len(variance), np.inf)
        return t_quantile(df, level) * np.sqrt(np.where(variance >= 0, variance, np.nan))

    def confidence(self, level: float, is_curved: bool) -> tuple[Floats, Floats]:
        family, eta = self.sampling.family, self.eta
        if self.rows.unseen or (is_curved and family.own):
            mean, slope, drift = averages.linearised(self.sampling, eta, self.rows.unseen)
            variance = self._mean_variance((drift / np.where(slope == 0, 1, slope)).T)
            return averages.mean_bounds(family, mean, np.abs(slope) * self._margin(level, variance))
        ends = eta + np.outer([-1, 1], self._margin(level, self._mean_variance()))
        lower, upper = np.sort(family.bounded_mean(ends), axis=0) if is_curved else ends
        return lower, upper

    def prediction(
        self, level: float, spread: Floats, dispersion: Floats, draws: Draws
    ) -> tuple[Floats, Floats]:
        """`spread` is the variance of the random effects that are not known."""
        family, eta = self.sampling.family, self.eta
        variance = self._mean_variance() + spread
        if not family.is_linear:
            return observation_bounds(family, eta, variance**0.5, dispersion, level, draws.trials)
        margin = self._margin(level, variance + self.share * dispersion, draws.strata)
        return eta - margin, eta + margin
