"""The functions that a formula may call, with R's names and arguments.

Each takes first a dict in which it remembers what it learnt from the training data.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula import splines
from glmmtree.formula.values import Basis, Labels, Numbers, as_labels, level_key

Memory: TypeAlias = dict[str, Any]

#: Names that mean something unless the data has a column of that name.
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    "pi": np.pi,
    **{f"contr.{kind}": kind for kind in ("treatment", "sum", "poly", "helmert")},
    **{kind.title(): kind for kind in ("treatment", "sum", "poly", "helmert")},
}
ELEMENTWISE = (
    "log",
    "log2",
    "log10",
    "log1p",
    "exp",
    "expm1",
    "sqrt",
    "abs",
    "sin",
    "cos",
    "floor",
)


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


def wrap(values: Any, kind: str = "number") -> Numbers | float:
    """The result of arithmetic: a column, or a plain number."""
    return Numbers(values, kind) if np.ndim(values) else float(values)


def _column(value: Any) -> Floats:
    if not isinstance(value, Numbers):
        floats(value)
        raise GLMMTreeError("it needs a numeric column")
    if np.isinf(value.values).any():
        raise GLMMTreeError("it got infinite values")
    return value.floats


def _vector(value: Any) -> Floats | None:
    return None if value is None else np.atleast_1d(np.array(value, float))


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda memory, x: wrap(function(floats(x)))


def _log(memory: Memory, x: Any, base: Any = None) -> Any:
    return wrap(np.log(floats(x)) if base is None else np.log(floats(x)) / np.log(floats(base)))


def _as_numeric(memory: Memory, x: Any) -> Any:
    if not isinstance(x, Labels):
        return wrap(floats(x))
    if x.from_text:
        return Numbers(np.array([*map(float, x.levels), np.nan]).take(x.codes))
    codes = x.codes_in(memory.setdefault("levels", [level_key(level) for level in x.levels]))
    return Numbers(np.where(codes < 0, np.nan, codes + 1))


def _factor(
    memory: Memory, x: Any, levels: Any = None, labels: Any = None, ordered: Any = None
) -> Labels:
    if not isinstance(x, Numbers | Labels):
        raise GLMMTreeError("it needs a column")
    result = as_labels(x)
    if levels is not None:
        codes = result.codes_in(levels)
        if (codes == -2).any():
            other = listing(result.levels[np.unique(result.codes[codes == -2])])
            raise GLMMTreeError(f"the values {other} are not among its `levels`")
        result = replace(result, codes=codes, levels=_plain_index(levels))
    if labels is not None:
        if levels is None or len(labels) != len(levels):
            raise GLMMTreeError("it needs as many `levels` as `labels`")
        result = replace(result, levels=_plain_index(labels))
    return result if ordered is None else replace(result, ordered=bool(ordered))


def _plain_index(values: Any) -> pd.Index:
    index = pd.Index([int(v) if isinstance(v, float) and v.is_integer() else v for v in values])
    if not index.is_unique:
        raise GLMMTreeError("its levels must be distinct")
    return index


def _ordered(memory: Memory, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    return _factor(memory, x, levels, labels, True)


def _coded(memory: Memory, x: Any, contr: Any = "treatment", levels: Any = None) -> Labels:
    if contr not in ("treatment", "sum", "poly", "helmert"):
        raise GLMMTreeError(
            "its coding must be contr.treatment, contr.sum, contr.poly or contr.helmert"
        )
    return replace(_factor(memory, x, levels), contrast=contr)


def _relevel(memory: Memory, x: Any, ref: Any) -> Labels:
    labels, key = _factor(memory, x), level_key(ref)
    if not memory and key not in map(level_key, labels.levels):
        raise GLMMTreeError(f"{key!r} is not one of the levels {listing(labels.levels)}")
    memory["ref"] = key
    return _factor(memory, labels, sorted(labels.levels, key=lambda v: level_key(v) != key))


def _scale(memory: Memory, x: Any, center: Any = True, scale: Any = True) -> Numbers:
    values = _column(x)
    if not memory:
        middle = float(values.mean() if center is True else center)
        spread = np.sqrt(((values - middle) ** 2).sum() / (len(values) - 1))
        memory.update(center=middle, scale=float(spread if scale is True else scale or 1))
    return Numbers((values - memory["center"]) / memory["scale"])


def _statistic(function: Callable[[Floats], Any]) -> Callable[..., float]:
    def remembered(memory: Memory, x: Any) -> float:
        if not memory:
            memory["value"] = float(function(_column(x)))
        return float(memory["value"])

    return remembered


def _poly(memory: Memory, x: Any, degree: Any = 1, raw: Any = False) -> Basis:
    order = splines.whole_number(degree, "degree")
    if raw:
        return Basis(_column(x) ** np.arange(1, order + 1)[:, None])
    return Basis(splines.polynomials(_column(x), order, memory))


def _bs(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Basis:
    order, first = splines.whole_number(degree, "degree"), int(not intercept)
    n_inner = 0 if df is None else splines.whole_number(df, "df") - order - 1 + first
    placed = splines.place_knots(
        _column(x), n_inner, _vector(knots), _vector(Boundary_knots), memory
    )
    return Basis(splines.b_spline(_column(x), *placed, order, first))


def _ns(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Basis:
    first = int(not intercept)
    n_inner = 0 if df is None else splines.whole_number(df, "df") - 2 + first
    placed = splines.place_knots(
        _column(x), n_inner, _vector(knots), _vector(Boundary_knots), memory
    )
    return Basis(splines.natural_spline(_column(x), *placed, first))


def _combine(memory: Memory, *values: Any) -> tuple[Any, ...]:
    parts = [part for value in values for part in (value if isinstance(value, tuple) else [value])]
    if not all(isinstance(part, str | float | int) for part in parts):
        raise GLMMTreeError("it takes constants only")
    return tuple(parts)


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
    "cbind": lambda memory, *columns: Basis(np.array([_column(column) for column in columns])),
    "as.numeric": _as_numeric,
    "ifelse": _ifelse,
    "pmin": lambda memory, a, b: wrap(np.minimum(floats(a), floats(b))),
    "pmax": lambda memory, a, b: wrap(np.maximum(floats(a), floats(b))),
    "factor": _factor,
    "as.factor": _factor,
    "ordered": _ordered,
    "as.ordered": _ordered,
    "C": _coded,
    "relevel": _relevel,
    "scale": _scale,
    "center": lambda memory, x: _scale(memory, x, True, False),
    "mean": _statistic(np.mean),
    "median": _statistic(np.median),
    "min": _statistic(np.min),
    "max": _statistic(np.max),
    "sd": _statistic(lambda x: x.std(ddof=1)),
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
}
