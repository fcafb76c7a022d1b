"""``method="marginal"``: grow with the variance components fixed, refit them, and repeat."""

from itertools import count

import numpy as np

from glmmtree.algorithms.history import History
from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.partition.grow import grow
from glmmtree.partition.marginal.hierarchy import Hierarchy
from glmmtree.partition.marginal.instability import MarginalTest
from glmmtree.partition.marginal.node import MarginalModel
from glmmtree.progress import stage


def fit_marginal(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Start from the model without splits, and stop when a partition recurs."""
    control, k = settings.control, len(problem.local)
    model, root = MixedModel(problem, settings), problem.root(control)
    hierarchy = Hierarchy.of(problem.factors, root.variables)
    tested = control.parm or range(k)
    columns = problem.local[np.argsort([j in tested for j in range(k)], kind="stable")]
    test = MarginalTest(control, root.size, n_free=k - len(tested))
    history = History(model, monitor)
    history.start_unsplit()
    for iteration in count(1):
        estimates = history.estimates()
        node = MarginalModel(
            problem.family,
            problem.outcome,
            problem.offset + model.shared_predictor(estimates),
            columns,
            model.factors,
            history.latest().roots,
            estimates.dispersion,
            root.counts,
            root.variables,
            hierarchy,
        )
        stage(f"Iteration {iteration}: growing the tree", problem.n)
        history.add(*grow(node, test, root, control))
        if (period := history.period()) or iteration == settings.maxit:
            break
    if period > 1:
        return history.solution("cycle", period)
    return history.solution("converged" if period else "maxit", 0)
