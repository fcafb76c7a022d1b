"""The Laplace approximation to a generalized mixed model's deviance, with its exact gradient.

At the mode b̂ the deviance is -2 log p(y | b̂) + b̂'Σ⁻¹b̂ + log det(Λ'Z'WZΛ + I). W is
the expected information for binomial and Poisson models, as in lme4, and the observed information
for families with further parameters, as in glmmTMB. W depends on the parameters through b̂; one more
solve carries that dependence back to all of them (the adjoint method).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Bools, Floats
from glmmtree.families import Derivatives, Family, Outcome
from glmmtree.mixed.covariance import Covariance
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.hessian import scalar_hessian
from glmmtree.mixed.modes import Conditional
from glmmtree.mixed.system import Layout, System

RIDGE = 1e-10  # too weak to move an estimate, but it keeps a separated one finite
STEP = 1e-4  # for central differences of smooth functions of one row
# Three points, and what turns the values there into a value, a slope and a second derivative.
_STENCIL = np.array([[-1.0], [0.0], [1.0]])
_DIFFERENCES = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / STEP ** (_STENCIL + 1)
# The rest were chosen by trial.
_LARGEST_LOG_PHI = 200
_LEAST_ETA = 1e-6  # as a share of the mean |η|, where a difference's step is relative
_FLAT = 2.0  # one row's negative information, against all that its effects have
_FLAT_WITH_ZEROS = 20.0  # every large sample has a few groups with mostly extra zeros
_DENSE_ENTRIES = 2**20  # coefficients times groups, up to which the Hessian's formula pays


@dataclass
class LaplaceProblem:
    """The deviance as a function of x = (θ, β unless it is `inner`, ψ).

    ψ has the family's `free` parameters, and then ln φ if it has a dispersion. With `restricted`,
    β is inside the integral too. W is the `observed` information, or else the expected. `guess`
    and `beta` follow the last mode, which is found to within `slack`.
    """

    family: Family
    outcome: Outcome
    covariance: Covariance
    fixed: FixedDesign
    offset: Floats
    inner: bool
    restricted: bool
    observed: bool
    guess: Floats
    beta: Floats
    floored: Bools | None = None  # the rows whose observed information counts as at least 0
    slack: float = 0.0

    @cached_property
    def full_layout(self) -> Layout:
        # A Gaussian mean at or below 0 has an infinite η too, under a link that keeps it positive.
        unbounded = self.family.is_discrete or self.family.is_normal
        return Layout(self.covariance.factors, self.fixed, RIDGE if unbounded else 0.0)

    @cached_property
    def layout(self) -> Layout:
        """The effects that the inner loop finds."""
        return self.full_layout if self.inner else Layout(self.covariance.factors)

    @cached_property
    def beta_part(self) -> slice:
        """Where β is in x. It is scaled to the size of η, as θ is."""
        start = self.covariance.size
        return slice(start, start if self.inner else start + self.fixed.columns.size)

    @cached_property
    def beta_scale(self) -> float:
        return float(len(self.offset) ** 0.5)

    def distribution(self, psi: Floats) -> tuple[Family, float]:
        """The family and its φ at ψ."""
        if not self.family.dispersion:
            return self.family.at(psi), 1.0
        return self.family.at(psi[:-1]), float(
            np.exp(psi[-1].clip(-_LARGEST_LOG_PHI, _LARGEST_LOG_PHI))
        )

    def weights(
        self, family: Family, phi: float, eta: Floats, rows: Derivatives | None = None
    ) -> Floats:
        """The W of the determinant. `rows` are the derivatives at η, if they are at hand."""
        if walls := family.walls(self.outcome, phi):
            eta, rows = walls.well_inside(eta), None
        rows = rows or family.derivatives(self.outcome, eta, phi)
        if self.floored is not None:
            return np.where(self.floored, np.maximum(rows.observed, 0), rows.observed)
        return rows.observed if self.observed else rows.expected


class Slopes(NamedTuple):
    """The deviance's derivatives with respect to each Σ, each row's offset, and ψ."""

    covariances: list[Floats]
    offsets: Floats
    psi: Floats


class _Adjoint(NamedTuple):
    """`pull` is ∂ log det / ∂η, for which `effects` and `duals` solve the mode's equations."""

    leverages: Floats
    pull: Floats
    effects: Floats
    duals: Floats


