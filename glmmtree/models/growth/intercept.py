"""The random-intercept model, whose profiled likelihood has one parameter: γ = τ²/σ².

With sᵢ the column sums of a subject's mᵢ rows of W = (X, y), σ²W'V⁻¹W is W'W less
Σ sᵢsᵢ'·γ/(1 + mᵢγ), and |V/σ²| = Π(1 + mᵢγ) (Demidenko, 2013, Mixed Models, section 2.4).
"""

from collections.abc import Callable
from functools import cached_property
from math import log, pi

import numpy as np

from glmmtree.arrays import Floats, group_sums, quadratic_forms
from glmmtree.models.growth.panel import GrowthEstimates, Panel, Standardised

_GRID = np.linspace(0, 1, 9)[:, None]
_WIDEST = 24.0  # log(1 + γ)
_ROUGH_ROUNDS, _FINE_ROUNDS = 9, 13  # they leave a spacing of 5e-5 and 2e-7 in log(1 + γ)
_SINGULAR_RATIO = 1e-6  # a γ that counts as 0. Chosen by trial


class RandomIntercept:
    """The model for one panel: REML for its estimates, and ML for any subsets of its subjects.

    Attributes
    ----------
    gram, outer : (c², n), (1 + c², n)
        Each subject's W'W; and 1 above ss'.
    size : (n,)
        Each subject's position in `sizes`, the distinct numbers of rows.
    """

    def __init__(self, panel: Panel) -> None:
        self.scaled = Standardised(panel)
        columns, n = self.scaled.columns, panel.n
        self._rows = np.bincount(panel.subject, minlength=n)
        self._sums = group_sums(columns, panel.subject, n)
        self.sizes, self.size = np.unique(self._rows, return_inverse=True)
        self.gram = panel.products(columns, columns).reshape(-1, n)
        self.outer = np.vstack([np.ones(n), (self._sums[:, None] * self._sums).reshape(-1, n)])
        self.total_gram = self.gram.sum(axis=1, keepdims=True)
        self.total_outer = group_sums(self.outer, self.size, len(self.sizes)).T[:, :, None]
        self._df = len(panel.y) - len(self.scaled.kept)

    def deviances(self, gram: Floats, outer: Floats) -> Floats:
        """-2 times the greatest log-likelihood of B sets, from sums (c², B) and (P, 1 + c², B)."""
        rows = self.sizes @ outer[:, 0]

        def profile(ratio: Floats) -> Floats:
            weighted, log_det = self._weighted(gram, outer, ratio)
            return rows * np.log(_residual(weighted / rows)) + log_det

        return _minimum(profile, _ROUGH_ROUNDS)[1] + rows * (1 + log(2 * pi * self.scaled.scale**2))

    def _weighted(self, gram: Floats, outer: Floats, ratio: Floats) -> tuple[Floats, Floats]:
        """σ²W'V⁻¹W, (c, c, G, B), and log|V/σ²|, (G, B), at G values of γ for each set."""
        c = len(self._sums)
        growth = 1 + self.sizes[:, None, None] * ratio
        weighted = gram[:, None] - np.einsum("pgb,pfb->fgb", ratio / growth, outer[:, 1:])
        log_det = (outer[:, :1] * np.log(growth)).sum(axis=0)
        return weighted.reshape(c, c, *log_det.shape), log_det

    def _restricted(self, ratio: Floats) -> Floats:
        weighted, log_det = self._weighted(self.total_gram, self.total_outer, ratio)
        log_det += np.linalg.slogdet(weighted[:-1, :-1].transpose(2, 3, 0, 1))[1]
        deviance: Floats = self._df * np.log(_residual(weighted) / self._df) + log_det
        return deviance

    @cached_property
    def _fit(self) -> tuple[float, float, Floats, Floats]:
        """By REML: γ, σ², (-β, 1) and X'V⁻¹X."""
        ratio = _minimum(self._restricted, _FINE_ROUNDS)[0][:, None]
        weighted = self._weighted(self.total_gram, self.total_outer, ratio)[0][:, :, 0, 0]
        contrast = np.append(-np.linalg.solve(weighted[:-1, :-1], weighted[:-1, -1]), 1)
        variance = float(weighted[-1] @ contrast) / self._df
        return float(ratio[0, 0]), variance, contrast, weighted[:-1, :-1] / variance

    @property
    def estimable(self) -> bool:
        """Whether the two variances can be told apart, and something is left for them."""
        several = len(self._rows) > 1 and self.sizes[-1] > 1
        return bool(several and self._df > 1 and not self.scaled.exact)

    def information(self) -> Floats:
        """Σ X'V⁻¹X, (r, r)."""
        return self._fit[3]

    def scores(self) -> Floats:
        """Each subject's X'V⁻¹(y - Xβ), (r, n)."""
        _, variance, contrast, _ = self._fit
        plain = contrast @ self.gram.reshape(len(contrast), len(contrast), -1)
        scores: Floats = (plain - self._sums * self._modes())[:-1] / variance
        return scores

    def _modes(self) -> Floats:
        ratio, _, contrast, _ = self._fit
        return contrast @ self._sums * ratio / (1 + self._rows * ratio)

    def estimates(self) -> GrowthEstimates:
        """In the user's units, with lme4's restricted log-likelihood."""
        ratio, variance, contrast, information = self._fit
        scaled = self.scaled
        variance *= scaled.scale**2
        deviance = float(self._restricted(np.array([[ratio]]))[0, 0])
        deviance += self._df * (1 + log(2 * pi * scaled.scale**2))
        deviance -= 2 * np.linalg.slogdet(scaled.transform[scaled.kept] / scaled.scale)[1]
        return GrowthEstimates(
            *scaled.restore(-contrast[:-1], np.asarray(np.linalg.inv(information), float)),
            covariance=np.array([[ratio * variance]]),
            residual=np.array([variance]),
            modes=self._modes()[None] * scaled.scale,
            variances=(variance * ratio / (1 + self._rows * ratio))[None, None],
            loglik=-deviance / 2,
            n_parameters=len(scaled.kept) + 2,
            converged=log(1 + ratio) < _WIDEST - 1,
            singular=ratio < _SINGULAR_RATIO,
        )


def _residual(weighted: Floats) -> Floats:
    """What the other columns leave of the last one's sum of squares: (c, c, G, B) gives (G, B)."""
    if len(weighted) == 1:
        return np.asarray(weighted[0, 0])
    left: Floats = weighted[-1, -1] - quadratic_forms(weighted[:-1, :-1], weighted[:-1, -1])
    return left


def _minimum(function: Callable[[Floats], Floats], rounds: int) -> tuple[Floats, Floats]:
    """The best γ ≥ 0 of B functions, and their values. Each round's grid is four times as fine.

    One pass evaluates a grid for all B, and it needs neither a start nor derivatives.
    """
    low, width = np.zeros(1), _WIDEST
    for _ in range(rounds):
        values = function(np.expm1(low + width * _GRID))
        values[~np.isfinite(values)] = np.inf
        best = low + width * _GRID[values.argmin(axis=0), 0]
        low, width = np.maximum(best - width / 8, 0), width / 4
    return np.expm1(best), values.min(axis=0)
