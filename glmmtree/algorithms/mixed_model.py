"""The mixed model on a given partition: `lmer` and `glmer`, and step 2 of the alternation."""

from dataclasses import replace

import numpy as np

from glmmtree.algorithms.leaf_regressions import leaf_estimates
from glmmtree.algorithms.problem import Problem, Settings, random_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.generalized import GeneralizedEngine, GeneralizedFit
from glmmtree.mixed.linear import LinearEngine, LinearFit
from glmmtree.mixed.structured import StructuredEngine, StructuredFit

MixedFit = LinearFit | StructuredFit | GeneralizedFit


class MixedModel:
    """One problem's mixed model, fitted to one partition after another.

    With `rough`, a generalized model's search stops early.
    """

    def __init__(self, problem: Problem, settings: Settings, rough: bool = False) -> None:
        self.problem = problem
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
                rough,
            )

    @property
    def factors(self) -> list[Factor]:
        """The factors on the standardised columns to which a fit's `roots` belong."""
        return self._engine.covariance.factors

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
        return self.shared_predictor(estimates) + random_predictor(self.problem, estimates)

    def shared_predictor(self, estimates: Estimates) -> Floats:
        """Wγ, (n,)."""
        gamma = estimates.fixed[len(estimates.fixed) - len(self.problem.shared) :]
        return np.where(np.isnan(gamma), 0, gamma) @ self.problem.shared

    def finish(self, fit: MixedFit, leaf: Ints, n_leaves: int) -> Estimates:
        """The estimates with standard errors, and checks for a boundary and separation."""
        problem, estimates = self.problem, fit.estimates()
        if not isinstance(fit, GeneralizedFit):
            return estimates
        leaves = np.unique(leaf.take(fit.on_boundary))
        estimates = replace(estimates, on_boundary=tuple(leaves.tolist()))
        if not (problem.family.is_discrete and fit.may_be_separated):
            return estimates
        problem = problem.fitted(estimates)
        separated = leaf_estimates(problem, leaf, n_leaves).separated
        if len(problem.shared) and not separated:
            pooled = replace(problem, local=np.concatenate([problem.local, problem.shared]))
            if leaf_estimates(pooled, np.zeros_like(leaf), 1).separated:
                separated = (-1,)  # in the global part, and in no one leaf
        return replace(estimates, separated=separated)
