"""The linear mixed model, by its profiled deviance (Bates et al., 2015, section 3.4)."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.families import Outcome
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.covariance import Covariance
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.residuals import Noise, Series
from glmmtree.mixed.system import Layout, System

EXACT_FIT = (
    "The model fits the response exactly, so there is no residual variance to estimate. "
    "Check that the response varies within groups and is not also a regressor."
)
# What rounding leaves of a sum of squares: in the mixed model, and in least squares.
_LEAST_RSS, _LEAST_TOTAL = 1e-11, 1e-28


class LinearEngine:
    """Fits one response and random part under changing fixed effects, each from the last θ."""

    def __init__(self, outcome: Outcome, factors: Sequence[Factor], reml: bool) -> None:
        self.outcome, self.reml = outcome, reml
        self.weights = outcome.weights
        self.covariance = Covariance(factors, self.weights)
        self._theta = self.covariance.start

    def fit(self, fixed: FixedDesign, offset: Floats) -> "LinearFit":
        """Maximise the likelihood over θ."""
        problem = Products(self, fixed, self.outcome.y - offset)
        try:
            start = problem.evaluate(self._theta).scored()
            point, converged = self.covariance.search(problem.evaluate, start)
        except np.linalg.LinAlgError:
            raise GLMMTreeError(EXACT_FIT) from None
        problem.check_inexact(point.rss)
        self._theta = self.covariance.warm_start(point.x)
        return LinearFit(point, converged)


class Products:
    """The cross-products. Least squares is taken out of y first, so that they keep their digits."""

    def __init__(
        self, engine: LinearEngine, fixed: FixedDesign, y: Floats, series: Series | None = None
    ) -> None:
        weights, self.fixed = engine.weights, fixed
        self.covariance, self.reml = engine.covariance, engine.reml
        self.layout = Layout(self.covariance.factors, fixed, series=series)
        self.gram = self.layout.gram(weights)
        length = float(y @ (weights * y))
        self.ordinary = np.zeros(0)
        if fixed.columns.size:
            self.ordinary = fixed.columns.sums(weights * y)
            y = y - fixed.columns.times(self.ordinary)
        self.y, self.right = y, self.layout.columns.sums(weights * y)
        self.total = float(y @ (weights * y))
        self.rank = int(fixed.free.sum())
        self.df = len(y) - self.rank if self.reml else len(y)
        if self.total <= _LEAST_TOTAL * length or len(y) <= self.rank:
            raise GLMMTreeError(EXACT_FIT)
        self.constant = self._constant(Noise(weights))

    def _constant(self, noise: Noise) -> float:
        profiled = self.df * (1 + log(2 * pi * self.total / self.df))
        return profiled + noise.log_det + (self.fixed.log_scale if self.reml else 0.0)

    def check_inexact(self, rss: float) -> None:
        """Raise if a residual sum of squares is only rounding error."""
        if rss < _LEAST_RSS * self.total:
            raise GLMMTreeError(EXACT_FIT)

    def under(self, noise: Noise) -> "Products":
        """The same with R⁻¹ in the place of the prior weights."""
        other, pushed = copy.copy(self), noise.times(self.y)
        other.gram = self.layout.gram_under(noise)
        other.right = self.layout.columns.sums(pushed)
        other.total = float(self.y @ pushed)
        other.constant = other._constant(noise)
        return other

    def evaluate(self, theta: Floats) -> "LinearPoint":
        return LinearPoint(self, theta)


class LinearPoint:
    """The deviance (eq. 34), or the REML criterion (eq. 41), less `Products.constant`."""

    def __init__(self, problem: Products, theta: Floats) -> None:
        self.problem, self.x = problem, theta
        self.roots = problem.covariance.roots(theta)
        self.system = System(problem.layout, problem.gram, self.roots)
        self.effects, self.duals = self.system.solve(problem.right)
        self.rss = problem.total - float(problem.right @ self.effects)
        if not self.rss > 0:
            raise np.linalg.LinAlgError("no residual is left")
        self.value = self.system.log_det + problem.df * log(self.rss / problem.total)
        if problem.reml and self.system.fixed:
            self.value += self.system.fixed.log_det

    @cached_property
    def precisions(self) -> tuple[list[Floats], list[Floats]]:
        return self.system.precisions(self.problem.reml)

    @cached_property
    def _slopes(self) -> list[Floats]:
        """∂/∂Σ = Σ_g (P_g - a_g a_g' / σ²), with P and a as in `System`."""
        duals = self.problem.layout.by_factor(self.duals)
        precision = self.problem.df / self.rss
        pairs = zip(self.precisions[1], duals, strict=True)
        return [total - precision * (a @ a.T) for total, a in pairs]

    def slopes(self) -> list[Floats]:
        return self._slopes

    def gradient(self) -> Floats:
        return self.problem.covariance.gradient(self.roots, self._slopes)

    def scored(self) -> "LinearPoint":
        """The point after Fisher's step in the variances themselves, if that is better.

        For balanced data that one step reaches the optimum, where a step in θ takes several.
        Without it, a linear tree takes 15% to 35% longer.
        """
        problem, covariance = self.problem, self.problem.covariance
        by_group, totals = self.precisions
        directions = covariance.directions(self.roots)
        # REML loses the groups' worth of information that the fixed effects take.
        kept = [
            blocks * abs(total.trace() / blocks.trace().sum()) ** 0.5
            for blocks, total in zip(by_group, totals, strict=True)
        ]
        shared = covariance.gradient(self.roots, totals)
        information = (
            covariance.information(directions, kept) - shared[:, None] * shared / problem.df
        )
        try:
            step = np.asarray(np.linalg.solve(information, -self.gradient()), float)
            step /= 1 - shared @ step / problem.df  # the factor by which σ² changes
            trial = problem.evaluate(covariance.moved(self.roots, directions, step))
        except np.linalg.LinAlgError:
            return self
        return trial if trial.value < self.value else self

    def curvature(self) -> Floats:
        covariance = self.problem.covariance
        by_group, totals = self.precisions
        # Profiling σ² takes away the information that θ shares with it.
        shared = covariance.gradient(self.roots, totals)
        hessian = covariance.curvature(self.roots, self._slopes, by_group)
        return hessian - shared[:, None] * (shared / max(self.problem.df, len(self.duals)))


@dataclass(frozen=True)
class LinearFit:
    """The optimum for one design."""

    point: LinearPoint
    converged: bool

    def at(self, x: Floats) -> "LinearFit":
        """The same model at another θ."""
        return LinearFit(self.point.problem.evaluate(x), self.converged)

    @property
    def roots(self) -> list[Floats]:
        """Each factor's Λ."""
        return self.point.roots

    @property
    def loglik(self) -> float:
        return -0.5 * (self.point.value + self.point.problem.constant)

    def estimates(self, standard_errors: bool = True) -> Estimates:
        """Everything that the results need; the standard errors cost nothing more here."""
        return self._estimates

    @cached_property
    def _estimates(self) -> Estimates:
        # An alternation asks twice for those of its last fit.
        point, problem = self.point, self.point.problem
        covariance, layout = problem.covariance, problem.layout
        variance = point.rss / problem.df
        unscaled = point.system.fixed.covariance if point.system.fixed else np.zeros((0, 0))
        beta = problem.ordinary + point.effects[layout.n_random :]
        fixed, vcov = problem.fixed.restore(beta, variance * unscaled)
        modes = layout.by_factor(point.effects)
        return Estimates(
            fixed=fixed,
            vcov=vcov,
            factored=problem.fixed.factored(variance * unscaled),
            random=covariance.restore(point.x, modes, point.precisions[0], variance),
            dispersion=variance,
            loglik=self.loglik,
            n_parameters=problem.rank + covariance.size + 1,
            converged=self.converged,
            singular=covariance.is_singular(point.x),
        )
