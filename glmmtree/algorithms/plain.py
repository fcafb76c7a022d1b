"""Trees without random effects: `lmtree` and `glmtree`, and step 1 of the alternation."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Floats, Ints, group_rows, group_sums, renumber
from glmmtree.mixed.estimates import Estimates, Factored
from glmmtree.mixed.residuals import Structure
from glmmtree.partition.control import Control
from glmmtree.partition.grow import grow
from glmmtree.partition.instability import InstabilityTest
from glmmtree.partition.likelihood_node import LikelihoodNode
from glmmtree.partition.linear_node import LinearNode
from glmmtree.partition.marginal.hierarchy import Hierarchy
from glmmtree.partition.marginal.node import MarginalModel
from glmmtree.partition.sample import Sample
from glmmtree.partition.tree import Tree
from glmmtree.partition.whitened_node import WhitenedNode
from glmmtree.progress import stage

Regression = LinearNode | LikelihoodNode


def node_model(
    problem: Problem, offset: Floats, linear: bool, structure: Structure | None = None
) -> Callable[[Ints], Regression]:
    """A function that fits the node model, with this whole offset, to some rows."""
    local, weights, outcome = problem.local, problem.weights, problem.outcome
    if not linear:
        return lambda rows: LikelihoodNode(
            problem.family, local.take(rows, axis=1), outcome.take(rows), offset.take(rows)
        )
    y = outcome.y - offset
    if structure:
        variables = problem.variables.filled()
        hierarchy = Hierarchy.of((), variables)
        exact = MarginalModel(
            problem.family,
            outcome,
            offset,
            local,
            (),
            (),
            1.0,
            None,
            variables,
            hierarchy,
            structure,
        )
        return lambda rows: WhitenedNode(local.take(rows, axis=1), y.take(rows), exact(rows))
    return lambda rows: LinearNode(
        local.take(rows, axis=1), y.take(rows), None if weights is None else weights.take(rows)
    )


def grow_regression_tree(
    problem: Problem,
    root: Sample,
    control: Control,
    offset: Floats,
    linear: bool,
    structure: Structure | None = None,
) -> tuple[Tree, Ints]:
    """Grow a tree whose cuts minimise the RSS if `linear`, and otherwise the deviance."""
    test = InstabilityTest(control, problem.cluster)
    return grow(node_model(problem, offset, linear, structure), test, root, control)


def fit_plain(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Grow one tree, and fit each leaf on its own."""
    stage("Growing the tree", problem.n)
    linear, control = settings.algorithm == "lm", settings.control
    tree, leaf = grow_regression_tree(
        problem, problem.root(control), control, problem.offset, linear
    )
    return Solution(tree, leaf, leaf_estimates(problem, problem.offset, leaf, len(tree.leaves)))


def plain_nodes(
    problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
) -> Callable[[Ints], Regression]:
    """The node model, which is the same under any partition."""
    return node_model(problem, problem.offset, settings.algorithm == "lm")


def refit_plain(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> Estimates:
    """The leaves' estimates; with clusters, a sandwich covariance keeps the intervals honest."""
    estimates = leaf_estimates(problem, problem.offset, leaf, n_leaves)
    if problem.cluster is None:
        return estimates
    model, k = node_model(problem, problem.offset, problem.family.is_linear), len(problem.local)
    blocks = np.full((n_leaves, k, k), np.nan)
    factored = [Factored(block, block) for block in np.zeros_like(blocks)]
    for j, rows in enumerate(group_rows(leaf, n_leaves)):
        codes, present = renumber(problem.cluster.take(rows), problem.n)
        if len(present) > 1 and (scores := (node := model(rows)).scores()) is not None:
            sums = group_sums(scores, codes, len(present))
            r = sum(column < k for column in node.kept)
            influence = np.linalg.solve(node.information(), sums)[:r]
            influence *= problem.family.scale(node.estimates().dispersion)
            transform = node.transform[:k, :r]
            core = influence @ influence.T * len(present) / (len(present) - 1)
            blocks[j], factored[j] = (
                transform @ core @ transform.T,
                Factored.padded(transform, core),
            )
    vcov = block_diag(*blocks) + 0 * estimates.vcov
    return replace(estimates, vcov=vcov, factored=Factored.side_by_side(factored))


def leaf_estimates(
    problem: Problem, offset: Floats, leaf: Ints, n_leaves: int, structure: Structure | None = None
) -> Estimates:
    """Fit the node model in each leaf. An empty leaf gets NaN."""
    model, k = node_model(problem, offset, problem.family.is_linear, structure), len(problem.local)
    empty = Estimates(np.full(k, np.nan), np.full((k, k), np.nan), (), np.nan, 0.0, 0)
    fits = [model(rows).estimates() if len(rows) else empty for rows in group_rows(leaf, n_leaves)]
    dispersions = np.array([fit.dispersion for fit in fits])
    ranks = np.array([np.isfinite(fit.fixed).sum() for fit in fits])
    df = np.bincount(leaf, minlength=n_leaves) - ranks
    return Estimates(
        fixed=np.concatenate([fit.fixed for fit in fits]),
        vcov=block_diag(*(fit.vcov for fit in fits)),
        factored=Factored.side_by_side([fit.covariance for fit in fits]),
        random=(),
        dispersion=float(np.nansum(dispersions * df) / df.sum()) if df.any() else np.nan,
        loglik=sum(fit.loglik for fit in fits),
        n_parameters=sum(fit.n_parameters for fit in fits),
        converged=all(fit.converged for fit in fits),
        leaf_dispersion=dispersions,
        on_boundary=tuple(j for j, fit in enumerate(fits) if fit.on_boundary),
        separated=tuple(j for j, fit in enumerate(fits) if fit.separated),
        unsettled=tuple(j for j, fit in enumerate(fits) if not fit.converged),
    )
