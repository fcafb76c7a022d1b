"""R's arithmetic, comparisons and logic, on columns and constants."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula import limits
from glmmtree.formula.values import Labels, Numbers, as_labels

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod,
}  # fmt: skip
_LOGIC: dict[str, Callable[..., Any]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, ">": np.greater, "<=": np.less_equal,
    ">=": np.greater_equal, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


def floats(value: Any) -> Any:
    """A number, or a column of numbers, for arithmetic."""
    if isinstance(value, Numbers):
        return value.floats
    if isinstance(value, float | int):
        return np.float64(value)
    if isinstance(value, Labels):
        example = listing(value.levels[:3])
        raise GLMMTreeError(f"it needs numbers, but got text or categories ({example})")
    raise GLMMTreeError("it needs a number or one numeric column")


def numeric_column(value: Any) -> Floats:
    """A whole column without infinite values, for the functions that learn from one."""
    values: Floats = floats(value)
    if not values.ndim:
        raise GLMMTreeError("it needs a numeric column")
    if np.isinf(values).any():
        raise GLMMTreeError("it got infinite values")
    return values


def wrap(values: Any, kind: str = "number") -> Numbers | float:
    """The result of arithmetic: a column, or a plain number."""
    return Numbers(values, kind) if np.ndim(values) else float(values)


def prefix(sign: str, value: Any) -> Any:
    """The value of !x, -x or +x."""
    return binary("==", value, 0.0) if sign == "!" else binary(sign, 0.0, value)


def binary(sign: str, left: Any, right: Any) -> Any:
    """The value of `left sign right`. A missing operand gives a missing result."""
    if sign in _ARITHMETIC:
        return wrap(_ARITHMETIC[sign](floats(left), floats(right)))
    if sign == ":":
        return _sequence(left, right)
    if sign == "%in%":
        return _among(left, right)
    left, right = _spelt(left, right), _spelt(right, left)
    if sign in ("==", "!=") and (isinstance(left, Labels | str) or isinstance(right, Labels | str)):
        same = _among(left, right) if isinstance(left, Labels | Numbers) else _among(right, left)
        return same if sign == "==" else prefix("!", same)
    if sign not in _LOGIC:
        raise GLMMTreeError(f"'{sign}' has no meaning here")
    a, b = floats(left), floats(right)
    return wrap(np.where(np.isnan(a) | np.isnan(b), np.nan, _LOGIC[sign](a, b)), "boolean")


def _spelt(value: Any, other: Any) -> Any:
    """Text that is compared with dates or booleans, as the number that it spells."""
    if not (isinstance(value, str) and isinstance(other, Numbers)):
        return value
    if other.kind == "boolean":
        raise GLMMTreeError("compare booleans with TRUE or FALSE, without quotes")
    if other.kind != "date":
        return value
    date = pd.Timestamp(datetime.fromisoformat(value), tz=other.zone)
    return (date - pd.Timestamp(0, tz=date.tz).as_unit("us")) / pd.Timedelta(days=1)


def _sequence(first: Any, last: Any) -> tuple[float, ...]:
    if not (isinstance(first, float) and isinstance(last, float)):
        raise GLMMTreeError("inside a function ':' counts, as in 1:4; multiply columns with '*'")
    if not abs(last - first) < limits.CONSTANTS:
        raise GLMMTreeError(f"a sequence has at most {limits.CONSTANTS:,} values")
    step = 1 if last >= first else -1
    return tuple(first + step * i for i in range(int(abs(last - first)) + 1))


def _among(column: Any, levels: Any) -> Numbers:
    are_constants = isinstance(levels, str | float | int | tuple)
    if not (isinstance(column, Labels | Numbers) and are_constants):
        raise GLMMTreeError("it must compare a column with constants, as in arm == 'drug'")
    codes = as_labels(column).codes_in(levels if isinstance(levels, tuple) else [levels])
    return Numbers(np.where(codes == -1, np.nan, codes >= 0), "boolean")
