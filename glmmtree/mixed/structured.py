"""The linear mixed model with a residual structure, whose parameters ψ are sought beside θ.

For any ψ it is the plain model on cross-products under R⁻¹. The gradient in ψ is exact, and the
curvature is the average information (Gilmour, Thompson & Cullis, 1995, Biometrics 51:1440-1450).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

import numpy as np
from scipy.linalg import block_diag

from glmmtree.arrays import Floats, Ints, is_constant_within, renumber
from glmmtree.errors import GLMMTreeError
from glmmtree.families import Outcome
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.covariance import LEAST_GAIN
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.linear import EXACT_FIT, LinearEngine, LinearFit, LinearPoint, Products
from glmmtree.mixed.residuals import (
    NO_GAIN,
    Lags,
    Noise,
    Schedule,
    Structure,
    band_product,
    per_unit,
)

# A stratum's least variance, as a share of a typical one. Rounding error in X'V⁻¹X grows with the
# inverse square of this.
_FLOOR = 1e-4
# The rest were chosen by trial.
_FIRST_LAG, _LOW_LAG, _HIGH_LAG = 0.2, 0.3, 0.9  # the φ at the median gap in three starts
_SMALL_SD, _RESTART_SD = 0.02, 0.3  # an s that may be a saddle, and where to try it again
_RANK, _LEAST_INFORMATION = 1e-10, 1e-9  # eigenvalues of the scaled information that count as 0
_MOST_LAG = 1 - 1e-13
_FAINT = 0.2  # an x of `Lags` at which only the shortest gaps correlate


class StructuredEngine:
    """`LinearEngine` with a residual structure. The search is over x = (θ, ψ).

    ψ has the x of `Lags`, and then all but the first stratum's s, whose mean is 1. A stratum's
    variance is its response's times s², so that any of them can reach 0, as Λ's entries can.
    """

    def __init__(
        self, outcome: Outcome, factors: Sequence[Factor], reml: bool, structure: Structure
    ) -> None:
        self._plain = LinearEngine(outcome, factors, reml)
        self.weights, self.covariance = self._plain.weights, self._plain.covariance
        self.structure, self.series = structure, structure.series
        self.lags = Lags(self.series.gaps, Schedule.of(self.series)) if self.series else None
        codes = np.zeros(len(outcome.y), np.intp) if structure.strata is None else structure.strata
        self.strata, self.present = renumber(codes, len(structure.ratios))
        self.scales = _spreads(outcome.y, self.strata)
        self.n_serial = self.covariance.size + (1 if self.lags else 0)

    def fit(self, fixed: FixedDesign, offset: Floats) -> "StructuredFit":
        """Maximise the likelihood over θ and ψ."""
        products = Products(self._plain, fixed, self._plain.outcome.y - offset, self.series)
        evaluate = partial(StructuredPoint, self, products)
        try:
            first, *others = self._starts(products)
            start = evaluate(first)
            _check_identified(start)
            point, converged = self.covariance.search(evaluate, start)
            for other in chain(others, self._restarts(point)):
                again, settled = self.covariance.search(evaluate, evaluate(other))
                if again.value < point.value - LEAST_GAIN:
                    point, converged = again, settled
        except np.linalg.LinAlgError:
            raise GLMMTreeError(EXACT_FIT) from None
        products.check_inexact(point.inner.rss)
        return StructuredFit(point, converged, self._is_correlated(point))

    def _is_correlated(self, point: "StructuredPoint") -> bool:
        if not self.lags:
            return False
        without = self._with_lag(point.x, 0)
        return bool(StructuredPoint(self, point.products, without).value > point.value + NO_GAIN)

    def sds(self, x: Floats) -> Floats:
        """Each stratum's s."""
        others = x[self.n_serial :]
        return np.append(len(others) + 1 - others.sum(), others)

    def by_stratum(self, rows: Floats) -> Floats:
        """The sums of `rows`, (n,)."""
        return np.asarray(np.bincount(self.strata, rows), float)

    def _packed(self, theta: Floats, lag: float, sds: Floats) -> Floats:
        """The x for a θ, a φ at the median gap, and an s on θ's scale."""
        serial = [self.lags.where(lag)] if self.lags else []
        theta = self.covariance.warm_start(theta / sds.mean())
        return np.concatenate([theta, serial, sds[1:] / sds.mean()])

    def _starts(self, products: Products) -> list[Floats]:
        """The plain model's optimum: from a θ that is too small, ρ may take the effects' place.

        Where a group's rows lie in several strata, its effects can follow any of them closely,
        and each choice may be an optimum. The search then also starts from variances that follow
        the response's, with a low ρ and with a high one. On an irregular schedule the shortest
        gaps can make an optimum of their own, at or near ρ = 0, so one start lies there.
        """
        theta, ones = self.covariance.start, np.ones(len(self.scales))
        plain = self.covariance.search(products.evaluate, products.evaluate(theta))[0]
        products.check_inexact(plain.rss)
        starts = [self._packed(plain.x, _FIRST_LAG, self.scales**-0.5)]
        finest = products.layout.factors[0]
        if not is_constant_within(self.strata, finest.codes, finest.n_levels):
            starts.append(self._packed(theta, _LOW_LAG, ones))
            if self.lags:
                starts.append(self._packed(theta / 2, _HIGH_LAG, ones))
        if self.lags and not self.lags.regular:
            starts.append(self._with_lag(starts[0], _FAINT))
        return starts

    def _with_lag(self, x: Floats, value: float) -> Floats:
        """A copy of x with another value for the x of `Lags`."""
        return np.where(np.arange(len(x)) == self.covariance.size, value, x)

    def _restarts(self, point: "StructuredPoint") -> Iterator[Floats]:
        """A variance of 0 may be a saddle, and even gaps do not show the sign of ρ."""
        sds = np.abs(self.sds(point.x))
        if sds.min() < _SMALL_SD:
            sds = np.maximum(sds, _RESTART_SD)
            yield np.append(point.x[: self.n_serial], sds[1:] / sds.mean())
        if self.lags and self.lags.signed:
            mirror = self._with_lag(point.x, -point.x[self.covariance.size])
            if StructuredPoint(self, point.products, mirror).value < point.value:
                yield mirror


