"""The correction of the model's variance by the scores' observed spread.

If a variable is unrelated to the outcome, the side d of a cut is a random draw with
Cov(d_a, d_b) ∝ γ₀[a = b] + Σ_f γ_f[a and b share a group of f]. Whatever the outcome's true
covariance, the score then has variance ∝ Σ_f γ_f Σ_g U_g U_g'. Comparing that with the model's
expectation of the same sum keeps the tests valid when the random part is misspecified.
"""

from functools import cached_property

import numpy as np

from glmmtree.arrays import Floats, Ints, renumber
from glmmtree.partition.marginal.units import Units


class Scaling:
    """For `units` that lie within the groups of some factors, whose codes are `around`."""

    def __init__(self, units: Units, around: list[Ints]) -> None:
        self._size = size = len(units)
        self._around = [codes for codes in around if 0 < codes.max() < size - 1]
        counts = [int(codes.max()) + 1 for codes in self._around]
        moments = [units.second_moments(None, size)]
        moments += [units.second_moments(c, n) for c, n in zip(self._around, counts, strict=True)]
        self._observed, self._expected = np.array(moments).transpose(1, 0, 2, 3)
        self._df = np.array([size, *counts]) - 1.0
        # The number of ordered pairs of units that share a group of both factors.
        self._pairs = np.full((len(moments), len(moments)), float(size))
        for f, first in enumerate(self._around):
            for g, second in enumerate(self._around[: f + 1]):
                cells = (
                    first
                    if f == g
                    else renumber(first * counts[g] + second, counts[f] * counts[g])[0]
                )
                self._pairs[f + 1, g + 1] = self._pairs[g + 1, f + 1] = (
                    np.bincount(cells) ** 2
                ).sum()

    @cached_property
    def _independent(self) -> tuple[Floats, Floats, Floats]:
        """The one correction (m = 1) that serves all variables when no factor joins the units."""
        return self._correct(np.ones((1, 1)))

    def for_ordered(self, values: Floats, ranked: Floats) -> tuple[Floats, Floats, Floats]:
        """`for_levels` on the halves of m variables, (m, G); `ranked` has them sorted."""
        if not self._around:
            return self._independent
        middle = ranked[:, [self._size // 2]]
        upper = np.where(middle == ranked[:, :1], values > middle, values >= middle)
        return self.for_levels(upper.astype(np.intp))

    def for_levels(self, codes: Ints) -> tuple[Floats, Floats, Floats]:
        """The correction for m categorical variables, (m, G).

        Returns
        -------
        rescale : (m, r, r)
            Gives the scores the spread that the model expects; NaN if theirs is singular.
        df : (m,)
            Satterthwaite's degrees of freedom for the observed spread.
        roughness : (m,)
            One unit's step in the score process, relative to independent units'.
        """
        if not self._around:
            return self._independent
        agreement = np.array([self._agreement(row) for row in codes])
        gamma = np.maximum(np.linalg.lstsq(self._pairs, agreement.T, rcond=None)[0].T, 0)
        return self._correct(gamma / gamma.sum(axis=1, keepdims=True))

    def _agreement(self, codes: Ints) -> list[float]:
        """Σ (d_a - p)'(d_b - p) over the pairs that share a group, for level indicators d."""
        shares = np.bincount(codes) / self._size
        chance = float(shares @ shares)
        sums = [self._size * (1 - chance)]
        for groups in self._around:
            sizes = np.bincount(groups)
            cells = renumber(groups * len(shares) + codes, len(sizes) * len(shares))[0]
            expected = 2 * sizes.take(groups) @ shares.take(codes) - chance * (sizes @ sizes)
            sums.append(float((np.bincount(cells) ** 2).sum() - expected))
        return sums

    def _correct(self, gamma: Floats) -> tuple[Floats, Floats, Floats]:
        observed, expected = (
            np.einsum("mf,fab->mab", gamma, s) for s in (self._observed, self._expected)
        )
        r = observed.shape[1]
        sound = np.ones(len(gamma), bool)
        for matrix in (observed, expected):
            values = np.linalg.eigvalsh(np.nan_to_num(matrix))
            sound &= values[:, 0] > 1e-11 * values[:, -1]
        observed[~sound] = expected[~sound] = np.eye(r)
        whiten = np.linalg.inv(np.linalg.cholesky(observed))
        rescale = np.where(sound[:, None, None], np.linalg.cholesky(expected) @ whiten, np.nan)
        sizes = np.einsum("mca,fab,mcb->mf", whiten, self._observed, whiten) / r
        df = 1 / ((gamma * sizes) ** 2 / self._df).sum(axis=1)
        return rescale, np.minimum(df, self._df[0]), sizes[:, 0]
