"""The one way in for fitting, refitting and resampling."""

from dataclasses import replace
from typing import Any

import numpy as np

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.estimates import Estimates
from glmmtree.partition.tree import Tree

_SCATTERED = 50_000  # rows; fewer stay in the processor's cache in any order


def solve(
    problem: Problem, settings: Settings, monitor: Monitor = lambda *_: None, check: bool = False
) -> Solution:
    """Fit from scratch; with `check`, check the splits too."""
    algorithm = settings.algorithm
    places = _by_subject(problem) if algorithm.ignores_row_order else None
    if places is not None:
        problem = problem.take(places)
        problem = replace(problem, variables=replace(problem.variables, places=places))
    # Trial steps may overflow or leave a family's range; the code tests for NaN where it matters.
    with np.errstate(all="ignore"):
        solution = algorithm.fit(problem, settings, monitor)
        if check:
            solution = replace(solution, tree=algorithm.checked(problem, settings, solution.tree))
    if places is None:
        return solution
    leaf = np.empty_like(solution.leaf)
    leaf[places] = solution.leaf
    return replace(solution, leaf=leaf)


def _by_subject(problem: Problem) -> Ints | None:
    """An order that brings each subject's rows together, if they are many and scattered.

    The rows then form runs. That saves a quarter of a fit to 400,000 rows if the subjects' values
    have no ties, and costs up to a tenth if they have.
    """
    codes = problem.subjects
    if problem.n < _SCATTERED or codes is None:
        return None
    if np.count_nonzero(codes[1:] != codes[:-1]) <= codes.max():
        return None
    return codes.argsort(kind="stable")


def estimate(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> Estimates:
    """Estimate everything but the splits."""
    with np.errstate(all="ignore"):
        return settings.algorithm.estimate(problem, settings, leaf, n_leaves)


def node_fits(problem: Problem, settings: Settings, tree: Tree, leaf: Ints) -> list[Any]:
    """The node model fitted in every node of a tree that was grown on this problem."""
    model = settings.algorithm.node_model(problem, settings, leaf, len(tree.leaves))
    return [model(sample.rows) for _, sample in problem.root(settings.control).descend(tree)]
