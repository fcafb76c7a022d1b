"""The covariance parameters θ of the random effects, and the search for their optimum."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from glmmtree.arrays import Floats, consecutive, orthonormalise
from glmmtree.errors import GLMMTreeError
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import RandomEffects
from glmmtree.mixed.optimise import TOLERANCE, Point, minimise

_SINGULAR = 1e-4  # lme4's threshold on the diagonal of Λ
# The rest were chosen by trial. First, values on that diagonal.
_NEAR_BOUNDARY, _LEAST_START, _START = 0.02, 0.05, 0.7
_INWARD_SLOPE = -1e-3  # of the deviance in a variance, below which that variance wants to grow
_INWARD_VARIANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
#: A deviance must fall by this to count as lower; a variance is set to 0 if that costs `_NO_LOSS`.
LEAST_GAIN, _NO_LOSS = 1e-7, 1e-8


class CovariancePoint(Point, Protocol):
    """A point whose `x` starts with θ."""

    def slopes(self) -> list[Floats]:
        """The deviance's derivative with respect to each factor's Σ, (q, q)."""


P = TypeVar("P", bound=CovariancePoint)


class Covariance:
    """θ holds the lower triangles of each factor's Λ, where Σ = ΛΛ' (Bates et al., 2015, eq. 4).

    The columns of each term are orthonormalised, which leaves the model as it is and makes θ = 1
    a fair start in any units. Λ's signs are free, so the search needs no bounds.

    Attributes
    ----------
    factors : list of Factor
        The factors with their standardised columns.
    start : (n_theta,)
    """

    def __init__(self, factors: Sequence[Factor], weights: Floats) -> None:
        self.factors: list[Factor] = []
        self._transforms: list[Floats] = []
        self._terms: list[tuple[int, slice]] = []
        self._entries: list[tuple[slice, tuple[np.ndarray, ...]]] = []
        self.size = 0
        for f, factor in enumerate(factors):
            q = len(factor.values)
            transform, free = np.zeros((q, q)), np.zeros((q, q), bool)
            for width, term in zip(factor.terms, consecutive(factor.terms), strict=True):
                _, scaling, kept = orthonormalise(factor.values[term] * np.sqrt(weights))
                if len(kept) < width:
                    raise GLMMTreeError(
                        "A random slope is constant or collinear with the other columns of its "
                        "term, so its variance cannot be estimated. Remove it from the formula."
                    )
                transform[term, term] = scaling * len(weights) ** 0.5
                free[term, term] = np.tri(width, dtype=bool)
                self._terms.append((f, term))
            self.factors.append(replace(factor, values=transform.T @ factor.values))
            self._transforms.append(transform)
            self._entries.append((slice(self.size, self.size + free.sum()), free.nonzero()))
            self.size += int(free.sum())
        self._diagonal = np.concatenate([i == j for _, (i, j) in self._entries])
        self.start = np.where(self._diagonal, _START, 0.0)

    def roots(self, theta: Floats) -> list[Floats]:
        """Each factor's Λ."""
        roots = [np.zeros(transform.shape) for transform in self._transforms]
        for root, (part, entries) in zip(roots, self._entries, strict=True):
            root[entries] = theta[part]
        return roots

    def _pack(self, matrices: Sequence[Floats]) -> Floats:
        pairs = zip(matrices, self._entries, strict=True)
        return np.concatenate([matrix[entries] for matrix, (_, entries) in pairs])

    def gradient(self, roots: Sequence[Floats], slopes: Sequence[Floats]) -> Floats:
        """The chain rule from derivatives S with respect to Σ: ∂/∂Λ = 2SΛ."""
        return 2 * self._pack([slope @ root for slope, root in zip(slopes, roots, strict=True)])

    def _symmetric(self, entries: Floats) -> list[Floats]:
        return [lower + np.tril(lower, -1).T for lower in self.roots(entries)]

    def to_symmetric(self, theta: Floats) -> Floats:
        """The lower triangles of the symmetric A with Σ = A².

        Where a first variance is near 0, Λ's other entries can turn in a circle that barely changes
        Σ. A has no such valley.
        """
        roots = self.roots(theta)
        for f, term in self._terms:
            left, values, _ = np.linalg.svd(roots[f][term, term])
            roots[f][term, term] = (left * values) @ left.T
        return self._pack(roots)

    def from_symmetric(self, entries: Floats) -> Floats:
        """The inverse of `to_symmetric`."""
        roots = self._symmetric(entries)
        for f, term in self._terms:
            roots[f][term, term] = np.linalg.qr(roots[f][term, term])[1].T
        return self._pack(roots)

    def symmetric_gradient(self, entries: Floats, slopes: Sequence[Floats]) -> Floats:
        """As `gradient`, in the entries of A: ∂/∂A = SA + AS, twice off the diagonal."""
        pairs = zip(slopes, self._symmetric(entries), strict=True)
        return np.asarray(
            self._pack([s @ a + a @ s for s, a in pairs]) * np.where(self._diagonal, 1, 2)
        )

    def curvature(
        self, roots: Sequence[Floats], slopes: Sequence[Floats], precisions: Sequence[Floats]
    ) -> Floats:
        """Approximate the Hessian in θ by `information` and `bend`."""
        return self.information(self.directions(roots), precisions) + self.bend(slopes)

    def information(self, directions: Sequence[Floats], precisions: Sequence[Floats]) -> Floats:
        """The expected Hessian Σ_g tr(P dΣ P dΣ), from the blocks P of Z'V⁻¹Z, (q, q, G)."""
        hessian = np.zeros((self.size, self.size))
        for changes, blocks, (part, _) in zip(directions, precisions, self._entries, strict=True):
            q = len(blocks)
            changes, flat = changes.reshape(-1, q * q), blocks.reshape(q * q, -1)
            pairs = (flat @ flat.T).reshape(q, q, q, q).transpose(0, 2, 1, 3).reshape(q * q, -1)
            hessian[part, part] = changes @ pairs @ changes.T
        return hessian

    def moved(self, roots: Sequence[Floats], directions: Sequence[Floats], step: Floats) -> Floats:
        """θ after a `step` along a straight line in Σ. Raises `LinAlgError` outside its range."""
        parts = zip(roots, directions, self._entries, strict=True)
        sums = (root @ root.T + changes.T @ step[part] for root, changes, (part, _) in parts)
        return self._pack([np.asarray(np.linalg.cholesky(each), float) for each in sums])

    def directions(self, roots: Sequence[Floats]) -> list[Floats]:
        """For each factor, dΣ along each of its entries of θ, (entries, q, q)."""
        changes = []
        for root, (_, (i, j)) in zip(roots, self._entries, strict=True):
            half = np.zeros((len(i), *root.shape))
            half[np.arange(len(i)), i] = root.T[j]
            changes.append(half + half.transpose(0, 2, 1))
        return changes

    def bend(self, slopes: Sequence[Floats]) -> Floats:
        """The term 2S from Λ's own curvature, made positive: what remains at a variance of 0."""
        hessian = np.zeros((self.size, self.size))
        for slope, (part, (i, j)) in zip(slopes, self._entries, strict=True):
            values, vectors = np.linalg.eigh(slope)
            positive = (vectors * np.abs(values)) @ vectors.T
            hessian[part, part] = 2 * positive[i[:, None], i] * (j[:, None] == j)
        return hessian

    def is_singular(self, theta: Floats) -> bool:
        """Whether a variance is zero or a correlation is ±1."""
        return bool((np.abs(theta[self._diagonal]) < _SINGULAR).any())

    def warm_start(self, theta: Floats) -> Floats:
        """An earlier optimum, moved off the boundary, where the gradient would vanish."""
        return np.where(self._diagonal & (np.abs(theta) < _LEAST_START), _LEAST_START, theta)

    def theta_of(self, effects: Sequence[RandomEffects], scale: float) -> Floats:
        """The θ that `restore` would turn into the covariances of these `effects`."""
        roots = [np.zeros(transform.shape) for transform in self._transforms]
        for f, term in self._terms:
            inverse = np.linalg.inv(self._transforms[f][term, term])
            own = inverse @ effects[f].covariance[term, term] @ inverse.T / scale
            # Σ may be singular, and then has no Cholesky factor.
            values, vectors = np.linalg.eigh(own)
            roots[f][term, term] = np.linalg.qr((vectors * np.sqrt(values.clip(min=0))).T)[1].T
        return self._pack(roots)

    def search(
        self, evaluate: Callable[[Floats], P], start: P, tolerance: float = TOLERANCE
    ) -> tuple[P, bool]:
        """Minimise a deviance, and accept a singular Σ only if no variance wants to grow."""
        point, converged = minimise(evaluate, start, tolerance)
        for _ in range(self.size):
            if not (np.abs(point.x[: self.size][self._diagonal]) < _NEAR_BOUNDARY).any():
                return point, converged
            inward = self._step_inward(evaluate, point)
            if inward is None:
                break
            point, converged = minimise(evaluate, inward, tolerance)
        for entry in np.flatnonzero(self._diagonal):
            if 0 < abs(point.x[entry]) < _NEAR_BOUNDARY:
                trial = evaluate(np.where(np.arange(len(point.x)) == entry, 0, point.x))
                point = trial if trial.value <= point.value + _NO_LOSS else point
        return point, converged

    def _step_inward(self, evaluate: Callable[[Floats], P], point: P) -> P | None:
        """A better point, if some S is not positive semi-definite as it is at a true minimum."""
        slopes = point.slopes()
        for f, term in self._terms:
            values, vectors = np.linalg.eigh(slopes[f][term, term])
            if not values[0] < _INWARD_SLOPE:
                continue
            for variance in _INWARD_VARIANCES:
                roots = self.roots(point.x)
                wider = np.vstack([roots[f][term, term].T, variance**0.5 * vectors[:, 0]])
                roots[f][term, term] = np.linalg.qr(wider)[1].T
                trial = evaluate(np.concatenate([self._pack(roots), point.x[self.size :]]))
                if trial.value < point.value - LEAST_GAIN:
                    return trial
        return None

    def restore(
        self, theta: Floats, modes: Sequence[Floats], precisions: Sequence[Floats], scale: float
    ) -> tuple[RandomEffects, ...]:
        """The random effects on the user's columns, with covariances multiplied by `scale`."""
        effects = []
        for root, transform, mode, blocks in zip(
            self.roots(theta), self._transforms, modes, precisions, strict=True
        ):
            half = transform @ root @ root.T
            covariance = half @ transform.T
            explained = np.einsum("ab,bcg,dc->adg", half, blocks, half)
            variances = scale * (covariance[:, :, None] - explained)
            effects.append(RandomEffects(scale * covariance, transform @ mode, variances))
        return tuple(effects)
