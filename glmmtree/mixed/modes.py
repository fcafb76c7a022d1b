"""Conditional modes by penalized iteratively reweighted least squares (PIRLS)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Outcome
from glmmtree.mixed.families import Derivatives, Family
from glmmtree.mixed.system import Layout, System
from glmmtree.mixed.walls import Walls

_MAX_ITERATIONS = 100
_TOLERANCE = 1e-16  # on the largest weighted squared step in η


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
        self, eta: Floats, effects: Floats, duals: Floats, missing: Floats | float = 0.0
    ) -> tuple[Derivatives, _Step]:
        """The step from `effects` and `duals`, which leave `missing` of η unexplained."""
        rows = self.family.derivatives(self.outcome, eta, self.phi)
        layout, walls = self.layout, self.walls
        prior = np.concatenate([duals, layout.ridge * effects[len(duals) :]])

        def solve(score: Floats, weights: Floats) -> _Step:
            try:
                system = self.system(weights)
            except np.linalg.LinAlgError:
                weights = rows.expected if walls is None else walls.positive(weights)
                system = self.system(weights)
            right = layout.columns.sums(score + weights * missing) - prior
            return _Step(*system.solve(right), weights, system)

        if walls is None:
            return rows, solve(rows.score, rows.observed)

        def change(step: _Step) -> Floats:
            return layout.columns.times(step.effects) - missing

        step = walls.newton(eta, rows.score, rows.observed, solve, change)
        return rows, step._replace(duals=self._duals(step.effects))

    @cached_property
    def _inverse_roots(self) -> list[Floats]:
        return [np.linalg.pinv(self.roots[j], 1e-7) for j in self.layout.order]

    def _duals(self, effects: Floats) -> Floats:
        """Σ⁻b. The equations' own duals lose their digits to a wall's stiffness."""
        pairs = zip(self._inverse_roots, self.layout.columns.slices, strict=False)
        duals = [half.T @ (half @ effects[part].reshape(len(half), -1)) for half, part in pairs]
        return np.concatenate(duals, axis=None)

    def _state(self, effects: Floats, duals: Floats) -> tuple[Floats, float]:
        eta = self.offset + self.layout.columns.times(effects)
        misfit = self.family.misfit(self.outcome, eta, self.phi).sum()
        modes, beta = effects[: len(duals)], effects[len(duals) :]
        value = float(misfit + duals @ modes + self.layout.ridge * (beta @ beta))
        return eta, value if np.isfinite(value) else np.inf

    def mode(self, guess: Floats, beta: Floats) -> Mode:
        """Find the mode, from a nearby η or else from b = 0 and the layout's fixed effects `beta`.

        Raises `numpy.linalg.LinAlgError` if neither gives a valid mean.
        """
        effects, duals = np.zeros(self.layout.columns.size), np.zeros(self.layout.n_random)
        effects, duals, *_ = self._newton(guess, effects, duals, guess - self.offset)[1]
        eta, value = self._state(effects, duals)
        if not np.abs(eta - guess).max() < 0.5 or value == np.inf:
            plain = np.concatenate([0 * duals, beta]), 0 * duals
            if (state := self._state(*plain))[1] < value:
                (effects, duals), (eta, value) = plain, state
        if value == np.inf:
            raise np.linalg.LinAlgError("no valid mean")
        converged = False
        for _ in range(_MAX_ITERATIONS):
            rows, step = self._newton(eta, effects, duals)
            for length in 0.5 ** np.arange(25):
                trial = effects + length * step.effects, duals + length * step.duals
                new_eta, new_value = self._state(*trial)
                if new_value <= value + 1e-12 * (abs(value) + 10):
                    break
            else:
                break
            # The determinant depends on the mode to first order, so the mode must be sharp.
            weights = (
                rows.expected if self.walls is None else np.maximum(rows.expected, step.weights)
            )
            converged = bool((weights * (new_eta - eta) ** 2).max() < _TOLERANCE * length**2)
            (effects, duals), eta, value = trial, new_eta, new_value
            if converged:
                break
        if self.walls:  # the part that a singular Σ hides tells which variance wants to grow
            duals = self.layout.columns.sums(rows.score)[: len(duals)]
        return Mode(eta, effects, duals, value, rows, step.weights, step.system, converged)
