"""Step 1 of Lindstrom and Bates (1990): the fixed effects and the modes, given the variances.

With b = Λu and ΛΛ' = Ψ/σ², it minimises Σ w(y - f)² + |u|² by damped Gauss-Newton steps
(Marquardt, 1963). The groups' u are eliminated, so a step takes time in proportion to the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np
from scipy import sparse

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints
from glmmtree.models.nonlinear.curve import GrowthCurve
from glmmtree.progress import tick

_TOLERANCE = 1e-9  # on the fall in deviance that a step promises
# The rest were chosen by trial.
_MAX_STEPS = 150
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-13, 1e-4, 1e10
_POOR_GAIN = 0.25  # the share of its promise below which a step calls for more caution
_FADING = 0.3  # what a good step leaves of the curvature that poor ones have shown


class Penalised:
    """Some rows in their groups and cells. A unit is the rows of one group in one cell.

    If it `holds_fixed`, only the modes are sought.
    """

    def __init__(
        self,
        curve: GrowthCurve,
        inputs: Floats,
        y: Floats,
        weights: Floats,
        groups: Ints,
        cell: Ints,
        n_cells: int,
        holds_fixed: bool = False,
    ) -> None:
        self.curve, self.inputs, self.y, self.weights = curve, inputs, y, weights
        self.holds_fixed = holds_fixed
        pairs, self.unit = np.unique(groups * n_cells + cell, return_inverse=True)
        self.group, cells = np.divmod(pairs, n_cells)
        positions = curve.positions(n_cells)
        self.size, self.n_groups = int(positions.max()) + 1, int(groups.max()) + 1
        self.positions = positions[:, cells].T  # (units, P)
        self._sums = sparse.csr_array((self.weights, (self.unit, np.arange(len(y)))))

    @classmethod
    def of(cls, curve: GrowthCurve, problem: Problem, cell: Ints, n_cells: int) -> "Penalised":
        """The rows of a problem."""
        y, weights = problem.outcome.y - problem.offset, problem.outcome.weights
        return cls(curve, problem.local, y, weights, problem.factors[0].codes, cell, n_cells)

    def by_unit(self, values: Floats) -> Floats:
        """Weighted sums: (..., n) gives (units, ...)."""
        flat = self._sums @ values.reshape(-1, len(self.y)).T
        return np.asarray(flat).reshape(-1, *values.shape[:-1])

    def minimise(
        self, point: "Position", damping: float = _LEAST_DAMPING, tolerance: float = _TOLERANCE
    ) -> tuple["Position", bool]:
        """The best point found, and whether it is a minimum."""
        bends = np.zeros_like(point.gram)
        for _ in range(_MAX_STEPS):
            tick()
            try:
                beta, u, promise = point.step(damping, bends)
            except np.linalg.LinAlgError:
                damping = max(10 * damping, _FIRST_DAMPING)
                continue
            if promise <= tolerance * point.loss / len(self.y) or damping > _MOST_DAMPING:
                return point, True
            trial = Position(self, point.beta + beta, point.u + u, point.root)
            gain = (point.loss - trial.loss) / promise
            if gain > _POOR_GAIN:
                damping, bends = max(damping / 10, _LEAST_DAMPING), bends * _FADING
            else:
                damping = max(5 * damping, _FIRST_DAMPING)
                bends = bends + point.bends_towards(trial)
            if gain > 0:
                point = trial
        return point, False


@dataclass
class Position:
    """The fixed effects, (p,), and the groups' u, (G, q), under the `root` Λ."""

    rows: Penalised
    beta: Floats
    u: Floats
    root: Floats

    def __post_init__(self) -> None:
        rows = self.rows
        self.modes = self.u @ self.root.T
        self.phi = self.beta[rows.positions]
        self.phi[:, rows.curve.random] += self.modes[rows.group]
        value, self.gradient = rows.curve.gradient(rows.inputs, self.phi.T.take(rows.unit, axis=1))
        self.residuals = rows.y - value
        self.loss = float(rows.weights @ self.residuals**2 + (self.u**2).sum())
        if not np.isfinite(self.loss + (self.gradient**2).sum()):
            self.loss = np.inf

    @cached_property
    def gram(self) -> Floats:
        """Each unit's J'WJ, (units, P, P), where J = ∂f/∂φ."""
        return self.rows.by_unit(self.gradient[:, None] * self.gradient)

    @cached_property
    def score(self) -> Floats:
        """Each unit's J'Wr, (units, P)."""
        return self.rows.by_unit(self.gradient * self.residuals)

    def bends_towards(self, trial: "Position") -> Floats:
        """The curvature that J'WJ lacks, as far as one step shows it (Dennis et al., 1981).

        At the knot of a broken stick, this holds back the knot and lets all else move on.
        """
        if not np.isfinite(trial.loss):
            return np.zeros_like(self.gram)
        change = self.rows.by_unit((self.gradient - trial.gradient) * self.residuals)
        moved = trial.phi - self.phi
        along = change * moved
        total = along.sum(axis=1, keepdims=True).clip(min=0)
        along = along.clip(min=0)
        diagonal = np.nan_to_num(along * total / along.sum(axis=1, keepdims=True) / moved**2)
        return np.asarray(diagonal[:, :, None] * np.eye(moved.shape[1]))

    def _blocks(self, gram: Floats) -> tuple[Floats, Floats, Floats]:
        """X'WX, (p, p), and each group's Λ'Z'WX, (G, q, p), and I + Λ'Z'WZΛ, (G, q, q)."""
        rows, q = self.rows, len(self.root)
        at, random = rows.positions, rows.curve.random
        mixed = self.root.T @ gram[:, random]
        fixed, cross = np.zeros((rows.size, rows.size)), np.zeros((rows.n_groups, q, rows.size))
        own = np.tile(np.eye(q), (rows.n_groups, 1, 1))
        np.add.at(fixed, (at[:, :, None], at[:, None]), gram)
        np.add.at(cross, (rows.group[:, None, None], np.arange(q)[:, None], at[:, None]), mixed)
        np.add.at(own, rows.group, mixed[:, :, random] @ self.root)
        return fixed, cross, own

    def step(self, damping: float, bends: Floats | float = 0.0) -> tuple[Floats, Floats, float]:
        """The changes in β and u, and the fall in the loss that they promise."""
        rows = self.rows
        fixed, cross, own = self._blocks(self.gram + bends)
        for_beta = np.bincount(rows.positions.ravel(), self.score.ravel(), rows.size)
        for_u = -self.u
        np.add.at(for_u, rows.group, self.score[:, rows.curve.random] @ self.root)
        inverse = np.linalg.inv(own * (1 + damping * np.eye(len(self.root))))
        solved = (inverse @ cross).reshape(-1, rows.size)
        left = fixed - cross.reshape(-1, rows.size).T @ solved
        scale = np.sqrt(np.where(fixed.diagonal() > 0, fixed.diagonal(), 1))
        left = left / scale / scale[:, None] + damping * np.eye(rows.size)
        beta = np.linalg.solve(left, (for_beta - for_u.ravel() @ solved) / scale) / scale
        if rows.holds_fixed:
            beta[:] = 0
        u = (inverse @ (for_u - cross @ beta)[:, :, None])[:, :, 0]
        return beta, u, abs(float(for_beta @ beta + (for_u * u).sum()))

    def loglik(self, linearised: bool = False) -> float:
        """With σ² at its best: here, or at the optimum of the model that is `linearised` here."""
        n, weights = len(self.residuals), self.rows.weights
        loss = self.loss - self.step(_LEAST_DAMPING)[2] if linearised else self.loss
        log_det = np.linalg.slogdet(self._blocks(self.gram)[2])[1].sum() - np.log(weights).sum()
        return float(-(n * (1 + log(2 * pi / n) + np.log(loss)) + log_det) / 2)

    def under(self, root: Floats) -> "Position":
        """Under other variances, with the nearest modes that they allow, or else modes of 0."""
        z = self.gram[:, self.rows.curve.random][:, :, self.rows.curve.random].mean(axis=0)
        scaled = root.T @ z
        u = np.linalg.solve(scaled @ root + _FIRST_DAMPING * np.eye(len(z)), scaled @ self.modes.T)
        found = (Position(self.rows, self.beta, each, root) for each in (u.T, np.zeros_like(u.T)))
        return min(found, key=lambda position: position.loss)
