"""A regression without random effects in each node or leaf."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, group_rows
from glmmtree.mixed.estimates import Estimates, Factored
from glmmtree.partition.likelihood_node import LikelihoodNode
from glmmtree.partition.linear_node import LinearNode

NodeModel = Callable[[Ints], LinearNode | LikelihoodNode]


def regressions(problem: Problem, offset: Floats, linear: bool) -> NodeModel:
    """Fits some rows with this whole offset: by least squares if `linear`, else by likelihood."""
    local, weights, outcome = problem.local, problem.weights, problem.outcome
    if not linear:
        return lambda rows: LikelihoodNode(
            problem.family, local.take(rows, axis=1), outcome.take(rows), offset.take(rows)
        )
    y = outcome.y - offset
    return lambda rows: LinearNode(
        local.take(rows, axis=1), y.take(rows), None if weights is None else weights.take(rows)
    )


def leaf_estimates(
    problem: Problem, leaf: Ints, n_leaves: int, model: NodeModel | None = None
) -> Estimates:
    """Fit the node model in each leaf. An empty leaf gets NaN."""
    model = model or regressions(problem, problem.offset, problem.family.is_linear)
    k = len(problem.local)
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
