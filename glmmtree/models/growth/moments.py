"""What the likelihood needs of a set of subjects: sums over their blocks of T responses.

The moments of B sets in P patterns are (F, P, B), and the first of the F is the count. A block's c
columns W = (X, y) become residuals r when multiplied by the contrast (-β, 1), (c, B).
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from glmmtree.arrays import Floats


@dataclass(frozen=True)
class OwnDesigns:
    """Each block has its own X, so the moments hold wₜwₛ' for all pairs of responses."""

    t: int
    c: int

    def of(self, blocks: Floats) -> Floats:
        """(T, c, n) gives (F, n)."""
        products = blocks[:, None, :, None] * blocks[:, None]
        return np.vstack([np.ones(blocks.shape[2]), products.reshape(-1, blocks.shape[2])])

    def gram(self, moments: Floats, precision: Floats) -> Floats:
        """Σ W'V⁻¹W, (c, c, B)."""
        gram: Floats = np.einsum("tspb,tscdpb->cdb", precision, self._products(moments))
        return gram

    def spread(self, moments: Floats, contrast: Floats) -> Floats:
        """Σ rr', (T, T, P, B)."""
        outer = contrast[:, None] * contrast
        spread: Floats = np.einsum("tscdpb,cdb->tspb", self._products(moments), outer)
        return spread

    def _products(self, moments: Floats) -> Floats:
        return moments[1:].reshape(self.t, self.t, self.c, self.c, *moments.shape[1:])


@dataclass(frozen=True)
class SharedDesign:
    """All blocks have the same X', (c - 1, T), so the moments hold only y and yy'."""

    fixed: Floats

    def of(self, blocks: Floats) -> Floats:
        """(T, c, n) gives (F, n)."""
        y = blocks[:, -1]
        return np.vstack([np.ones(y.shape[1]), y, (y[:, None] * y).reshape(-1, y.shape[1])])

    def gram(self, moments: Floats, precision: Floats) -> Floats:
        """Σ W'V⁻¹W, (c, c, B)."""
        counts, sums, squares = self._parts(moments)
        x = self.fixed
        gram = np.empty((len(x) + 1, len(x) + 1, counts.shape[1]))
        gram[:-1, :-1] = x @ (x @ np.einsum("tspb,pb->tsb", precision, counts)).swapaxes(0, 1)
        gram[:-1, -1] = gram[-1, :-1] = x @ np.einsum("tspb,spb->tb", precision, sums)
        gram[-1, -1] = np.einsum("tspb,tspb->b", precision, squares)
        return gram

    def spread(self, moments: Floats, contrast: Floats) -> Floats:
        """Σ rr', (T, T, P, B), wherever V⁻¹ is not 0."""
        counts, sums, squares = self._parts(moments)
        shift = (self.fixed.T @ contrast[:-1])[:, None]
        spread: Floats = shift[:, None] * (sums + counts * shift)
        spread += sums[:, None] * shift
        spread += squares
        return spread

    def _parts(self, moments: Floats) -> tuple[Floats, Floats, Floats]:
        t = self.fixed.shape[1]
        return moments[0], moments[1 : 1 + t], moments[1 + t :].reshape(t, t, *moments.shape[1:])


@dataclass(frozen=True)
class Individuals:
    """Each of n subjects is a pattern, and the last pattern has all their blocks of one response.

    The cross-products are then the same in every set, and the counts are the only moments.

    Attributes
    ----------
    products : (c², T²(n + 1))
        wₜwₛ' for each subject's block of T responses, and 0 for the last pattern.
    rest : (c², n)
        ww' summed over each subject's other blocks.
    """

    t: int
    c: int
    products: Floats
    rest: Floats

    def gram(self, moments: Floats, precision: Floats) -> Floats:
        """Σ W'V⁻¹W, (c, c, B). V⁻¹ is 0 for the subjects that a set lacks."""
        gram = self.products @ precision.reshape(-1, moments.shape[2])
        gram += self.rest @ moments[0, :-1] * precision[0, 0, -1]
        return gram.reshape(self.c, self.c, -1)

    def spread(self, moments: Floats, contrast: Floats) -> Floats:
        """Σ rr', (T, T, P, B), wherever V⁻¹ is not 0."""
        outer = (contrast[:, None] * contrast).reshape(self.c**2, -1)
        spread: Floats = (self.products.T @ outer).reshape(self.t, self.t, *moments.shape[1:])
        spread[0, 0, -1] = (self.rest @ moments[0, :-1] * outer).sum(axis=0)
        return spread


Design: TypeAlias = OwnDesigns | SharedDesign | Individuals
