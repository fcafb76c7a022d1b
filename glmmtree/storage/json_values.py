"""Arrays and levels as plain JSON values, and the checked reading of a file's objects."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.formula.values import level_key


class Damaged(Exception):
    """Says which field of a file is wrong, and how."""


class Field(NamedTuple):
    """The `attribute` behind a field, its `kind`, and the `default` if the field is absent.

    The kind is a JSON type, or a list of one for a tuple. A `shape` makes it an array.
    """

    attribute: str
    kind: Any
    shape: tuple[str, ...] = ()
    default: Any = ...


def plain(value: Any) -> Any:
    """JSON values with all their digits. JSON has no NaN and ±∞: they are null and "±inf"."""
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else repr(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    return plain(_from_levels(value)) if isinstance(value, pd.Index) else value


def fields(source: Any, table: Mapping[str, Field]) -> dict[str, Any]:
    """The attributes of `source` that a table names, under their names in a file."""
    return {key: getattr(source, field.attribute) for key, field in table.items()}


def _from_levels(levels: pd.Index) -> dict[str, Any]:
    """Levels of other kinds than those here become text, by which new data is matched anyway."""
    if isinstance(levels, pd.IntervalIndex) and getattr(levels.left, "tz", None) is None:
        return {"left": levels.left, "right": levels.right, "closed": levels.closed}
    dtype = str(levels.dtype) if isinstance(levels.dtype, np.dtype) else None
    if dtype and levels.dtype.kind in "Mm":
        return {"type": dtype, "values": levels.asi8}
    values = [v if isinstance(v, str | int | float) else level_key(v) for v in levels.tolist()]
    return {"type": dtype, "values": values}


class Part:
    """One object of a file, at `path`. `sizes` has the lengths that array shapes name."""

    def __init__(self, values: Any, path: str = "", **sizes: int) -> None:
        self.values, self.path, self.sizes = values, path, sizes

    def sized(self, **sizes: int) -> "Part":
        return Part(self.values, self.path, **self.sizes | sizes)

    def wrong(self, key: str, how: str = "has an impossible value") -> Damaged:
        return Damaged(f"'{self.path}{key}' {how}")

    def take(self, table: Mapping[str, Field]) -> dict[str, Any]:
        """The fields that a table names, by attribute."""
        return {field.attribute: self(key, *field[1:]) for key, field in table.items()}

    def __call__(self, key: str, kind: Any, shape: tuple[str, ...] = (), default: Any = ...) -> Any:
        if key not in self.values:
            if default is ...:
                raise self.wrong(key, "is missing")
            return default
        try:
            if shape:
                return np.array(self.values[key], kind).reshape([self.sizes[s] for s in shape])
            return self._read(self.values[key], kind, key)
        except (TypeError, ValueError, OverflowError):
            size = " × ".join(f"{self.sizes[name]} {name}" for name in shape)
            how = f"should have a number for each of {size}" if shape else "has the wrong type"
            raise self.wrong(key, how) from None

    def _read(self, value: Any, kind: Any, key: str) -> Any:
        if isinstance(kind, list) and isinstance(value, list):
            return tuple(self._read(v, kind[0], f"{key}[{i}]") for i, v in enumerate(value))
        if kind in (Part, pd.Index) and isinstance(value, dict):
            part = Part(value, f"{self.path}{key}.", **self.sizes)
            return part if kind is Part else part._levels()
        if kind is float and not isinstance(value, bool):
            return math.nan if value is None else float(value)
        if not isinstance(value, kind):
            raise TypeError
        return value

    def _levels(self) -> pd.Index:
        if closed := self("closed", str, default=None):
            ends = self("left", pd.Index), self("right", pd.Index)
            return pd.IntervalIndex.from_arrays(*ends, closed=closed)
        values, dtype = self("values", list), self("type", str, default=None)
        return pd.Index(values if dtype is None else np.array(values, dtype), dtype=dtype)
