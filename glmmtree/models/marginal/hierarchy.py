"""The levels of a design: how its factors nest, and where each variable was measured."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Ints, is_constant_within
from glmmtree.mixed.blocks import Factor
from glmmtree.partition.sample import Variables
from glmmtree.partition.tree import ROWS


@dataclass(frozen=True)
class Hierarchy:
    """How the factors nest, and where each partitioning variable was measured.

    Attributes
    ----------
    inside : (f, f) nested tuples
        ``inside[a][b]`` if every group of factor a lies within one of factor b.
    by_fineness : tuple of int
        The factors, the one with most groups first.
    levels : (m,)
        Each variable's coarsest factor within which it is constant, or `ROWS`.
    """

    inside: tuple[tuple[bool, ...], ...]
    by_fineness: tuple[int, ...]
    levels: Ints

    @classmethod
    def of(cls, factors: Sequence[Factor], variables: Variables) -> "Hierarchy":
        def constant(values: np.ndarray, f: int) -> bool:
            return is_constant_within(values, factors[f].codes, factors[f].n_levels)

        order = sorted(range(len(factors)), key=lambda f: -factors[f].n_levels)
        inside = tuple(tuple(constant(b.codes, a) for b in factors) for a in range(len(factors)))
        levels = [next((f for f in order[::-1] if constant(v, f)), ROWS) for v in variables.values]
        return cls(inside, tuple(order), np.array(levels))

    def chain(self, level: int) -> tuple[int, ...]:
        """Nested factors, finest first, that include `level`."""
        chain = [] if level == ROWS else [level]
        for f in self.by_fineness:
            if f != level and all(self.inside[f][g] or self.inside[g][f] for g in chain):
                chain.append(f)
        return tuple(sorted(chain, key=self.by_fineness.index))

    def around(self, level: int) -> list[int]:
        """The other factors whose groups hold whole units of this level."""
        return [
            f for f in self.by_fineness if level == ROWS or (f != level and self.inside[level][f])
        ]
