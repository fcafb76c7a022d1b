"""Conditional modes by penalized iteratively reweighted least squares (PIRLS)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Outcome
from glmmtree.mixed.families import Derivatives, Family
from glmmtree.mixed.system import Layout, System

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


@dataclass(frozen=True)
class Conditional:
    """A mixed model with its covariance factors `roots` and its dispersion held fixed."""

    family: Family
    outcome: Outcome
    layout: Layout
    roots: Sequence[Floats]
    phi: float
    offset: Floats

    def system(self, weights: Floats) -> System:
        return System(self.layout, self.layout.gram(weights), self.roots)

    def _newton(self, eta: Floats) -> tuple[Derivatives, Floats, System, Floats, Floats]:
        rows = self.family.derivatives(self.outcome, eta, self.phi)
        try:
            weights, system = rows.observed, self.system(rows.observed)
        except np.linalg.LinAlgError:
            weights, system = rows.expected, self.system(rows.expected)
        right = self.layout.columns.sums(weights * (eta - self.offset) + rows.score)
        return rows, weights, system, *system.solve(right)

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
        *_, effects, duals = self._newton(guess)
        eta, value = self._state(effects, duals)
        if not np.abs(eta - guess).max() < 0.5 or value == np.inf:
            plain = np.concatenate([0 * duals, beta]), 0 * duals
            if (state := self._state(*plain))[1] < value:
                (effects, duals), (eta, value) = plain, state
        if value == np.inf:
            raise np.linalg.LinAlgError("no valid mean")
        converged = False
        for _ in range(_MAX_ITERATIONS):
            rows, weights, system, new_effects, new_duals = self._newton(eta)
            for length in 0.5 ** np.arange(25):
                trial = (
                    effects + length * (new_effects - effects),
                    duals + length * (new_duals - duals),
                )
                new_eta, new_value = self._state(*trial)
                if new_value <= value + 1e-12 * (abs(value) + 10):
                    break
            else:
                break
            # The determinant depends on the mode to first order, so the mode must be sharp.
            converged = bool((rows.expected * (new_eta - eta) ** 2).max() < _TOLERANCE * length**2)
            (effects, duals), eta, value = trial, new_eta, new_value
            if converged:
                break
        return Mode(eta, effects, duals, value, rows, weights, system, converged)
