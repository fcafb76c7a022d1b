"""Sparse design matrices, held as blocks in which every row belongs to one level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from glmmtree.arrays import Floats, Ints, consecutive, group_sums, renumber

#: A dense array or a SciPy sparse array: the solver uses only what the two have in common.
Matrix: TypeAlias = Any
# Entries up to which one dense product replaces a pass over each column. Without that, a Gamma tree
# takes about 6% longer.
_SMALL = 2**14


@dataclass(frozen=True)
class Block:
    """The c columns `values`, (c, n), repeated for each level of `codes`, (n,).

    Column j of level g has position ``j * n_levels + g``.
    """

    codes: Ints
    values: Floats
    n_levels: int

    @property
    def size(self) -> int:
        return len(self.values) * self.n_levels

    def times(self, coefficients: Floats) -> Floats:
        """The linear predictor, (n,), of `size` coefficients."""
        eta: Floats
        if self.n_levels == 1:
            eta = coefficients.ravel() @ self.values
        elif len(self.values) == 1:
            eta = coefficients.take(self.codes) * self.values[0]
        else:
            by_row = coefficients.reshape(-1, self.n_levels).take(self.codes, axis=1)
            eta = np.einsum("cn,cn->n", by_row, self.values)
        return eta

    def sums(self, rows: Floats) -> Floats:
        """The transpose times `rows`, (n,), as (c, n_levels)."""
        if self.n_levels == 1:
            return self.values @ rows[:, None]
        return group_sums(self.values * rows, self.codes, self.n_levels)

    def gram(self, weights: Floats) -> Floats:
        """Each level's weighted cross-products, (c, c, n_levels)."""
        c = len(self.values)
        if c == 1:
            return self.sums(self.values[0] * weights)[None]
        gram = np.empty((c, c, self.n_levels))
        for j, column in enumerate(self.values):
            products = self.values[: j + 1] * (column * weights)
            gram[j, : j + 1] = gram[: j + 1, j] = group_sums(products, self.codes, self.n_levels)
        return gram

    def cross(self, other: "Block", weights: Floats) -> Floats:
        """The dense weighted cross-products with another block, (size, other.size)."""
        if self.n_levels == other.n_levels == 1:
            return (self.values * weights) @ other.values.T
        if self.n_levels == len(other.values) == 1:
            return group_sums(self.values * (other.values * weights), other.codes, other.n_levels)
        cells = self.codes * other.n_levels + other.codes
        shape = (len(other.values), self.n_levels, other.n_levels)
        parts = [
            group_sums(other.values * (column * weights), cells, shape[1] * shape[2])
            .reshape(shape)
            .transpose(1, 0, 2)
            .reshape(self.n_levels, other.size)
            for column in self.values
        ]
        return np.concatenate(parts)


@dataclass(frozen=True)
class Factor(Block):
    """A grouping factor's random effects. `terms` has the widths of its uncorrelated terms."""

    terms: tuple[int, ...]

    def take(self, rows: Ints) -> "Factor":
        """The factor on some rows, with the levels that are left numbered anew."""
        codes, present = renumber(self.codes.take(rows), self.n_levels)
        return Factor(codes, self.values.take(rows, axis=1), len(present), self.terms)


class Columns:
    """Blocks side by side: one design matrix of n rows and `size` columns."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.slices = consecutive(block.size for block in blocks)
        self.size = self.slices[-1].stop if blocks else 0
        self.is_small = bool(blocks) and self.size * len(blocks[0].codes) <= _SMALL

    def times(self, coefficients: Floats) -> Floats:
        """The linear predictor, (n,)."""
        if self.is_small:
            return coefficients @ self.array
        total = self.blocks[0].times(coefficients[self.slices[0]])
        for block, part in zip(self.blocks[1:], self.slices[1:], strict=True):
            total += block.times(coefficients[part])
        return total

    def sums(self, rows: Floats) -> Floats:
        """The transpose times `rows`, (size,)."""
        if self.is_small:
            return self.array @ rows
        if len(self.blocks) == 1:
            return self.blocks[0].sums(rows).ravel()
        return np.concatenate([block.sums(rows).ravel() for block in self.blocks])

    @cached_property
    def array(self) -> Floats:
        """The same as a dense array, (size, n)."""
        spread = (
            b.values[:, None] * (b.codes == np.arange(b.n_levels)[:, None]) for b in self.blocks
        )
        return np.concatenate([part.reshape(-1, part.shape[2]) for part in spread])

    @cached_property
    def matrix(self) -> Matrix:
        """The same as a SciPy sparse array."""
        positions = [
            (part.start + j * block.n_levels + block.codes).astype(np.int32)
            for block, part in zip(self.blocks, self.slices, strict=True)
            for j in range(len(block.values))
        ]
        n, width = len(positions[0]), len(positions)
        values = np.concatenate([block.values.T for block in self.blocks], axis=1).ravel()
        starts = np.arange(0, (n + 1) * width, width, dtype=np.int32)
        indices = np.stack(positions, axis=1).ravel()
        return sparse.csr_array((values, indices, starts), shape=(n, self.size))

    def cross(self, other: "Columns", weights: Floats) -> Floats:
        """The dense weighted cross-products with the one block in `other`, (size, other.size)."""
        if self.is_small and other.is_small:
            return (self.array * weights) @ other.array.T
        (single,) = other.blocks
        return np.concatenate([block.cross(single, weights) for block in self.blocks])

    def sparse_cross(self, other: "Columns", weights: Floats) -> Matrix:
        """The weighted cross-products with other columns, as a sparse array."""
        weighted = other.matrix.copy()
        weighted.data *= np.repeat(weights, weighted.indptr[1])
        return self.matrix.T.tocsr() @ weighted

    def gram(self, weights: Floats) -> Floats:
        """The dense weighted cross-products, (size, size)."""
        if self.is_small:
            return (self.array * weights) @ self.array.T
        gram = np.zeros((self.size, self.size))
        for i, (block, part) in enumerate(zip(self.blocks, self.slices, strict=True)):
            if block.n_levels == 1:
                gram[part, part] = block.cross(block, weights)
            else:
                position = np.arange(part.start, part.stop).reshape(-1, block.n_levels)
                gram[position[:, None], position] = block.gram(weights)
            for other, earlier in zip(self.blocks[:i], self.slices, strict=False):
                gram[part, earlier] = block.cross(other, weights)
                gram[earlier, part] = gram[part, earlier].T
        return gram


def dense(matrix: Matrix) -> Floats:
    """A matrix as a NumPy array."""
    result: Floats = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return result
