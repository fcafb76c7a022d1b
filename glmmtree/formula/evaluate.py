"""The value of an expression on a table, by walking its syntax tree."""

import inspect
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.formula.frame import Table, check_text, read_column
from glmmtree.formula.functions import CONSTANTS, FUNCTIONS, Memory, floats, wrap
from glmmtree.formula.syntax import Expr
from glmmtree.formula.values import Basis, Column, Labels, Numbers, as_labels

_ARITHMETIC = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "%%": np.mod,
}  # fmt: skip
_LOGIC: dict[str, Callable[..., Any]] = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, ">": operator.gt, "<=": operator.le,
    ">=": operator.ge, "&": np.logical_and, "|": np.logical_or,
}  # fmt: skip


@dataclass(frozen=True)
class Evaluator:
    """Evaluates terms on `table`.

    `memory` holds, by a term's text, what was learnt from the training data. It is filled while
    `training` and only read afterwards. `functions` are the user's own.
    """

    table: Table
    memory: dict[str, Memory]
    functions: Mapping[str, Callable[..., Any]]
    training: bool

    def columns_of(self, expression: Expr) -> list[str]:
        """The columns that an expression reads. Raises if one is not there."""
        self._check_functions(expression)
        bare, names = expression.kind == "name", self.table.names
        found = [n for n in expression.names() if bare or n in names or n not in CONSTANTS]
        for name in found:
            self.table.require(name)
        return found

    def _check_functions(self, expression: Expr) -> None:
        name = str(expression.value)
        if expression.kind == "call" and name not in self.functions and name not in FUNCTIONS:
            raise GLMMTreeError(
                f"{name}() is not a function that formulas know, and a formula is never run as "
                f"code.{suggest(name, [*FUNCTIONS, *self.functions])} Give your own with "
                f"functions={{{name!r}: ...}}."
            )
        for part in expression.parts:
            self._check_functions(part)

    def value(self, expression: Expr) -> Column | Basis:
        """A term's values. While training they are finite, and have no unused levels."""
        if expression.kind == "name":
            result: Any = self.table[str(expression.value)]
        else:
            self.columns_of(expression)
            with np.errstate(all="ignore"):
                result = self._evaluate(expression)
        if isinstance(result, Labels):
            if self.training and result.missing().any():
                raise GLMMTreeError(f"'{expression.label}' gives missing values. Drop those rows.")
            return result.compact()
        if not isinstance(result, Numbers | Basis):
            raise GLMMTreeError(f"'{expression.text}' is a constant. A term must use a column.")
        if result.values.dtype.kind == "f" and not np.isfinite(result.values).all():
            bad = ~np.isfinite(result.values) if self.training else np.isinf(result.values)
            if bad.any():
                count = np.atleast_2d(bad).any(axis=0).sum()
                raise GLMMTreeError(
                    f"'{expression.label}' is infinite or undefined in {count} rows. "
                    "Correct those values, or set them to missing."
                )
        return result

    def column(self, expression: Expr, role: str) -> Column:
        """A term that must be a single column."""
        value = self.value(expression)
        if isinstance(value, Basis):
            raise GLMMTreeError(f"'{expression.text}' has several columns, so it cannot be {role}.")
        return value

    def _evaluate(self, expression: Expr) -> Any:
        kind, value = expression.kind, expression.value
        if kind == "constant":
            return value
        if kind == "name":
            return self.table[str(value)] if value in self.table.names else CONSTANTS[str(value)]
        parts = [self._evaluate(part) for part in expression.parts]
        try:
            if kind == "call":
                return self._call(expression, parts)
            if kind == "prefix":
                return (
                    _binary("==", parts[0], 0.0)
                    if value == "!"
                    else _binary(str(value), 0.0, parts[0])
                )
            result = parts[0]
            for sign, part in zip(expression.tags, parts[1:], strict=True):
                result = _binary(sign, result, part)
            return result
        except (ValueError, TypeError, IndexError, OverflowError) as error:
            for part, given in zip(expression.parts, parts, strict=True):
                if isinstance(given, Labels):
                    check_text(given, part.label)
            raise GLMMTreeError(f"Cannot compute '{expression.text}': {error}.") from error

    def _call(self, expression: Expr, values: list[Any]) -> Any:
        name = str(expression.value)
        if name in self.functions:
            values = [_for_user(value) for value in values]
        pairs = list(zip(expression.tags, values, strict=True))
        positional = [value for tag, value in pairs if not tag]
        named = {tag.replace(".", "_"): value for tag, value in pairs if tag}
        if name in self.functions:
            return self._from_user(self.functions[name](*positional, **named), expression.text)
        memory = dict(self.memory.get(expression.text, {}))
        inspect.signature(FUNCTIONS[name]).bind(memory, *positional, **named)  # for its message
        result = FUNCTIONS[name](memory, *positional, **named)
        if memory and expression.text not in self.memory:
            self.memory[expression.text] = memory
        return result

    def _from_user(self, result: Any, text: str) -> Column | Basis:
        if np.shape(result)[:1] != (self.table.n,) or np.ndim(result) > 2:
            raise GLMMTreeError("the function must return one value, or one row, for each row")
        if np.ndim(result) == 2:
            return Basis(np.asarray(result, float).T)
        return read_column(pd.Series(result), text)


def _for_user(value: Any) -> Any:
    if isinstance(value, Labels):
        return pd.Series(pd.Categorical.from_codes(value.codes, value.levels, value.ordered))
    if isinstance(value, Numbers):
        return pd.Series(value.floats.copy())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.values.T.copy() if isinstance(value, Basis) else value


def _binary(sign: str, left: Any, right: Any) -> Any:
    if sign in _ARITHMETIC:
        return wrap(_ARITHMETIC[sign](floats(left), floats(right)))
    if (
        sign == ":"
        and isinstance(left, float)
        and isinstance(right, float)
        and 0 <= right - left < 1e4
    ):
        return tuple(np.arange(left, right + 1).tolist())
    if sign in ("==", "!=") and isinstance(right, Labels):
        left, right = right, left
    by_level = sign == "%in%" or (sign in ("==", "!=") and isinstance(left, Labels))
    if (
        by_level
        and isinstance(left, Labels | Numbers)
        and isinstance(right, str | float | int | tuple)
    ):
        codes = as_labels(left).codes_in(right if isinstance(right, tuple) else [right])
        return Numbers(np.where(codes == -1, np.nan, (codes >= 0) != (sign == "!=")), "boolean")
    if sign not in _LOGIC:
        raise GLMMTreeError(f"'{sign}' has no meaning here")
    a, b = floats(left), floats(right)
    return wrap(np.where(np.isnan(a) | np.isnan(b), np.nan, _LOGIC[sign](a, b)), "boolean")
