"""New responses from a fitted model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded

from glmmtree.arrays import Floats, Ints
from glmmtree.families import Family
from glmmtree.mixed.blocks import Block
from glmmtree.mixed.residuals import Noise

_BATCH = 2**18  # values drawn at once, as SciPy takes long to set up a distribution


@dataclass(frozen=True)
class Population:
    """The distribution of the response on n rows.

    Attributes
    ----------
    eta : (n,)
        The predictor without the random effects that are to be drawn.
    factors, covariances
        Those effects' columns, and their covariance in each leaf, (L, q, q).
    dispersion, trials, leaf : (n,)
    noise
        The weights and correlations of normal residuals, whose variance is `dispersion` times R.
    shift
        If η is not linear in the one factor's effects: its change, (n,), for effects (q, n).
    """

    family: Family
    eta: Floats
    factors: tuple[Block, ...]
    covariances: tuple[Floats, ...]
    leaf: Ints
    dispersion: Floats
    trials: Floats
    noise: Noise
    shift: Callable[[Floats], Floats] | None = None

    @cached_property
    def loadings(self) -> tuple[Block, ...]:
        """Z times a root of the covariance: the columns of independent standard normal effects."""
        blocks = []
        for factor, covariance in zip(self.factors, self.covariances, strict=True):
            roots = _roots(np.nan_to_num(covariance)).take(self.leaf, axis=0)
            values = np.einsum("an,nab->bn", factor.values, roots)
            blocks.append(Block(factor.codes, values, factor.n_levels))
        return tuple(block for block in blocks if block.size)

    def draws(self, rng: np.random.Generator, count: int) -> Iterator[Floats]:
        """Some responses, each (n,); NaN where something about a row is not known."""
        size = max(_BATCH // max(len(self.eta), 1), 1)
        for start in range(0, count, size):
            yield from self._batch(rng, min(size, count - start))

    def _batch(self, rng: np.random.Generator, count: int) -> Floats:
        eta, phi = np.tile(self.eta, (count, 1)), np.maximum(self.dispersion, 0)
        y = np.full(eta.shape, np.nan)
        for i in range(count):
            if self.shift:
                factor, root = self.factors[0], _roots(self.covariances[0])[0]
                effects = root @ rng.standard_normal((len(root), factor.n_levels))
                eta[i] += self.shift(effects.take(factor.codes, axis=1))
            else:
                for block in self.loadings:
                    eta[i] += block.times(rng.standard_normal(block.size))
            if self.family.is_normal:
                y[i] = self.family.mean(eta[i]) + np.sqrt(phi) * _residuals(self.noise, rng)
        if not self.family.is_normal:
            eta, phi, trials = np.broadcast_arrays(eta, phi, self.trials)
            known = np.isfinite(eta + phi + trials)
            y[known] = self.family.draw(eta[known], phi[known], trials[known], rng)
        return y


def _roots(covariances: Floats) -> Floats:
    """A with AA' equal to each of (L, q, q), of which negative eigenvalues count as 0.

    It is the correlations that are decomposed, so that the effects' units do not matter.
    """
    sd = np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
    sd[sd == 0] = 1
    spread, axes = np.linalg.eigh(covariances / (sd[:, :, None] * sd[:, None, :]))
    symmetric = (axes * np.sqrt(spread.clip(min=0))[:, None, :]) @ axes.transpose(0, 2, 1)
    return np.asarray(sd[:, :, None] * symmetric)


def _residuals(noise: Noise, rng: np.random.Generator) -> Floats:
    """A draw with covariance R: the inverse of `Noise.whiten`, uᵢ = φᵢuₚ + √(1 - φᵢ²)zᵢ."""
    values = rng.standard_normal(len(noise.weights))
    if noise.series is not None and noise.lags is not None:
        order = noise.series.order
        lags = noise.lags.take(order)
        bands = np.array([np.ones_like(lags), -np.roll(lags, -1)])
        values[order] = solve_banded((1, 0), bands, values * np.sqrt(1 - lags**2))
    return np.asarray(values / np.sqrt(noise.weights))
