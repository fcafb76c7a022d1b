"""The likelihood of N(Xβ, ZΨZ' + Θ), for B sets of subjects at once.

The covariance is linear in its parameters θ (Jennrich & Schluchter, 1986, Biometrics 42:805-820).
Subjects come in P patterns that share one covariance V of T responses, so a set is described by
its moments in each pattern.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.models.growth.moments import Design

# All were chosen by trial.
_RIDGE = 1e-11  # lets a parameter that a set says nothing about stay where it is
_SMALLEST_PIVOT = 1e-10
_FEW = 3  # matrices for each row, up to which solving them one by one saves 10% of a tree


@dataclass(frozen=True)
class GrowthStructure:
    """The model of each pattern. θ holds the f free entries of Ψ, then the residual variances.

    Attributes
    ----------
    loadings : (q, T, P) or (q, T, 1)
        Z', for each pattern or for all.
    seen : (T, P)
        Which responses a pattern has.
    entries : (f, q, q)
        ∂Ψ/∂θ.
    residuals : (len(θ) - f, T)
        The diagonal of ∂Θ/∂θ.
    """

    design: Design
    loadings: Floats
    seen: Bools
    entries: Floats
    residuals: Floats

    @cached_property
    def derivatives(self) -> Floats:
        """∂V/∂θ, (len(θ), T, T, P or 1), which holds for the responses that are seen."""
        random = np.einsum("kij,itp,jsp->ktsp", self.entries, self.loadings, self.loadings)
        diagonal = self.residuals[:, :, None, None] * np.eye(len(self.seen))[:, :, None]
        return np.concatenate([random, diagonal.repeat(random.shape[3], axis=3)])

    def at(self, theta: Floats) -> "GrowthStructure":
        """The structure whose derivatives are those at θ, (len(θ), B). Here they are constant."""
        return self

    def start(self, theta: Floats) -> Floats:
        """Where to begin a search near the variances θ."""
        return theta

    def steadied(self, hessian: Floats, downhill: Floats) -> Floats:
        """The matrix from which to take a step."""
        return hessian

    def covariance(self, theta: Floats) -> Floats:
        """V, (T, T, P or 1, B)."""
        flat = self.derivatives.reshape(len(theta), -1)
        return (flat.T @ theta).reshape(*self.derivatives.shape[1:], -1)

    def precision(self, theta: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """V⁻¹, (T, T, P, B), and Σ log|V|, (B,), which is NaN unless each V is positive definite.

        The inverse is bordered by one response at a time. It stays 0 for those that a pattern
        lacks, and for the patterns that a set lacks.
        """
        inverse = np.zeros((len(self.seen), len(self.seen), *counts.shape))
        present = self.seen[:, :, None] & (counts > 0)
        pivots = np.ones(inverse.shape[1:])
        for j, (column, pivot) in enumerate(zip(self.covariance(theta), pivots, strict=True)):
            known = inverse[:j, :j]
            solved = np.einsum("tspb,spb->tpb", known, column[:j])
            left = column[j] - np.einsum("tpb,tpb->pb", solved, column[:j])
            np.copyto(pivot, left, where=present[j])
            inverse[j, j] = reciprocal = present[j] / pivot
            inverse[j, :j] = inverse[:j, j] = border = solved * -reciprocal
            known -= solved[:, None] * border
        log_det = np.einsum("tpb,pb->b", np.log(pivots), counts)
        return inverse, np.where(pivots.min(axis=(0, 1)) > _SMALLEST_PIVOT, log_det, np.nan)

    def traces(self, a: Floats) -> Floats:
        """tr(A·∂V) summed over patterns: (T, T, P, B) gives (len(θ), B)."""
        if self.loadings.shape[2] == 1:
            a = a.sum(axis=2, keepdims=True)
        return self.derivatives.reshape(len(self.derivatives), -1) @ a.reshape(-1, a.shape[3])

    def double_traces(self, a: Floats, b: Floats) -> Floats:
        """tr(A·∂V·B·∂V) summed over patterns, (len(θ), len(θ), B), for symmetric A and B."""
        za, zb = self._project(a), self._project(b)
        zaz, zbz = self._project(za.swapaxes(0, 1)), self._project(zb.swapaxes(0, 1))
        # Between the entries of diag(Ψ, Θ) first, and then between the parameters that they equal.
        k, size = self._tied.shape
        m, count = len(za) ** 2, a.shape[3]
        pairs = np.empty((size, size, count))
        pairs[:m, :m] = np.einsum("ijpb,mnpb->imjnb", zaz, zbz).reshape(m, m, count)
        pairs[:m, m:] = np.einsum("itpb,jtpb->ijtb", za, zb).reshape(m, len(a), count)
        pairs[m:, :m] = pairs[:m, m:].swapaxes(0, 1)
        pairs[m:, m:] = np.einsum("tspb,tspb->tsb", a, b)
        return (self._tied @ (self._tied @ pairs).reshape(size, -1)).reshape(k, k, count)

    def _project(self, a: Floats) -> Floats:
        """Z'A: (T, m, P, B) gives (q, m, P, B)."""
        if self.loadings.shape[2] == 1:
            flat = self.loadings[:, :, 0] @ a.reshape(len(a), -1)
            return flat.reshape(len(flat), *a.shape[1:])
        projected: Floats = np.einsum("itp,tspb->ispb", self.loadings, a)
        return projected

    @cached_property
    def _tied(self) -> Floats:
        """Which of the entries of Ψ and of Θ's diagonal each parameter is, (len(θ), q² + T)."""
        f, q, _ = self.entries.shape
        tied = np.zeros((f + len(self.residuals), q * q + len(self.seen)))
        tied[:f, : q * q], tied[f:, q * q :] = self.entries.reshape(f, q * q), self.residuals
        return tied


