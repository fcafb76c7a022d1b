"""Henderson's mixed-model equations, solved by eliminating the largest factor first.

With T = [Z X] and weights W, the cross-products T'WT are formed once (`Layout.gram`). `System`
then factors them for any covariance without touching the rows. In this module V = W⁻¹ + ZΣZ'.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Floats, Ints, is_constant_within
from glmmtree.errors import GLMMTreeError
from glmmtree.mixed.blocks import Block, Columns, Factor, Matrix, dense
from glmmtree.mixed.elimination import BlockStep, DenseStep, diagonal_blocks
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.residuals import Noise, Series

# Below these sizes dense algebra beats the overhead of SciPy's sparse arrays. Chosen by trial.
_DENSE_FACTOR = 300
_DENSE_ENTRIES = 60_000
_DENSE_COLUMNS = 8
_CHUNK = 2**22  # the most entries of a temporary: 32 MB
_ROW_ENTRIES = 1000  # a guess at the most that one sparse row fills
MAX_CROSSED = 15_000  # their dense matrices then take about 10 GB


@dataclass(frozen=True)
class Gram:
    """T'WT in three parts: the first factor's (q, q, G) blocks, the rest, and the two crossed."""

    first: Floats
    cross: Matrix
    rest: Matrix


class Layout:
    """The order of elimination: a chain of nested factors, the others, then the fixed effects.

    `ridge` is the precision of a prior on the fixed effects. Correlated residuals tie the rows of a
    `series` together, so the chain then starts with a factor whose groups hold whole series.

    Attributes
    ----------
    order : list of int
        The position in `factors` of each factor, in the order of elimination.
    columns : Columns
        T, in that order.
    rest : Columns
        T without the first factor.
    """

    def __init__(
        self,
        factors: Sequence[Factor],
        fixed: FixedDesign | None = None,
        ridge: float = 0.0,
        series: Series | None = None,
    ) -> None:
        self.ridge = ridge
        by_size = sorted(range(len(factors)), key=lambda j: -factors[j].size)
        if series:
            by_size.sort(key=lambda j: not series.lies_within(factors[j].codes))
        chain, crossed = by_size[:1], []
        for j in by_size[1:]:
            inner, outer = factors[chain[-1]], factors[j]
            if outer.size > _DENSE_FACTOR and is_constant_within(
                outer.codes, inner.codes, inner.n_levels
            ):
                chain.append(j)
            else:
                crossed.append(j)
        count = sum(factors[j].size for j in crossed)
        if count > MAX_CROSSED:
            raise GLMMTreeError(
                f"The crossed grouping factors have {count:,} random effects besides the largest "
                f"factor's; the limit is {MAX_CROSSED:,}. Remove a random term or merge groups."
            )
        self.order, self.n_nested = chain + crossed, len(chain)
        self.factors = [factors[j] for j in self.order]
        blocks: list[Block] = [*self.factors, *(fixed.columns.blocks if fixed else ())]
        self.columns, self.rest = Columns(blocks), Columns(blocks[1:])
        self._first = Columns(blocks[:1])
        self.n_random = sum(factor.size for factor in factors)
        self.n_fixed = self.columns.size - self.n_random
        # A 1 on the diagonal holds an aliased coefficient at 0.
        self.diagonal = np.where(fixed.free, ridge, 1.0) if fixed else np.zeros(0)

    def gram(self, weights: Floats) -> Gram:
        """The cross-products under `weights`, (n,)."""
        first, rest = self.factors[0], self.rest
        if not rest.size:
            return Gram(first.gram(weights), np.zeros((first.size, 0)), np.zeros((0, 0)))
        others = rest.sparse_cross(rest, weights) if self.n_nested > 1 else rest.gram(weights)
        return Gram(first.gram(weights), self._cross(self._first, weights), others)

    def gram_under(self, noise: Noise) -> Gram:
        """T'R⁻¹T."""
        if noise.series is None:
            return self.gram(noise.weights)
        first, rest = self.factors[0], self.rest
        diagonal, beside = noise.bands
        pushed = Block(first.codes, noise.times(first.values), first.n_levels)
        own = np.array([pushed.sums(column) for column in first.values])
        if not rest.size:
            return Gram(own, np.zeros((first.size, 0)), np.zeros((0, 0)))
        before = noise.series.before
        earlier = [
            Block(b.codes.take(before), b.values.take(before, 1), b.n_levels) for b in rest.blocks
        ]
        if self.n_nested > 1:
            others = rest.sparse_cross(rest, diagonal)
            half = rest.sparse_cross(Columns(earlier), beside)
        else:
            others = rest.gram(diagonal)
            half = np.block([[a.cross(b, beside) for b in earlier] for a in rest.blocks])
        cross = self._cross(Columns([pushed]), np.ones(len(before)))
        return Gram(own, cross, others + half + half.T)

    def _cross(self, first: Columns, weights: Floats) -> Matrix:
        rest = self.rest
        # Global columns fill every row. With many of them, a sparse array takes twice as long.
        filled = sum(len(block.values) for block in rest.blocks)
        is_sparse = rest.size > max(_DENSE_COLUMNS, 2 * filled)
        if (is_sparse and first.size * rest.size > _DENSE_ENTRIES) or self.n_nested > 1:
            return first.sparse_cross(rest, weights)
        # The long axis lies along memory, where products with the first factor's blocks run.
        return rest.cross(first, weights).T

    def by_factor(self, vector: Floats) -> list[Floats]:
        """Cut a vector over T's columns into a (q, G) for each factor, in the caller's order."""
        pairs = zip(self.factors, self.columns.slices, strict=False)
        return self.reorder([vector[part].reshape(-1, factor.n_levels) for factor, part in pairs])

    def reorder(self, items: list[Floats]) -> list[Floats]:
        """Put one item per factor from the order of elimination into the caller's."""
        return [items[self.order.index(j)] for j in range(len(items))]


