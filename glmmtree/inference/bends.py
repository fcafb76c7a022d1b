"""A test of whether the response bends in a regressor that the node model takes as straight."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, renumber
from glmmtree.families import Derivatives
from glmmtree.mixed.fixed import FixedDesign

_FEWEST_GROUPS = 25  # with fewer, their sums give too rough a variance, and rows take their place
_ROUNDING = 1e-16  # as a share of a sum of squares


class Bend(NamedTuple):
    """The test of one regressor."""

    chi_square: float
    p_value: float


def curvature_tests(
    problem: Problem, leaf: Ints, n_leaves: int, rows: Derivatives, columns: Floats
) -> list[Bend | None]:
    """For each of `columns`, (c, n): a score test of its square, given the `rows`' derivatives.

    With z what the fixed effects leave of the square, the score is U = Σ z·s. Its variance is the
    sum of the groups' squared parts of U, which holds under any dependence within groups. One bend
    for all leaves and one for each are both tried, with Bonferroni's adjustment. A column that has
    too few values to bend gets None.
    """
    fixed = FixedDesign(problem.local, problem.shared, leaf, n_leaves, rows.expected).columns
    units = problem.subjects
    if units is None or units.max() + 1 < _FEWEST_GROUPS:
        units = np.arange(problem.n)
    cells, present = renumber(units * n_leaves + leaf, (int(units.max()) + 1) * n_leaves)
    unit_of, leaf_of = np.divmod(present, n_leaves)
    found: list[Bend | None] = []
    for column in columns:
        square = (column - column.mean()) ** 2
        z = square - fixed.times(fixed.sums(rows.expected * square))
        # In a leaf with two values of the regressor, only rounding error is left of its square.
        can_bend = np.bincount(leaf, z * z) > _ROUNDING * np.bincount(leaf, square * square)
        z[~can_bend.take(leaf)] = 0
        parts = np.bincount(cells, z * rows.score)
        by_unit = np.bincount(unit_of, parts)
        sums, variances = np.bincount(leaf_of, parts), np.bincount(leaf_of, parts * parts)
        tested = variances > 0
        if not tested.any():
            found.append(None)
            continue
        common = by_unit.sum() ** 2 / (by_unit @ by_unit)
        each = (sums[tested] ** 2 / variances[tested]).sum()
        p_value, chi_square = min((chdtrc(1, common), common), (chdtrc(tested.sum(), each), each))
        found.append(Bend(float(chi_square), float(p_value * min(tested.sum(), 2))))
    return found
