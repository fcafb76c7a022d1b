"""Text that was meant to be numbers or dates, and must not become a factor of 200 levels."""

import re
import unicodedata

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.dtypes import read_column
from glmmtree.formula.values import Column, Labels, Numbers

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_FRACTION = re.compile(r"[.,]\d")
_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", ".", "-", "--", "?"}
_FEW_LEVELS = 12  # no more numbers or dates than this may be the names of categories
_TIMES_RARER = 5  # than the usual spelling, for another to count as a slip
_RARE = 0.02  # a share of rows so small that words among numbers are slips, unlike "4+"


def check_text(labels: Labels, name: str) -> bool:
    """Refuse numbers and dates that are held as text. Returns whether all labels are digits.

    A few whole numbers can be the codes of categories, and are let through.
    """
    if not labels.from_text:
        return False
    levels = labels.levels.tolist()
    dates = list(filter(_DATE.fullmatch, levels))
    if len(dates) > max(_FEW_LEVELS, len(levels) / 2):
        raise GLMMTreeError(
            f"The column {name!r} holds dates as text, such as {dates[0]!r}. Convert it with "
            f"pandas.to_datetime, or write factor({name}) if they are categories."
        )
    numbers = [level for level in levels if _NUMBER.fullmatch(level) and not _DATE.fullmatch(level)]
    if 2 * len(numbers) <= len(levels):
        _warn_of_spellings(labels, name)
        return False
    is_word = ~labels.levels.isin(numbers)
    words, fractions = labels.levels[is_word].tolist(), list(filter(_FRACTION.search, numbers))
    if len(numbers) > _FEW_LEVELS or fractions or (words and _are_slips(labels, words)):
        example = (words or [f for f in fractions if "," in f] or fractions or levels)[0]
        raise GLMMTreeError(
            f"The column {name!r} holds numbers as text, with the value {example!r}. Convert it to "
            f"numbers (with missing values as NaN), or write factor({name}) if they are categories."
        )
    return not words


def _warn_of_spellings(labels: Labels, name: str) -> None:
    """A rare 'Male' among 'male' is a slip, unlike the genotypes 'AA' and 'Aa'."""
    levels = labels.levels.tolist()
    counts = np.bincount(labels.codes + 1, minlength=len(levels) + 1)[1:]
    usual: dict[str, int] = {}
    for j in np.argsort(-counts, kind="stable").tolist():
        key = unicodedata.normalize("NFKC", levels[j]).casefold().strip().rstrip(".")
        first = usual.setdefault(key, j)
        is_rare = 0 < counts[j] <= max(1, _RARE * counts.sum())
        if is_rare and _TIMES_RARER * counts[j] <= counts[first]:
            warn(
                f"The column {name!r} has both {levels[first]!r} and, in {counts[j]} rows, "
                f"{levels[j]!r}. They are two categories: correct the spelling, or write "
                f"factor({name}) to confirm."
            )
            return


def _are_slips(labels: Labels, words: list[str]) -> bool:
    share = (labels.codes_in(words) >= 0).mean()
    return bool(share < _RARE) or any(word.strip().lower() in _MISSING for word in words)


def iso_dates(labels: Labels, name: str) -> Column:
    """The dates that text such as '2024-03-01' spells, or else the text."""
    try:
        dates = pd.to_datetime(labels.levels, format="ISO8601")
    except (ValueError, TypeError):
        return labels
    return read_column(pd.Series(dates.take(labels.codes, fill_value=pd.NaT)), name)


def numbers_only(value: Numbers | Labels, name: str) -> Numbers:
    """Refuse text and categories where numbers are needed."""
    if isinstance(value, Numbers):
        return value
    if value.missing().all():
        return Numbers(np.full(len(value.codes), np.nan))
    check_text(value, name)
    raise GLMMTreeError(
        f"'{name}' must be numeric, but holds text or categories such as "
        f"{listing(value.levels[:3])}. Convert it to numbers."
    )