class Laplace:
    """The deviance at one x."""

    def __init__(self, problem: LaplaceProblem, x: Floats) -> None:
        self.problem, self.x = problem, x
        self.roots = problem.covariance.roots(x)
        self.psi = x[problem.beta_part.stop :]
        self.family, self.phi = problem.distribution(self.psi)
        self.beta = x[problem.beta_part] * problem.beta_scale
        offset = problem.offset
        if len(self.beta):
            offset = offset + problem.fixed.columns.times(self.beta)
        self.model = Conditional(
            self.family, problem.outcome, problem.layout, self.roots, self.phi, offset
        )
        start = problem.beta if problem.inner else np.zeros(0)
        self.mode = self.model.mode(problem.guess, start, problem.slack)
        if problem.inner:
            self.beta = self.mode.effects[problem.layout.n_random :]
        self.weights = problem.weights(self.family, self.phi, self.mode.eta, self.mode.rows)
        same = self.weights is self.mode.weights
        self.system = self.mode.system if same else self.model.system(self.weights)
        self.value = self._deviance()
        if problem.family.dispersion:
            self.value += float(problem.family.constant(problem.outcome, self.phi).sum())

    def _deviance(self) -> float:
        value = self.mode.penalized + self.system.log_det
        if self.problem.restricted and self.system.fixed:
            value += self.system.fixed.log_det
        return value

    @cached_property
    def precisions(self) -> tuple[list[Floats], list[Floats]]:
        return self.system.precisions(self.problem.restricted)

    @cached_property
    def full_system(self) -> System:
        """The equations with β in them, whose last step has β's information."""
        if self.problem.inner and self.problem.family.link not in self.problem.family.ranges:
            return self.system
        layout = self.problem.full_layout
        return System(layout, layout.gram(self.mode.rows.expected), self.roots)

    def _around(self, stencil: Floats) -> tuple[Floats | float, Derivatives, Floats]:
        """A step in η, and the derivatives and W, (k, n), at `stencil` (k, 1) steps from η."""
        problem, eta = self.problem, self.mode.eta
        scale_free = problem.family.functions.has_units
        step = STEP * (np.abs(eta) + _LEAST_ETA * np.abs(eta).mean()) if scale_free else STEP
        eta = eta + stencil * step
        rows = self.family.derivatives(problem.outcome, eta, self.phi)
        return step, rows, problem.weights(self.family, self.phi, eta, rows)

    @cached_property
    def _nearby(self) -> tuple[Floats | float, Derivatives, Floats]:
        return self._around(_STENCIL)

    def weight_slopes(self) -> Floats:
        """dW/dη, row by row."""
        # Only the Hessian reads these arrays again, and on large data they would fill the memory.
        step, _, weights = self._nearby if self._has_hessian else self._around(_STENCIL[::2])
        slopes: Floats = (weights[-1] - weights[0]) / (2 * step)
        return slopes

    def _neighbours(self) -> list[list[tuple[Family, float]]]:
        """The distributions a step up and a step down in each entry of ψ."""
        moves = STEP * np.eye(len(self.psi))
        return [[self.problem.distribution(self.psi + m) for m in (move, -move)] for move in moves]

    def misfit_slopes(self, eta: Floats) -> Floats:
        """d(-2 log-likelihood)/dψ of each row at fixed η, (len(ψ), *η.shape)."""
        outcome, slopes = self.problem.outcome, np.empty((len(self.psi), *eta.shape))
        for j, ((up, high), (down, low)) in enumerate(self._neighbours()):
            slopes[j] = up.misfit(outcome, eta, high) - down.misfit(outcome, eta, low)
            if high != low:
                slopes[j] += up.constant(outcome, high) - down.constant(outcome, low)
        return slopes / (2 * STEP)

    @cached_property
    def _misfit_slopes(self) -> Floats:
        return self.misfit_slopes(self.mode.eta)

    def psi_slopes(self) -> tuple[Floats, Floats]:
        """d/dψ of each row's score and of its W at fixed η, both (len(ψ), n)."""
        problem, eta = self.problem, self.mode.eta
        scores, weights = np.zeros((2, len(self.psi), len(eta)))
        for j, pair in enumerate(self._neighbours()):
            for sign, (family, phi) in zip((1, -1), pair, strict=True):
                rows = family.derivatives(problem.outcome, eta, phi)
                scores[j] += sign * rows.score
                weights[j] += sign * problem.weights(family, phi, eta, rows)
        return scores / (2 * STEP), weights / (2 * STEP)

    @cached_property
    def _adjoint(self) -> _Adjoint:
        problem = self.problem
        leverages = self.system.leverages(problem.restricted)
        flat = _FLAT_WITH_ZEROS if problem.family.own else _FLAT
        if not problem.family.is_concave and (leverages * self.weights).min() < -flat:
            # The determinant tends to 0 as a mode flattens out, and would draw the search after it.
            raise np.linalg.LinAlgError("negative information has flattened a mode")
        pull = leverages * self.weight_slopes()
        return _Adjoint(leverages, pull, *self.mode.system.solve(problem.layout.columns.sums(pull)))

    def outer_beta(self) -> Floats:
        """An `inner` β after a Newton step on the determinant, which its joint mode ignores."""
        return self.beta - self._adjoint.effects[self.problem.layout.n_random :] / 2

    def scored_theta(self) -> Floats:
        """θ after a step of Fisher scoring in Σ, where the deviance is nearer to a parabola."""
        covariance = self.problem.covariance
        directions = covariance.directions(self.roots)
        information = covariance.information(directions, self.precisions[0])
        step = lapack.dgesv(information, -covariance.gradient(self.roots, self.slopes()))[2]
        try:
            return covariance.moved(self.roots, directions, step)
        except np.linalg.LinAlgError:  # some variance is small
            return self.x[: covariance.size] / 3

    def _differentiate(self) -> Slopes:
        mode, layout = self.mode, self.problem.layout
        leverages, pull, effects, pulled = self._adjoint
        response = layout.columns.times(effects)
        covariances = []
        for total, a, c in zip(
            self.precisions[1], layout.by_factor(mode.duals), layout.by_factor(pulled), strict=True
        ):
            indirect = c @ a.T
            covariances.append(total - a @ a.T + (indirect + indirect.T) / 2)
        psi = self.psi
        if len(psi):
            scores, weights = self.psi_slopes()
            psi = self._misfit_slopes.sum(axis=1) + weights @ leverages + scores @ response
        return Slopes(covariances, pull - mode.weights * response - 2 * mode.rows.score, psi)

    @cached_property
    def _slopes(self) -> Slopes:
        self.problem.guess, self.problem.beta = self.mode.eta, self.beta
        return self._differentiate()

    def slopes(self) -> list[Floats]:
        return self._slopes.covariances

    def gradient(self) -> Floats:
        problem, slopes = self.problem, self._slopes
        parts = [problem.covariance.gradient(self.roots, slopes.covariances)]
        if not problem.inner:
            parts.append(problem.fixed.columns.sums(slopes.offsets) * problem.beta_scale)
        return np.concatenate([*parts, slopes.psi])

    @property
    def is_smooth(self) -> bool:
        """Whether the gradient is good to the last digits: no walls, and no differences in ψ."""
        return self.family.is_concave and not len(self.psi)

    @property
    def _has_hessian(self) -> bool:
        problem = self.problem
        if problem.inner or problem.covariance.size > 1 or not self.is_smooth:
            return False
        return len(self.x) * problem.layout.columns.size <= _DENSE_ENTRIES

    @cached_property
    def hessian(self) -> Floats | None:
        """That of the Laplace deviance, where it has a formula and is positive definite."""
        if not self._has_hessian:
            return None
        problem, random = self.problem, self.problem.layout.columns
        _, rows, weights = self._nearby
        observed, weights = _DIFFERENCES[:2].dot(rows.observed), _DIFFERENCES.dot(weights)
        theta = float(self.x[0])
        hessian = scalar_hessian(random, problem.fixed.columns, theta, self.mode, observed, weights)
        hessian.flat[len(self.x) + 1 :: len(self.x) + 1] += 2 * problem.full_layout.diagonal
        hessian[1:] *= problem.beta_scale
        hessian[:, 1:] *= problem.beta_scale
        return None if lapack.dpotrf(hessian)[1] else hessian

    def curvature(self) -> Floats:
        """The Hessian, or else an approximation without the terms between θ, β and ψ."""
        if self.hessian is not None:
            return self.hessian
        problem, theta = self.problem, slice(self.problem.covariance.size)
        hessian = np.zeros((len(self.x), len(self.x)))
        hessian[theta, theta] = problem.covariance.curvature(
            self.roots, self.slopes(), self.precisions[0]
        )
        if not problem.inner and self.full_system.fixed:
            information = self.full_system.fixed.gram * problem.beta_scale**2
            hessian[problem.beta_part, problem.beta_part] = 2 * information
        if len(self.psi):
            # The outer product of the scores; the floor keeps a step in ψ within one.
            rows, psi = self._misfit_slopes, slice(problem.beta_part.stop, None)
            cases = problem.family.counts(problem.outcome)
            block = (rows / cases) @ rows.T / 2
            np.fill_diagonal(block, np.maximum(block.diagonal(), np.abs(self._slopes.psi)))
            hessian[psi, psi] = block
        return hessian
