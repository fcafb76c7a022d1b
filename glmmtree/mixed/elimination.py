"""One step of block elimination in the mixed-model equations.

A step takes the cross-products A of its own effects b, whose prior covariance is ΛΛ', and holds
their conditional covariance M = Λ(Λ'AΛ + I)⁻¹Λ' (Bates et al., 2015, section 3.2). The form needs
no inverse of Λ, so singular covariances are no special case.
"""

from collections.abc import Sequence
from math import isfinite, log

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from glmmtree.arrays import Floats, consecutive, invert
from glmmtree.mixed.blocks import Matrix, dense

_CHUNK = 2**22  # the most entries of a dense temporary: 32 MB


class BlockStep:
    """A factor whose G groups are independent given the later effects; `gram` is (q, q, G)."""

    def __init__(self, gram: Floats, root: Floats) -> None:
        q, _, n_groups = gram.shape
        self.gram, self.size, self.widths = gram, q * n_groups, [q]
        if q == 1:
            variance = root[0, 0] ** 2
            pivots = variance * gram + 1
            self.covariance: Floats = variance / pivots
        else:
            both = (root[:, None, :, None] * root[:, None]).reshape(q * q, q * q)  # Λ ⊗ Λ
            inner = both.T.dot(gram.reshape(q * q, n_groups))
            inner[:: q + 1] += 1
            inverse, pivots = invert(inner.reshape(gram.shape))
            self.covariance = both.dot(inverse.reshape(q * q, n_groups)).reshape(gram.shape)
        self.log_det = float(np.log(pivots).sum())
        if not isfinite(self.log_det):
            raise np.linalg.LinAlgError("not positive definite")

    def solve(self, right: Matrix) -> Matrix:
        """M times a vector or matrix."""
        return _block_product(self.covariance, right)

    def gram_times(self, right: Matrix) -> Matrix:
        """A times a vector or matrix."""
        return _block_product(self.gram, right)

    def precisions(self) -> list[Floats]:
        """The diagonal blocks of A - AMA, a (q, q, G) for each factor."""
        if len(self.gram) == 1:
            return [self.gram - self.gram * self.covariance * self.gram]
        shrunk = np.einsum("abg,bcg->acg", self.gram, self.covariance)
        return [self.gram - np.einsum("abg,bcg->acg", shrunk, self.gram)]

    def spread(self, rows: Matrix, q: int) -> Floats:
        """The (q, q, ·) diagonal blocks of YMY' for the matrix Y."""
        return _row_products(rows, self.solve(rows.T).T, q)


class DenseStep:
    """Crossed factors together, or with no `roots` the fixed effects, whose prior is flat."""

    def __init__(self, gram: Floats, roots: Sequence[Floats], sizes: Sequence[int]) -> None:
        self.gram, self.size = gram, len(gram)
        self._roots, self.widths = roots, [len(root) for root in roots]
        self._parts = consecutive(sizes)
        inner = gram
        if roots:
            inner = self._sandwich(gram, [root.T for root in roots])
            inner.flat[:: self.size + 1] += 1
        factor, failed = lapack.dpotrf(inner, 1)
        if failed:
            raise np.linalg.LinAlgError("not positive definite")
        self.log_det = 2 * sum(map(log, factor.diagonal().tolist()))
        half = lapack.dtrtri(factor, 1)[0]
        inverse = half.T.dot(half)
        self.covariance: Floats = self._sandwich(inverse, roots) if roots else inverse

    def _sandwich(self, matrix: Floats, roots: Sequence[Floats]) -> Floats:
        if self.widths == [1]:
            return matrix * roots[0] ** 2
        for _ in range(2):  # from the left, and after transposing from the right
            scaled = [
                (root @ matrix[part].reshape(len(root), -1)).reshape(-1, self.size)
                for root, part in zip(roots, self._parts, strict=True)
            ]
            matrix = np.concatenate(scaled).T
        return matrix

    def solve(self, right: Matrix) -> Matrix:
        return self.covariance @ right

    def gram_times(self, right: Matrix) -> Matrix:
        return self.gram @ right

    def precisions(self) -> list[Floats]:
        return [
            diagonal_blocks(self.gram[part, part], q, (part.stop - part.start) // q)
            - self.spread(self.gram[part], q)
            for part, q in zip(self._parts, self.widths, strict=True)
        ]

    def spread(self, rows: Matrix, q: int) -> Floats:
        # YM is dense even where Y is sparse, so it is formed a few groups at a time.
        position = np.arange(rows.shape[0]).reshape(q, -1)
        step = max(1, _CHUNK // (q * self.size))
        if step >= position.shape[1]:
            return _row_products(dense(rows), rows @ self.covariance, q)
        chunks = (position[:, g : g + step].ravel() for g in range(0, position.shape[1], step))
        return np.concatenate([self.spread(rows[chunk], q) for chunk in chunks], axis=2)


def diagonal_blocks(matrix: Matrix, q: int, n_groups: int) -> Floats:
    """Each group's (q, q) block from the factor in the top left corner of a symmetric matrix."""
    blocks = np.empty((q, q, n_groups))
    for lag in range(q):
        diagonal = matrix.diagonal(lag * n_groups)
        for a in range(q - lag):
            blocks[a, a + lag] = blocks[a + lag, a] = diagonal[a * n_groups : (a + 1) * n_groups]
    return blocks


def _block_product(blocks: Floats, right: Matrix) -> Matrix:
    q, _, n_groups = blocks.shape
    if isinstance(right, np.ndarray):
        if q == 1:
            return (right.T * blocks[0, 0]).T
        columns = right.T.reshape(-1, q, n_groups)
        return np.einsum("abg,mbg->mag", blocks, columns).reshape(right.T.shape).T
    size = q * n_groups
    indices = np.tile(np.arange(size, dtype=np.int32).reshape(q, n_groups).T.ravel(), q)
    starts = np.arange(0, (size + 1) * q, q, dtype=np.int32)
    entries = blocks.transpose(0, 2, 1).ravel()
    return sparse.csr_array((entries, indices, starts), shape=(size, size)) @ right


def _row_products(left: Matrix, right: Matrix, q: int) -> Floats:
    n_groups = left.shape[0] // q
    if isinstance(left, np.ndarray):
        shape = (q, n_groups, -1)
        blocks: Floats = np.einsum("agm,bgm->abg", left.reshape(shape), right.reshape(shape))
        return blocks
    left, right = left.tocsr(), right.tocsr()
    parts = [slice(a * n_groups, (a + 1) * n_groups) for a in range(q)]
    return np.array([[(left[a] * right[b]).sum(axis=1) for b in parts] for a in parts])
