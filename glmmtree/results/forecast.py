"""Predictions as population averages, and with intervals."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, check_choice, warn
from glmmtree.formula.encoding import fixed_columns, random_columns
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table
from glmmtree.formula.values import as_labels
from glmmtree.inference import averages, forecast
from glmmtree.inference.averages import Rows, random_variance
from glmmtree.inference.distributions import t_quantile
from glmmtree.inference.sensitivity import dispersions
from glmmtree.inference.wald import Sampling, satterthwaite
from glmmtree.mixed.blocks import Factor
from glmmtree.results import predict as plain
from glmmtree.results.occasions import time_columns
from glmmtree.results.record import Record, Training
from glmmtree.results.sampling import check_level, sampling_of, why_no_interval

_CELLS = 2**20  # rows times coefficients, handled at once


class Request(NamedTuple):
    """The arguments of a plain prediction."""

    newdata: Any
    kind: str
    re_form: str | None
    allow_new: bool
    offset: Any


def predict(
    record: Record,
    training: Training | None,
    request: Request,
    average: bool,
    interval: str | None,
    level: float,
) -> pd.Series | pd.DataFrame:
    """See `Fit.predict`."""
    check_choice("interval", interval, (None, "confidence", "prediction"))
    if not (interval or average):
        return plain.predict(record, training, *request)
    check_choice("type", request.kind, ("response", "link", *["probabilities"] * (not interval)))
    check_level(level)
    is_curved = request.kind != "link" and not record.family.is_linear
    if interval == "prediction" and not (is_curved or record.family.is_linear):
        raise GLMMTreeError("An observation has no value on the link scale. Use type='response'.")
    located = plain.locate(record, training, request.newdata, request.re_form, request.offset)
    eta = plain.predictor(record, training, located, request.allow_new, request.offset)
    evaluator = located.evaluator or _training_evaluator(record, training)
    average = average and is_curved
    wants_unseen = average or interval == "prediction"
    seen, unseen = _random_columns(record, located, evaluator, request.allow_new, wants_unseen)
    value = plain.mean(record, eta) if is_curved else eta
    variance = random_variance(unseen, [each.covariance for each in record.estimates.random])
    if request.kind == "probabilities":
        shares = averages.normal_average(plain.ordinal(record).probabilities, eta, variance)
        return plain.by_category(record, shares, located.index)
    if average:
        value = averages.population_mean(record.family, eta, variance) + 0 * value
    if interval is None:
        return pd.Series(value, located.index, name="prediction")
    local, shared = fixed_columns(record.encoding.formula, evaluator)
    rows = Rows(local.values, shared.values, located.leaf, unseen)
    is_single = interval == "prediction"
    stratum = _strata(record, evaluator) if is_single else np.zeros(len(eta), np.intp)
    dispersion = np.where(stratum < 0, np.nan, _dispersions(record)[located.leaf, stratum])
    bounds, sampling = np.full((2, len(eta)), np.nan), sampling_of(record)
    modes = _modes(record, training, seen)
    known, unknown = np.flatnonzero(np.isfinite(value)), np.zeros(len(eta), bool)
    size = max(_CELLS // max(len(record.estimates.fixed), 64), 1)
    for part in (known[start : start + size] for start in range(0, len(known), size)):
        groups = [replace(f, codes=f.codes[part], values=f.values[:, part]) for f in seen]
        error = _Error(sampling, rows.take(part), eta[part], groups, modes)
        unknown[part] = error.is_unknown
        if is_single:
            bounds[:, part] = error.prediction(level, dispersion[part], stratum[part])
        else:
            bounds[:, part] = error.confidence(level, is_curved)
    lost = np.isfinite(value) & np.isnan(bounds).any(axis=0)
    lacking = np.isnan(random_variance(unseen, [np.eye(len(z)) for z in unseen]) + dispersion)
    for rows_lost, reason in (
        (lost & lacking, "They have a missing value, or an occasion whose variance is not known."),
        (lost & unknown, "They need a coefficient that was not estimated."),
        (lost & ~lacking & ~unknown, why_no_interval(record)),
    ):
        if rows_lost.any():
            warn(f"{rows_lost.sum()} rows have no interval. {reason}")
    return pd.DataFrame({"fit": value, "lower": bounds[0], "upper": bounds[1]}, located.index)


class _Error:
    """The parts of the error of η for some rows. `seen` are the columns conditioned on."""

    def __init__(
        self,
        sampling: Sampling,
        rows: Rows,
        eta: Floats,
        seen: list[Factor],
        modes: forecast.Modes | None,
    ) -> None:
        self.sampling, self.rows, self.eta = sampling, rows, eta
        own = averages.pooled(sampling, rows, np.arange(len(eta)), np.ones(len(eta)), False)
        wald = sampling.test(own)
        self.is_unknown = np.isnan(wald.estimate)
        self.widening = np.where(self.is_unknown, np.nan, wald.widening)
        self.gradient = own.gradient - modes.gradient(seen) if modes else own.gradient
        if modes:
            self.conditional = modes.variance(seen)
        else:
            self.conditional = 0 * eta + forecast.separate_variance(sampling.estimates, seen)

    def _mean_variance(self, drift: Floats | None = None) -> Floats:
        drift = np.zeros((len(self.eta), 0)) if drift is None else drift
        fixed: Floats = self.widening**2 * self.sampling.variance(self.gradient, drift)
        return fixed + self.conditional

    def _unseen_variance(self) -> Floats:
        estimates, unseen = self.sampling.estimates, self.rows.unseen
        if own := estimates.leaf_variances:
            (z,), covariance = unseen, own.covariance[self.rows.leaf]
            return np.asarray(np.einsum("an,nab,bn->n", z, covariance, z))
        return random_variance(unseen, [each.covariance for each in estimates.random])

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
                changes += found.dispersion.T[stratum]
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
        lower, upper = np.sort(forecast.bounded_mean(family, ends), axis=0) if is_curved else ends
        return lower, upper

    def prediction(self, level: float, dispersion: Floats, stratum: Ints) -> tuple[Floats, Floats]:
        family, eta = self.sampling.family, self.eta
        variance = self._mean_variance() + self._unseen_variance()
        if not family.is_linear:
            return forecast.observation_bounds(family, eta, variance**0.5, dispersion, level)
        margin = self._margin(level, variance + dispersion, stratum)
        return eta - margin, eta + margin


def _training_evaluator(record: Record, training: Training | None) -> Evaluator:
    assert training is not None
    return record.encoding.evaluator(Table(training.frame, training.rows))


def _random_columns(
    record: Record, located: plain.Located, evaluator: Evaluator, allow_new: bool, both: bool
) -> tuple[list[Factor], tuple[Floats, ...]]:
    """Each factor's columns whose effects are conditioned on; and if `both`, the others."""
    seen, unseen, n = [], [], evaluator.table.n
    for j, group in enumerate(record.encoding.groups):
        grouping, codes = record.encoding.formula.groupings[j], np.full(n, -1)
        values = np.zeros((len(group.columns), n))
        if j in located.selection and group.columns:
            codes = plain.group_codes(record, evaluator, j, allow_new)
        if (codes >= 0).any():
            columns = random_columns(located.selection[j] or grouping, evaluator)[0]
            values[[group.columns.index(name) for name in columns.names]] = columns.values
        seen.append(Factor(np.maximum(codes, 0), values * (codes >= 0), len(group.levels), ()))
        if both:
            unseen.append(random_columns(grouping, evaluator)[0].values - seen[-1].values)
    return seen, tuple(unseen)


