"""The error of a prediction for one row: of its mean, and of a new observation."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtri

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import EXACT_INTEGERS, Floats, Ints
from glmmtree.families import Family
from glmmtree.inference.averages import normal_nodes
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.residuals import Noise
from glmmtree.mixed.system import Layout, System

_TINY_DISPERSION = 1e-10  # stands for 0, where distributions are undefined
_NODE_STEP, _REACH = 0.15, 4.5  # of the rule that averages over η, in SDs
_MOST_HALVINGS, _PRECISION = 200, 1e-6  # of the bisection; the precision is relative


class Modes:
    """The error of the predicted random effects (Henderson, 1975).

    Given β it has the conditional covariance. But the modes make up for much of any error in β, so
    a known group's mean is often surer than the population's. Unless `is_joint`, there is one
    factor, whose groups are independent.
    """

    def __init__(
        self,
        problem: Problem,
        estimates: Estimates,
        leaf: Ints,
        n_leaves: int,
        noise: Noise,
        is_joint: bool,
    ) -> None:
        self._estimates, self._system = estimates, None
        p = len(estimates.fixed)
        layout = Layout(problem.factors, series=noise.series)
        if is_joint:
            roots = [covariance_root(each.covariance) for each in estimates.random]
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


def covariance_root(covariance: Floats) -> Floats:
    """Λ such that ΛΛ' is a covariance matrix, which may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0)))


def observation_bounds(
    family: Family, eta: Floats, sd: Floats, phi: Floats, level: float, trials: Floats | None = None
) -> tuple[Floats, Floats]:
    """The central interval of an observation whose η is normal, by bisection. Counts are whole.

    A tally's bounds are shares of its `trials`.
    """
    from scipy import stats  # slow to import

    def given(nodes: Floats) -> Any:
        mu = family.bounded_mean(eta + nodes[:, None] * sd)
        return family.distribution(stats, mu, np.maximum(phi, _TINY_DISPERSION), trials)

    tail = (1 - level) / 2
    gap = 1 if family.is_discrete else 0  # between neighbouring values
    nodes, weights = normal_nodes(_NODE_STEP, _REACH)
    mixture, extremes = given(nodes), given(ndtri(tail / 2) * np.array([-1, 1]))
    ends = []
    for share in (tail, 1 - tail):
        low = extremes.ppf(tail / 2).min(axis=0) - gap
        high = extremes.ppf(1 - tail / 2).max(axis=0)
        if family.is_discrete:  # some versions of SciPy give NaN for such counts, and some do not
            high = np.where(high < EXACT_INTEGERS, high, np.nan)
        for _ in range(_MOST_HALVINGS):
            if not (high - low > _PRECISION * np.abs(high) + gap).any():
                break
            middle = np.floor((low + high) / 2) if family.is_discrete else (low + high) / 2
            reached = weights @ mixture.cdf(middle) >= share
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        ends.append(high if trials is None else high / trials)
    return ends[0], ends[1]
