"""A curve's values and exact derivatives, by walking its syntax tree. Nothing is run as code."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula.syntax import Expr
from glmmtree.models.nonlinear.self_starts import SELF_STARTS, arguments_of

_LARGEST_EXPONENT = 300  # keeps the slope of 1/(1 + exp(x)) at 0, where overflow would give NaN


class Dual(NamedTuple):
    """A value, with its derivative in each parameter that it depends on, by position."""

    value: Any
    slopes: Mapping[int, Any]


def _exp(x: Any) -> Any:
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


#: Each function, and its derivative given the argument x and the value f.
_UNARY: dict[str, tuple[Callable[[Any], Any], Callable[[Any, Any], Any]]] = {
    "exp": (_exp, lambda x, f: f),
    "expm1": (np.expm1, lambda x, f: f + 1),
    "log": (np.log, lambda x, f: 1 / x),
    "log1p": (np.log1p, lambda x, f: 1 / (1 + x)),
    "log2": (np.log2, lambda x, f: 1 / (x * np.log(2))),
    "log10": (np.log10, lambda x, f: 1 / (x * np.log(10))),
    "sqrt": (np.sqrt, lambda x, f: 0.5 / f),
    "abs": (np.abs, lambda x, f: np.sign(x)),
    "sin": (np.sin, lambda x, f: np.cos(x)),
    "cos": (np.cos, lambda x, f: -np.sin(x)),
    "tanh": (np.tanh, lambda x, f: 1 - f**2),
    "atan": (np.arctan, lambda x, f: 1 / (1 + x**2)),
    "plogis": (expit, lambda x, f: f * (1 - f)),
    "pnorm": (ndtr, lambda x, f: np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)),
    "I": (lambda x: x, lambda x, f: 1.0),
}
#: Each operation, and its derivatives in a and in b, given those and the value f.
_BINARY: dict[str, tuple[Callable[..., Any], Callable[..., Any], Callable[..., Any]]] = {
    "+": (np.add, lambda a, b, f: 1.0, lambda a, b, f: 1.0),
    "-": (np.subtract, lambda a, b, f: 1.0, lambda a, b, f: -1.0),
    "*": (np.multiply, lambda a, b, f: b, lambda a, b, f: a),
    "/": (np.divide, lambda a, b, f: 1 / b, lambda a, b, f: -f / b),
    "^": (
        np.power,
        lambda a, b, f: b * np.power(a, b - 1),
        lambda a, b, f: np.where(f == 0, 0, f * np.log(a)),
    ),
    "pmin": (np.minimum, lambda a, b, f: 1.0 * (a <= b), lambda a, b, f: 1.0 * (a > b)),
    "pmax": (np.maximum, lambda a, b, f: 1.0 * (a > b), lambda a, b, f: 1.0 * (a <= b)),
}


def differentiate(expression: Expr, known: Mapping[str, Dual]) -> Dual:
    """By the chain rule, from the parameters and inputs that are `known` by their text."""
    if expression.text in known:
        return known[expression.text]
    kind, word = expression.kind, expression.value
    if kind == "constant" and isinstance(word, float):
        return Dual(np.float64(word), {})
    if kind == "name" and word == "pi":
        return Dual(np.float64(np.pi), {})
    if kind == "call" and word in SELF_STARTS:
        given = {key: differentiate(part, known) for key, part in arguments_of(expression).items()}
        return differentiate(SELF_STARTS[str(word)].expression, given)
    parts = [differentiate(part, known) for part in expression.parts]
    if kind == "brackets":
        return parts[0]
    if kind == "prefix" and word in _BINARY:
        return _combine(str(word), Dual(np.float64(0), {}), parts[0])
    if kind == "chain" and expression.tags[0] in _BINARY:
        result = parts[0]
        for sign, part in zip(expression.tags, parts[1:], strict=True):
            result = _combine(sign, result, part)
        return result
    if kind == "call" and word in _BINARY and len(parts) == 2:
        return _combine(str(word), *parts)
    if kind == "call" and word in _UNARY and len(parts) == 1:
        function, derivative = _UNARY[str(word)]
        value = function(parts[0].value)
        factor = derivative(parts[0].value, value)
        return Dual(value, {j: _times(factor, slope) for j, slope in parts[0].slopes.items()})
    raise GLMMTreeError(
        f"A curve is arithmetic, and '{expression.text}' cannot stand in one. Its parameters can "
        f"go through + - * / ^, pmin and pmax of two values, {listing(_UNARY, len(_UNARY))} of "
        f"one, and {listing(SELF_STARTS, len(SELF_STARTS))}."
    )


def _combine(sign: str, a: Dual, b: Dual) -> Dual:
    function, *derivatives = _BINARY[sign]
    value = function(a.value, b.value)
    slopes: dict[int, Any] = {}
    for operand, derivative in zip((a, b), derivatives, strict=True):
        if operand.slopes:
            factor = derivative(a.value, b.value, value)
            for j, slope in operand.slopes.items():
                change = _times(factor, slope) if sign == "^" else factor * slope
                slopes[j] = slopes[j] + change if j in slopes else change
    return Dual(value, slopes)


def _times(factor: Any, slope: Any) -> Any:
    """At time 0, (time/scale)^0.5 does not move with the scale, though the root is steep there."""
    return np.where(slope == 0, 0, factor * slope)
