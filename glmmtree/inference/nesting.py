"""Whether one model of some rows is a special case of another."""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, group_sums, is_constant_within, orthonormalise, renumber
from glmmtree.mixed.blocks import Block
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.residuals import Series

_SAME = 1e-5  # the distance between two covariance matrices, as a share of their size
_ROUNDING = 1e-14  # as a share of a sum of squares
_NO_EIGENVALUE = 1e-13  # as a share of the largest


def has_fixed_within(small: Problem, small_leaf: Ints, large: Problem, leaf: Ints) -> bool:
    """Whether the large model's columns span the small one's, and any difference in offset."""
    ones = np.ones(large.n)
    basis = FixedDesign(large.local, large.shared, leaf, int(leaf.max()) + 1, ones).columns
    own = (column * (small_leaf == j) for j in np.unique(small_leaf) for column in small.local)
    return all(
        _is_close(column, basis.times(basis.sums(column)) if basis.size else np.zeros(large.n))
        for columns in (own, small.shared, [small.offset - large.offset])
        for column in columns
    )


def has_random_within(small: Problem, large: Problem) -> bool:
    """Whether the large model can give the response each covariance that the small one's terms can.

    Most terms are simply part of another. But (1 | id:f), for one, also lies within (f | id).
    """
    terms = _terms(large)
    left = [term for term in _terms(small) if not any(_holds(other, term) for other in terms)]
    if left and large.family.is_linear and not (small.structure and small.structure.series):
        terms += _residual_terms(large)
    return all(terms and _can_produce(terms, term) for term in left)


def has_residuals_within(small: Problem, large: Problem) -> bool:
    """Whether the large model has the small one's correlation, and strata at least as fine."""
    a, b = small.structure, large.structure
    if a is None or b is None:
        return a is None
    if a.series and not (b.series and _same_series(a.series, b.series)):
        return False
    if a.strata is None or b.strata is None:
        return a.strata is None
    return is_constant_within(a.strata, b.strata, len(b.ratios))


def _same_series(a: Series, b: Series) -> bool:
    """Whether the rows follow each other alike, in any unit of time."""
    follows = np.isfinite(a.gaps)
    ratios = b.gaps[follows] / a.gaps[follows]
    return np.array_equal(a.before, b.before) and np.allclose(ratios, ratios[0])


def _terms(problem: Problem) -> list[Block]:
    """The mutually independent random terms, with orthonormal columns."""
    return [
        Block(factor.codes, orthonormalise(columns)[0], factor.n_levels)
        for factor in problem.factors
        if factor.terms
        for columns in np.split(factor.values, np.cumsum(factor.terms)[:-1])
    ]


def _residual_terms(problem: Problem) -> list[Block]:
    """Each stratum's residuals, as a term whose groups are single rows."""
    strata = problem.structure.strata if problem.structure else None
    members = [True] if strata is None else [strata == j for j in np.unique(strata)]
    columns = (rows / np.sqrt(problem.outcome.weights) for rows in members)
    return [Block(np.arange(problem.n), orthonormalise(c[None])[0], problem.n) for c in columns]


def _holds(a: Block, b: Block) -> bool:
    """Whether the terms have the same groups, and the columns of `a` span those of `b`."""
    return (
        a.n_levels == b.n_levels
        and is_constant_within(a.codes, b.codes, b.n_levels)
        and _is_close(b.values, b.values @ a.values.T @ a.values)
    )


def _overlap(a: Block, b: Block) -> Floats:
    """M, (p², q²), such that tr(V_a V_b) = vec(Σ_a)' M vec(Σ_b), where V = Z(Σ ⊗ I)Z'."""
    pairs = a.codes.astype(np.int64) * b.n_levels + b.codes
    cells, present = renumber(pairs, a.n_levels * b.n_levels)
    sums = np.array([group_sums(b.values * column, cells, len(present)) for column in a.values])
    products = np.tensordot(sums, sums, (2, 2)).transpose(0, 2, 1, 3)
    return products.reshape(len(a.values) ** 2, -1)


def _can_produce(terms: list[Block], target: Block) -> bool:
    """Whether some covariances of the `terms` add up to the V of each Σ = vv' of the `target`.

    Every Σ is a sum of such ones. The v tried are the axes and their diagonals, whose Σ span all.
    """
    blocks = [*terms, target]
    values, vectors = np.linalg.eigh(np.block([[_overlap(a, b) for b in blocks] for a in blocks]))
    # Coordinates in which a V of n² entries keeps its length.
    kept = values > _NO_EIGENVALUE * values[-1]
    coordinates = (vectors[:, kept] * np.sqrt(values[kept])).T
    axes = np.eye(len(target.values))
    given, wanted = np.split(coordinates, [-axes.size], axis=1)
    diagonals = [a + sign * b for a, b in combinations(axes, 2) for sign in (-1, 1)]
    goals = (wanted @ np.outer(v, v).ravel() for v in [*axes, *diagonals])
    widths = [len(term.values) for term in terms]
    return all(_distance(given, widths, goal / np.linalg.norm(goal)) < _SAME for goal in goals)


def _distance(given: Floats, widths: list[int], goal: Floats) -> float:
    """The least |given · vec(Σ) - goal| over Σ = ΛΛ' with diagonal blocks of these widths."""
    from scipy.optimize import least_squares  # slow to import

    free = block_diag(*(np.ones((q, q), bool) for q in widths))

    def miss(x: Floats) -> Floats:
        root = np.zeros(free.shape)
        root[free] = x
        return np.asarray(given @ (root @ root.T)[free] - goal)

    # No symmetry in the start, which would hold the search on a saddle.
    start = np.random.default_rng(0).normal(size=free.sum()) / np.linalg.norm(given) ** 0.5
    return float(np.linalg.norm(least_squares(miss, start, gtol=1e-13, max_nfev=500).fun))


def _is_close(columns: Floats, projected: Floats) -> bool:
    return bool((((columns - projected) ** 2).sum(-1) <= _ROUNDING * (columns**2).sum(-1)).all())
