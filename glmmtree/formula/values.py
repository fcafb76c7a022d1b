"""The three kinds of value that a column or a formula term can have."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from glmmtree.arrays import EXACT_INTEGERS, Bools, Floats, Ints, renumber

MICROSECONDS_PER_DAY = 86_400e6
MISSING, UNKNOWN = -1, -2  # the codes of a missing value, and of one that is not among the levels
#: What one function or regressor learnt from the training data, as plain values.
Memory: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Numbers:
    """Numbers, (n,). Dates and durations are held in whole microseconds, so cuts are exact.

    `kind` is "number", "boolean", "date" or "duration", and `zone` is a date's time zone.
    """

    values: NDArray[Any]
    kind: str = "number"
    zone: str | None = None

    @property
    def floats(self) -> Floats:
        """The values in arithmetic and as a regressor: dates count days since 1970, as in R."""
        values = self.values.astype(float, copy=False)
        return values / MICROSECONDS_PER_DAY if self.kind in ("date", "duration") else values

    @property
    def unit(self) -> str:
        """What the values are, in words. Only values of one unit can be compared."""
        noun = "numbers" if self.kind == "boolean" else f"{self.kind}s"
        return f"{noun} with a time zone" if self.zone else noun

    def missing(self) -> Bools:
        return np.isnan(self.values)  # type: ignore[no-any-return]

    def take(self, rows: Ints) -> "Numbers":
        return replace(self, values=self.values.take(rows))

    def shown(self, values: NDArray[Any]) -> pd.Index:
        """Some values of this kind, as the user knows them."""
        if self.kind == "duration":
            return pd.Index(values.astype(np.int64).astype("timedelta64[us]"))
        if self.kind == "date":
            dates = pd.DatetimeIndex(values.astype(np.int64).astype("datetime64[us]"))
            return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates
        if self.kind == "boolean":
            return pd.Index(values.astype(bool))
        if values.dtype.kind != "f":
            return pd.Index(values)
        whole = ((values == np.round(values)) & (np.abs(values) < EXACT_INTEGERS)).all()
        return pd.Index(values.astype(np.int64 if whole else float))


@dataclass(frozen=True)
class Labels:
    """Categories: `codes`, (n,), point into `levels`, with -1 for missing.

    `from_text` marks plain text, which the user has not declared to be categorical, and
    `contrast` names the coding that `C()` asked for.
    """

    codes: Ints
    levels: pd.Index
    ordered: bool = False
    from_text: bool = False
    contrast: str | None = None

    def missing(self) -> Bools:
        return self.codes < 0

    def take(self, rows: Ints) -> "Labels":
        return replace(self, codes=self.codes.take(rows))

    def compact(self) -> "Labels":
        """Without the levels that do not occur."""
        occurs = np.zeros(len(self.levels) + 1, bool)
        occurs[self.codes] = True  # a missing value marks the spare place at the end
        present = occurs[:-1].nonzero()[0]
        if len(present) == len(self.levels):
            return self
        positions = np.append(occurs[:-1].cumsum() - 1, MISSING)
        return replace(self, codes=positions.take(self.codes), levels=self.levels.take(present))

    def codes_in(self, levels: Any) -> Ints:
        """Each row's position among other levels, or else `MISSING` or `UNKNOWN`."""
        if self.levels.dtype.kind == "i" and getattr(levels, "dtype", None) == self.levels.dtype:
            found = levels.get_indexer(self.levels)  # as text, ids make `predict` 7 times slower
            return np.append(np.where(found < 0, UNKNOWN, found), MISSING).take(self.codes)
        others = levels.tolist() if isinstance(levels, pd.Index) else levels
        position = {key: i for i, key in enumerate(map(level_key, others))}
        mapped = [position.get(level_key(level), UNKNOWN) for level in self.levels.tolist()]
        return np.array([*mapped, MISSING]).take(self.codes)

    def unmatched(self, codes: Ints) -> list[str]:
        """The levels for which `codes_in` found no place."""
        return [level_key(level) for level in self.levels[np.unique(self.codes[codes == UNKNOWN])]]


@dataclass(frozen=True)
class Basis:
    """Several columns, (c, n), such as a spline's. Without `names` they are numbered."""

    values: Floats
    names: tuple[str, ...] = ()


Column: TypeAlias = Numbers | Labels


def as_labels(column: Column) -> Labels:
    """Any column as categories, without unused levels."""
    if isinstance(column, Labels):
        return replace(column.compact(), from_text=False)
    values = column.values
    if values.dtype.kind == "i" and len(values) and 0 <= values.min() <= values.max() < len(values):
        codes, unique = renumber(values, len(values))  # sorting would add 7% to a large `lmer`
    else:
        codes, unique = pd.factorize(values, sort=True)
    return Labels(codes, column.shown(unique))


def level_key(level: object) -> str:
    """A level's text. 7, 7.0 and "7" are one level, however a file or a merge stored them."""
    if type(level) is str:
        return level
    if isinstance(level, bytes):  # as SAS and HDF5 readers give text
        return level.decode(errors="backslashreplace")
    if isinstance(level, float | np.floating) and float(level).is_integer():
        return str(int(level))
    if isinstance(level, pd.Timestamp) and level.tz is None and level == level.normalize():
        return str(level.date())
    return str(level)


def dictionary_order(texts: Iterable[str]) -> list[str]:
    """Sorted as R does in most locales: case and accents only break ties, lower case first."""
    return sorted(sorted(texts, key=str.swapcase), key=_base_letters)


def _base_letters(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return text.casefold()
