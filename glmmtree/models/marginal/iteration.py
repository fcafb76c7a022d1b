"""``method="marginal"``: grow with the variance components fixed, refit them, and repeat."""

from collections.abc import Callable

import numpy as np

from glmmtree.algorithms.history import History
from glmmtree.algorithms.mixed_model import MixedFit, model_of, shared_predictor
from glmmtree.algorithms.pooled import PooledFit
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.generalized import GeneralizedFit
from glmmtree.models.marginal.hierarchy import Hierarchy
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.marginal.score_test import MarginalTest
from glmmtree.partition.grow import grow
from glmmtree.partition.tree import Tree
from glmmtree.progress import stage


class MarginalSearch:
    """What stays the same while the variance components change."""

    def __init__(self, problem: Problem, settings: Settings, rough: bool = False) -> None:
        control, k = settings.control, len(problem.local)
        self.model, self.root = model_of(problem, settings, rough), problem.root(control)
        self.hierarchy = Hierarchy.of(self.model.factors, self.root.variables)
        tested = [control.parm is None or j in control.parm for j in range(k)]
        self._columns = problem.local[np.argsort(tested, kind="stable")]
        self.test = MarginalTest(control, self.root.size, n_free=k - sum(tested))

    def node_model(self, fit: MixedFit | PooledFit) -> MarginalModel:
        """The node model under the variance components and global fixed effects of a fit."""
        problem, estimates = self.model.problem, fit.estimates(standard_errors=False)
        return MarginalModel(
            problem.family.with_own(estimates.own),
            problem.outcome,
            problem.offset + shared_predictor(problem, estimates),
            self._columns,
            self.model.factors,
            fit.roots,
            estimates.dispersion,
            self.root.counts,
            self.root.variables,
            self.hierarchy,
            problem.structure_at(estimates),
            fit.point.mode.eta if isinstance(fit, GeneralizedFit) else None,
        )


def fit_marginal(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Grow each tree under the last one's variance components."""
    search = MarginalSearch(problem, settings)
    history = History(search.model, monitor, first_iteration=0)

    def next_tree(tree: Tree, leaf: Ints) -> tuple[Tree, Ints]:
        model = search.node_model(history.latest())
        return grow(model, search.test, search.root, settings.control)

    return settle(history, next_tree, problem.n, settings.maxit)


def settle(
    history: History, next_tree: Callable[[Tree, Ints], tuple[Tree, Ints]], n: int, maxit: int
) -> Solution:
    """Start from the model without splits on n rows, and stop when a partition recurs."""
    tree = Tree.stump(n)
    leaf: Ints = np.zeros(n, np.intp)
    history.add(tree, leaf)
    for iteration in range(1, maxit + 1):
        stage(f"Iteration {iteration}: growing the tree", n)
        tree, leaf = next_tree(tree, leaf)
        history.add(tree, leaf)
        period = history.period()
        if period == 1:
            return history.solution("converged", 0)
        if period > 1:
            return history.solution("cycle", period)
    return history.solution("maxit", 0)
