"""Keeping η where the mean is valid, for links that do not do so themselves.

The best fit may lie on a bound, as when a risk is 1 under the log link. So a wall stands just
inside each bound, and beyond it the misfit goes on as a steep parabola (the quadratic penalty of
Nocedal & Wright, 2006, section 17.1). The misfit then has a smooth minimum, at which the scores
include the constraints' multipliers and sum to zero.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from glmmtree.arrays import Bools, Floats

# Against a row's information. Rounding error in the mixed-model equations grows with its square.
STIFFNESS = 1e7
GAP = 1 / STIFFNESS  # from a bound to its wall, and how far a row alone presses in
SLACK = 1e-3  # an η further out than this is not pressing on the wall, but invalid
# The rest were chosen by trial.
_MARGIN, _TOUCHING = 0.01, 1e-6  # distances from a wall, as shares of `Walls.unit`
_LEAST_WEIGHT = 1e-6  # against a row's information
_KEPT = 0.1  # the share of its distance that a row keeps from a wall that it may not touch
_PASSES, _INTERIOR_PASSES = 6, 50
_CLOSED_GAP = 1e-10  # the mean of slack times force, at which the interior-point method ends
_TO_BOUNDARY = 0.995  # the share of the way to a slack or force of 0 that its steps may go
_LEAST_SHRINK, _MOST_SHRINK = 0.01, 0.3  # of that gap, in one step

T = TypeVar("T")


@dataclass(frozen=True)
class Walls:
    """The valid range of η for one outcome, whose `unit` is a typical distance from a bound.

    Attributes
    ----------
    stiffness : (n,)
        The information that a row gains beyond a wall.
    edge : (n,)
        A row may touch a wall if this lies beyond it. At other bounds its likelihood vanishes.
    """

    low: float
    high: float
    unit: float
    stiffness: Floats
    edge: Floats

    def clip(self, eta: Floats, margin: float = 0.0) -> Floats:
        return np.minimum(np.maximum(eta, self.low + margin), self.high - margin)

    def well_inside(self, eta: Floats) -> Floats:
        """η away from the bounds, where the expected information is infinite."""
        return self.clip(eta, _MARGIN * self.unit)

    def touching(self, eta: Floats) -> Bools:
        """Which rows have their mean on a bound."""
        return np.asarray(self.clip(eta, _TOUCHING * self.unit) != eta)

    def allows(self, eta: Floats) -> Bools:
        """Which rows are inside, or pressing on a wall that they may touch."""
        slack = SLACK * self.unit
        low = self.low - slack * (self.edge < self.low)
        return (eta >= low) & (eta <= self.high + slack * (self.edge > self.high))

    def share_of_step(self, eta: Floats, end: Floats) -> Floats:
        """How much of the way from η to `end` each row may go, where the steps ignore the walls.

        A row stops just beyond a wall that it may touch, so that the next step feels that wall.
        """
        inside, reached = self.clip(eta), self.clip(end)
        may_touch = np.where(end < reached, self.edge < self.low, self.edge > self.high)
        way = np.abs(reached - inside)
        way = np.where(may_touch, way + GAP * self.unit, (1 - _KEPT) * way)
        crosses = (reached != end) & (reached != inside)
        return np.where(crosses, np.minimum(way / np.abs(end - eta), 1), 1)

    def positive(self, weights: Floats) -> Floats:
        """A stand-in for observed information that is not positive definite.

        The expected information would hold a row at its wall.
        """
        return np.abs(weights) + _LEAST_WEIGHT / STIFFNESS * self.stiffness

    def newton(
        self,
        eta: Floats,
        score: Floats,
        weights: Floats,
        solve: Callable[[Floats, Floats], T],
        change: Callable[[T], Floats],
    ) -> T:
        """A Newton step that stops at the walls, by guessing in turn which rows touch them.

        Parameters
        ----------
        score, weights : (n,)
            At `eta`, with the walls' own share.
        solve, change
            The step for such scores and weights, and what a step adds to η.
        """
        inside = self.clip(eta)
        held = inside != eta
        score, weights = score + self.stiffness * (eta - inside), weights - self.stiffness * held
        # A row is slow to leave a bound at which its likelihood vanishes, so it keeps away.
        low = np.where(self.edge < self.low, self.low, (1 - _KEPT) * self.low + _KEPT * inside)
        high = np.where(self.edge > self.high, self.high, (1 - _KEPT) * self.high + _KEPT * inside)
        target = inside
        for _ in range(_PASSES):
            stiffness = self.stiffness * held
            step = solve(score + stiffness * (target - eta), weights + stiffness)
            new = eta + change(step)
            target = np.minimum(np.maximum(new, low), high)
            pressing = target != new
            if (pressing == held).all():
                return step
            held = pressing
            weights = self.positive(weights)
        real = np.isfinite([self.low, self.high])
        room = np.array([eta - low, high - eta])[real]
        signs = np.array([[1.0], [-1.0]])[real]
        return self._interior(room, signs, score, weights, solve, change)

    def _interior(
        self,
        room: Floats,
        signs: Floats,
        score: Floats,
        weights: Floats,
        solve: Callable[[Floats, Floats], T],
        change: Callable[[T], Floats],
    ) -> T:
        """The same step by a primal-dual interior-point method (Nocedal & Wright, section 16.6).

        It takes more solves, but cannot cycle. `room`, (walls, n), is the way to each wall, to
        which a step adds its change in η times `signs`, (walls, 1). It needs no line search: the
        longest step that keeps every slack and force positive has a formula.
        """
        slack = np.maximum(room, 0.1 * self.unit)
        force, shrink = 1 / slack, 0.1
        for _ in range(_INTERIOR_PASSES):
            gap = (slack * force).mean()
            stiffness = 1 / (slack / force + 1 / self.stiffness)
            push = stiffness * (shrink * gap / force + slack - room)
            step = solve(score + (signs * push).sum(axis=0), weights + stiffness.sum(axis=0))
            if gap < _CLOSED_GAP:
                break
            moved = signs * change(step)
            new_force = push - stiffness * moved
            new_slack = room + moved + new_force / self.stiffness
            fall = 1 - min((new_force / force).min(), (new_slack / slack).min())
            length = _TO_BOUNDARY / max(fall, _TO_BOUNDARY)
            force = force + length * (new_force - force)
            slack = slack + length * (new_slack - slack)
            shrink = min(max((1 - length) ** 2, _LEAST_SHRINK), _MOST_SHRINK)
        return step
