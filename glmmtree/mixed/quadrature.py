"""Adaptive Gauss-Hermite quadrature for one scalar random effect (Liu & Pierce, 1994).

With b = θu and f(u) = log p(y | u) - u²/2, a group's likelihood is σ Σ_k ω_k exp(x_k²/2 + f(u_k)),
where u_k = û + σx_k and σ⁻² = 1 + θ² Σ w z².
"""

from functools import cache

import numpy as np

from glmmtree.arrays import Floats, group_sums
from glmmtree.mixed.laplace import Laplace, LaplaceProblem, Slopes

_LEAST_THETA = 1e-4  # below this, Laplace's approximation agrees, and θ is no safe divisor


@cache
def _rule(n_points: int) -> tuple[Floats, Floats]:
    """The points x_k and log ω_k + x_k²/2, both (K, 1)."""
    points, weights = np.polynomial.hermite_e.hermegauss(n_points)
    return points[:, None], (np.log(weights / weights.sum()) + points**2 / 2)[:, None]


class Quadrature(Laplace):
    """The deviance at one x, with `n_points` points for each group."""

    def __init__(self, problem: LaplaceProblem, x: Floats, n_points: int) -> None:
        self._points, self._log_weights = _rule(n_points)
        self._factor = problem.covariance.factors[0]
        super().__init__(problem, x)

    def _sums(self, rows: Floats) -> Floats:
        return group_sums(np.atleast_2d(rows), self._factor.codes, self._factor.n_levels)

    def _deviance(self) -> float:
        problem, theta, z = self.problem, self.x[0], self._factor.values[0]
        self._centre = theta * self.mode.duals
        self._spread = (1 + theta**2 * self._sums(self.weights * z * z)[0]) ** -0.5
        self._u = self._centre + self._spread * self._points
        self._eta = self.model.offset + theta * z * self._u.take(self._factor.codes, axis=1)
        self._valid = self._eta
        if walls := self.family.walls(problem.outcome, self.phi):
            self._valid = walls.clip(self._eta)  # a far point's mean stays on its bound
        misfit = self._sums(self.family.misfit(problem.outcome, self._valid, self.phi))
        misfit[np.isnan(misfit)] = np.inf
        logs = self._log_weights - (misfit + self._u**2) / 2
        terms = np.exp(logs - logs.max(axis=0))
        self._posterior = terms / terms.sum(axis=0)
        return -2 * float((np.log(terms.sum(axis=0) * self._spread) + logs.max(axis=0)).sum())

    def _differentiate(self) -> Slopes:
        """Differentiate the sum itself, with û and σ moving as the parameters do."""
        problem, theta, mode = self.problem, self.x[0], self.mode
        if abs(theta) < _LEAST_THETA:
            return super()._differentiate()
        z, codes = self._factor.values[0], self._factor.codes
        posterior, by_row = self._posterior, self._posterior.take(codes, axis=1)
        eta = np.where(by_row > 0, self._valid, mode.eta)
        scores = self.family.derivatives(problem.outcome, eta, self.phi).score
        scores *= eta == self._eta  # a point that was moved onto a bound has no slope
        summed = self._sums(scores * z)
        slope = posterior * (theta * summed - self._u)  # f'(u_k), weighted
        by_precision = (
            -(1 + self._spread * (slope * self._points).sum(axis=0)) * self._spread**2 / 2
        )
        by_weight = by_precision[codes] * (theta * z) ** 2
        pull = by_weight * self.weight_slopes()
        by_centre = slope.sum(axis=0) + theta * self._sums(pull * z)[0]
        by_centre /= 1 + theta**2 * self._sums(mode.weights * z * z)[0]
        by_score = by_centre[codes] * theta * z
        indirect = pull - by_score * mode.weights
        by_theta = (
            (posterior * summed * self._u).sum()
            + (indirect * z) @ self._centre[codes]
            + (2 * by_weight @ self.weights + by_score @ mode.rows.score) / theta
        )
        psi = self.psi
        if len(psi):
            score_slopes, weight_slopes = self.psi_slopes()
            psi = (by_row * self.misfit_slopes(eta)).sum(axis=(1, 2))
            psi -= 2 * (weight_slopes @ by_weight + score_slopes @ by_score)
        offsets = -2 * ((by_row * scores).sum(axis=0) + indirect)
        return Slopes([np.array([[-by_theta / theta]])], offsets, psi)
