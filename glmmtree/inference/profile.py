"""Profile-likelihood intervals for a mixed model's standard deviations and correlations.

An interval's ends are the least and the greatest value that a parameter takes where the deviance is
within χ² of its minimum (Neale & Miller, 1997). In that form the search runs on the engine's own
parameters, whatever they are, and a variance of 0 is no boundary.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.inference.sensitivity import steps
from glmmtree.mixed.estimates import Estimates
from glmmtree.progress import stage, tick

_ATTEMPTS = 4
_REACH = 1000  # standard errors; an interval that goes further has no end


class Profile:
    """The ML deviance and the parameters as functions of u, in which the deviance is about |u|².

    Parameters
    ----------
    measure
        Gives the variances and the correlations of some estimates, (r,).
    is_variance : (r,)
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        leaf: Ints,
        n_leaves: int,
        measure: Callable[[Estimates], Floats],
        is_variance: Bools,
    ) -> None:
        self._fit = MixedModel(problem, replace(settings, reml=False)).fit(leaf, n_leaves)
        self._measure, self._is_variance = measure, is_variance
        point, self._steps = self._fit.point, steps(self._fit)
        # A linear model's σ² is profiled out. It returns as a last entry, ln(σ² / σ̂²(θ)).
        self._n = problem.n * problem.family.is_linear
        values, vectors = np.linalg.eigh(point.curvature())
        self._axes = vectors * np.sqrt(2 / np.maximum(values, 1e-3 / (1 + point.x @ point.x)))
        self._at = lru_cache(maxsize=2)(lambda x: self._fit.at(np.array(x)))
        start = self._fit.point.x + 10 * self._steps
        self._moving = np.flatnonzero(np.any(self._jacobian(start, np.arange(len(start))), axis=0))

    def _split(self, u: Floats) -> tuple[Floats, float]:
        x = self._fit.point.x + self._axes @ u[: len(self._axes)]
        return x, float(np.clip(u[-1] * (2 / self._n) ** 0.5, -50, 50)) if self._n else 0.0

    def _natural(self, x: Floats) -> Floats:
        return np.nan_to_num(self._measure(self._at(tuple(x)).estimates(standard_errors=False)))

    def _jacobian(self, x: Floats, entries: Ints) -> Floats:
        centre, moves = self._natural(x), np.diag(self._steps * 1e-3)[entries]
        return np.stack([(self._natural(x + m) - centre) / m.sum() for m in moves], axis=1)

    def value(self, u: Floats, j: int) -> float:
        x, scale = self._split(u)
        return float(self._natural(x)[j] * np.exp(scale * self._is_variance[j]))

    def slope(self, u: Floats, j: int) -> Floats:
        (x, scale), is_variance = self._split(u), self._is_variance[j]
        slope = self._jacobian(x, self._moving)[j] @ self._axes[self._moving]
        slope *= np.exp(scale * is_variance)
        if not self._n:
            return np.asarray(slope)
        return np.append(slope, is_variance * self.value(u, j) * (2 / self._n) ** 0.5)

    def excess(self, u: Floats) -> float:
        x, scale = self._split(u)
        rise = self._at(tuple(x)).point.value - self._fit.point.value
        return float(rise + self._n * (scale + np.expm1(-scale)))

    def excess_slope(self, u: Floats) -> Floats:
        x, scale = self._split(u)
        slope = self._at(tuple(x)).point.gradient() @ self._axes
        return np.append(slope, [-np.expm1(-scale) * (2 * self._n) ** 0.5] * bool(self._n))

    def end(self, j: int, sign: int, limit: float) -> float:
        """The greatest or, for a `sign` of -1, the least value of parameter j; NaN if not found."""
        size, rng = len(self._axes) + bool(self._n), np.random.default_rng(0)
        for _ in range(_ATTEMPTS):
            # A start off the optimum has a gradient even where a variance is 0.
            with suppress(np.linalg.LinAlgError):
                u = self._search(j, sign, limit, rng.normal(size=size) * 0.2 / size**0.5)
                if u is not None and self.excess(u) < limit + 1e-3:
                    return self.value(u, j)
        return np.nan

    def _search(self, j: int, sign: int, limit: float, start: Floats) -> Floats | None:
        from scipy.optimize import minimize  # slow to import

        first = self.slope(start, j)
        start = start + sign * first / (np.linalg.norm(first) or 1)
        unit = -sign / (max(np.linalg.norm([first, self.slope(start, j)], axis=1)) or 1)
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
        return np.asarray(found.x) if found.success and max(abs(found.x)) < _REACH - 1 else None


def profile_intervals(
    problem: Problem,
    settings: Settings,
    leaf: Ints,
    n_leaves: int,
    measure: Callable[[Estimates], Floats],
    parents: Ints,
    level: float,
) -> Floats:
    """The bounds, (r, 2), of standard deviations and correlations.

    `parents`, (r, 2), has the positions of a correlation's two variances, which come before it;
    for a variance, its own twice.
    """
    is_variance, bounds = parents[:, 0] == parents[:, 1], np.empty(parents.shape)
    stage("Profiling the likelihood", len(parents))
    with np.errstate(all="ignore"):
        profile = Profile(problem, settings, leaf, n_leaves, measure, is_variance)
        for j, pair in enumerate(parents):
            if not is_variance[j] and (bounds[pair, 0] == 0).any():
                bounds[j] = -1, 1  # beside a variance of 0, every correlation fits equally well
                continue
            ends = np.array([profile.end(j, sign, chdtri(1, 1 - level)) for sign in (-1, 1)])
            if is_variance[j]:
                bounds[j] = np.sqrt(np.where(ends < 1e-6 * ends[1], 0, ends))
            else:
                bounds[j] = np.where(np.abs(ends) > 1 - 1e-5, np.sign(ends), ends)
            tick()
    return bounds
