"""Conditional modes by penalized iteratively reweighted least squares (PIRLS)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.families import Derivatives, Family, Outcome
from glmmtree.families.walls import Walls
from glmmtree.mixed.optimise import backtrack, is_contracting
from glmmtree.mixed.system import Layout, System

# On the largest weighted squared step in η. The determinant depends on the mode to first order, so
# the mode must be sharp.
_TOLERANCE = 1e-16
# The rest were chosen by trial.
_MAX_ITERATIONS, _MAX_TRIES = 100, 25
_ROUNDING = 1e-12  # a rise by this share of the penalized misfit, or of 10, is none
_NEAR = 0.5  # in η: a first step that ends this close to the guess is trusted
_LEAST_WEIGHT = 0.01  # as a share of the expected information
_RANK = 1e-7  # a direction of Λ that is this much shorter than the longest counts as 0


@dataclass(frozen=True)
class Mode:
    """The maximum of the joint density of the data and the effects in a `Layout`.

    Attributes
    ----------
    effects, duals
        As `System.solve` gives them.
    penalized : float
        The summed misfit plus b'Σ⁻¹b.
    system : System
        Factored with `weights`: the observed information wherever that is positive definite.
    """

    eta: Floats
    effects: Floats
    duals: Floats
    penalized: float
    rows: Derivatives
    weights: Floats
    system: System
    converged: bool


class _Position(NamedTuple):
    eta: Floats
    effects: Floats
    duals: Floats


class _Step(NamedTuple):
    effects: Floats
    duals: Floats
    weights: Floats
    system: System


@dataclass(frozen=True)
class Conditional:
    """A mixed model with its covariance factors `roots` and its dispersion held fixed."""

    family: Family
    outcome: Outcome
    layout: Layout
    roots: Sequence[Floats]
    phi: float
    offset: Floats

    @cached_property
    def walls(self) -> Walls | None:
        return self.family.walls(self.outcome, self.phi)

    def system(self, weights: Floats) -> System:
        return System(self.layout, self.layout.gram(weights), self.roots)

    def _newton(
        self, eta: Floats, effects: Floats, duals: Floats, missing: Floats | None = None
    ) -> tuple[Derivatives, _Step]:
        """The step from `effects` and `duals`, which leave `missing` of η unexplained."""
        rows = self.family.derivatives(self.outcome, eta, self.phi)
        layout, walls, prior = self.layout, self.walls, duals
        if layout.n_fixed:
            prior = np.concatenate([duals, layout.ridge * effects[len(duals) :]])

        def solve(score: Floats, weights: Floats) -> _Step:
            try:
                system = self.system(weights)
            except np.linalg.LinAlgError:
                if walls:
                    weights = walls.positive(weights)
                elif self.family.own:  # a group of zeros would crawl under the expected information
                    weights = np.maximum(weights, _LEAST_WEIGHT * rows.expected)
                else:
                    weights = rows.expected
                system = self.system(weights)
            if missing is not None:
                score = score + weights * missing
            return _Step(*system.solve(layout.columns.sums(score) - prior), weights, system)

        if walls is None:
            return rows, solve(rows.score, rows.observed)

        def change(step: _Step) -> Floats:
            return layout.columns.times(step.effects) - (0 if missing is None else missing)

        step = walls.newton(eta, rows.score, rows.observed, solve, change)
        return rows, step._replace(duals=self._duals(step.effects))

    @cached_property
    def _inverse_roots(self) -> list[Floats]:
        return [np.linalg.pinv(self.roots[j], _RANK).astype(float) for j in self.layout.order]

    def _duals(self, effects: Floats) -> Floats:
        """Σ⁻b. The equations' own duals lose their digits to a wall's stiffness."""
        pairs = zip(self._inverse_roots, self.layout.columns.slices, strict=False)
        duals = [half.T @ (half @ effects[part].reshape(len(half), -1)) for half, part in pairs]
        return np.concatenate(duals, axis=None)

    def _at(self, effects: Floats, duals: Floats) -> _Position:
        return _Position(self.offset + self.layout.columns.times(effects), effects, duals)

    def _penalized(self, eta: Floats, effects: Floats, duals: Floats) -> float:
        misfit = self.family.misfit(self.outcome, eta, self.phi).sum()
        modes, beta = effects[: len(duals)], effects[len(duals) :]
        value = float(misfit + duals.dot(modes) + self.layout.ridge * beta.dot(beta))
        return value if isfinite(value) else np.inf

    def _start(self, guess: Floats, beta: Floats) -> _Position:
        """One step from the `guess`, unless b = 0 and `beta` are better."""
        zeros = np.zeros(self.layout.n_random)
        _, step = self._newton(
            guess, np.zeros(self.layout.columns.size), zeros, guess - self.offset
        )
        start = self._at(step.effects, step.duals)
        near = np.abs(start.eta - guess).max() < _NEAR
        if near and self.family.is_concave:
            return start
        value = self._penalized(*start)
        if not near or value == np.inf:
            plain = self._at(np.concatenate([zeros, beta]), zeros)
            if self._penalized(*plain) < value:
                return plain
        if value == np.inf:
            raise np.linalg.LinAlgError("no valid mean")
        return start

    def _descend(
        self, start: _Position, value: float | None, step: _Step, end: _Position
    ) -> tuple[_Position, float] | None:
        """A position that is no worse than `start`, on the `step` to `end`; and its value."""
        value = self._penalized(*start) if value is None else value
        limit = value + _ROUNDING * (abs(value) + 10)

        def attempt(length: float) -> tuple[_Position, float] | None:
            trial = end
            if length < 1:
                effects = start.effects + length * step.effects
                trial = self._at(effects, start.duals + length * step.duals)
            reached = self._penalized(*trial)
            return (trial, reached) if reached <= limit else None

        return backtrack(attempt, tries=_MAX_TRIES)

    def mode(self, guess: Floats, beta: Floats, slack: float = 0.0) -> Mode:
        """Find the mode, from a nearby η or else from b = 0 and the layout's fixed effects `beta`.

        Under a concave likelihood, a step in η below `slack` is taken as the last. Raises
        `numpy.linalg.LinAlgError` if neither start gives a valid mean.
        """
        position, converged = self._start(guess, beta), False
        value: float | None = None  # at `position`; found only when it is needed
        for iteration in range(_MAX_ITERATIONS):
            rows, step = self._newton(*position)
            end = self._at(position.effects + step.effects, position.duals + step.duals)
            change = end.eta - position.eta
            squares = np.square(change)
            move = squares.max() ** 0.5 if self.family.is_concave else np.inf
            if is_contracting(move, iteration):
                position, value = end, None
            elif found := self._descend(position, value, step, end):
                position, value = found
            else:
                break
            weights = np.maximum(rows.expected, step.weights) if self.walls else rows.expected
            converged = bool(move < slack or (weights * squares).max() < _TOLERANCE)
            if converged:
                break
        eta, effects, duals = position
        value = self._penalized(*position) if value is None else value
        if self.walls:  # the part that a singular Σ hides tells which variance wants to grow
            duals = self.layout.columns.sums(rows.score)[: len(duals)]
        elif converged:  # a gradient sums the scores, and so would magnify even this last step
            rows = Derivatives(rows.score - rows.observed * change, *rows[1:])
        return Mode(eta, effects, duals, value, rows, step.weights, step.system, converged)
