"""The check of an offset-method tree: each split is put to the marginal method's test."""

from dataclasses import replace

import numpy as np

from glmmtree.algorithms.marginal import MarginalSearch
from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import GLMMTreeError
from glmmtree.partition.grow import Untestable
from glmmtree.partition.marginal.node import MarginalModel
from glmmtree.partition.sample import Sample
from glmmtree.partition.tree import Check, Node, Tree
from glmmtree.progress import stage, tick


def check_splits(problem: Problem, settings: Settings, tree: Tree) -> Tree:
    """The tree with a `Check` in each inner node.

    The variances are those of the model without splits, so that no split vouches for itself. The
    test stays valid with variances that are too large, or roughly estimated, so nAGQ=0 will do.
    """
    if not tree.splits:
        return tree
    stage("Checking the splits", len(tree.splits))
    nodes = list(tree.nodes)
    with np.errstate(all="ignore"):
        search = MarginalSearch(problem, replace(settings, n_points=0))
        try:
            model = search.node_model(search.model.fit(np.zeros(problem.n, np.intp), 1))
        except GLMMTreeError:
            model = None
        for i, sample in search.root.descend(tree):
            if nodes[i].split:
                nodes[i] = replace(nodes[i], check=_check(search, model, nodes[i], sample))
                tick()
    return Tree(tuple(nodes))


def _check(
    search: MarginalSearch, model: MarginalModel | None, node: Node, sample: Sample
) -> Check:
    """Only the split's variable is tested, but its p is adjusted for all that the tree tried."""
    assert node.split and node.tests
    tried, variable = ~np.isnan(node.tests.log_p), node.split.variable
    level = int(search.hierarchy.levels[variable])
    if model is None:
        return Check(np.nan, level, "the model without splits could not be fitted")
    test = replace(search.test, n_tests=int(np.count_nonzero(tried)))
    try:
        tests = test(model(sample.rows), sample, np.arange(len(tried)) == variable)
    except Untestable as reason:
        return Check(np.nan, level, str(reason))
    if tests is None:
        return Check(np.nan, level, "the node model leaves nothing to explain")
    return Check(float(tests.p_value[variable]), level)
