"""A quasi-Newton minimiser that starts from the problem's own curvature.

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
_MAX_ITERATIONS = 300
_MAX_HALVINGS = 30


class Point(Protocol):
    """A deviance, evaluated at `x`. Its derivatives are asked for only if it is accepted."""

    x: Floats
    value: float

    def gradient(self) -> Floats: ...

    def curvature(self) -> Floats:
        """A positive semi-definite approximation to the Hessian."""


P = TypeVar("P", bound=Point)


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
        if decrement < tolerance + 1e-14 * abs(point.value):
            return point, True
        better = _backtrack(evaluate, point, step, decrement)
        if better is None:
            # No progress along a good direction means that rounding error has the last word.
            if fresh or decrement < 1e-6:
                return point, decrement < 1e-3
            hessian, fresh = point.curvature(), True
            continue
        step, change = better.x - point.x, better.gradient() - gradient
        fresh = any(
            abs(s) > 0.25 * abs(x) + 0.05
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
    damped.flat[:: len(damped) + 1] = hessian.diagonal() * (1 + 1e-10) + 1e-14
    step: Floats = lapack.dgesv(damped, -gradient)[2]
    return step


def _backtrack(
    evaluate: Callable[[Floats], P], point: P, step: Floats, decrement: float
) -> P | None:
    length = 1.0
    for _ in range(_MAX_HALVINGS if decrement > 1e-6 else 3):
        try:
            trial = evaluate(point.x + length * step)
            if trial.value <= point.value - 1e-4 * length * decrement:
                return trial
        except np.linalg.LinAlgError:
            pass
        length *= 0.4
    return None
