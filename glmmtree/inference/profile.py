"""Profile-likelihood intervals for a mixed model's standard deviations and correlations.

An interval's ends are the least and the greatest value that a parameter takes where the deviance is
within χ² of its minimum (Neale & Miller, 1997). In that form the search runs on the engine's own
parameters, whatever they are, and a variance of 0 is no boundary. Only θ is exchanged, for the
symmetric roots of the random effects' covariances.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from glmmtree.algorithms.mixed_model import MixedFit, MixedModel
from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Floats, Ints
from glmmtree.inference.sensitivity import steps
from glmmtree.mixed.covariance import Covariance
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.structured import StructuredFit
from glmmtree.progress import tick

NO_PARENTS = (-1, -1)
_ATTEMPTS = 8  # searches for one end, each from a random start
_HALVINGS = 12  # of a start that lies outside the region
_AGREEMENT = 1e-3  # the relative difference within which two searches found the same end
_SLACK = 1e-3  # the deviance by which a search may end outside the region
_ZERO = 1e-6  # as a share of a variance's upper bound
_PERFECT = 1 - 1e-5  # a correlation beyond this is ±1
_NO_LAG = 1e-4  # a residuals' correlation below this is 0, if it cannot be negative
_REACH = 1000  # standard errors; an interval that goes further has no end


class Profile:
    """The ML deviance and the parameters as functions of u, in which the deviance is about |u|².

    Parameters
    ----------
    measure
        Gives the variances and the correlations of some estimates, (r,).
    parents : (r, 2)
        The positions of a correlation's two variances, which come before it; for a variance, its
        own twice; and for the residuals' correlation, `NO_PARENTS`.
    is_signed
        Whether the residuals' correlation can be negative.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        leaf: Ints,
        n_leaves: int,
        measure: Callable[[Estimates], Floats],
        parents: Ints,
        is_signed: bool = True,
    ) -> None:
        self._fit = MixedModel(problem, replace(settings, reml=False)).fit(leaf, n_leaves)
        if isinstance(self._fit, StructuredFit):  # a ρ that is reported as 0 must be free to move
            self._fit = replace(self._fit, correlated=True)
        self._measure, self._parents, self._is_signed = measure, parents, is_signed
        self._is_variance = parents[:, 0] == np.arange(len(parents))
        self._is_serial = (parents == NO_PARENTS).all(axis=1)
        point, self._steps = self._fit.point, steps(self._fit)
        # A linear model's σ² is profiled out. It returns as a last entry, ln(σ² / σ̂²(θ)).
        self._n = problem.n if problem.family.is_linear else 0
        self._covariance = Covariance(problem.factors, problem.outcome.weights)
        theta, others = np.split(point.x, [self._covariance.size])
        self._centre = centre = np.append(self._covariance.to_symmetric(theta), others)
        self._at = lru_cache(maxsize=2)(self._evaluate)
        slope = self._gradient(centre)
        hessian = np.array(
            [(self._gradient(centre + m) - slope) / m.sum() for m in np.diag(self._steps)]
        )
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        self._axes = vectors * np.sqrt(2 / np.maximum(abs(values), 1e-3 / (1 + centre @ centre)))
        self._size = len(values) + 1 if self._n else len(values)
        start = centre + 10 * self._steps
        self._moving = np.flatnonzero(np.any(self._jacobian(start, np.arange(len(start))), axis=0))

    def _evaluate(self, x: tuple[float, ...]) -> MixedFit:
        entries, others = np.split(np.array(x), [self._covariance.size])
        return self._fit.at(np.append(self._covariance.from_symmetric(entries), others))

    def _gradient(self, x: Floats) -> Floats:
        point, size = self._at(tuple(x)).point, self._covariance.size
        own = self._covariance.symmetric_gradient(x[:size], point.slopes())
        return np.append(own, point.gradient()[size:])

    def _split(self, u: Floats) -> tuple[Floats, float]:
        x = self._centre + self._axes @ u[: len(self._axes)]
        return x, float(np.clip(u[-1] * (2 / self._n) ** 0.5, -50, 50)) if self._n else 0.0

    def _natural(self, x: Floats) -> Floats:
        return np.nan_to_num(self._measure(self._at(tuple(x)).estimates(standard_errors=False)))

    def _jacobian(self, x: Floats, entries: Ints) -> Floats:
        centre, moves = self._natural(x), np.diag(self._steps * 1e-3)[entries]
        return np.stack([(self._natural(x + m) - centre) / m.sum() for m in moves], axis=1)

    def value(self, u: Floats, j: int) -> float:
        x, scale = self._split(u)
        return float(self._natural(x)[j] * (np.exp(scale) if self._is_variance[j] else 1))

    def slope(self, u: Floats, j: int) -> Floats:
        x, scale = self._split(u)
        slope: Floats = self._jacobian(x, self._moving)[j] @ self._axes[self._moving]
        if not self._n:
            return slope
        if not self._is_variance[j]:  # a correlation does not change with σ²
            return np.append(slope, 0)
        return np.append(slope * np.exp(scale), self.value(u, j) * (2 / self._n) ** 0.5)

    def excess(self, u: Floats) -> float:
        x, scale = self._split(u)
        rise = self._at(tuple(x)).point.value - self._fit.point.value
        return float(rise + self._n * (scale + np.expm1(-scale)))

    def excess_slope(self, u: Floats) -> Floats:
        x, scale = self._split(u)
        slope: Floats = self._gradient(x) @ self._axes
        return np.append(slope, -np.expm1(-scale) * (2 * self._n) ** 0.5) if self._n else slope

    def intervals(self, level: float) -> Floats:
        """The bounds, (r, 2), of the standard deviations and correlations."""
        bounds = np.empty(self._parents.shape)
        for j, pair in enumerate(self._parents):
            has_parents = not (self._is_variance[j] or self._is_serial[j])
            if has_parents and (bounds[pair, 0] == 0).any():
                bounds[j] = -1, 1  # beside a variance of 0, every correlation fits equally well
                continue
            ends = self._bounds(j, chdtri(1, 1 - level))
            bounds[j] = np.sqrt(ends) if self._is_variance[j] else ends
            tick()
        return bounds

    def _bounds(self, j: int, limit: float) -> Floats:
        """The least and the greatest value of parameter j; NaN where none is found."""
        if self._is_variance[j]:
            upper = self._end(j, 1, limit, np.inf)
            zero = _ZERO * np.fmax(upper, self.value(np.zeros(self._size), j))
            lower = self._end(j, -1, limit, zero)
            return np.array([0 if lower <= zero else lower, upper])
        if self._is_serial[j] and not self._is_signed:
            lower, upper = self._end(j, -1, limit, _NO_LAG), self._end(j, 1, limit, _PERFECT)
            return np.array([0 if lower <= _NO_LAG else lower, 1 if upper >= _PERFECT else upper])
        ends = np.array([self._end(j, sign, limit, sign * _PERFECT) for sign in (-1, 1)])
        return np.where(np.abs(ends) >= _PERFECT, np.sign(ends), ends)

    def _end(self, j: int, sign: int, limit: float, edge: float) -> float:
        """The furthest value in the direction `sign`, or any that is beyond the range's `edge`.

        A correlation of ±1 and a variance of 0 are stationary in u, so a search can stop there
        although they lie on the wrong side. An end therefore counts only if no other search has
        gone further. Near a singular fit the region is not convex, so two are asked to agree.
        """
        rng, ends, furthest = np.random.default_rng(0), [], -np.inf
        for _ in range(_ATTEMPTS):
            with suppress(np.linalg.LinAlgError):
                start = self._start(j, sign, limit, rng.normal(size=self._size))
                furthest = max(furthest, sign * self.value(start, j))
                u, converged = self._search(j, sign, limit, start)
                if self.excess(u) < limit + _SLACK:
                    reached = sign * self.value(u, j)
                    furthest = max(furthest, reached)
                    if converged:
                        ends.append(reached)
            if furthest >= sign * edge:
                return sign * furthest
            n_agreeing = np.isclose(ends, furthest, rtol=_AGREEMENT, atol=0).sum()
            if n_agreeing >= 2:
                break
        return sign * furthest if n_agreeing else np.nan

    def _inside(self, u: Floats, limit: float) -> Floats:
        """u, shortened until it lies in the region."""
        for _ in range(_HALVINGS):
            with suppress(np.linalg.LinAlgError):
                if self.excess(u) <= limit:
                    return u
            u = u / 2
        return np.zeros_like(u)

    def _start(self, j: int, sign: int, limit: float, direction: Floats) -> Floats:
        """A point off the optimum, which has a gradient even where a variance is 0, and uphill."""
        u = self._inside(direction / np.linalg.norm(direction), limit)
        slope = self.slope(u, j)
        further = self._inside(u + sign * slope / (np.linalg.norm(slope) or 1), limit)
        return max(u, further, key=lambda each: sign * self.value(each, j))

    def _search(self, j: int, sign: int, limit: float, start: Floats) -> tuple[Floats, bool]:
        from scipy.optimize import minimize  # slow to import

        least = 0.01 * abs(self.value(start, j))  # lest a flat start make the first step huge
        unit = -sign / (max(float(np.linalg.norm(self.slope(start, j))), least) or 1)
        found = minimize(
            lambda u: unit * self.value(u, j),
            start,
            jac=lambda u: unit * self.slope(u, j),
            method="SLSQP",
            bounds=[(-_REACH, _REACH)] * len(start),
            constraints={
                "type": "ineq",
                "fun": lambda u: limit - self.excess(u),
                "jac": lambda u: -self.excess_slope(u),
            },
            options={"ftol": 1e-7, "maxiter": 100},
        )
        return np.asarray(found.x), bool(found.success and max(abs(found.x)) < _REACH - 1)
