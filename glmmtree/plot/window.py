"""The stretch of x that a panel shows, from `xlim` and `xscale`, checked against the column."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Bools, Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.plot.options import PlotOptions
from glmmtree.plot.scales import EPOCH
from glmmtree.plot.spacing import LINEAR, SPACINGS, Spacing


@dataclass(frozen=True)
class Window:
    """From `low` to `high` in the data's units, which for dates are days since 1970."""

    low: float = -np.inf
    high: float = np.inf
    spacing: Spacing = LINEAR

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite(self.low))

    def holds(self, x: Floats) -> Bools:
        return (self.low <= x) & (x <= self.high)

    def overlap(self, x: Floats) -> tuple[float, float]:
        """The part of the range of `x` that is shown. If none is, the first end is the higher."""
        return max(x.min(), self.low), min(x.max(), self.high)

    def meets(self, x: Floats) -> bool:
        """Whether any of the range of `x` is shown."""
        low, high = self.overlap(x)
        return bool(low <= high)

    def crop(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """What is seen of a line through points with rising `x`, up to where it leaves."""
        if not self.is_limited:
            return x, y
        seen = np.union1d(x[self.holds(x)], self.overlap(x)) if self.meets(x) else x[:0]
        return seen, np.interp(self.spacing.place(seen), self.spacing.place(x), y)


def read_window(options: PlotOptions, name: str, kind: str, values: Floats) -> Window:
    """For a column of numbers, durations or dates."""
    if kind == "date" and options.xscale != "linear":
        raise GLMMTreeError(
            f"xscale={options.xscale!r} is not possible, as {name!r} holds dates, which have no "
            "zero. Leave it out, or model the days since the start."
        )
    spacing, ticks = SPACINGS[options.xscale], [at for at, _ in options.marks]
    _check_sign(options.xscale, repr(name), np.nanmin(values))
    _check_sign(options.xscale, "`xticks`", min(ticks, default=np.inf))
    if options.xlim is None:
        return Window(spacing=spacing)
    low, high = read_limits(options.xlim, repr(name), kind == "date")
    _check_sign(options.xscale, "`xlim`", low)
    window = Window(low, high, spacing)
    if not window.holds(values).any():
        ends = [np.nanmin(values), np.nanmax(values)]
        first, last = (_day(end) if kind == "date" else f"{end:g}" for end in ends)
        raise GLMMTreeError(
            f"`xlim` holds no value of {name!r}, which runs from {first} to {last}. Widen it."
        )
    if not window.holds(np.array(ticks)).all():
        raise GLMMTreeError("Some of `xticks` lie beyond `xlim`. Leave them out, or widen it.")
    return window


def read_limits(xlim: Any, what: str, are_dates: bool = False) -> tuple[float, float]:
    """`xlim` as numbers, for an axis that shows `what`."""
    wanted = "numbers"
    if are_dates:
        wanted = "dates such as '2024-01-31'"
    low, high = (_days(end) if are_dates else _number(end) for end in xlim)
    if not -np.inf < low < high < np.inf:
        raise GLMMTreeError(
            f"xlim={xlim!r} is not possible for {what}. Give two {wanted}, the lower first."
        )
    return low, high


def _number(end: Any) -> float:
    is_number = isinstance(end, int | float | np.integer | np.floating)
    return float(end) if is_number and not isinstance(end, np.timedelta64) else np.nan


def _days(end: Any) -> float:
    if not isinstance(end, str | date | np.datetime64):
        return np.nan
    stamp = pd.to_datetime(end, utc=True, format="ISO8601", errors="coerce")
    return np.nan if pd.isna(stamp) else float((stamp - EPOCH) / pd.Timedelta(days=1))


def _day(days: float) -> str:
    return f"{EPOCH + pd.Timedelta(days=days):%Y-%m-%d}"


def _check_sign(xscale: str, what: str, lowest: float) -> None:
    if xscale == "linear" or lowest > 0 or (xscale == "sqrt" and lowest == 0):
        return
    needed = "above 0" if xscale == "log" else "of 0 or more"
    remedy = "Use xscale='sqrt', which can show 0" if lowest == 0 else "Leave out `xscale`"
    raise GLMMTreeError(
        f"xscale={xscale!r} needs values {needed}, but {what} goes down to {lowest:g}. "
        f"{remedy}, or keep {what} to values {needed}."
    )
