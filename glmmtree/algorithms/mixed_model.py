"""The mixed model on a given partition: `lmer` and `glmer`, and step 2 of the alternation."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmmtree.algorithms.leaf_regressions import leaf_estimates
from glmmtree.algorithms.pooled import PooledFit, no_groups
from glmmtree.algorithms.problem import Problem, Settings, random_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.generalized import GeneralizedEngine, GeneralizedFit
from glmmtree.mixed.linear import LinearEngine, LinearFit
from glmmtree.mixed.structured import StructuredEngine, StructuredFit

MixedFit = LinearFit | StructuredFit | GeneralizedFit


class PooledModel:
    """The same as `MixedModel`, for a problem without random effects."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.factors = problem, [no_groups(problem.n)]

    def fit(self, leaf: Ints, n_leaves: int) -> PooledFit:
        return PooledFit.of(self.problem, leaf, n_leaves)

    def finish(self, fit: Any, leaf: Ints, n_leaves: int) -> Estimates:
        """The estimates. One regression does not tell in which leaf a mean lies on its bound."""
        estimates: Estimates = fit.estimates()
        separated = _separated(self.problem, leaf, n_leaves) if estimates.separated else ()
        on_boundary = tuple(range(n_leaves)) if estimates.on_boundary else ()
        return replace(estimates, separated=separated, on_boundary=on_boundary)


class MixedModel:
    """One problem's mixed model, fitted to one partition after another."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._standard_errors = problem, settings.standard_errors
        self._engine: LinearEngine | StructuredEngine | GeneralizedEngine
        if problem.structure:
            self._engine = StructuredEngine(
                problem.outcome, problem.factors, settings.reml, problem.structure
            )
        elif problem.family.is_linear:
            self._engine = LinearEngine(problem.outcome, problem.factors, settings.reml)
        else:
            self._engine = GeneralizedEngine(
                problem.family,
                problem.outcome,
                problem.factors,
                np.concatenate([problem.local, problem.shared]),
                problem.offset,
                settings.n_points,
                settings.reml,
                settings.rough,
                settings.near,
            )

    @property
    def factors(self) -> list[Factor]:
        """The factors on the standardised columns to which a fit's `roots` belong."""
        return self._engine.covariance.factors

    def roots_of(self, estimates: Estimates) -> list[Floats]:
        """Those `roots`, from the estimates of a fit to other rows."""
        covariance = self._engine.covariance
        scale = estimates.dispersion if self.problem.family.is_linear else 1.0
        return covariance.roots(covariance.theta_of(estimates.random, scale))

    def fit(self, leaf: Ints, n_leaves: int) -> MixedFit:
        """A separate β for each leaf, and γ."""
        problem = self.problem
        fixed = FixedDesign(problem.local, problem.shared, leaf, n_leaves, self._engine.weights)
        return self._engine.fit(fixed, problem.offset)

    def fit_pooled(self, columns: Floats, offset: Floats) -> MixedFit:
        """Some `columns`, (k, n), in the place of the leaves' own, and γ."""
        leaf = np.zeros(self.problem.n, np.intp)
        fixed = FixedDesign(columns, self.problem.shared, leaf, 1, self._engine.weights)
        return self._engine.fit(fixed, offset)

    def global_predictor(self, estimates: Estimates) -> Floats:
        """Wγ + Zb, (n,)."""
        return shared_predictor(self.problem, estimates) + random_predictor(self.problem, estimates)

    def finish(self, fit: MixedFit, leaf: Ints, n_leaves: int) -> Estimates:
        """The estimates with standard errors, and checks for a boundary and separation."""
        problem, estimates = self.problem, fit.estimates(self._standard_errors)
        if not isinstance(fit, GeneralizedFit):
            return estimates
        leaves = np.unique(leaf.take(fit.on_boundary))
        estimates = replace(estimates, on_boundary=tuple(leaves.tolist()))
        if not (problem.family.is_discrete and fit.may_be_separated):
            return estimates
        return replace(estimates, separated=_separated(problem.fitted(estimates), leaf, n_leaves))


def model_of(problem: Problem, settings: Settings) -> MixedModel | PooledModel:
    """The model in which all leaves are fitted together."""
    return MixedModel(problem, settings) if problem.factors else PooledModel(problem)


def shared_predictor(problem: Problem, estimates: Estimates) -> Floats:
    """Wγ, (n,)."""
    gamma = estimates.fixed[len(estimates.fixed) - len(problem.shared) :]
    return np.where(np.isnan(gamma), 0, gamma) @ problem.shared


def _separated(problem: Problem, leaf: Ints, n_leaves: int) -> tuple[int, ...]:
    """The leaves with infinite estimates; or -1 if there are such only with the global part."""
    separated = leaf_estimates(problem, leaf, n_leaves).separated
    if len(problem.shared) and not separated:
        pooled = replace(problem, local=np.concatenate([problem.local, problem.shared]))
        if leaf_estimates(pooled, np.zeros_like(leaf), 1).separated:
            return (-1,)
    return separated
