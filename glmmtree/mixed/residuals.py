"""Residuals that are correlated in time, or whose variance differs between strata.

Row i has the precision ωᵢ, and its residual correlates by φᵢ = ρ^gap with that of the row p before
it in its series. With u = √ω·e, the innovations (uᵢ - φᵢuₚ)/√(1 - φᵢ²) are independent (Pinheiro &
Bates, 2000, section 5.3), so R⁻¹ ties each row to its two neighbours and to no others.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.mixed.blocks import Block
from glmmtree.mixed.estimates import Estimates

#: A correlation that lowers the deviance by less than this is reported as 0. What a search leaves
#: of a zero must not be shown: 1e-14 over 90 days is 0.7 over one.
NO_GAIN = 2e-4
_MOST_STEPS = 3  # in the median gap of a regular schedule
_WHOLE = 1e-5  # how far a gap may be from a whole number of spans, as a share. Chosen by trial


class Series(NamedTuple):
    """n rows in time.

    Attributes
    ----------
    order : (n,)
        The rows by series, and by time within each.
    before, after : (n,)
        Each row's neighbours in `order`, whose two ends are joined.
    gaps : (n,)
        The time since the row before; infinite in the first row of a series.
    """

    order: Ints
    before: Ints
    after: Ints
    gaps: Floats

    @classmethod
    def of(cls, codes: Ints, times: Floats) -> "Series":
        order = np.lexsort((times, codes))
        before, after = np.empty((2, len(order)), np.intp)
        before[order], after[order] = np.roll(order, 1), np.roll(order, -1)
        gaps = np.where(codes == codes.take(before), times - times.take(before), np.inf)
        gaps[order[0]] = np.inf
        return cls(order, before, after, gaps)

    def lies_within(self, codes: Ints) -> bool:
        """Whether every series stays in one of the groups `codes`, (n,)."""
        return bool(((codes == codes.take(self.before)) | np.isinf(self.gaps)).all())


def _in_spans(gaps: Floats, span: float) -> Floats:
    """Gaps as multiples of a span. Those that are whole but for rounding error become so."""
    counts = gaps / span
    return np.where(np.isclose(counts, counts.round(), rtol=_WHOLE, atol=0), counts.round(), counts)


class Schedule(NamedTuple):
    """How the rows are spaced, whatever the unit and origin of time.

    They are `regular` if all gaps are whole multiples of one step, and the median gap is only a
    few steps. The `span` is then that step, and otherwise the median gap. Dates that are months
    apart are whole days apart too, but whether those days are odd or even means nothing.
    """

    span: float
    regular: bool

    @classmethod
    def of(cls, series: Series) -> "Schedule":
        gaps = series.gaps[np.isfinite(series.gaps)]
        if not len(gaps):
            raise GLMMTreeError("No subject has two rows, so `correlation` cannot be estimated.")
        for parts in range(1, _MOST_STEPS + 1):
            step = float(f"{gaps.min() / parts:.9g}")  # without the rounding error of a difference
            counts = _in_spans(gaps, step)
            if (counts % 1 == 0).all() and np.median(counts) <= _MOST_STEPS:
                return cls(step, True)
        return cls(float(np.median(gaps)), False)


def per_unit(correlation: float | Floats, span: float) -> Floats:
    """ρ over one unit of time, with the sign of the `correlation` over a span."""
    return np.asarray(np.copysign(np.abs(correlation) ** (1 / span), correlation))


class Lags:
    """φ as a function of one free number x, with φ = tanh x at the shortest gap.

    Where ρ may not be negative, or its sign does not show at that gap, φ is the square of that.
    Either way φ is smooth in x, and the unit of time does not matter. `gaps`, (n,), are
    infinite where there is no correlation.
    """

    def __init__(self, gaps: Floats, schedule: Schedule) -> None:
        self._follows = np.isfinite(gaps)
        self.span, self.regular = schedule
        gaps = _in_spans(gaps[self._follows], schedule.span)
        self._odd = (gaps % 2 == 1) & schedule.regular
        self.signed, self._shortest = bool(self._odd.any()), float(gaps.min())
        self.squared = not self._odd[gaps.argmin()]
        self._degree = 2 if self.squared else 1
        self._powers = self._degree * gaps / self._shortest

    def where(self, lag: float) -> float:
        """The x at which φ is `lag` at the median gap."""
        return float(np.arctanh(lag ** (1 / np.median(self._powers))))

    def at(self, x: float | Floats) -> tuple[Floats, Floats]:
        """φ and ∂φ/∂x, each (n,); or (B, n) for an x of (B, 1)."""
        t = np.tanh(x)
        both = np.zeros((2, *np.shape(x)[:-1], len(self._follows)))
        lower = abs(t) ** (self._powers - 1) * np.where(self._odd, 1, np.sign(t))
        both[..., self._follows] = lower * t, lower * self._powers * (1 - t * t)
        return both[0], both[1]

    def bend(self, x: float | Floats, slope: Floats) -> Floats:
        """What to add to the information, given the deviance's slope in x.

        It keeps a step short of tanh's flat ends, and is the square's own curvature at ρ = 0.
        """
        return np.abs(slope) / (np.clip(np.abs(x), 1e-100, 1) if self.squared else 1)

    def over_span(self, x: float) -> float:
        """The correlation of two rows that are one span apart."""
        size = abs(np.tanh(x)) ** (self._degree / self._shortest)
        return float(np.copysign(size, x) if self.signed else size)


@dataclass(frozen=True)
class Noise:
    """The residuals' covariance R, relative to σ².

    Attributes
    ----------
    weights : (n,)
        ω.
    series, lags : Series and (n,), or None
        φ, which is 0 in the first row of a series. None for independent residuals.
    """

    weights: Floats
    series: Series | None = None
    lags: Floats | None = None

    @cached_property
    def bands(self) -> tuple[Floats, Floats]:
        """The diagonal of R⁻¹, and each row's entry for the row before it."""
        assert self.series is not None and self.lags is not None
        inflation = 1 / (1 - self.lags**2)
        diagonal = self.weights * (inflation + inflation.take(self.series.after) - 1)
        both = np.sqrt(self.weights * self.weights.take(self.series.before))
        return diagonal, -self.lags * inflation * both

    @property
    def log_det(self) -> float:
        """The log determinant of R."""
        serial = 0.0 if self.lags is None else np.log1p(-(self.lags**2)).sum()
        return float(serial - np.log(self.weights).sum())

    def times(self, columns: Floats) -> Floats:
        """R⁻¹ times each of `columns`, (..., n)."""
        if self.series is None:
            return columns * self.weights
        return band_product(self.series, *self.bands, columns)

    def solve(self, columns: Floats) -> Floats:
        """R times each of `columns`, (c, n)."""
        if self.series is None:
            return columns / self.weights
        order, result = self.series.order, np.empty_like(columns)
        diagonal, beside = (band.take(order) for band in self.bands)
        ordered = columns.take(order, axis=1).T
        result[:, order] = lapack.dgtsv(beside[1:], diagonal, beside[1:], ordered)[3].T
        return result

    def whiten(self, columns: Floats) -> Floats:
        """The innovations of each of `columns`, (..., n)."""
        scaled: Floats = columns * np.sqrt(self.weights)
        if self.series is None or self.lags is None:
            return scaled
        scaled -= self.lags * scaled.take(self.series.before, axis=-1)
        return scaled / np.sqrt(1 - self.lags**2)

    def within(self, codes: Ints) -> "Noise":
        """Without the correlation between rows in different groups; itself if there is none."""
        if self.series is None or self.lags is None or self.series.lies_within(codes):
            return self
        return replace(self, lags=self.lags * (codes == codes.take(self.series.before)))

    def as_factors(self) -> tuple[Floats, list[Block]]:
        """R⁻¹ as W - Σ FF', the form that random effects give V⁻¹.

        The groups of F are pairs of neighbours. A row is in two pairs, so there are two F.
        """
        if self.series is None:
            return self.weights, []
        diagonal, beside = self.bands
        later = np.sqrt(np.abs(beside))
        earlier = (-np.sign(beside) * later).take(self.series.after)
        position, n = self.series.order.argsort(), len(beside)
        return diagonal + later**2 + earlier**2, [
            Block(place // 2, np.where(place % 2, later, earlier)[None], n // 2 + 1)
            for place in (position, position + 1)
        ]


def band_product(series: Series, diagonal: Floats, beside: Floats, columns: Floats) -> Floats:
    """A symmetric matrix, given as in `Noise.bands`, times each of `columns`, (..., n)."""
    product = diagonal * columns
    product += beside * columns.take(series.before, axis=-1)
    product += (beside * columns).take(series.after, axis=-1)
    return product


@dataclass(frozen=True)
class Structure:
    """Which residuals are correlated and which share a variance, with values for ρ and those.

    Attributes
    ----------
    subjects, times : (n,) or None
        Each row's series, and its time there.
    strata : (n,) or None
        Codes below `len(ratios)`.
    ratios : (number of strata,)
        Their variances over σ².
    rho, span : float
        The correlation of two rows, and the time between them. For a ρ in each leaf, it is (n,).
    """

    subjects: Ints | None
    times: Floats | None
    strata: Ints | None
    ratios: Floats
    rho: float | Floats = 0.0
    span: float = 1.0

    @cached_property
    def series(self) -> Series | None:
        if self.subjects is None or self.times is None:
            return None
        return Series.of(self.subjects, self.times)

    def take(self, rows: Ints) -> "Structure":
        """On some rows. One that is left out widens the gap between its neighbours."""
        arrays = {name: getattr(self, name) for name in ("subjects", "times", "strata")}
        return replace(self, **{k: v.take(rows) for k, v in arrays.items() if v is not None})

    def at(self, estimates: Estimates) -> "Structure":
        """With a fit's values."""
        own = estimates.residual_variances
        ratios = self.ratios if own is None else own / estimates.dispersion
        rho = estimates.span_correlation if estimates.span else estimates.autocorrelation
        return replace(self, ratios=ratios, rho=rho or 0.0, span=estimates.span or 1.0)

    def noise(self, weights: Floats) -> Noise:
        """R under the prior `weights`, (n,)."""
        if self.strata is not None:
            weights = weights / self.ratios.take(self.strata)
        if self.series is None:
            return Noise(weights)
        return Noise(weights, self.series, self.rho ** _in_spans(self.series.gaps, self.span))
