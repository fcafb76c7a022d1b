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
from glmmtree.mixed.system import Layout, System

_MAX_ITERATIONS = 100
# On the largest weighted squared step in η. The determinant depends on the mode to first order, so
# the mode must be sharp.
_TOLERANCE = 1e-16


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
                    weights = np.maximum(weights, 0.01 * rows.expected)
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
        return [np.linalg.pinv(self.roots[j], 1e-7).astype(float) for j in self.layout.order]

    def _duals(self, effects: Floats) -> Floats:
        """Σ⁻b. The equations' own duals lose their digits to a wall's stiffness."""
        pairs = zip(self._inverse_roots, self.layout.columns.slices, strict=False)
        duals = [half.T @ (half @ effects[part].reshape(len(half), -1)) for half, part in pairs]
        return np.concatenate(duals, axis=None)

    def _eta(self, effects: Floats) -> Floats:
        return self.offset + self.layout.columns.times(effects)

    def _penalized(self, eta: Floats, effects: Floats, duals: Floats) -> float:
        misfit = self.family.misfit(self.outcome, eta, self.phi).sum()
        modes, beta = effects[: len(duals)], effects[len(duals) :]
        value = float(misfit + duals.dot(modes) + self.layout.ridge * beta.dot(beta))
        return value if isfinite(value) else np.inf

    def _start(self, guess: Floats, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """η, effects and duals: one step from the `guess`, unless b = 0 and `beta` are better."""
        effects, duals = np.zeros(self.layout.columns.size), np.zeros(self.layout.n_random)
        effects, duals, *_ = self._newton(guess, effects, duals, guess - self.offset)[1]
        start = self._eta(effects), effects, duals
        near = np.abs(start[0] - guess).max() < 0.5
        if near and self.family.is_concave:
            return start
        value = self._penalized(*start)
        if not near or value == np.inf:
            effects = np.concatenate([0 * duals, beta])
            if self._penalized(*(plain := (self._eta(effects), effects, 0 * duals))) < value:
                return plain
        if value == np.inf:
            raise np.linalg.LinAlgError("no valid mean")
        return start

    def mode(self, guess: Floats, beta: Floats, slack: float = 0.0) -> Mode:
        """Find the mode, from a nearby η or else from b = 0 and the layout's fixed effects `beta`.

        Under a concave likelihood, a step in η below `slack` is taken as the last. Raises
        `numpy.linalg.LinAlgError` if neither start gives a valid mean.
        """
        eta, effects, duals = self._start(guess, beta)
        value, converged, concave = None, False, self.family.is_concave
        for iteration in range(_MAX_ITERATIONS):
            rows, step = self._newton(eta, effects, duals)
            trial = effects + step.effects, duals + step.duals
            new_eta = self._eta(trial[0])
            squares = np.square(change := new_eta - eta)
            # Under a concave likelihood, steps that keep halving need no line search.
            move = squares.max() ** 0.5 if concave else np.inf
            if move < 0.5**iteration:
                value = None
            else:
                value = self._penalized(eta, effects, duals) if value is None else value
                for halvings in range(1, 26):
                    new_value = self._penalized(new_eta, *trial)
                    if new_value <= value + 1e-12 * (abs(value) + 10):
                        break
                    length = 0.5**halvings
                    trial = effects + length * step.effects, duals + length * step.duals
                    new_eta = self._eta(trial[0])
                else:
                    break
                value = new_value
            weights = (
                rows.expected if self.walls is None else np.maximum(rows.expected, step.weights)
            )
            (effects, duals), eta = trial, new_eta
            if converged := bool(move < slack or (weights * squares).max() < _TOLERANCE):
                break
        value = self._penalized(eta, effects, duals) if value is None else value
        if self.walls:  # the part that a singular Σ hides tells which variance wants to grow
            duals = self.layout.columns.sums(rows.score)[: len(duals)]
        elif converged:  # a gradient sums the scores, and so would magnify even this last step
            rows = Derivatives(rows.score - rows.observed * change, *rows[1:])
        return Mode(eta, effects, duals, value, rows, step.weights, step.system, converged)
