"""The inverse marginal covariance of a chain of nested factors, in sparse product form."""

from collections.abc import Sequence

import numpy as np

from glmmtree.arrays import Floats, group_sums, invert
from glmmtree.mixed.blocks import Block, Factor
from glmmtree.mixed.residuals import Noise


class Precision:
    """V⁻¹ = W - Σ_f F_f M_f F_f', by Woodbury's identity applied from the finest factor up.

    F_f is V⁻¹ZΛ under the finer factors alone. It is as sparse as Z, because they nest in f,
    and M_f = (I + Λ'Z'F_f)⁻¹ has a block for each group. Correlated residuals come first, as two
    factors of neighbouring rows; their series must lie within the finest factor's groups.

    Attributes
    ----------
    parts : list of Block
        Each F_f M_f^(1/2), so that V⁻¹ = W - Σ FF'.
    """

    def __init__(self, noise: Noise, factors: Sequence[Factor], roots: Sequence[Floats]) -> None:
        self.weights, self.parts = noise.as_factors()
        for factor, root in zip(factors, roots, strict=True):
            scaled = root.T @ factor.values
            solved = self.times(scaled)
            inner = outer_sums(scaled, solved, factor.codes, factor.n_levels)
            inner += np.eye(len(root))[:, :, None]
            half = _cholesky(invert(inner)[0]).take(factor.codes, axis=2)
            values = np.einsum("an,abn->bn", solved, half)
            self.parts.append(Block(factor.codes, values, factor.n_levels))

    def times(self, columns: Floats) -> Floats:
        """V⁻¹ times each of `columns`, (c, n)."""
        product = columns * self.weights
        for part in self.parts:
            sums = outer_sums(part.values, columns, part.codes, part.n_levels)
            product -= np.einsum("qn,qcn->cn", part.values, sums.take(part.codes, axis=2))
        return product


def outer_sums(a: Floats, b: Floats, codes: np.ndarray, n_groups: int) -> Floats:
    """Each group's sum of ab': (k, n) and (c, n) give (k, c, n_groups)."""
    return np.array([group_sums(row * b, codes, n_groups) for row in a])


def _cholesky(stack: Floats) -> Floats:
    """The lower factors of (q, q, count) positive definite matrices."""
    left, lower = stack.copy(), np.zeros_like(stack)
    for j in range(len(stack)):
        lower[j:, j] = left[j:, j] / np.sqrt(left[j, j])
        left -= lower[:, j, None] * lower[:, j]
    return lower
