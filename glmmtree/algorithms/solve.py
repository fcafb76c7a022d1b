"""Every algorithm by name: the one way in for fitting, refitting and resampling."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmmtree.algorithms.check import check_splits
from glmmtree.algorithms.growth_trees import fit_growth_tree, growth_nodes, refit_growth_tree
from glmmtree.algorithms.marginal import fit_marginal, marginal_nodes
from glmmtree.algorithms.mixed_model import fit_mixed, refit_mixed
from glmmtree.algorithms.offset import fit_offset, offset_nodes
from glmmtree.algorithms.plain import fit_plain, plain_nodes, refit_plain
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.partition.tree import Tree


class Algorithm(NamedTuple):
    """How to find a tree; and on a given partition, the estimates and the node model."""

    fit: Callable[[Problem, Settings, Monitor], Solution]
    refit: Callable[[Problem, Settings, Ints, int], Estimates]
    nodes: Callable[[Problem, Settings, Ints, int], Callable[[Ints], Any]]


_SCATTERED = 50_000  # rows; fewer stay in the processor's cache in any order
_PLAIN = Algorithm(fit_plain, refit_plain, plain_nodes)
_GROWTH = Algorithm(fit_growth_tree, refit_growth_tree, growth_nodes)
ALGORITHMS = {
    "mixed": Algorithm(fit_mixed, refit_mixed, offset_nodes),
    **dict.fromkeys(("lm", "glm"), _PLAIN),
    **dict.fromkeys(("sem-score", "sem-lrt", "longcart"), _GROWTH),
    "offset": Algorithm(fit_offset, refit_mixed, offset_nodes),
    "marginal": Algorithm(fit_marginal, refit_mixed, marginal_nodes),
}


def solve(
    problem: Problem, settings: Settings, monitor: Monitor = lambda *_: None, check: bool = False
) -> Solution:
    """Fit from scratch; with `check`, put the splits of an offset-method tree to the test too."""
    algorithm = ALGORITHMS[settings.algorithm]
    places = None if algorithm is _GROWTH else _by_subject(problem)
    if places is not None:
        problem = problem.take(places)
        problem = replace(problem, variables=replace(problem.variables, places=places))
    # Trial steps may overflow or leave a family's range; the code tests for NaN where it matters.
    with np.errstate(all="ignore"):
        solution = algorithm.fit(problem, settings, monitor)
        if check and settings.algorithm == "offset":
            solution = replace(solution, tree=check_splits(problem, settings, solution.tree))
    if places is None:
        return solution
    leaf = np.empty_like(solution.leaf)
    leaf[places] = solution.leaf
    return replace(solution, leaf=leaf)


def _by_subject(problem: Problem) -> Ints | None:
    """An order that brings each subject's rows together, if they are many and scattered."""
    codes = problem.subjects
    if problem.n < _SCATTERED or codes is None:
        return None
    if np.count_nonzero(codes[1:] != codes[:-1]) <= codes.max():
        return None
    return np.sort(codes.astype(np.int64) << 32 | np.arange(problem.n)) & 0xFFFFFFFF


def estimate(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> Estimates:
    """Estimate everything but the splits."""
    with np.errstate(all="ignore"):
        return ALGORITHMS[settings.algorithm].refit(problem, settings, leaf, n_leaves)


def node_fits(problem: Problem, settings: Settings, tree: Tree, leaf: Ints) -> list[Any]:
    """The node model fitted in every node of a tree that was grown on this problem."""
    model = ALGORITHMS[settings.algorithm].nodes(problem, settings, leaf, len(tree.leaves))
    return [model(sample.rows) for _, sample in problem.root(settings.control).descend(tree)]
