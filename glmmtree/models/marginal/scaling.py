"""The correction of the model's variance by the scores' observed spread.

If a variable is unrelated to the outcome, the side d of a cut is a random draw with
Cov(d_a, d_b) ∝ γ₀[a = b] + Σ_f γ_f[a and b share a group of f]. Whatever the outcome's true
covariance, the score then has variance ∝ Σ_f γ_f Σ_g U_g U_g'. Comparing that with the model's
expectation of the same sum keeps the tests valid when the random part is misspecified.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums, renumber
from glmmtree.models.marginal.unit_scores import UnitScores

_RIDGE = 1e-9  # lets two factors that group the units alike share their γ
_SINGULAR = 1e-11  # a spread's least eigenvalue over its largest


class Correction(NamedTuple):
    """For m variables.

    Attributes
    ----------
    rescale : (m, r, r)
        Gives the scores the spread that the model expects; NaN if theirs is singular.
    df : (m,)
        Satterthwaite's degrees of freedom for the observed spread.
    roughness : (m,)
        One unit's step in the score process, relative to independent units'.
    """

    rescale: Floats
    df: Floats
    roughness: Floats


class Scaling:
    """For `units` that lie within the groups of some factors, whose codes are `around`.

    The scores of the first `free` coefficients are left out, so r counts the others.
    """

    def __init__(self, units: UnitScores, around: list[Ints], free: int) -> None:
        self._size = size = len(units)
        self._around = [codes for codes in around if 0 < codes.max() < size - 1]
        counts = [int(codes.max()) + 1 for codes in self._around]
        moments = [units.second_moments(None, size)]
        moments += [units.second_moments(c, n) for c, n in zip(self._around, counts, strict=True)]
        # (1 + factors, observed or expected, r, r)
        self._moments = np.array(moments)[..., free:, free:]
        self._df = np.array([size, *counts]) - 1.0
        # The number of ordered pairs of units that share a group of both factors.
        self._pairs = np.full((len(moments), len(moments)), float(size))
        for f, first in enumerate(self._around):
            for g, second in enumerate(self._around[: f + 1]):
                cells = first
                if f != g:
                    cells = renumber(first * counts[g] + second, counts[f] * counts[g])[0]
                count = (np.bincount(cells) ** 2).sum()
                self._pairs[f + 1, g + 1] = self._pairs[g + 1, f + 1] = count

    @cached_property
    def _independent(self) -> Correction:
        """The one correction (m = 1) that serves all variables when no factor joins the units."""
        return self._correct(np.ones((1, 1)))

    def for_ordered(self, values: Floats, ranked: Floats) -> Correction:
        """For m variables, (m, G), each cut at its median; `ranked` has them sorted."""
        if not self._around:
            return self._independent
        middle = ranked[:, [self._size // 2]]
        upper = np.where(middle == ranked[:, :1], values > middle, values >= middle)
        centred = upper - upper.sum(axis=1, keepdims=True) / self._size
        sums = [centred, *(group_sums(centred, g, int(g.max()) + 1) for g in self._around)]
        return self._from_agreement(np.array([np.einsum("mg,mg->m", s, s) for s in sums]))

    def for_levels(self, codes: Ints) -> Correction:
        """For one categorical variable, (G,)."""
        if not self._around:
            return self._independent
        shares = np.bincount(codes) / self._size
        chance = float(shares @ shares)
        agreement = [self._size * (1 - chance)]
        for groups in self._around:
            sizes = np.bincount(groups)
            cells = renumber(groups * len(shares) + codes, len(sizes) * len(shares))[0]
            expected = 2 * sizes.take(groups) @ shares.take(codes) - chance * (sizes @ sizes)
            agreement.append(float((np.bincount(cells) ** 2).sum() - expected))
        return self._from_agreement(np.array(agreement)[:, None])

    def _from_agreement(self, agreement: Floats) -> Correction:
        """From Σ (d_a - p)'(d_b - p) over a = b, and over the pairs within each factor's groups."""
        pairs = self._pairs + _RIDGE * self._size * np.eye(len(self._pairs))
        gamma = np.maximum(np.linalg.solve(pairs, agreement).T, 0)
        return self._correct(gamma / gamma.sum(axis=1, keepdims=True))

    def _correct(self, gamma: Floats) -> Correction:
        rescale, whiten = rescaling(np.einsum("mf,fsab->smab", gamma, self._moments))
        sizes = np.einsum("mca,fab,mcb->mf", whiten, self._moments[:, 0], whiten) / whiten.shape[1]
        df = 1 / ((gamma * sizes) ** 2 / self._df).sum(axis=1)
        return Correction(rescale, np.minimum(df, self._df[0]), sizes[:, 0])


def rescaling(both: Floats) -> tuple[Floats, Floats]:
    """From the observed and expected spread, (2, m, r, r): the `rescale`, and a whitening.

    Many matrices turn the one spread into the other. With LL' the expected and O the observed,
    L(L⁻¹OL⁻ᵀ)^(-1/2)L⁻¹ is the one that does not depend on the order or coding of the terms.
    """
    values = np.linalg.eigvalsh(both)
    singular = (values[..., 0] <= _SINGULAR * values[..., -1]).any(axis=0)
    both[:, singular] = np.eye(both.shape[-1])
    observed, root = both[0], np.linalg.cholesky(both[1])
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ observed @ inverse.swapaxes(1, 2))
    whiten = (axes / np.sqrt(ratios)[:, None]) @ axes.swapaxes(1, 2) @ inverse
    rescale = root @ whiten
    rescale[singular] = np.nan
    return rescale, whiten