class GrowthPoint:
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

    def __init__(self, structure: GrowthStructure, moments: Floats, theta: Floats) -> None:
        self._structure = structure = structure.at(theta)
        self._moments, self._theta = moments, theta
        self.precision, log_det = structure.precision(theta, moments[0])
        self.gram = structure.design.gram(moments, self.precision)
        r = len(self.gram) - 1
        beta = _solve(self.gram[:r, :r], self.gram[:r, r])[0]
        self.contrast = np.concatenate([-beta, np.ones((1, theta.shape[1]))])
        self.deviance = log_det + (self.gram[r] * self.contrast).sum(axis=0)

    def information(self, sets: Ints | slice = slice(None)) -> Floats:
        """The deviance's expected Hessian, (len(θ), len(θ), B)."""
        precision, structure = self.precision[..., sets], self._structure.at(self._theta[:, sets])
        return structure.double_traces(precision, self._moments[0][:, sets] * precision)

    def step(self, newton: Bools) -> tuple[Floats, Floats]:
        """Fisher's step, or Newton's where asked and the Hessian is positive; and its promise."""
        structure, expected = self._structure, self._moments[0] * self.precision
        spread = structure.design.spread(self._moments, self.contrast)
        excess = weighted_spread(self.precision, spread)
        excess -= expected
        downhill = structure.traces(excess)
        if newton.any():
            excess *= np.where(newton, 2.0, 0.0)
            expected += excess
        hessian = structure.double_traces(self.precision, expected)
        step, positive = _solve(structure.steadied(hessian, downhill), downhill)
        others = np.flatnonzero(newton & ~positive & np.isfinite(self.deviance))
        if len(others):
            slopes = downhill[:, others]
            fisher = structure.at(self._theta[:, others]).steadied(self.information(others), slopes)
            step[:, others] = _solve(fisher, slopes)[0]
        return step, (step * downhill).sum(axis=0) / 2


def weighted_spread(precision: Floats, spread: Floats) -> Floats:
    """V⁻¹(Σ rr')V⁻¹, (T, T, P, B)."""
    half = np.einsum("tupb,uspb->tspb", precision, spread)
    result: Floats = np.einsum("tupb,uspb->tspb", half, precision)
    return result


def _solve(stack: Floats, vectors: Floats) -> tuple[Floats, Bools]:
    """A⁻¹v for symmetric A, (k, k, B), even if nearly singular; and which A are positive.

    The solution means nothing where A is not.
    """
    k = len(stack)
    rows, diagonal = np.concatenate([stack, vectors[:, None]], axis=1), np.arange(k)
    rows[diagonal, diagonal] = rows[diagonal, diagonal] * (1 + _RIDGE) + _RIDGE**2
    if rows.shape[2] <= _FEW * k:
        _, solutions, failed = zip(*(lapack.dposv(a[:k], a[k]) for a in rows.T), strict=True)
        positive = np.equal(failed, 0)
        return np.where(positive, np.transpose(solutions), np.nan), positive
    for j in range(k):
        scaled = rows[j, j + 1 :] / rows[j, j]
        rows[j + 1 :, j + 1 :] -= rows[j, j + 1 : k, None] * scaled
        rows[j, j + 1 :] = scaled
    solution = rows[:, k].copy()
    for j in range(k - 1, 0, -1):
        solution[:j] -= rows[:j, j] * solution[j]
    return solution, rows[diagonal, diagonal].min(axis=0) > 0
