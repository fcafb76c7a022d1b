"""Whether one model of some rows is a special case of another."""

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, is_constant_within, orthonormalise
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.residuals import Series


def has_fixed_within(small: Problem, small_leaf: Ints, large: Problem, leaf: Ints) -> bool:
    """Whether the large model's columns span the small one's, and any difference in offset."""
    ones = np.ones(large.n)
    basis = FixedDesign(large.local, large.shared, leaf, int(leaf.max()) + 1, ones).columns
    own = (column * (small_leaf == j) for j in np.unique(small_leaf) for column in small.local)
    return all(
        _is_close(column, basis.times(basis.sums(column)) if basis.size else 0 * ones)
        for columns in (own, small.shared, [small.offset - large.offset])
        for column in columns
    )


def has_random_within(small: Problem, large: Problem) -> bool:
    """Whether each random term of the small model lies in one of the large model's."""
    return all(
        any(_same_groups(factor, other) and _holds(other, term) for other in large.factors)
        for factor in small.factors
        for term in _terms(factor)
    )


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


def _terms(factor: Factor) -> list[Floats]:
    return np.split(factor.values, np.cumsum(factor.terms)[:-1]) if factor.terms else []


def _same_groups(a: Factor, b: Factor) -> bool:
    return a.n_levels == b.n_levels and is_constant_within(a.codes, b.codes, b.n_levels)


def _holds(factor: Factor, columns: Floats) -> bool:
    bases = (orthonormalise(term)[0] for term in _terms(factor))
    return any(_is_close(columns, columns @ basis.T @ basis) for basis in bases)


def _is_close(columns: Floats, projected: Floats) -> bool:
    return bool((((columns - projected) ** 2).sum(-1) <= 1e-14 * (columns**2).sum(-1)).all())
