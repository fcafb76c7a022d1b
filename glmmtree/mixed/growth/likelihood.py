"""Maximum likelihood for N(Xβ, ZΨZ' + Θ), for B sets of subjects at once.

The covariance is linear in its parameters θ (Jennrich & Schluchter, 1986, Biometrics 42:805-820).
Subjects come in P patterns that share one covariance of T responses, so a set is described by its
moments, (P, 1 + T²c², B): each pattern's count, and its sums of wₜwₛ' for the c columns of (X, y).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, invert

_RIDGE = 1e-11  # lets a parameter that a set says nothing about stay where it is
_SMALLEST_PIVOT = 1e-10


@dataclass(frozen=True)
class Structure:
    """The covariance U·M(θ)·U' of each pattern, where U = (Z, I) and M = diag(Ψ, Θ).

    Attributes
    ----------
    loadings : (P, q + T, T)
        U', with zeros for the responses that a pattern lacks.
    first, second : (e,)
        The places of the free entries in M's upper triangle.
    tied : (e, len(θ))
        Which parameter each entry equals.
    """

    loadings: Floats
    first: Ints
    second: Ints
    tied: Floats

    def take(self, patterns: Ints) -> "Structure":
        return replace(self, loadings=self.loadings.take(patterns, axis=0))

    @cached_property
    def _weights(self) -> Floats:
        """(len(θ), e). An entry off the diagonal stands in M twice."""
        return self.tied.T * np.where(self.first == self.second, 1.0, 2.0)

    @cached_property
    def _derivatives(self) -> Floats:
        """∂V/∂θ, (P, T², len(θ))."""
        outer = self.loadings[:, self.first, :, None] * self.loadings[:, self.second, None, :]
        both = (outer + outer.swapaxes(2, 3)).reshape(*outer.shape[:2], -1)
        return both.swapaxes(1, 2) @ self._weights.T / 2

    def precision(self, theta: Floats) -> tuple[Floats, Floats]:
        """V⁻¹, (P, T, T, B), and log|V|, (P, B), which is NaN unless V is positive definite."""
        n_patterns, _, t = self.loadings.shape
        covariance = self._derivatives @ theta
        covariance[:, :: t + 1] += np.abs(self.loadings).sum(axis=1)[:, :, None] == 0
        inverse, pivots = invert(covariance.swapaxes(0, 1).reshape(t, t, -1))
        log_det = np.log(np.where(pivots > _SMALLEST_PIVOT, pivots, np.nan)).sum(axis=0)
        by_pattern = inverse.reshape(t, t, n_patterns, -1).transpose(2, 0, 1, 3)
        return np.ascontiguousarray(by_pattern), log_det.reshape(n_patterns, -1)

    def project(self, matrices: Floats) -> Floats:
        """U'AU: (P, T, T, B) gives (P, q + T, q + T, B)."""
        n_patterns, m, t = self.loadings.shape
        half = (self.loadings[:, None] @ matrices).reshape(n_patterns, t, -1)
        return (self.loadings @ half).reshape(n_patterns, m, m, -1)

    def traces(self, projected: Floats) -> Floats:
        """tr(A·∂V) for each parameter, (P, len(θ), B), from U'AU."""
        result: Floats = self._weights @ projected[:, self.first, self.second]
        return result

    def double_traces(self, a: Floats, b: Floats) -> Floats:
        """tr(A·∂V·B·∂V) summed over patterns, (len(θ), len(θ), B), from U'AU and U'BU."""
        i, j = self.first, self.second
        n_pairs = int((i != j).sum())
        total = _paired(a, b, i, i, j, j)
        # A variance has i = j, so the other three products differ only for the covariances.
        if n_pairs:
            pairs = np.flatnonzero(i != j)
            u, v = i[pairs], j[pairs]
            total[pairs] = (total[pairs] + _paired(a, b, v, i, u, j)) / 2
            swapped = _paired(a, b, i, v, j, u)
            swapped[pairs] = (swapped[pairs] + _paired(a, b, v, v, u, u)) / 2
            total[:, pairs] = (total[:, pairs] + swapped) / 2
        k = len(self._weights)
        half = (self._weights @ total).reshape(len(i), -1)
        return (self._weights @ half).reshape(k, k, -1)


def _paired(a: Floats, b: Floats, i: Ints, k: Ints, j: Ints, m: Ints) -> Floats:
    result: Floats = np.einsum("pijb,pijb->ijb", a[:, i[:, None], k], b[:, j[:, None], m])
    return result