def _spreads(y: Floats, strata: Ints) -> Floats:
    """The response's variance in each stratum, over their mean."""
    counts = np.bincount(strata)
    means = np.bincount(strata, y) / counts
    spreads = np.bincount(strata, (y - means.take(strata)) ** 2) / counts
    if not spreads.all():
        raise GLMMTreeError("The response is constant for one value of `variance`.")
    return np.asarray(spreads / spreads.mean())


def _check_identified(point: "StructuredPoint") -> None:
    """Raise if θ and σ² can undo some change in ψ."""
    information, own = point.information
    size, scale = point.engine.covariance.size, np.sqrt(own) + 1e-300
    unit = information / scale / scale[:, None]
    cross = unit[size:, :size]
    left = unit[size:, size:] - cross @ np.linalg.pinv(unit[:size, :size], _RANK) @ cross.T
    if len(left) and np.linalg.eigvalsh(left)[0] < _LEAST_INFORMATION:
        raise GLMMTreeError(
            "The model is not identified: with so few occasions, the residual structure cannot be "
            "told from the random effects. Remove a random effect, `correlation` or `variance`."
        )


class StructuredPoint:
    """The deviance at x = (θ, ψ), less `products.constant`."""

    def __init__(self, engine: StructuredEngine, products: Products, x: Floats) -> None:
        self.engine, self.products, self.x = engine, products, x
        self._sds, size = engine.sds(x), engine.covariance.size
        self.ratios = engine.scales * (self._sds**2 + _FLOOR)
        lags = None
        if engine.lags:
            lags, self._lag_slopes = engine.lags.at(x[size])
            if not np.abs(lags).max() < _MOST_LAG:
                raise np.linalg.LinAlgError("a correlation is 1")
        self.noise = Noise(engine.weights / self.ratios.take(engine.strata), engine.series, lags)
        self.inner = LinearPoint(products.under(self.noise), x[:size])
        self.value = self.inner.value + self.inner.problem.constant - products.constant

    def slopes(self) -> list[Floats]:
        return self.inner.slopes()

    @cached_property
    def _residuals(self) -> Floats:
        return self.products.y - self.products.layout.columns.times(self.inner.effects)

    @cached_property
    def _band_slopes(self) -> tuple[Floats, Floats]:
        """The derivatives of `Noise.bands` in the x of `Lags`."""
        series, lags, weights = self.noise.series, self.noise.lags, self.noise.weights
        assert series is not None and lags is not None
        common = self._lag_slopes / (1 - lags**2) ** 2
        own, both = 2 * lags * common, np.sqrt(weights * weights.take(series.before))
        return weights * (own + own.take(series.after)), -(1 + lags**2) * common * both

    @cached_property
    def _natural_gradient(self) -> tuple[Floats, Floats]:
        """In the x of `Lags`, and in each stratum's log variance.

        The derivative is ∂ log det R + tr(S ∂R⁻¹), where S is the second moment of the residuals
        given y, over σ². Only its bands are needed.
        """
        inner, noise, residuals = self.inner, self.noise, self._residuals
        precision, reml = inner.problem.df / inner.rss, self.products.reml
        own = inner.system.leverages(reml) + precision * residuals**2
        if noise.series is None or noise.lags is None:
            return np.zeros(0), self.engine.by_stratum(1 - noise.weights * own)
        diagonal, beside = noise.bands
        earlier = np.where(np.isinf(noise.series.gaps), np.arange(len(own)), noise.series.before)
        apart = inner.system.leverages(reml, earlier)
        apart += precision * (residuals - residuals.take(earlier)) ** 2
        shared = (own + own.take(earlier) - apart) / 2
        serial = self._band_slopes[0] @ own + 2 * self._band_slopes[1] @ shared
        serial -= 2 * (noise.lags / (1 - noise.lags**2)) @ self._lag_slopes
        tied = beside * shared
        rows = 1 - diagonal * own - tied - tied.take(noise.series.after)
        return np.array([serial]), self.engine.by_stratum(rows)

    @cached_property
    def _log_slopes(self) -> Floats:
        """The derivatives of the strata's log variances in their part of ψ, (K - 1, K)."""
        return _contrasts(len(self._sds)) * 2 * self._sds / (self._sds**2 + _FLOOR)

    def gradient(self) -> Floats:
        serial, strata = self._natural_gradient
        return np.concatenate([self.inner.gradient(), serial, self._log_slopes @ strata])

    def _changes(self) -> tuple[Floats, Floats]:
        """Each parameter's w = ∂V·V⁻¹(y - Xβ), and R⁻¹w; both are (len(x), n)."""
        engine, noise, residuals = self.engine, self.noise, self._residuals
        duals = self.products.layout.by_factor(self.inner.duals)
        directions = engine.covariance.directions(self.inner.roots)
        triples = zip(engine.covariance.factors, directions, duals, strict=True)
        random = np.array([f.times(change @ a) for f, changes, a in triples for change in changes])
        logs = self._log_slopes.take(engine.strata, axis=1) / 2
        pushed = noise.times(logs * residuals) + logs * noise.times(residuals)
        if noise.series is not None:
            pushed = np.vstack([-band_product(noise.series, *self._band_slopes, residuals), pushed])
        return np.vstack([random, noise.solve(pushed)]), np.vstack([noise.times(random), pushed])

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """The average information of x with σ² profiled out, and its diagonal with σ² known."""
        inner = self.inner
        changes, pushed = self._changes()
        rights = np.array([self.products.layout.columns.sums(row) for row in pushed])
        solved = np.array([inner.system.solve(right)[0] for right in rights])
        products = changes @ pushed.T - rights @ solved.T
        shared = pushed @ self._residuals
        precision = inner.problem.df / inner.rss
        profiled = products - np.outer(shared, shared) / inner.rss
        return precision * profiled, precision * np.abs(products.diagonal())

    def curvature(self) -> Floats:
        """The information, and as in `Covariance.curvature` what remains at a boundary."""
        lags = self.engine.lags
        serial, strata = self._natural_gradient
        contrasts = _contrasts(len(strata))
        bends = block_diag(
            self.engine.covariance.bend(self.inner.slopes()),
            np.diag(lags.bend(self.x[self.engine.covariance.size], serial) if lags else serial),
            contrasts * np.abs(2 * strata / (self._sds**2 + _FLOOR)) @ contrasts.T,
        )
        hessian: Floats = self.information[0] + bends
        return hessian


