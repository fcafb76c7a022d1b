"""The value of an expression on a table, by walking its syntax tree."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, suggest, warn
from glmmtree.formula import operators
from glmmtree.formula.dtypes import read_column
from glmmtree.formula.frame import Table
from glmmtree.formula.functions import CONSTANTS, FUNCTIONS
from glmmtree.formula.syntax import Expr
from glmmtree.formula.text import check_text, iso_dates
from glmmtree.formula.values import Basis, Column, Labels, Memory, Numbers

#: The entry in `memory` for training columns that are named like a constant, such as T.
SHADOWS = "columns named like constants"
#: The entry for the unit, such as "dates", of each column that is a regressor or enters arithmetic.
UNITS = "units of columns"
#: The entry for those columns' largest value less their smallest, by which slopes are scaled.
RANGES = "ranges of columns"


@dataclass(frozen=True)
class Evaluator:
    """Evaluates terms on `table`.

    `memory` holds, by a term's text, what was learnt from the data of the first fit. `functions`
    are the user's own. While `training`, no value may be missing; in a `refit`, the variables
    must also keep the kinds that they had.
    """

    table: Table
    memory: dict[str, Memory]
    functions: Mapping[str, Callable[..., Any]]
    training: bool
    refit: bool = False
    checked: set[str] = field(default_factory=set)

    @property
    def learns(self) -> bool:
        return self.training and not self.refit

    def columns_of(self, expression: Expr) -> list[str]:
        """The columns that an expression reads. Raises if one, or a function, is not there."""
        found = [str(expression.value)] if expression.kind == "name" else self._inputs(expression)
        for name in found:
            self.table.require(name)
        return found

    def _inputs(self, expression: Expr) -> list[str]:
        name = str(expression.value)
        if expression.kind == "name":
            return [] if self._is_constant(name) else [name]
        if expression.kind == "call" and name not in self.functions and name not in FUNCTIONS:
            raise GLMMTreeError(
                f"{name}() is not a function that formulas know, and a formula is never run as "
                f"code.{suggest(name, [*FUNCTIONS, *self.functions])} Give your own with "
                f"functions={{{name!r}: ...}}."
            )
        return [column for part in self._operands(expression) for column in self._inputs(part)]

    def _is_constant(self, name: str) -> bool:
        return name in CONSTANTS and name not in self.memory.get(SHADOWS, {})

    def _operands(self, expression: Expr) -> tuple[Expr, ...]:
        """The parts of an expression. The coding in C(arm, sum) is a word, not a column."""
        if expression.kind != "call" or expression.value != "C" or "C" in self.functions:
            return expression.parts
        return tuple(
            Expr(part.text, "constant", part.text.strip("'\"").removesuffix("()"))
            if tag == "contr" or (i, tag) == (1, "")
            else part
            for i, (tag, part) in enumerate(zip(expression.tags, expression.parts, strict=True))
        )

    def value(self, expression: Expr) -> Column | Basis:
        """A term's values. While training they are finite, and have no unused levels."""
        if expression.kind == "name":
            result: Any = self.read(str(expression.value))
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

    def read(self, name: str) -> Column:
        """A column. If it held dates when the model was fitted, ISO text now stands for dates."""
        column = self.table[name]
        if isinstance(column, Labels) and "dates" in self.memory.get(UNITS, {}).get(name, ""):
            return iso_dates(column, name)
        return column

    def check_unit(self, name: str) -> None:
        """Learn whether a column holds numbers, dates or durations, or warn if that has changed."""
        column = self.read(name)
        if not isinstance(column, Numbers):
            return
        if self.learns and name not in self.memory.get(UNITS, {}):
            self.memory.setdefault(UNITS, {})[name] = column.unit
            self.memory.setdefault(RANGES, {})[name] = float(np.ptp(column.floats))
        then = self.memory.get(UNITS, {}).get(name, column.unit)
        if then != column.unit and name not in self.checked and not column.missing().all():
            self.checked.add(name)
            warn(
                f"'{name}' held {then} when the model was fitted, but now holds {column.unit}. "
                "Convert it, unless you mean dates and durations to count as days (since "
                "1970-01-01, in UTC)."
            )

    def _evaluate(self, expression: Expr) -> Any:
        kind, value = expression.kind, expression.value
        if kind == "constant":
            return value
        if kind == "name":
            name = str(value)
            if self._is_constant(name):
                return CONSTANTS[name]
            self.check_unit(name)
            return self.read(name)
        operands = [self._evaluate(part) for part in self._operands(expression)]
        try:
            return self._apply(expression, operands)
        except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
            for part, given in zip(expression.parts, operands, strict=True):
                if isinstance(given, Labels) and "needs numbers" in str(error):
                    check_text(given, part.label)
            raise GLMMTreeError(f"Cannot compute '{expression.text}': {error}.") from error

    def _apply(self, expression: Expr, operands: list[Any]) -> Any:
        name = str(expression.value)
        if expression.kind == "call":
            call = self._call_users if name in self.functions else self._call_ours
            return call(expression, operands)
        if expression.kind == "prefix":
            return operators.prefix(name, operands[0])
        result = operands[0]
        for sign, operand in zip(expression.tags, operands[1:], strict=True):
            result = operators.binary(sign, result, operand)
        return result

    def _call_ours(self, call: Expr, operands: list[Any]) -> Any:
        function, memory = FUNCTIONS[str(call.value)], dict(self.memory.get(call.text, {}))
        positional, named = _arguments(call, operands)
        try:
            result = function(memory, *positional, **named)
        except TypeError:
            # This words a wrong argument without the function's private name.
            inspect.signature(function).bind(memory, *positional, **named)
            raise
        if memory:
            self.memory.setdefault(call.text, memory)
        return result

    def _call_users(self, call: Expr, operands: list[Any]) -> Column | Basis:
        positional, named = _arguments(call, [_for_user(operand) for operand in operands])
        result = self.functions[str(call.value)](*positional, **named)
        shape = np.shape(result)
        if shape[:1] != (self.table.n,) or len(shape) > 2 or 0 in shape[1:]:
            raise GLMMTreeError("the function must return one value, or one row, for each row")
        if len(shape) == 2:
            return Basis(np.asarray(result, float).T)
        return read_column(pd.Series(result), call.text)


def _arguments(call: Expr, operands: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    pairs = list(zip(call.tags, operands, strict=True))
    named = {tag.replace(".", "_"): value for tag, value in pairs if tag}
    positional = [value for tag, value in pairs if not tag]
    if len(positional) + len(named) < len(pairs):
        raise GLMMTreeError("an argument is given twice")
    return positional, named


def _for_user(value: Any) -> Any:
    if isinstance(value, Labels):
        return pd.Series(pd.Categorical.from_codes(value.codes, value.levels, value.ordered))
    if isinstance(value, Numbers):
        return pd.Series(value.floats.copy())
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value.values.T.copy() if isinstance(value, Basis) else value
