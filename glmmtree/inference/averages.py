"""Population averages: the mean response over the distribution of the random effects.

A row's random part is normal with variance v = Σ z'Σz over the factors, so however many effects
there are, the integral has one dimension.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums
from glmmtree.errors import GLMMTreeError
from glmmtree.families import Family
from glmmtree.families.links import logit_bounds
from glmmtree.inference.wald import Sampling, Targets
from glmmtree.mixed.blocks import Factor

_STEP = 1e-3  # of central differences, whose error is about its square
#: The trapezoidal rule's step in η, the SD from which it takes no more nodes, and its reach in SDs.
_NODE_STEP, _LARGEST_SD, _REACH = 0.6, 30, 7


class Warp(Protocol):
    """How η depends on the unseen effects of its one factor, where that is not linear."""

    def shift(self, drawn: Floats) -> Floats:
        """The change in η, (n,), for those effects, (q, n)."""

    def quantiles(self, shares: Floats, noise: Floats) -> Floats:
        """Of that change plus normal errors of variance `noise`, (n,): (shares, n)."""


@dataclass(frozen=True)
class Rows:
    """n rows at which a model was evaluated: their predictor η, and its gradients.

    Attributes
    ----------
    eta, leaf : (n,)
    local, shared : (k, n), (g, n)
        In the leaf's coefficients, and in the global ones.
    seen : tuple of Factor
        For each factor, in the random effects that η includes, with 0 for the others.
    unseen : tuple of (q, n)
        The same for the effects that are averaged over. It is empty if there are none.
    warp : Warp or None
        If `unseen` is only a linear approximation. `take` leaves it out.
    """

    eta: Floats
    local: Floats
    shared: Floats
    leaf: Ints
    seen: tuple[Factor, ...] = ()
    unseen: tuple[Floats, ...] = ()
    warp: Warp | None = None

    def take(self, rows: Ints) -> "Rows":
        return Rows(
            self.eta[rows],
            self.local[:, rows],
            self.shared[:, rows],
            self.leaf[rows],
            tuple(replace(f, codes=f.codes[rows], values=f.values[:, rows]) for f in self.seen),
            tuple(values[:, rows] for values in self.unseen),
        )


def random_variance(columns: Sequence[Floats], covariances: Sequence[Floats]) -> Floats:
    """Σ z'Σz over the factors, for columns (q, n) and covariances (..., q, q): (..., n)."""
    pairs = zip(columns, covariances, strict=False)
    return np.asarray(sum(((covariance @ z) * z).sum(axis=-2) for z, covariance in pairs), float)


def normal_nodes(step: float, reach: float) -> tuple[Floats, Floats]:
    """The trapezoidal rule for the standard normal distribution, out to ±`reach`."""
    half = np.ceil(reach / step)
    nodes = step * np.arange(-half, half + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


def normal_average(function: Callable[[Floats], Floats], eta: Floats, variance: Floats) -> Floats:
    """E f(η + b) for b ~ N(0, variance), where f is smooth and grows no faster than a power.

    The trapezoidal rule converges geometrically here (Trefethen & Weideman, 2014), and unlike
    Gauss-Hermite quadrature keeps its digits when a large variance makes f steep.
    """
    sd = np.sqrt(np.maximum(variance, 0))
    largest = np.nanmax(sd, initial=0)
    if largest == 0:
        return function(eta + sd)
    pairs = zip(*normal_nodes(_NODE_STEP / np.clip(largest, 1, _LARGEST_SD), _REACH), strict=True)
    return np.asarray(sum(weight * function(eta + node * sd) for node, weight in pairs))


def population_mean(family: Family, eta: Floats, variance: Floats) -> Floats:
    """E μ(η + b) for b ~ N(0, variance)."""
    if family.functions.has_pole and np.any(variance > 0):
        raise GLMMTreeError(
            f"Under the link '{family.link}' the population average does not exist, because random "
            "effects can make the mean infinite. Use the link scale, or fit with link='log'."
        )
    if family.link == "identity":
        return family.mean(np.where(np.isnan(variance), np.nan, eta))
    if family.link == "log":
        return family.mean(eta + variance / 2)
    return normal_average(family.mean, eta, variance)


def pooled(sampling: Sampling, rows: Rows, cell: Ints, weights: Floats, response: bool) -> Targets:
    """Weighted sums of the rows' population averages of the `response`, or else of their η.

    `cell`, (n,), numbers the sums from 0. The rows of a cell are in one leaf.
    """
    size, k = int(cell.max()) + 1, len(rows.local)
    value, slope, drift = rows.eta, weights, np.zeros((0, len(cell)))
    if response and not sampling.family.is_linear:
        value, slope, drift = linearised(sampling, value, rows.unseen)
        slope = slope * weights
    leaf = np.zeros(size, np.intp)
    leaf[cell] = rows.leaf
    local = np.zeros((size, sampling.n_leaves, k))
    local[np.arange(size), leaf] = group_sums(rows.local * slope, cell, size).T
    gradient = np.hstack([local.reshape(size, -1), group_sums(rows.shared * slope, cell, size).T])
    estimate = np.bincount(cell, value * weights, size).astype(float)
    return Targets(estimate, gradient, group_sums(drift * weights, cell, size).T)


def linearised(
    sampling: Sampling, eta: Floats, unseen: Sequence[Floats]
) -> tuple[Floats, Floats, Floats]:
    """The averages, their slopes in η, and their drift, (m, n)."""
    family = sampling.family
    variance = random_variance(unseen, [each.covariance for each in sampling.estimates.random])
    step = _STEP * (np.abs(eta) if family.functions.has_pole else 1)
    with np.errstate(all="ignore"):
        down, mean, up = (population_mean(family, eta + j * step, variance) for j in (-1, 0, 1))
    drift = np.zeros((0, len(eta)))
    if (unseen or family.own) and (found := sampling.sensitivity):
        # An average over a normal distribution obeys the heat equation: ∂/∂v = ½ ∂²/∂η².
        bend = (up - 2 * mean + down) / (2 * step**2)
        drift = np.zeros((len(found.own), 1)) + bend * random_variance(unseen, found.random)
        for move, changes in zip(_STEP * np.eye(len(family.own)), found.own.T, strict=True):
            moved = (replace(family, own=tuple(family.own + sign * move)) for sign in (1, -1))
            high, low = (population_mean(each, eta, variance) for each in moved)
            drift += np.outer(changes, (high - low) / (2 * _STEP))
    return mean, (up - down) / (2 * step), drift


def mean_bounds(family: Family, mean: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """Mean ± margin, taken on the scale of the logit or the log so that it stays in range."""
    low, high = family.mean_range
    if family.link == "identity" or low == -np.inf:
        return mean - margin, mean + margin
    width = high - low
    if np.isfinite(width):
        lower, upper = logit_bounds((mean - low) / width, margin / width)
        return low + width * lower, low + width * upper
    with np.errstate(all="ignore"):
        return mean * np.exp(-margin / mean), mean * np.exp(margin / mean)