def _contrasts(count: int) -> Floats:
    """The derivatives of all strata's s in those of all but the first, (count - 1, count)."""
    return np.asarray(np.eye(count)[1:] - np.eye(count)[0])


@dataclass(frozen=True)
class StructuredFit:
    """The optimum for one design. σ² is the first stratum's variance."""

    point: StructuredPoint
    converged: bool
    correlated: bool

    def at(self, x: Floats) -> "StructuredFit":
        """The same model at other parameters."""
        return replace(self, point=StructuredPoint(self.point.engine, self.point.products, x))

    @property
    def roots(self) -> list[Floats]:
        """Each factor's Λ."""
        return [root / self.point.ratios[0] ** 0.5 for root in self.point.inner.roots]

    @property
    def loglik(self) -> float:
        return -0.5 * (self.point.value + self.point.products.constant)

    def estimates(self, standard_errors: bool = True) -> Estimates:
        """Everything that the results need. A stratum without rows has a variance of NaN."""
        point, engine, size = self.point, self.point.engine, self.point.engine.covariance.size
        plain = LinearFit(point.inner, self.converged).estimates()
        variances = np.full(len(engine.structure.ratios), np.nan)
        variances[engine.present] = plain.dispersion * point.ratios
        if lags := engine.lags:
            rho = lags.over_span(point.x[size]) if self.correlated else 0.0
            unit = float(per_unit(rho, lags.span))
            plain = replace(plain, autocorrelation=unit, span=lags.span, span_correlation=rho)
        return replace(
            plain,
            dispersion=float(plain.dispersion * point.ratios[0]),
            n_parameters=plain.n_parameters + len(point.x) - size,
            floored=tuple(engine.present[engine.sds(point.x) ** 2 < _FLOOR].tolist()),
            residual_variances=None if engine.structure.strata is None else variances,
        )
