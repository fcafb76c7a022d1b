"""Array types, and the small dense kernels that the numerical layers share.

Arrays keep their long axis last: a design is (columns, rows) and a stack of matrices is
(k, k, count). NumPy's loops then run over long, contiguous stretches.
"""

from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

# A column is aliased when this share of its squared spread, or less, is left after the earlier
# columns are taken out: R's tolerance of 1e-7, squared. The spread, unlike R's raw length, does
# not grow when time is counted from 1970. `_ROUNDING` is the same share of the raw length.
_COLLINEAR = 1e-14
_ROUNDING = 1e-26
_MOST_INFLATION = 500  # a Cholesky factor then loses under three digits
_LEAST_PIVOT = 1e-11  # chosen by trial
EXACT_INTEGERS = 2**53  # from here on, floats no longer hold every whole number


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """Slices of these sizes, one after another from 0."""
    return [slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))]


def is_aliased(left: float, spread: float, length: float) -> bool:
    """Whether a column is a combination of others, from its three sums of squares."""
    return left <= _COLLINEAR * spread or left <= _ROUNDING * length


def orthonormalise(columns: Floats) -> tuple[Floats, Floats, list[int]]:
    """An orthonormal basis of the columns in their order, skipping those that are aliased.

    Parameters
    ----------
    columns : (k, n)

    Returns
    -------
    basis : (r, n)
        Orthonormal rows, equal to ``transform.T @ columns``.
    transform : (k, r)
        Takes coefficients on the basis to coefficients on the columns.
    kept : list of int
        The r columns that are not aliased.
    """
    if columns.size:
        # The Cholesky factor of the cross-products is quickest, and is accurate as long as no
        # column is nearly explained by the others (`inflation` sums variance inflation factors).
        # It saves 5% of a linear tree's time.
        gram = columns.dot(columns.T)
        root, failed = lapack.dpotrf(gram, 1)
        if not failed:
            inverse = lapack.dtrtri(root, 1)[0]
            inflation = sum((inverse * inverse).dot(gram.diagonal()).tolist())
            if inflation < _MOST_INFLATION:
                return inverse.dot(columns), inverse.T, list(range(len(columns)))
    return _gram_schmidt(columns)


def _gram_schmidt(columns: Floats) -> tuple[Floats, Floats, list[int]]:
    """With a second pass, which restores the digits that the first one cancels."""
    k = len(columns)
    basis, transform = np.empty(columns.shape), np.zeros((k, k))
    kept: list[int] = []
    for j, column in enumerate(columns):
        r = len(kept)
        length = spread = left = float(column @ column)
        if r:
            earlier = basis[:r]
            first = earlier @ column
            column = column - first @ earlier
            second = earlier @ column
            column -= second @ earlier
            left = float(column @ column)
            spread = left + float(first[1:] @ first[1:])
        if is_aliased(left, spread, length):
            continue
        scale = left**-0.5
        np.multiply(column, scale, out=basis[r])
        if r:
            transform[:, r] = transform[:, :r] @ (first + second) * -scale
        transform[j, r] = scale
        kept.append(j)
    return basis[: len(kept)], transform[:, : len(kept)], kept


def invert(stack: Floats) -> tuple[Floats, Floats]:
    """Invert symmetric positive definite matrices by sweeping (Goodnight, 1979).

    Takes (k, k, count). Returns the inverses, and the (k, count) pivots, whose product is the
    determinant. A pivot that is not positive means that its matrix was not positive definite.
    """
    k = len(stack)
    if k == 1:
        return 1 / stack, stack[0]
    stack, pivots = stack.copy(), np.empty(stack.shape[1:])
    for j in range(k):
        pivots[j] = stack[j, j]
        reciprocal = 1 / pivots[j]
        row = stack[j] * reciprocal
        stack -= stack[:, j, None] * row
        stack[j] = stack[:, j] = row
        stack[j, j] = -reciprocal
    return -stack, pivots


def quadratic_forms(stack: Floats, vectors: Floats, tolerance: float = _LEAST_PIVOT) -> Floats:
    """Give v'A⁻v for positive semi-definite A, (k, k, count), and v, (k, count).

    Directions whose pivot is below `tolerance` are left out, so A should be of order one.
    """
    total = None
    while True:
        pivot, first = stack[0, 0], vectors[0]
        reciprocal = (pivot > tolerance) / np.maximum(pivot, tolerance)
        solved = first * reciprocal
        total = solved * first if total is None else total + solved * first
        if len(vectors) == 1:
            result: Floats = total
            return result
        column = stack[1:, 0]
        vectors = vectors[1:] - column * solved
        stack = stack[1:, 1:] - column[:, None] * (column * reciprocal)


def group_sums(values: Floats, codes: Ints, n_groups: int) -> Floats:
    """Sum each row of `values`, (c, n), within groups, to give (c, n_groups)."""
    sums = np.empty((len(values), n_groups))
    for j in range(len(values)):
        sums[j] = np.bincount(codes, values[j], n_groups)
    return sums


def group_rows(codes: Ints, n_groups: int) -> list[Ints]:
    """The positions of each group's rows, in their original order."""
    # NumPy sorts 16-bit integers by radix, in linear time.
    order = np.argsort(codes.astype(np.uint16) if n_groups < 2**16 else codes, kind="stable")
    return [order[part] for part in consecutive(np.bincount(codes, minlength=n_groups).tolist())]


def renumber(codes: Ints, n_groups: int) -> tuple[Ints, Ints]:
    """Number the groups that occur from 0. Returns the new codes, and each group's old one."""
    if n_groups > 8 * len(codes):  # counting would take time in proportion to the absent groups
        present, new = np.unique(codes, return_inverse=True)
        return new, present
    occurs = np.bincount(codes, minlength=n_groups) > 0
    return (occurs.cumsum() - 1).take(codes), occurs.nonzero()[0]


def is_constant_within(values: NDArray[Any], codes: Ints, n_groups: int) -> bool:
    """Whether `values`, (n,), are the same on all rows of each group."""
    one_each = np.empty(n_groups, values.dtype)
    one_each[codes] = values
    return bool((one_each.take(codes) == values).all())
