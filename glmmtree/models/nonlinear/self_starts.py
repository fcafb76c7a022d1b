"""The curves that find their own starting values.

Each is linear in some parameters. The others are tried on a grid that follows the input's range,
with least squares for the linear ones (Golub & Pereyra, 1973).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.syntax import Expr, parse

# The grids were chosen by trial. Positions and widths are shares of the input's range.
_POSITIONS, _WIDTHS = np.linspace(-0.25, 1.25, 19), np.geomspace(0.02, 1, 10)
_SPANS, _KNOTS = np.geomspace(0.005, 5, 40), np.linspace(0.03, 0.97, 48)


@dataclass(frozen=True)
class SelfStart:
    """A curve in `input`, its `linear` parameters and then its others, which `grid` proposes."""

    expression: Expr
    linear: tuple[str, ...]
    others: tuple[str, ...]
    grid: Callable[[Floats], list[Floats]]


def _rising(x: Floats) -> list[Floats]:
    """Midpoints and widths."""
    return [
        each.ravel() for each in np.meshgrid(x.min() + np.ptp(x) * _POSITIONS, np.ptp(x) * _WIDTHS)
    ]


def _either_way(x: Floats) -> list[Floats]:
    middle, width = _rising(x)
    return [np.tile(middle, 2), np.concatenate([width, -width])]


def _gompertz(x: Floats) -> list[Floats]:
    """b2·b3^x is ±exp((middle - x)/width)."""
    middle, width = _either_way(x)
    b2, b3 = np.exp(middle / width), np.exp(-1 / width)
    return [np.concatenate([b2, -b2]), np.tile(b3, 2)]


def _knots(x: Floats) -> list[Floats]:
    """Each line needs two distinct times."""
    times = np.unique(x)
    inner = times[1:-1] if len(times) > 3 else times
    return [inner[0] + np.ptp(inner) * _KNOTS]


SELF_STARTS = {
    "SSlogis": SelfStart(
        parse("Asym / (1 + exp((xmid - input) / scal))"), ("Asym",), ("xmid", "scal"), _either_way
    ),
    "SSfpl": SelfStart(
        parse("A + (B - A) / (1 + exp((xmid - input) / scal))"),
        ("A", "B"),
        ("xmid", "scal"),
        _rising,
    ),
    "SSgompertz": SelfStart(
        parse("Asym * exp(-b2 * b3^input)"), ("Asym",), ("b2", "b3"), _gompertz
    ),
    "SSasymp": SelfStart(
        parse("Asym + (R0 - Asym) * exp(-exp(lrc) * input)"),
        ("Asym", "R0"),
        ("lrc",),
        lambda x: [-np.log(np.ptp(x) * _SPANS)],
    ),
    "SSmicmen": SelfStart(
        parse("Vm * input / (K + input)"), ("Vm",), ("K",), lambda x: [np.abs(x).max() * _SPANS]
    ),
    "SSbroken": SelfStart(
        parse("intercept + before * pmin(input, knot) + after * pmax(input - knot, 0)"),
        ("intercept", "before", "after"),
        ("knot",),
        _knots,
    ),
}


def arguments_of(call: Expr) -> dict[str, Expr]:
    """A self-starting curve's arguments by their own names, matched as in R."""
    curve = SELF_STARTS[str(call.value)]
    names = ("input", *curve.linear, *curve.others)
    tags = ["input" if tag == "x" else tag for tag in call.tags]  # as R's SSgompertz has it
    unnamed = (each for each in names if each not in tags)
    given = {tag or next(unnamed, ""): part for tag, part in zip(tags, call.parts, strict=True)}
    if len(call.parts) != len(names) or set(given) != set(names):
        raise GLMMTreeError(f"Cannot read '{call.text}'. Write {call.value}({', '.join(names)}).")
    return given


def self_starting_calls(expression: Expr) -> list[Expr]:
    """Those in a curve."""
    own = [expression] if expression.kind == "call" and expression.value in SELF_STARTS else []
    return own + [call for part in expression.parts for call in self_starting_calls(part)]


def self_started(expression: Expr) -> list[str]:
    """The names that stand as parameters in a curve's self-starting calls."""
    return [
        part.label
        for call in self_starting_calls(expression)
        for key, part in arguments_of(call).items()
        if key != "input" and part.kind == "name"
    ]
