"""The functions that a formula may call, with R's names and arguments.

Each takes first a dict in which it remembers what it learnt from the training data.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.formula import categories, limits, splines
from glmmtree.formula.operators import floats, numeric_column, wrap
from glmmtree.formula.values import Basis, Memory, Numbers

#: Names that mean something unless the training data has a column of that name.
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    "pi": np.pi,
}
ELEMENTWISE = (
    "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "floor",
)  # fmt: skip


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda memory, x: wrap(function(floats(x)))


def _log(memory: Memory, x: Any, base: Any = None) -> Any:
    return wrap(np.log(floats(x)) if base is None else np.log(floats(x)) / np.log(floats(base)))


def _scale(memory: Memory, x: Any, center: Any = True, scale: Any = True) -> Numbers:
    values = numeric_column(x)
    if not memory:
        middle = float(values.mean() if center is True else center)
        spread = np.sqrt(((values - middle) ** 2).sum() / (len(values) - 1))
        if scale is True and center is True and values.min() == values.max():
            raise GLMMTreeError("its column is constant; remove it from the formula")
        if isinstance(scale, bool):
            scale = spread if scale else 1
        memory.update(center=middle, scale=float(scale))
    return Numbers((values - memory["center"]) / memory["scale"])


def _statistic(function: Callable[[Floats], Any]) -> Callable[..., float]:
    # Incomplete rows are gone by now, so R's `na.rm` has nothing to do. It is keyword-only so
    # that min(x, 3), meant as pmin, is refused.
    def remembered(memory: Memory, x: Any, *, na_rm: Any = True) -> float:
        if not memory:
            memory["value"] = float(function(numeric_column(x)))
        return float(memory["value"])

    return remembered


def _combine(memory: Memory, *values: Any) -> tuple[Any, ...]:
    parts = [part for value in values for part in (value if isinstance(value, tuple) else [value])]
    if not all(isinstance(part, str | float | int) for part in parts):
        raise GLMMTreeError("it takes constants only")
    if len(parts) > limits.CONSTANTS:
        raise GLMMTreeError(f"it takes at most {limits.CONSTANTS:,} values")
    return tuple(parts)


def _cbind(memory: Memory, *columns: Any) -> Basis:
    if not 1 <= len(columns) <= limits.BASIS:
        raise GLMMTreeError(f"it takes 1 to {limits.BASIS} columns")
    return Basis(np.array([numeric_column(column) for column in columns]))


def _ifelse(memory: Memory, test: Any, yes: Any, no: Any) -> Any:
    condition = floats(test)
    return wrap(np.where(np.isnan(condition), np.nan, np.where(condition, floats(yes), floats(no))))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _elementwise(getattr(np, name)) for name in ELEMENTWISE},
    **{f"np.{name}": _elementwise(getattr(np, name)) for name in ELEMENTWISE},
    "log": _log,
    "I": lambda memory, x: x,
    "offset": lambda memory, x: wrap(floats(x)),
    "c": _combine,
    "cbind": _cbind,
    "ifelse": _ifelse,
    "pmin": lambda memory, a, b: wrap(np.minimum(floats(a), floats(b))),
    "pmax": lambda memory, a, b: wrap(np.maximum(floats(a), floats(b))),
    "as.numeric": categories.as_numeric,
    "factor": categories.factor,
    "as.factor": categories.factor,
    "ordered": categories.ordered,
    "as.ordered": categories.ordered,
    "C": categories.coded,
    "dummy": categories.dummy,
    "relevel": categories.relevel,
    "scale": _scale,
    "center": lambda memory, x: _scale(memory, x, True, False),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "min": _statistic(np.min),
    "max": _statistic(np.max),
    "sd": _statistic(lambda x: np.sqrt(x.var() * len(x) / (len(x) - 1))),
    "poly": splines.poly,
    "bs": splines.bs,
    "ns": splines.ns,
}
