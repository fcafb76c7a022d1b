"""The fixed effects of a tree, as a sparse orthonormal design."""

import numpy as np

from glmmtree.arrays import Floats, Ints, group_rows, is_aliased, orthonormalise
from glmmtree.mixed.blocks import Block, Columns
from glmmtree.mixed.estimates import Factored


class FixedDesign:
    """Leaf-specific columns X and global columns W, turned into F with F' diag(w) F = I.

    The engines work on F, so the scale and origin of the user's columns cannot harm them.
    An aliased column becomes a column of zeros.

    Parameters
    ----------
    local : (k, n)
    shared : (g, n)
    leaf : (n,)
        Each row's leaf, from 0 to ``n_leaves - 1``.
    weights : (n,)

    Attributes
    ----------
    columns : Columns
        F, with p = n_leaves·k + g columns.
    free : (p,)
        Which of F's columns are not aliased.
    log_scale : float
        log det of the original columns' cross-products, which REML's constant needs.
    """

    def __init__(
        self, local: Floats, shared: Floats, leaf: Ints, n_leaves: int, weights: Floats
    ) -> None:
        k, root = len(local), np.sqrt(weights)
        p = n_leaves * k + len(shared)
        # Rows of the transform follow the user (leaf by leaf); its columns follow `Block`.
        self._transform, self._known = np.zeros((p, p)), np.zeros(p, bool)
        self.free = np.zeros(p, bool)
        self._pivots: list[float] = []
        weighted, values = local * root, np.zeros(local.shape)
        for j, rows in enumerate(group_rows(leaf, n_leaves)):
            basis, transform, kept = orthonormalise(weighted.take(rows, axis=1))
            values[: len(kept), rows] = basis
            position = slice(j, j + len(kept) * n_leaves, n_leaves)
            self._record(slice(j * k, (j + 1) * k), position, transform, kept)
        blocks = [Block(leaf, values / root, n_leaves)] if k else []
        if len(shared):
            values = self._add_shared(shared * root, Block(leaf, values, n_leaves))
            blocks.append(Block(np.zeros_like(leaf), values / root, 1))
        self.columns = Columns(blocks)
        self.log_scale = -2 * float(np.log(self._pivots).sum())

    def _record(self, rows: slice, position: slice, transform: Floats, kept: list[int]) -> None:
        self._transform[rows, position] = transform
        self._known[rows][kept] = self.free[position] = True
        self._pivots += [transform.item(row, column) for column, row in enumerate(kept)]

    def _add_shared(self, shared: Floats, leaves: Block) -> Floats:
        """Orthonormalise what the leaves' columns leave of the global ones."""
        explained, left = np.zeros((leaves.size, len(shared))), shared.copy()
        for j, column in enumerate(left):
            for _ in range(2):  # the second pass restores the digits that the first one cancels
                coefficients = leaves.sums(column).ravel()
                column -= leaves.times(coefficients)
                explained[:, j] += coefficients
            if is_aliased(column @ column, shared[j].var() * len(column), shared[j] @ shared[j]):
                column[:] = 0
        basis, transform, kept = orthonormalise(left)
        local, position = slice(leaves.size), slice(leaves.size, leaves.size + len(kept))
        self._record(slice(leaves.size, None), position, transform, kept)
        self._transform[local, position] = -self._transform[local, local] @ explained @ transform
        return np.concatenate([basis, np.zeros((len(shared) - len(kept), shared.shape[1]))])

    def factored(self, covariance: Floats) -> Factored:
        """The covariance of the user's coefficients, from that of those on F."""
        return Factored(self._transform, covariance)

    def restore(self, beta: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """Coefficients on F, and their covariance, for the user's columns; NaN where aliased."""
        unknown = np.where(self._known, 0, np.nan)
        covariance = self._transform @ covariance @ self._transform.T
        return self._transform @ beta + unknown, covariance + unknown + unknown[:, None]