def _modes(record: Record, training: Training | None, seen: list[Factor]) -> forecast.Modes | None:
    if not any(factor.values.any() for factor in seen):
        return None
    if training is None:
        warn(
            "This model was saved without its data, so the intervals of known groups ignore how "
            "their effects offset other errors, and are too wide. Save with data=True."
        )
        return None
    return forecast.Modes(training.problem, record.estimates, training.leaf, len(record.leaf_ids))


def _dispersions(record: Record) -> Floats:
    """The residual variance, or the family's φ, of each leaf and stratum."""
    estimates = record.estimates
    if estimates.leaf_variances is not None:
        return estimates.leaf_variances.residual
    if estimates.leaf_dispersion is not None:
        return estimates.leaf_dispersion[:, None]
    return np.tile(dispersions(estimates), (len(record.tree.leaves), 1))


def _strata(record: Record, evaluator: Evaluator) -> Ints:
    """Which residual variance each row has; -1 if none was estimated for it."""
    encoding = record.encoding
    if record.occasions:
        (name,) = time_columns(encoding)
        known = [label.removeprefix(f"{name} = ") for label in record.occasions]
        column = evaluator.table[name]
    elif encoding.formula.stratum:
        known, column = [*encoding.strata], evaluator.column(encoding.formula.stratum, "`variance`")
    else:
        return np.zeros(evaluator.table.n, np.intp)
    return np.maximum(as_labels(column).codes_in(known), -1)
