"""Dates and durations, from text and from numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files.cells import Texts
from glmmtree.files.numeric import on_every_line
from glmmtree.files.read_options import option

_TIME = r"(?:,?[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?(?: ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))?)?"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PLAIN = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?[- ]?{_MONTH}[- ]?\d{{4}}|{_MONTH} \d\d?,? \d{{4}})"
    + _TIME,
    re.IGNORECASE,
)
# With a short year, 1.2.10 and 3-1-12 are likelier to be ids than dates.
_YEAR_LAST = re.compile(
    rf"(?=\d\d?/|\d\d\D\d\d\D|\d\d?\D\d\d?\D\d{{4}}|\d\d?-{_MONTH})"
    rf"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?|{_MONTH})(?P=mark)(?P<year>\d{{4}}|\d\d)"
    rf"(?P<time>{_TIME})",
    re.IGNORECASE,
)
_ZONE = re.compile(r":\d\d(?:\.\d+)? ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$")
_LAST_SHORT_YEAR = 68  # as in POSIX, 68 is 2068 and 69 is 1969
_SAMPLE = 20  # values, among which a column of dates must show one

_all_iso = on_every_line(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_DURATION = re.compile(r"-?\d+ days \+?\d\d:\d\d:\d\d(?:\.\d+)?")
DAY = 86_400.0  # seconds
_YEAR_1, _YEAR_10000 = -719_162 * DAY, 2_932_897 * DAY  # their first moments, since 1970

Locate = Callable[[int], str]


def beyond_calendar(name: str, seconds: Any) -> Any:
    """Which times since 1970 are infinite or outside the years 1 to 9999, with a warning."""
    far = (seconds < _YEAR_1) | (seconds >= _YEAR_10000)
    if far.any():
        warn(
            f"Column {name!r} has {far.sum()} times that are infinite or thousands of years away, "
            f"first in row {np.argmax(far) + 1}. They were read as missing."
        )
    return far


def durations_from(name: str, seconds: pd.Series, origin: float = 0) -> pd.Series:
    """The durations of `origin` + `seconds`, to the microsecond."""
    seconds = seconds.mask(beyond_calendar(name, seconds + origin))
    fraction, whole = np.modf(seconds.fillna(0).to_numpy(float))
    ticks = (whole + origin).astype(np.int64) * 10**6 + np.rint(fraction * 1e6).astype(np.int64)
    return pd.Series(ticks.astype("timedelta64[us]")).mask(seconds.isna())


def dates_from(name: str, seconds: pd.Series, origin: float = 0) -> pd.Series:
    """The moments so many seconds after an `origin`, itself in seconds since 1970."""
    dates = pd.Series(durations_from(name, seconds, origin).to_numpy().view("datetime64[us]"))
    with suppress(pd.errors.OutOfBoundsDatetime):  # pandas 2 prefers nanoseconds, up to 2262
        dates = dates.astype(pd.to_datetime(["1970-01-01"]).dtype)
    return dates


def parse_durations(values: Texts) -> pd.TimedeltaIndex | None:
    """The values as durations if all are written as pandas writes them: 1 days 06:00:00."""
    return pd.to_timedelta(values) if all(map(_DURATION.fullmatch, values)) else None


def parse_dates(
    name: str, values: Texts, dayfirst: bool | None, locate: Locate
) -> pd.DatetimeIndex | None:
    """The distinct values of a column as dates, or None if they are something else.

    `locate` gives the place in the file of the value at a position.
    """
    if not any(map(is_date, values[:_SAMPLE])):
        return None
    if _all_iso("\n".join(values) + "\n"):  # halves the time to read a file of time stamps
        dates = pd.to_datetime(values, format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return dates
    shaped = np.array([is_date(value) for value in values])
    if not shaped.all():
        if shaped.mean() > 0.5:
            stray = int(np.argmin(shaped))
            warn(
                f"Column {name!r} holds dates but stays text because of {values[stray]!r} on "
                f"{locate(stray)}. Correct it, or list it in {option('na_values')}."
            )
        return None
    dates = _in_best_order(name, values, dayfirst, locate)
    if dates.isna().all() and dayfirst is None:
        return None
    if dates.hasnans:
        bad = int(np.argmax(dates.isna()))
        raise GLMMTreeError(
            f"Column {name!r} has {values[bad]!r} on {locate(bad)}, which is not a date in "
            f"the column's order of day and month. Correct it, or pass "
            f"{option('categorical', [name])}."
        )
    _warn_of_short_years(name, values)
    return dates


def is_date(value: str) -> bool:
    """Whether the text has the form of a date."""
    return bool(_PLAIN.fullmatch(value) or _YEAR_LAST.fullmatch(value))


def _in_best_order(
    name: str, values: Texts, dayfirst: bool | None, locate: Locate
) -> pd.DatetimeIndex:
    if dayfirst is not None or not any(map(_YEAR_LAST.fullmatch, values)):
        return _convert(values, bool(dayfirst))
    by_day, by_month = _convert(values, True), _convert(values, False)
    if by_day.hasnans or by_month.hasnans:
        return by_day if by_day.isna().sum() <= by_month.isna().sum() else by_month
    if (by_day != by_month).any():
        first = int(np.argmax(by_day != by_month))
        raise GLMMTreeError(
            f"In column {name!r}, {values[first]!r} on {locate(first)} could have the day or "
            "the month first. Pass dayfirst=True (--dayfirst) or dayfirst=False (--no-dayfirst)."
        )
    return by_day


def _convert(values: Texts, dayfirst: bool) -> pd.DatetimeIndex:
    texts = np.array([_year_first(value, dayfirst) for value in values], dtype=object)
    dates = pd.Series(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))
    # The slower parser swaps day and month when that helps, so it never sees a 13th month.
    retry = [i for i in np.flatnonzero(dates.isna()) if re.search("[A-SU-Ya-z]", texts[i])]
    retry = [i for i in retry if not re.match(r"\d{4}\D(?:1[3-9]|[2-9]\d)", texts[i])]
    if retry:
        dates = dates.dt.as_unit("us").copy()  # pandas 2 warns of writing to the accessor's result
        slow = pd.to_datetime(texts[retry], format="mixed", errors="coerce", utc=True)
        dates.iloc[retry] = slow.as_unit("us")
    index = pd.DatetimeIndex(dates)
    return index if any(map(_ZONE.search, values)) else index.tz_localize(None)


def _year_first(value: str, dayfirst: bool) -> str:
    match = _YEAR_LAST.fullmatch(value)
    if match is None:
        return value
    a, b, year = match["a"], match["b"], match["year"]
    if len(year) == 2:
        year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    day, month = (a, b) if dayfirst or b.isalpha() else (b, a)
    return f"{year}-{month:0>2}-{day:0>2}{match['time'].lstrip(',')}"


def _warn_of_short_years(name: str, values: Texts) -> None:
    for match in map(_YEAR_LAST.fullmatch, values):
        if match and len(match["year"]) == 2:
            warn(
                f"Column {name!r} has two-digit years, as in {match[0]!r}. They were read as "
                f"19{_LAST_SHORT_YEAR + 1} to 20{_LAST_SHORT_YEAR}, with the year last; write "
                "them in full if that is wrong."
            )
            return
