"""The line search that the engines share, and a quasi-Newton minimiser.

The minimiser starts from the problem's own curvature.

SciPy's minimisers start from the identity, or cannot renew a given curvature; on these deviances
they take several times as many evaluations, and the evaluations are most of a fit's time.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Floats
from glmmtree.progress import tick

TOLERANCE = 1e-9  # on the fall in deviance that a Newton step promises
_SUFFICIENT = 1e-4  # the share of that fall which a step must reach (Nocedal & Wright, section 3.1)
# The rest were chosen by trial.
_MAX_ITERATIONS, _MAX_TRIES, _FEW_TRIES = 300, 30, 3
_SHRINK = 0.4  # of a step of `minimise` that failed
_ROUNDING = 1e-14  # of a deviance, as a share of it
_SLIGHT = 1e-6  # a promised fall that rounding error may hide, and that gets only a few tries
_ACCEPTABLE = 1e-3  # the promised fall at which a search that is stuck has still converged
_FAR_SHARE, _FAR_STEP = 0.25, 0.05  # a move beyond their sum outdates the curvature
_RELATIVE_RIDGE, _ABSOLUTE_RIDGE = 1e-10, 1e-14


class Point(Protocol):
    """A deviance, evaluated at `x`. Its derivatives are asked for only if it is accepted."""

    x: Floats
    value: float

    def gradient(self) -> Floats: ...

    def curvature(self) -> Floats:
        """A positive semi-definite approximation to the Hessian."""


P = TypeVar("P", bound=Point)
T = TypeVar("T")


def backtrack(
    attempt: Callable[[float], T | None], shrink: float = 0.5, tries: int = _MAX_TRIES
) -> T | None:
    """The first result of `attempt` at ever shorter shares of a step, from 1; or else None.

    An attempt fails by giving None, or by raising `LinAlgError`. The loops that call this stay
    apart, as they stop on different things: `minimise` and `Regression.solve` on the fall in
    deviance, with and without a Hessian at each step, and `Conditional.mode` on the step itself.
    """
    for failures in range(tries):
        try:
            found = attempt(shrink**failures)
        except np.linalg.LinAlgError:
            continue
        if found is not None:
            return found
    return None


def is_contracting(move: float, iteration: int) -> bool:
    """Whether Newton's steps in η keep halving. A concave likelihood then needs no line search."""
    return move < 0.5**iteration


def minimise(
    evaluate: Callable[[Floats], P], point: P, tolerance: float = TOLERANCE
) -> tuple[P, bool]:
    """BFGS with backtracking (Nocedal & Wright, 2006, algorithms 3.1 and 6.1).

    `evaluate` may raise `LinAlgError` where the deviance does not exist. Returns the last
    point, and whether it is a minimum.
    """
    gradient, hessian, fresh = point.gradient(), point.curvature(), True
    for _ in range(_MAX_ITERATIONS):
        tick()
        step = _newton_step(hessian, gradient)
        decrement = -float(gradient @ step)
        if decrement < tolerance + _ROUNDING * abs(point.value):
            return point, True
        better = _descend(evaluate, point, step, decrement)
        if better is None:
            # No progress along a good direction means that rounding error has the last word.
            if fresh or decrement < _SLIGHT:
                return point, decrement < _ACCEPTABLE
            hessian, fresh = point.curvature(), True
            continue
        step, change = better.x - point.x, better.gradient() - gradient
        fresh = any(
            abs(s) > _FAR_SHARE * abs(x) + _FAR_STEP
            for s, x in zip(step.tolist(), point.x.tolist(), strict=True)
        )
        point, gradient = better, gradient + change
        if fresh:
            hessian = point.curvature()
        elif (bend := step @ change) > 0:
            pushed = hessian @ step
            hessian = hessian + change[:, None] * (change / bend)
            hessian -= pushed[:, None] * (pushed / (step @ pushed))
    return point, False


def _newton_step(hessian: Floats, gradient: Floats) -> Floats:
    damped = hessian.copy()
    damped.flat[:: len(damped) + 1] = hessian.diagonal() * (1 + _RELATIVE_RIDGE) + _ABSOLUTE_RIDGE
    step: Floats = lapack.dgesv(damped, -gradient)[2]
    return step


def _descend(evaluate: Callable[[Floats], P], point: P, step: Floats, decrement: float) -> P | None:
    def attempt(length: float) -> P | None:
        trial = evaluate(point.x + length * step)
        return trial if trial.value <= point.value - _SUFFICIENT * length * decrement else None

    return backtrack(attempt, _SHRINK, _MAX_TRIES if decrement > _SLIGHT else _FEW_TRIES)
