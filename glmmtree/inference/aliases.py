"""The directions in which the data leaves the fixed effects undetermined."""

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Bools, Floats, Ints, group_sums
from glmmtree.mixed.fixed import FixedDesign

_ROUNDING = 1e-14  # a column's part in another's sum of squares that counts as none


def null_space(problem: Problem, leaf: Ints, n_leaves: int, unknown: Bools) -> Floats:
    """For each `unknown` coefficient, a change in all p that leaves η as it is: (a, p).

    A combination of coefficients can be estimated if it is orthogonal to these (Searle, 1971).
    Looking for weight on a NaN is not enough: in a leaf of treated subjects only, the intercept
    has a value, and yet is not the controls' mean.
    """
    local, shared, k = problem.local, problem.shared, len(problem.local)
    vectors = np.zeros((unknown.sum(), len(unknown)))
    if not len(vectors):
        return vectors
    design = FixedDesign(local, shared, leaf, n_leaves, np.ones(problem.n))
    squares = np.append(group_sums(local**2, leaf, n_leaves).T, (shared**2).sum(axis=1))
    for vector, j in zip(vectors, np.flatnonzero(unknown), strict=True):
        is_local = j < n_leaves * k
        column = local[j % k] * (leaf == j // k) if is_local else shared[j - n_leaves * k]
        coef = design.restore(design.columns.sums(column), np.zeros((len(unknown),) * 2))[0]
        matters = ~unknown & (coef**2 * squares > _ROUNDING * squares[j])
        vector[matters], vector[j] = -coef[matters], 1
    return vectors


def assumed_null_space(unknown: Bools, n_leaves: int, k: int) -> Floats:
    """Without the rows: every coefficient that an `unknown` one might be confounded with."""
    doubtful = np.full(len(unknown), unknown[n_leaves * k :].any())
    doubtful[: n_leaves * k] |= unknown[: n_leaves * k].reshape(n_leaves, k).any(axis=1).repeat(k)
    return np.eye(len(unknown))[doubtful]
