"""A curve on some rows: its values, its gradient, and its average over the random effects."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.formula.parts import CurvePart
from glmmtree.formula.syntax import name
from glmmtree.models.nonlinear.arithmetic import Dual, differentiate

#: The functions that may wrap a whole curve, as in log(y) ~ log(curve), with their bases.
LOGARITHMS = {"log": np.e, "log2": 2.0, "log10": 10.0}
#: Gauss-Hermite points in each dimension, by the number of random parameters. More of those take
#: quasi-random points.
_POINTS, _SCATTERED = {1: 40, 2: 20, 3: 10, 4: 6}, 4096
_MIXTURE, _REACH, _HALVINGS = 2048, 8, 13  # for quantiles: points, residual SDs, and steps
_CELLS = 2**17  # rows times points evaluated at once
_FAINT = 1e-8  # the weight below which a point is left out
_UNDEFINED = 1e-3  # the largest share of subjects for whom the curve may have no value
_AGREEMENT = 0.05  # of two rules, as a share of the response's SD between subjects


@dataclass(frozen=True)
class GrowthCurve:
    """The function f(inputs, φ) of P parameters: the k that are a cell's own, then the shared.

    A cell is a leaf, or a level of `by`. The fixed effects run cell by cell, then the shared ones.
    """

    part: CurvePart

    @cached_property
    def random(self) -> Ints:
        """The positions of the q random parameters."""
        return np.array([self.part.parameters.index(each) for each in self.part.effects])

    def known(self, inputs: Floats) -> Mapping[str, Dual]:
        """The first rows of `inputs`, by their text."""
        return {e.text: Dual(x, {}) for e, x in zip(self.part.inputs, inputs, strict=False)}

    def _walk(self, inputs: Floats, phi: Floats, slopes: bool) -> Dual:
        parameters = {
            name(each).text: Dual(phi[j], {j: 1.0} if slopes else {})
            for j, each in enumerate(self.part.parameters)
        }
        with np.errstate(all="ignore"):
            return differentiate(self.part.expression, {**self.known(inputs), **parameters})

    def values(self, inputs: Floats, phi: Floats) -> Floats:
        """The curve, (..., n), for parameters (P, ..., n)."""
        return np.asarray(self._walk(inputs, phi, False).value)

    def gradient(self, inputs: Floats, phi: Floats) -> tuple[Floats, Floats]:
        """The curve and ∂f/∂φ, (P, ..., n)."""
        value, slopes = self._walk(inputs, phi, True)
        gradient = np.empty((len(phi), *value.shape))
        for j, slope in slopes.items():
            gradient[j] = slope
        return value, gradient

    def cells(self, inputs: Floats, leaf: Ints, n_leaves: int) -> tuple[Ints, int]:
        """Each row's cell, and how many there are. The levels of `by` follow the inputs."""
        levels = inputs[len(self.part.inputs) :]
        return (levels.argmax(axis=0), len(levels)) if len(levels) else (leaf, n_leaves)

    def n_cells(self, fixed: Floats) -> int:
        """How many cells some fixed effects are for."""
        return (len(fixed) - len(self.part.shared)) // len(self.part.own)

    def positions(self, n_cells: int) -> Ints:
        """Where each cell's parameters are among the fixed effects, (P, cells)."""
        k, g = len(self.part.own), len(self.part.shared)
        own = np.arange(n_cells * k).reshape(n_cells, k).T
        return np.vstack([own, np.tile(n_cells * k + np.arange(g)[:, None], n_cells)])

    def columns(self, inputs: Floats, gradient: Floats) -> tuple[Floats, Floats]:
        """A gradient as the node model's columns and the global ones."""
        levels, k = inputs[len(self.part.inputs) :], len(self.part.own)
        if not len(levels):
            return gradient[:k], gradient[k:]
        return np.vstack([*(gradient[:k] * level for level in levels), gradient[k:]]), gradient[:0]


