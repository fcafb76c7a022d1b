"""An axis as numbers: its limits, its ticks, and the room that their labels need."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from glmmtree.arrays import Floats
from glmmtree.plot.spacing import LINEAR, LOG, Spacing
from glmmtree.plot.typesetting import Label, width_of
from glmmtree.report.numbers import minus

#: From a spine to its tick labels, and how far such a label may stick out past the axis' end.
TICK, OVERHANG = 5.0, 4.0
#: The room beside the first and the last level, where levels are 1 apart.
BESIDE_LEVELS = 0.6
#: A layout fits if it is too long by no more than this rounding error.
ROUNDING = 1e-6
_BETWEEN = 6.0  # level labels any closer read as one
_EXTREME = 40.0  # the logarithm of a ratio beyond all meaning
EPOCH = pd.Timestamp(0, tz="UTC")
# Labelled ticks closer than this share of the axis would need an absurdly long one.
_CLOSEST = 1 / 64
# Chosen by trial, for logarithms and square roots: the ratio of the ends up to which even steps
# will do, the least distance of two ticks in points, and the most ticks.
_NARROW, _APART, _MOST_TICKS = 5.0, 16.0, 12
_WIDE = 1e4  # the ratio of the ends beyond which ticks between powers of ten only clutter
_DIGITS = (1, 5, 2, 3)  # the first digits of ticks, from the roundest


@dataclass(frozen=True)
class Scale:
    """An axis from `low` to `high`.

    The labels of a `turned` one run upwards. If they are `in_order`, a reader can do without some.
    The limits and ticks are places under its `spacing`. A `flush` axis ends where the user said,
    so it may have ticks at its very ends, whose labels then run inwards.
    """

    low: float
    high: float
    ticks: tuple[float, ...] = ()
    labels: tuple[Label, ...] = ()
    turned: bool = False
    in_order: bool = True
    spacing: Spacing = LINEAR
    flush: bool = False

    def in_units(self, places: Sequence[float]) -> list[float]:
        """The values at some places, without the rounding error of the way there and back."""
        if self.spacing is LINEAR:
            return list(places)
        return [float(f"{self.spacing.value(at):.14g}") for at in places]

    def alignments(self) -> list[str]:
        """The side of each label that stands at its tick."""
        ends = {self.low: "left", self.high: "right"} if self.flush and not self.turned else {}
        return [
            ends.get(tick, "center") if label.width > 2 * OVERHANG else "center"
            for tick, label in zip(self.ticks, self.labels, strict=True)
        ]

    def length(self, horizontal: bool = True) -> float:
        """The shortest axis on which the labels stay clear of each other and of the next panel."""
        along = horizontal and not self.turned
        apart = 4 if any("\n" in label.text for label in self.labels) else 0  # or lines mingle
        halves = [
            (label.width + _BETWEEN - 1 if along else label.height - 1 + apart) / 2
            for label in self.labels
        ]
        shares = [(tick - self.low) / (self.high - self.low) for tick in self.ticks]
        for i, side in enumerate(self.alignments()):
            if side != "center":
                halves[i] += self.labels[i].width / 2
        marks = list(zip(shares, halves, strict=True))
        needs = [(a + b + 1) / abs(t - s) for (s, a), (t, b) in pairwise(marks)]
        if self.flush:
            marks = [(s, half) for s, half in marks if 0 < s < 1]
        needs += [(half - OVERHANG) / max(min(s, 1 - s), _CLOSEST) for s, half in marks]
        return max(needs, default=0.0)

    def depth(self, horizontal: bool = True) -> float:
        """The room that ticks and labels take beside the axis."""
        along = horizontal and not self.turned
        return TICK + max((t.height if along else t.width for t in self.labels), default=0.0)

    def wrapped(self, width: float) -> "Scale":
        return replace(self, labels=tuple(label.wrapped(width) for label in self.labels))

    def fitted_to(self, width: float, strictly: bool = False) -> "Scale":
        """With its labels wrapped, turned or thinned for `width`.

        Unless that is meant `strictly`, the axis may grow somewhat to keep its labels level.
        """
        for most in (width,) if strictly else (width, 1.7 * width):
            for level in (self, self.wrapped(most / (len(self.ticks) + 0.2) - _BETWEEN)):
                if level.length() <= most + ROUNDING:
                    return level
        options = [replace(self.wrapped(depth), turned=True) for depth in (60, 110, 170)]
        if self.in_order and strictly:
            short = width_of(self.labels) < 30
            each = self if short else options[-1]
            thinned = [
                replace(each, ticks=each.ticks[::k], labels=each.labels[::k])
                for k in range(2, len(self.ticks))
            ]
            options = thinned + options if short else options + thinned
        fitting = (option for option in options if option.length() <= width)
        return next(fitting, min([level, *options], key=Scale.length))


def limits(values: Iterable[Floats], margin: float = 0.05) -> tuple[float, float]:
    """The range of the finite values, with a margin."""
    pooled = np.concatenate([np.zeros(0), *map(np.ravel, values)])
    finite = pooled[np.isfinite(pooled)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)
    spread = high - low > 1e-12 * abs(high)
    pad = margin * (high - low) if spread else (0.1 * abs(high) or 1.0)
    return low - pad, high + pad


def marked(low: float, high: float, marks: Iterable[tuple[float, str]]) -> Scale:
    """With the given ticks, apart from those outside the limits or on top of the one before."""
    kept: list[tuple[float, str]] = []
    for tick, text in sorted(marks):
        if low <= tick <= high and (not kept or tick - kept[-1][0] >= _CLOSEST * (high - low)):
            kept.append((tick, text))
    return Scale(low, high, tuple(t for t, _ in kept), tuple(Label(text) for _, text in kept))


def numeric(
    low: float,
    high: float,
    length: float,
    horizontal: bool = True,
    whole: bool = False,
    flush: bool = False,
) -> Scale:
    """Round ticks, as many as sit easily on `length` points. `whole` prefers whole numbers."""
    scales = []
    for bins in range(int(np.clip(length / 17, 3, 8)), 1, -1):
        locator = MaxNLocator(bins, steps=[1, 2, 5, 10], integer=whole)
        ticks = [float(tick) for tick in locator.tick_values(low, high)]
        ticks = [float(f"{tick:.15g}") for tick in ticks]  # or 3 × 0.1 would lie beyond 0.3
        scale = marked(low, high, zip(ticks, _texts(ticks), strict=True))
        scales.append(_trimmed(replace(scale, flush=True), length) if flush else scale)
        if scales[-1].length(horizontal) <= 0.8 * length:
            return scales[-1]
    inside = 0.1 * (high - low)  # none fits, so try each without the ticks near its ends
    for scale in scales.copy():
        pairs = zip(scale.ticks, scale.labels, strict=True)
        central = [(at, label.text) for at, label in pairs if low + inside < at < high - inside]
        if len(central) > 1:
            scales.append(marked(low, high, central))
    return min(scales, key=lambda scale: scale.length(horizontal))


def logarithmic(low: float, high: float, length: float) -> Scale:
    """Round ratios, 1 among them, between the logarithms `low` and `high`."""
    low, high = max(low, -_EXTREME), min(high, _EXTREME)
    decades = np.arange(np.floor(low / np.log(10)), high / np.log(10) + 1)
    steps = [1 + np.arange(-9, 20) * step for step in (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1)]
    steps = [ticks for ticks in steps if np.log(ticks[0]) <= low and high <= np.log(ticks[-1])]
    for digits in ([1, 1.5, 2, 3, 5, 7], [1, 2, 5], [1, 3], [1]):
        steps.append(np.outer(10**decades, digits).ravel())
    steps += [10 ** decades[decades % k == 0] for k in (2, 3, 5, 10, 20)]
    edge = (high - low) * min(8 / length, 0.04)  # a label there would stick out
    for ticks in steps:
        inner = [tick for tick in ticks if low + edge <= np.log(tick) <= high - edge or tick == 1]
        scale = marked(low, high, [(np.log(tick), minus(f"{tick:g}")) for tick in inner])
        if scale.length() <= 0.9 * length and np.isclose(scale.ticks, 0).any():
            break
    return replace(scale, spacing=LOG)


def uneven(
    low: float,
    high: float,
    length: float,
    spacing: Spacing,
    horizontal: bool = True,
    flush: bool = False,
    values: Floats | None = None,
) -> Scale:
    """Ticks between two values: the roundest first, and then each other that finds room.

    If the axis has a few round `values`, such as the weeks of visits, those come first.
    """
    start, end = float(spacing.place(low)), float(spacing.place(high))
    gap = (end - start) * max(_APART / length, 1 / _MOST_TICKS)
    kept: list[tuple[float, str]] = []

    def scale(marks: list[tuple[float, str]]) -> Scale:
        return replace(marked(start, end, marks), spacing=spacing, flush=flush)

    if spacing is LOG and high / low > _WIDE:  # powers of ten alone, at equal steps
        powers = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
        for step in range(1, len(powers)):
            ticks = 10 ** powers[powers % step == 0]
            decades = scale([(float(np.log(tick)), _text(tick)) for tick in ticks])
            decades = _trimmed(decades, length)
            if len(decades.ticks) > 1 and decades.length(horizontal) <= 0.9 * length:
                return decades
    for value, text in _candidates(low, high, length, values):
        at = float(spacing.place(value))
        is_apart = all(abs(at - other) >= gap for other, _ in kept)
        if is_apart and scale([*kept, (at, text)]).length(horizontal) <= 0.9 * length:
            kept.append((at, text))
    return scale(kept or [(start, _text(low))])


def _candidates(
    low: float, high: float, length: float, values: Floats | None
) -> list[tuple[float, str]]:
    """Values that could have a tick, with their labels, the most wanted first."""
    distinct = np.zeros(0) if values is None else np.unique(values[np.isfinite(values)])
    whole = len(distinct) > 0 and not (distinct % 1).any()
    if high <= _NARROW * low or high <= 0:
        even = numeric(low, high, length, whole=whole, flush=True)
        return [(at, label.text) for at, label in zip(even.ticks, even.labels, strict=True)]
    # On square roots, a thousandth of the highest value is already too close to 0.
    powers = range(int(np.log10(high) + 1), int(np.log10(low if low > 0 else high / 1e3)) - 2, -1)
    ticks = [0.0] + [float(f"{digit}e{power}") for digit in _DIGITS for power in powers]
    if whole:
        ticks = [tick for tick in ticks if tick % 1 == 0]
    visits = distinct[(low <= distinct) & (distinct <= high)].tolist()
    if 2 < len(visits) <= _MOST_TICKS and all(float(f"{v:.3g}") == v for v in visits):
        ticks = [visits[0], visits[-1], *visits]
    return [(tick, _text(tick)) for tick in ticks if low <= tick <= high]


def _text(tick: float) -> str:
    return minus(f"{tick:,.0f}" if 1e4 <= tick < 1e6 else f"{tick:g}")


def _trimmed(scale: Scale, length: float) -> Scale:
    """Without the ticks so near an end that their labels would stick out of `length`."""
    kept = [
        (tick, label)
        for tick, label in zip(scale.ticks, scale.labels, strict=True)
        if replace(scale, ticks=(tick,), labels=(label,)).length() <= 0.8 * length
    ]
    return (
        replace(scale, ticks=tuple(t for t, _ in kept), labels=tuple(t for _, t in kept))
        if len(kept) > 1
        else scale
    )


def _texts(ticks: list[float]) -> list[str]:
    step, largest = ticks[1] - ticks[0], max(map(abs, ticks))
    decimals = -int(np.floor(np.log10(step) + 1e-6))
    if largest >= 1e7 or largest < 1e-4:
        digits = int(np.log10(largest / step)) + 2
        return [minus(f"{t:.{digits}g}") if abs(t) > step / 2 else "0" for t in ticks]
    comma = "," if largest >= 1e4 else ""
    return [minus(f"{tick:z{comma}.{max(decimals, 0)}f}") for tick in ticks]


def continuous(
    low: float, high: float, width: float, kind: str, values: Floats, flush: bool = False
) -> Scale:
    """For the `values` of a column with a `kind` of `Numbers`. Dates are days since 1970."""
    if kind != "date":
        return numeric(low, high, width, whole=not np.nan_to_num(values % 1).any(), flush=flush)
    ends = [(EPOCH + pd.Timedelta(days=end)).round("s").to_pydatetime() for end in (low, high)]
    dates: Any = matplotlib.dates  # it has no type hints
    found = dates.AutoDateLocator("UTC", minticks=2, maxticks=6).tick_values(*ends)
    stamps = pd.DatetimeIndex(dates.num2date(found, "UTC"))
    if (stamps != stamps.normalize()).any():
        form = "%Y-%m-%d %H:%M"
    elif stamps.is_month_start.all():
        form = "%Y" if stamps.is_year_start.all() else "%Y-%m"
    else:
        form = "%Y-%m-%d"
    days = (stamps - EPOCH) / pd.Timedelta(days=1)
    scale = marked(low, high, zip(days, stamps.strftime(form), strict=True))
    return _trimmed(replace(scale, flush=True), width) if flush else scale


def categories(levels: Sequence[str], in_order: bool = False) -> Scale:
    """Levels at 0, 1, 2 and so on."""
    scale = marked(-BESIDE_LEVELS, len(levels) - (1 - BESIDE_LEVELS), enumerate(levels))
    return replace(scale, in_order=in_order)
