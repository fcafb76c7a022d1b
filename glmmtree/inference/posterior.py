"""What h earlier outcomes say about some random effects, and about the residuals next to them.

All factors' effects form one vector of m. The `free` ones have the prior covariance S and the
columns Z. With the rows' precision W, their conditional covariance is M = (I + SZ'WZ)⁻¹S
(Henderson, 1975). This form needs no root of S, which a growth model may lack.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.mixed.blocks import Columns, Factor, Matrix
from glmmtree.mixed.residuals import Noise, Series

_SAME = 1e-7  # numbers of spans that differ by less are equal but for rounding


class Posterior:
    """From the earlier rows' `factors` and `noise`.

    For each factor, `free`, (G,), marks the groups to estimate. `covariances`, (q, q, G), has their
    prior covariance, and for the other groups that of the error in the effects that they keep.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        free: Sequence[Bools],
        covariances: Sequence[Floats],
        noise: Noise,
    ) -> None:
        pairs = zip(factors, free, strict=True)
        is_free = np.concatenate([np.tile(own, len(factor.values)) for factor, own in pairs])
        self._free, self._kept = _diagonal(is_free), _diagonal(~is_free)
        self._covariance = sparse.csr_array(sparse.block_diag([_blocks(c) for c in covariances]))
        self._columns = _matrix(factors)
        own, prior = self._columns @ self._free, self._free @ self._covariance
        self._weighted = own.T @ _precision(noise)
        identity = _diagonal(np.ones(len(is_free)))
        self._conditional = _inverse(identity + prior @ self._weighted @ own) @ prior

    def effects(self, residuals: Matrix) -> Matrix:
        """MZ'W times `residuals`, (h, ...), as (m, ...)."""
        return self._conditional @ (self._weighted @ residuals)

    def outlook(self, factors: Sequence[Factor], carry: Matrix, share: Floats) -> "Outlook":
        """For n new rows, which take over `carry`, (n, h), times the earlier residuals."""
        columns = _matrix(factors) - carry @ self._columns
        loadings = columns @ self._free
        kept = columns @ self._kept - loadings @ self.effects(self._columns @ self._kept)
        own = _quadratic(loadings, self._conditional)
        applies = np.asarray(abs(loadings).sum(axis=1) + abs(carry).sum(axis=1)).ravel() > 0
        variance = own + _quadratic(kept, self._covariance)
        return Outlook(self, loadings, carry, applies, own, variance, share)


@dataclass(frozen=True)
class Outlook:
    """How the forecasts of n rows lean on the earlier ones.

    Attributes
    ----------
    loadings, carry : (n, m), (n, h)
        On the free effects, and on the earlier outcomes beside that.
    applies : (n,)
        Which forecasts lean on them at all.
    own_variance, variance : (n,)
        Of the error given β: from the free effects, and with that of the kept ones, whose groups
        count as independent.
    share : (n,)
        The part of the residual variance that the earlier residuals leave.
    """

    posterior: Posterior
    loadings: Matrix
    carry: Matrix
    applies: Bools
    own_variance: Floats
    variance: Floats
    share: Floats

    def response_to(self, changes: Floats) -> Floats:
        """How far the forecasts move, (n, p), with p `changes` in the earlier outcomes, (h, p)."""
        return np.asarray(self.carry @ changes + self.loadings @ self.posterior.effects(changes))


class Timeline(NamedTuple):
    """Rows in time: their series, their time in spans, and ρ over a span; each is (n,)."""

    subjects: Ints
    times: Floats
    rho: Floats

    def lags(self, gaps: Floats) -> Floats:
        """Each row's correlation with one that is `gaps` away."""
        gaps = np.where(np.isclose(gaps, gaps.round(), rtol=_SAME, atol=0), gaps.round(), gaps)
        if ((self.rho < 0) & (gaps > np.floor(gaps))).any():
            raise GLMMTreeError(
                "The residuals' correlation is negative, so it has no value between the fit's "
                "occasions. Use times that are whole steps apart, or fit without `correlation`."
            )
        return np.asarray(self.rho**gaps)

    def noise(self, weights: Floats) -> Noise:
        series = Series.of(self.subjects, self.times)
        if (series.gaps < _SAME).any():
            raise GLMMTreeError(
                "a subject has two rows at one time, which `correlation` does not allow. Remove "
                "the duplicates."
            )
        return Noise(weights, series, self.lags(series.gaps))