@dataclass(frozen=True)
class Surface:
    """A fitted curve on n rows, as a function of their random effects.

    `typical`, (P, n), has their parameters at effects of 0. The effects' `covariance` is (q, q),
    and `noise` is the residual variance.
    """

    curve: GrowthCurve
    inputs: Floats
    typical: Floats
    covariance: Floats
    noise: float

    def parameters(self, effects: Floats) -> Floats:
        """(P, n), for effects (q, n)."""
        phi = self.typical.copy()
        phi[self.curve.random] += effects
        return phi

    def at(self, effects: Floats) -> Floats:
        """The curve, (n,)."""
        return self.curve.values(self.inputs, self.parameters(effects))

    def mean(self, effects: Floats, unseen: Bools) -> Floats:
        """The average over the effects that are `unseen`, (q, n)."""
        return self.averaged(effects, unseen)[0]

    def averaged(self, effects: Floats, unseen: Bools) -> tuple[Floats, Floats]:
        """The curve and its gradient, averaged. Both are NaN where two rules disagree.

        They do where some subjects' curves have a pole, so that no average exists.
        """
        phi = self.parameters(effects)
        if not unseen.any():
            return self.curve.gradient(self.inputs, phi)
        found, rough = (self._integral(phi, unseen, fewer) for fewer in (0, 1))
        variance = np.minimum(found[1] - found[0] ** 2, rough[1] - rough[0] ** 2)
        spread = np.sqrt(variance.clip(min=0) + self.noise)
        found[:, np.abs(found[0] - rough[0]) > _AGREEMENT * spread] = np.nan
        return found[0], found[2:]

    def _integral(self, phi: Floats, unseen: Bools, fewer: int) -> Floats:
        """Of the curve, its square and its gradient, (2 + P, n)."""
        nodes, weights = _rule(len(self.covariance), fewer)
        moves = (root_of(self.covariance) @ nodes)[:, :, None]
        total, size = np.empty((2 + len(phi), phi.shape[1])), max(_CELLS // len(weights), 1)
        for start in range(0, phi.shape[1], size):
            rows = slice(start, start + size)
            points = np.repeat(phi[:, None, rows], len(weights), axis=1)
            points[self.curve.random] += moves * unseen[:, None, rows]
            value, gradient = self.curve.gradient(self.inputs[:, rows], points)
            both = np.concatenate([[value, value**2], gradient])
            defined = np.isfinite(both).all(axis=0)
            share = weights @ defined
            share[share < 1 - _UNDEFINED] = np.nan
            total[:, rows] = weights @ np.where(defined, both, 0) / share
        return total


@dataclass(frozen=True)
class Spread:
    """How far subjects lie from `centre`, (n,), through the `effects` that are `unseen`, (q, n)."""

    surface: Surface
    effects: Floats
    unseen: Bools
    centre: Floats

    def shift(self, drawn: Floats) -> Floats:
        """For one value of those effects in each row."""
        return self.surface.at(np.where(self.unseen, drawn, self.effects)) - self.centre

    def quantiles(self, shares: Floats, noise: Floats) -> Floats:
        """With normal errors added, by bisection in a mixture of normal distributions."""
        surface, sd = self.surface, np.sqrt(noise)
        found = np.outer(ndtri(shares), sd)
        moves = (root_of(surface.covariance) @ _scattered(len(self.effects), _MIXTURE, 0))[
            ..., None
        ]
        phi, wanted = surface.parameters(self.effects), np.flatnonzero(self.unseen.any(axis=0))
        for start in range(0, len(wanted), _CELLS // _MIXTURE):
            rows = wanted[start : start + _CELLS // _MIXTURE]
            points = np.repeat(phi[:, None, rows], _MIXTURE, axis=1)
            points[surface.curve.random] += moves * self.unseen[:, None, rows]
            shifts = surface.curve.values(surface.inputs[:, rows], points) - self.centre[rows]
            for j, share in enumerate(shares):
                # The mixture's quantile lies within a few SDs of that of its centres.
                middle, step = np.quantile(shifts, share, axis=0), _REACH * sd[rows]
                for _ in range(_HALVINGS):
                    step = step / 2
                    below = ndtr((middle - shifts) / sd[rows]).mean(axis=0)
                    middle = middle + step * np.sign(share - below)
                found[j, rows] = middle
        return found


def root_of(covariance: Floats) -> Floats:
    """R with RR' = `covariance`, found from the correlations so that units do not matter."""
    sd = np.sqrt(covariance.diagonal())
    scale = np.where(sd > 0, sd, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return np.asarray(sd[:, None] * vectors * np.sqrt(values.clip(min=0)))


@cache
def _scattered(q: int, count: int, seed: int) -> Floats:
    """Quasi-random points, (q, count), of q independent standard normal variables."""
    from scipy.stats.qmc import Sobol  # scipy.stats is slow to import

    return np.asarray(ndtri(Sobol(q, seed=seed).random(count).T))


@cache
def _rule(q: int, fewer: int) -> tuple[Floats, Floats]:
    """Points, (q, m), and weights for q independent standard normal variables."""
    if q not in _POINTS:
        return _scattered(q, _SCATTERED, fewer), np.full(_SCATTERED, 1 / _SCATTERED)
    x, w = np.polynomial.hermite_e.hermegauss(_POINTS[q] - fewer)
    index = np.indices([len(x)] * q).reshape(q, -1)
    weights = (w / w.sum())[index].prod(axis=0)
    kept = weights > _FAINT
    return x[index[:, kept]], weights[kept] / weights[kept].sum()