class Point:
    """The likelihood at θ, (len(θ), B), with β at its best.

    Attributes
    ----------
    deviance : (B,)
        Without the constant; NaN where a covariance is not positive definite.
    contrast : (c, B)
        (-β, 1), which turns the columns of (X, y) into residuals.
    gram : (c, c, B)
        Their cross-products, weighted by V⁻¹.
    """

    def __init__(self, structure: Structure, moments: Floats, theta: Floats) -> None:
        self._structure = structure
        self._counts, products = split_moments(moments, structure)
        self.precision, log_det = structure.precision(theta)
        self.gram = np.einsum("ptsb,ptscdb->cdb", self.precision, products)
        r = len(self.gram) - 1
        beta = _solve(self.gram[:r, :r], self.gram[:r, r])[0]
        self.contrast = np.concatenate([-beta, np.ones((1, theta.shape[1]))])
        self.deviance = np.where(self._counts > 0, self._counts * log_det, 0).sum(axis=0)
        self.deviance += (self.gram[r] * self.contrast).sum(axis=0)
        self._expected = structure.project(self.precision)
        self._observed = structure.project(weighted_spread(self.precision, products, self.contrast))

    def gradient(self) -> Floats:
        """Of the deviance, (len(θ), B)."""
        excess = self._counts[:, None, None] * self._expected - self._observed
        result: Floats = self._structure.traces(excess).sum(axis=0)
        return result

    def information(self, sets: Ints | slice = slice(None)) -> Floats:
        """The deviance's expected Hessian, (len(θ), len(θ), B)."""
        expected = self._expected[..., sets]
        return self._structure.double_traces(expected, self._counts[:, None, None, sets] * expected)

    def step(self, newton: bool) -> tuple[Floats, Floats]:
        """Fisher's step, or Newton's where the Hessian is positive, and the fall it promises."""
        downhill = -self.gradient()
        if newton:
            excess = 2 * self._observed - self._counts[:, None, None] * self._expected
            step, positive = _solve(self._structure.double_traces(self._expected, excess), downhill)
            if len(others := np.flatnonzero(~positive & np.isfinite(self.deviance))):
                step[:, others] = _solve(self.information(others), downhill[:, others])[0]
        else:
            step = _solve(self.information(), downhill)[0]
        return step, (step * downhill).sum(axis=0) / 2


def split_moments(moments: Floats, structure: Structure) -> tuple[Floats, Floats]:
    """The counts, (P, B), and the cross-products, (P, T, T, c, c, B)."""
    n_patterns, _, t = structure.loadings.shape
    c = round((moments.shape[1] - 1) ** 0.5 / t)
    return moments[:, 0], moments[:, 1:].reshape(n_patterns, t, t, c, c, -1)


def weighted_spread(precision: Floats, products: Floats, contrast: Floats) -> Floats:
    """V⁻¹(Σ rr')V⁻¹ for the residuals r, (P, T, T, B)."""
    spread = np.einsum("ptscdb,cdb->ptsb", products, contrast[:, None] * contrast)
    half = np.einsum("ptub,pusb->ptsb", precision, spread)
    result: Floats = np.einsum("ptub,pusb->ptsb", half, precision)
    return result


def _solve(stack: Floats, vectors: Floats) -> tuple[Floats, Bools]:
    """A⁻¹v for symmetric A, (k, k, B), even if nearly singular; and which A are positive."""
    k = len(stack)
    rows, diagonal = np.concatenate([stack, vectors[:, None]], axis=1), np.arange(k)
    rows[diagonal, diagonal] = rows[diagonal, diagonal] * (1 + _RIDGE) + _RIDGE**2
    for j in range(k):
        scaled = rows[j, j + 1 :] / rows[j, j]
        rows[j + 1 :, j + 1 :] -= rows[j, j + 1 : k, None] * scaled
        rows[j, j + 1 :] = scaled
    solution = rows[:, k].copy()
    for j in range(k - 1, 0, -1):
        solution[:j] -= rows[:j, j] * solution[j]
    return solution, rows[diagonal, diagonal].min(axis=0) > 0


class Optimum(NamedTuple):
    """For each of B sets: θ, the deviance, and whether the search reached a maximum."""

    theta: Floats
    deviance: Floats
    converged: Bools


def maximise(structure: Structure, moments: Floats, start: Floats, tolerance: float) -> Optimum:
    """Climb from one θ with step halving, until a step promises less than `tolerance`.

    Two of Fisher's steps come first, because Newton's are short while a variance is far too small.
    """
    count = moments.shape[2]
    theta = np.repeat(start[:, None], count, axis=1)
    deviance, converged = np.full(count, np.inf), np.zeros(count, bool)
    step, active = np.zeros(theta.shape), np.arange(count)
    for iteration in range(100):
        trial = theta[:, active] + step[:, active]
        point = Point(structure, moments, trial)
        proposal, fall = point.step(newton=iteration >= 2)
        better = (point.deviance <= deviance[active] + 1e-9) & (fall > -tolerance)
        moved = active[better]
        theta[:, moved], deviance[moved] = trial[:, better], point.deviance[better]
        step[:, active] = np.where(better, proposal, step[:, active] / 2)
        converged[moved] = fall[better] < tolerance
        going = ~converged[active] & (np.abs(step[:, active]).max(axis=0) > 1e-14)
        if not going.any():
            break
        if not going.all():
            active, moments = active[going], moments.compress(going, axis=2)
    return Optimum(theta, deviance, converged)