def bridge(earlier: Timeline, new: Timeline) -> tuple[Matrix, Floats]:
    """The regression, (n, h), of new standardised residuals on earlier ones, and what it leaves.

    The residuals are a Markov process, so only the nearest row on either side counts. A new row at
    the very time of an earlier one is another draw there, and gets nothing.
    """
    h, n = len(earlier.times), len(new.times)
    merged = np.lexsort(
        (np.append(earlier.times, new.times), np.append(earlier.subjects, new.subjects))
    )
    order, n_before = merged[merged < h], np.empty(h + n, np.intp)
    n_before[merged] = np.cumsum(merged < h)
    places = n_before[h:] + np.array([[-1], [0]])
    sides = order.take(places, mode="clip")
    exists = (places >= 0) & (places < h) & (earlier.subjects[sides] == new.subjects)
    gaps = np.where(exists, np.abs(earlier.times[sides] - new.times), np.inf)
    lags = new.lags(np.where((gaps < _SAME).any(axis=0), np.inf, gaps))
    left, both = 1 - lags**2, 1 - lags.prod(axis=0) ** 2
    slopes = lags * left[::-1] / both
    weights = sparse.csr_array((slopes.ravel(), (np.tile(np.arange(n), 2), sides.ravel())), (n, h))
    weights.eliminate_zeros()
    return weights, left.prod(axis=0) / both


def _matrix(factors: Sequence[Factor]) -> Matrix:
    """Z. A growth model may have correlated residuals and no random effects."""
    columns = Columns(factors)
    return columns.matrix if columns.size else sparse.csr_array((len(factors[0].codes), 0))


def _diagonal(values: Floats | Bools) -> Matrix:
    where = np.flatnonzero(values)
    return sparse.csr_array((values[where].astype(float), (where, where)), (len(values),) * 2)


def _blocks(covariances: Floats) -> Matrix:
    """(q, q, G) as a matrix over a factor's effects."""
    q, _, n_groups = covariances.shape
    a, b, group = np.indices(covariances.shape).reshape(3, -1)
    places = a * n_groups + group, b * n_groups + group
    return sparse.csr_array((covariances.ravel(), places), (q * n_groups, q * n_groups))


def _precision(noise: Noise) -> Matrix:
    if noise.series is None:
        return _diagonal(noise.weights)
    diagonal, beside = noise.bands
    h = len(diagonal)
    below = sparse.csr_array((beside, (np.arange(h), noise.series.before)), (h, h))
    return _diagonal(diagonal) + below + below.T


def _inverse(matrix: Matrix) -> Matrix:
    """Of a sparse matrix that falls into small blocks. Those of one size are inverted at once."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    _, block = connected_components(matrix, directed=False)
    order, matrix = block.argsort(kind="stable"), sparse.csr_array(matrix)
    sizes, inverse = np.bincount(block)[block[order]], sparse.csr_array(matrix.shape)
    for size in np.unique(sizes):
        members = order[sizes == size].reshape(-1, size)
        rows, columns = members.repeat(size, axis=1).ravel(), np.tile(members, size).ravel()
        blocks = np.linalg.inv(np.asarray(matrix[rows, columns]).reshape(-1, size, size))
        inverse += sparse.csr_array((blocks.ravel(), (rows, columns)), matrix.shape)
    return inverse


def _quadratic(rows: Matrix, middle: Matrix) -> Floats:
    """The diagonal of `rows` · `middle` · `rows`'."""
    return np.asarray((rows @ middle).multiply(rows).sum(axis=1)).ravel()