class System:
    """The equations factored for the relative covariance factors `roots`, a Λ for each factor.

    Raises `numpy.linalg.LinAlgError` if they are not positive definite.

    Attributes
    ----------
    log_det : float
        log det(Λ'Z'WZΛ + I).
    fixed : DenseStep or None
        The last step: its `gram` is X'V⁻¹X, with `covariance` and `log_det` to match.
    """

    def __init__(self, layout: Layout, gram: Gram, roots: Sequence[Floats]) -> None:
        self.layout = layout
        roots = [roots[j] for j in layout.order]
        self._steps: list[BlockStep | DenseStep] = []
        self._crosses: list[Matrix] = []
        self._gains: list[Matrix] = []
        rest = self._eliminate(BlockStep(gram.first, roots[0]), gram.cross, gram.rest)
        for j in range(1, layout.n_nested):
            factor = layout.factors[j]
            step = BlockStep(diagonal_blocks(rest, len(roots[j]), factor.n_levels), roots[j])
            rest = self._eliminate_corner(step, rest)
        rest = dense(rest)
        if sizes := [factor.size for factor in layout.factors[layout.n_nested :]]:
            corner = rest[: sum(sizes), : sum(sizes)]
            rest = self._eliminate_corner(DenseStep(corner, roots[layout.n_nested :], sizes), rest)
        self.log_det = sum(step.log_det for step in self._steps)
        self.fixed = None
        if layout.n_fixed:
            rest.flat[:: len(rest) + 1] += layout.diagonal
            self.fixed = DenseStep(rest, (), ())

    def _eliminate_corner(self, step: BlockStep | DenseStep, whole: Matrix) -> Matrix:
        size = step.size
        return self._eliminate(step, whole[:size, size:], whole[size:, size:])

    def _eliminate(self, step: BlockStep | DenseStep, cross: Matrix, rest: Matrix) -> Matrix:
        gain = step.solve(cross) if cross.shape[1] else cross
        self._steps.append(step)
        self._crosses.append(cross)
        self._gains.append(gain)
        if not cross.shape[1]:
            return rest
        update = cross.T @ gain
        return rest - (dense(update) if isinstance(rest, np.ndarray) else update)

    def solve(self, right: Floats) -> tuple[Floats, Floats]:
        """Solve for the right-hand side T'Wy.

        Returns
        -------
        effects : (layout.columns.size,)
            The conditional modes b, then β.
        duals : (layout.n_random,)
            a = Z'V⁻¹(y - Xβ). Then b = Σa, and the penalty b'Σ⁻¹b is a'b.
        """
        if not self.layout.rest.size:
            modes = self._steps[0].solve(right)
            return modes, right - self._steps[0].gram_times(modes)
        owns = []
        for step, gain in zip(self._steps, self._gains, strict=True):
            owns.append(right[: step.size])
            right = right[step.size :] - gain.T @ owns[-1]
        effects = self.fixed.solve(right) if self.fixed else right
        duals = []
        for step, cross, own in zip(
            self._steps[::-1], self._crosses[::-1], owns[::-1], strict=True
        ):
            own = own - cross @ effects
            modes = step.solve(own)
            duals.append(own - step.gram_times(modes))
            effects = np.concatenate([modes, effects])
        return effects, np.concatenate(duals[::-1])

    def _forward(self, rows: Matrix, start: int) -> Iterator[Matrix]:
        """Eliminate from the rows of a matrix: yield its part for each step, then the fixed."""
        for step, gain in zip(self._steps[start:], self._gains[start:], strict=True):
            own = rows[:, : step.size]
            yield own
            rows = rows[:, step.size :] - own @ gain
        yield rows

    def precisions(self, restricted: bool) -> tuple[list[Floats], list[Floats]]:
        """The derivative of the log determinant with respect to each factor's Σ.

        Returns
        -------
        by_group : list of (q, q, G)
            The diagonal blocks of Z'V⁻¹Z.
        totals : list of (q, q)
            Their sums, less the part that X explains if `restricted`.
        """
        by_group, totals = [], []
        for i, step in enumerate(self._steps):
            reduced = self._crosses[i]
            if reduced.shape[1] and (restricted or i + 1 < len(self._steps)):
                # Only its squares are used, so the sign is free to save a large temporary.
                reduced = step.gram_times(self._gains[i])
                reduced -= self._crosses[i]
            *parts, fixed_part = self._forward(reduced, i + 1)
            start = 0
            for blocks in step.precisions():
                q, _, n_groups = blocks.shape
                for later, part in zip(self._steps[i + 1 :], parts, strict=True):
                    blocks -= later.spread(part, q)
                total = blocks.sum(axis=2)
                if restricted and self.fixed:
                    ends = range(start, start + q * n_groups, n_groups)
                    rows = [fixed_part[end : end + n_groups] for end in ends]
                    total -= _traces(rows, self.fixed.covariance)
                start += q * n_groups
                by_group.append(blocks)
                totals.append(total)
        return self.layout.reorder(by_group), self.layout.reorder(totals)

    def leverages(self, restricted: bool, less: Ints | None = None) -> Floats:
        """Each row's conditional variance of z'b, or of z'b + x'β if `restricted`, (n,).

        With `less`, (n,), it is that of the difference from another row of the same first group.
        """
        first = self.layout.factors[0]
        steps = [*self._steps, self.fixed] if restricted and self.fixed else self._steps
        covariance = self._steps[0].covariance.take(first.codes, axis=2)
        values = first.values if less is None else first.values - first.values.take(less, axis=1)
        total: Floats = (covariance * values * values[:, None]).sum(axis=(0, 1))
        if len(steps) == 1:
            return total
        for rows, reduced in self._reduced_rows(less):
            for step, part in zip(steps[1:], self._forward(reduced, 1), strict=False):
                total[rows] += step.spread(part, 1)[0, 0]
        return total

    def _reduced_rows(self, less: Ints | None) -> Iterator[tuple[slice, Matrix]]:
        """T's rows, less the rows `less`, with the first factor eliminated; some at a time."""
        first, rest, gain = self.layout.factors[0], self.layout.rest, self._gains[0]
        small = rest.size <= _DENSE_COLUMNS or rest.size * len(first.codes) <= _DENSE_ENTRIES
        if small and isinstance(gain, np.ndarray):
            reduced = rest.array
            for part, column in zip(
                np.split(gain.T, len(first.values), 1), first.values, strict=True
            ):
                reduced = reduced - part.take(first.codes, axis=1) * column
            yield slice(None), (reduced if less is None else reduced - reduced.take(less, 1)).T
            return
        matrix = self.layout.columns.matrix
        chunk = max(1, _CHUNK // min(rest.size, _ROW_ENTRIES))
        matrix = matrix if less is None else matrix - matrix[less]
        for start in range(0, len(first.codes), chunk):
            rows = matrix[start : start + chunk]
            yield slice(start, start + chunk), rows[:, first.size :] - rows[:, : first.size] @ gain

    def variances(self, factors: Sequence[Factor]) -> Floats:
        """The conditional variance of z'b given β, for other rows of the same factors, (m,)."""
        matrix = Columns([factors[j] for j in self.layout.order]).matrix
        chunk, parts = max(1, _CHUNK // min(matrix.shape[1], _ROW_ENTRIES)), []
        for start in range(0, matrix.shape[0], chunk):
            pairs = zip(self._steps, self._forward(matrix[start : start + chunk], 0), strict=False)
            parts.append(sum(step.spread(part, 1)[0, 0] for step, part in pairs))
        return np.concatenate(parts)


def _traces(rows: list[Matrix], covariance: Floats) -> Floats:
    """tr(Y_a C Y_b') for each pair of the matrices Y."""
    traces = np.empty((len(rows), len(rows)))
    for a, left in enumerate(rows):
        for b, right in enumerate(rows[: a + 1]):
            traces[a, b] = traces[b, a] = np.vdot(dense(left.T @ right), covariance)
    return traces
