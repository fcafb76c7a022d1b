"""The error of a prediction for one row: of its mean, and of a new observation."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtri

from glmmtree.algorithms.growth_trees import occasions
from glmmtree.algorithms.problem import Problem, fixed_predictor, random_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.inference.averages import normal_nodes
from glmmtree.mixed import families
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.families import Family
from glmmtree.mixed.residuals import Noise
from glmmtree.mixed.system import Layout, System

#: SciPy's distribution for a family, from its module, the mean and the dispersion.
_DISTRIBUTIONS: dict[type[Family], Callable[[Any, Floats, Floats], Any]] = {
    families.Gaussian: lambda stats, mu, phi: stats.norm(mu, phi**0.5),
    families.Poisson: lambda stats, mu, phi: stats.poisson(mu),
    families.NegativeBinomial: lambda stats, mu, phi: stats.nbinom(1 / phi, 1 / (1 + mu * phi)),
    families.Gamma: lambda stats, mu, phi: stats.gamma(1 / phi, scale=mu * phi),
    families.InverseGaussian: lambda stats, mu, phi: stats.invgauss(mu * phi, scale=1 / phi),
    families.Beta: lambda stats, mu, phi: stats.beta(mu / phi, (1 - mu) / phi),
}


class Modes:
    """The error of the predicted random effects (Henderson, 1975).

    Given β it has the conditional covariance. But the modes make up for much of any error in β, so
    a known group's mean is often surer than the population's.
    """

    def __init__(self, problem: Problem, estimates: Estimates, leaf: Ints, n_leaves: int) -> None:
        self._estimates, self._system = estimates, None
        noise, p = _noise(problem, estimates, leaf), len(estimates.fixed)
        layout = Layout(problem.factors, series=noise.series)
        if estimates.leaf_variances is None:
            roots = [_root(each.covariance) for each in estimates.random]
            self._system = System(layout, layout.gram_under(noise), roots)
        self._gains = [np.zeros((*each.modes.shape, p)) for each in estimates.random]
        columns = (x * (leaf == j) for j in range(n_leaves) for x in problem.local)
        for j, x in enumerate(chain(columns, problem.shared)):
            right = layout.columns.sums(noise.times(x))
            if self._system:
                moves = layout.by_factor(self._system.solve(right)[0])
            else:
                variances = estimates.random[0].variances
                moves = [np.einsum("abg,bg->ag", variances, *layout.by_factor(right))]
            for gain, move in zip(self._gains, moves, strict=True):
                gain[:, :, j] = move

    def gradient(self, seen: Sequence[Factor]) -> Floats:
        """-∂(z'b)/∂β for some rows, (n, p)."""
        pairs = zip(seen, self._gains, strict=True)
        return np.asarray(sum(np.einsum("qn,qnp->np", f.values, g[:, f.codes]) for f, g in pairs))

    def variance(self, seen: Sequence[Factor]) -> Floats:
        """That of z'b given β, (n,)."""
        if self._system is None:
            return separate_variance(self._estimates, seen)
        return self._system.variances(seen)


def separate_variance(estimates: Estimates, seen: Sequence[Factor]) -> Floats:
    """The sum of the factors' conditional variances of z'b, which needs no training rows."""
    parts = (
        np.einsum("an,abn,bn->n", factor.values, each.variances[:, :, factor.codes], factor.values)
        for factor, each in zip(seen, estimates.random, strict=True)
    )
    return np.asarray(sum(parts))


def _noise(problem: Problem, estimates: Estimates, leaf: Ints) -> Noise:
    """The training rows' residual covariance, or that of their working residuals."""
    weights = problem.outcome.weights
    if own := estimates.leaf_variances:
        occasion = occasions(problem)[0] if own.residual.shape[1] > 1 else 0
        weights = np.nan_to_num(1 / own.residual[leaf, occasion])
        if own.autocorrelation is None or problem.structure is None:
            return Noise(weights)
        return problem.structure.in_leaves(estimates, leaf).noise(weights)
    if structure := problem.structure_at(estimates):
        return structure.noise(weights / estimates.dispersion)
    if problem.family.is_linear:
        return Noise(weights / estimates.dispersion)
    eta = fixed_predictor(estimates.fixed, problem.local, problem.shared, leaf)
    eta += problem.offset + random_predictor(problem, estimates)
    family = problem.family.fitted(estimates)
    return Noise(family.derivatives(problem.outcome, eta, estimates.dispersion).expected)


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def bounded_mean(family: Family, eta: Floats) -> Floats:
    """μ, at the end of its range where η is beyond that."""
    low, high = family.ranges.get(family.link, (0 if family.link == "sqrt" else -np.inf, np.inf))
    with np.errstate(all="ignore"):
        return family.mean(np.clip(eta, low + 1e-30, high))


def observation_bounds(
    family: Family, eta: Floats, sd: Floats, phi: Floats, level: float
) -> tuple[Floats, Floats]:
    """The central interval of an observation whose η is normal, by bisection. Counts are whole."""
    from scipy import stats  # slow to import

    zeros = 0.0
    if isinstance(family, families.ZeroInflated):
        (zeros,), family = family.own, family.counts
    if type(family) not in _DISTRIBUTIONS:
        raise GLMMTreeError(
            f"interval='prediction' is not available for {family}. Use interval='confidence' for "
            "the probability or the mean."
        )

    def given(nodes: Floats) -> Any:
        mu = bounded_mean(family, eta + nodes[:, None] * sd)
        return _DISTRIBUTIONS[type(family)](stats, mu, np.maximum(phi, 1e-10))

    tail, (nodes, weights) = (1 - level) / 2, normal_nodes(0.15, 4.5)
    mixture, extremes = given(nodes), given(ndtri(tail / 2) * np.array([-1, 1]))
    ends = []
    for share in (tail, 1 - tail):
        low = extremes.ppf(tail / 2).min(axis=0) * (zeros == 0) - family.is_discrete
        high = extremes.ppf(1 - tail / 2).max(axis=0)
        for _ in range(200):
            if not (high - low > 1e-6 * np.abs(high) + family.is_discrete).any():
                break
            middle = np.floor((low + high) / 2) if family.is_discrete else (low + high) / 2
            reached = zeros * (middle >= 0) + (1 - zeros) * weights @ mixture.cdf(middle) >= share
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        ends.append(high)
    return ends[0], ends[1]
