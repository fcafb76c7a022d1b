"""``method="marginal"``: grow with the variance components fixed, refit them, and repeat."""

from collections.abc import Callable

import numpy as np

from glmmtree.algorithms.history import History
from glmmtree.algorithms.mixed_model import MixedFit, MixedModel, model_of, shared_predictor
from glmmtree.algorithms.pooled import PooledFit
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.generalized import GeneralizedFit
from glmmtree.models.marginal.hierarchy import Hierarchy
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.marginal.score_test import MarginalTest
from glmmtree.partition.grow import grow
from glmmtree.partition.tree import Tree
from glmmtree.progress import stage


class MarginalSearch:
    """What stays the same while the variance components change."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        control, k = settings.control, len(problem.local)
        self.model, self.root = model_of(problem, settings), problem.root(control)
        self.hierarchy = Hierarchy.of(self.model.factors, self.root.variables)
        tested = [control.parm is None or j in control.parm for j in range(k)]
        self._columns = problem.local[np.argsort(tested, kind="stable")]
        self.test = MarginalTest(control, self.root.size, n_free=k - sum(tested))

    def node_model(self, fit: MixedFit | PooledFit) -> MarginalModel:
        """The node model under the variance components and global fixed effects of a fit."""
        eta = fit.point.mode.eta if isinstance(fit, GeneralizedFit) else None
        return self.model_under(fit.estimates(standard_errors=False), fit.roots, eta)

    def model_under(
        self, estimates: Estimates, roots: list[Floats], eta: Floats | None = None
    ) -> MarginalModel:
        """The same from its parts; `roots` belong to the columns of `model.factors`."""
        problem = self.model.problem
        return MarginalModel(
            problem.family.with_own(estimates.own),
            problem.outcome,
            problem.offset + shared_predictor(problem, estimates),
            self._columns,
            self.model.factors,
            roots,
            estimates.dispersion,
            self.root.counts,
            self.root.variables,
            self.hierarchy,
            problem.structure_at(estimates),
            eta,
        )


def fit_marginal(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Grow each tree under the last one's variance components."""
    search = MarginalSearch(problem, settings)
    if settings.near and isinstance(search.model, MixedModel) and not len(problem.shared):
        return _in_one_step(search, search.model, settings.near, settings)
    history = History(search.model, monitor, first_iteration=0)

    def next_tree(tree: Tree, leaf: Ints) -> tuple[Tree, Ints]:
        model = search.node_model(history.latest())
        return grow(model, search.test, search.root, settings.control)

    return settle(history, next_tree, problem.n, settings.maxit)


def _in_one_step(
    search: MarginalSearch, model: MixedModel, near: Estimates, settings: Settings
) -> Solution:
    """Grow one tree, under the variances of a fit to similar rows.

    The tests are rescaled by the scores' observed spread, so they hardly depend on the variances,
    and further iterations would do little but confirm this tree. That does not hold for global
    effects. They compete with the splits, so to hold them would favour the other fit's tree.
    """
    nodes = search.model_under(near, model.roots_of(near))
    tree, leaf = grow(nodes, search.test, search.root, settings.control)
    n_leaves = len(tree.leaves)
    return Solution(tree, leaf, model.finish(model.fit(leaf, n_leaves), leaf, n_leaves))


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
