"""The mixed model as a kind of its own, and as the base of the trees that have one."""

from typing import Any, ClassVar

import numpy as np

from glmmtree.algorithms.mixed_model import model_of
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.partition.tree import Tree
from glmmtree.progress import stage
from glmmtree.results.kind import Kind


class Mixed(Kind):
    """Given the leaves, all estimates come from one mixed model."""

    titles: ClassVar = {
        "lmer": "Linear mixed model",
        "glmer": "Generalized linear mixed model",
        "lmtree": "Linear model tree",
        "glmtree": "Generalized linear model tree",
        "lmertree": "Linear mixed model tree",
        "glmertree": "Generalized linear mixed model tree",
        "betamertree": "Beta mixed model tree",
    }

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        leaf = np.zeros(problem.n, np.intp)
        return Solution(Tree.stump(problem.n), leaf, self.estimate(problem, settings, leaf, 1))

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        stage("Fitting the mixed model")
        model = model_of(problem, settings)
        fit: Any = model.fit(leaf, n_leaves)
        return model.finish(fit, leaf, n_leaves)


MIXED = Mixed("mixed")
