"""The trend: a ridge regression on lines, waves and their products, with estimated penalties.

Each coefficient has a normal prior whose log variance is a sum of parts: one for all, one for its
kind of term, one for its regressor, one for each of its variables, and one for its own term. The
parts maximise the marginal likelihood (MacKay, 1992) under normal priors of their own. So many
weak predictors are shrunk alike, and a few strong ones are left alone while the rest vanish.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from glmmtree.arrays import Floats, Ints, group_sums
from glmmtree.models.trend.basis import ForestBasis
from glmmtree.models.trend.products import TrendDesign
from glmmtree.models.trend.working import Study, Working

# These limits, and the priors below, were chosen by trial.
_COLUMNS, _NUMBERS = 500, 3 * 10**7  # the most in a design
_CURVED, _PAIRED = 12, 5  # how many of the most promising variables get waves, and products
_STEPS, _ROUNDS = 4, 4  # of the search for penalties, and of linearising a family
_FLAT = 30.0  # the prior SD of the model's own columns; like all, relative to the residuals'


class VariancePart(NamedTuple):
    """A part of some coefficients' log variance, with the mean and SD of its own prior."""

    mean: float
    sd: float
    name: tuple[object, ...]


_BENDS, _ALL = VariancePart(-3.5, 3, ("bends",)), VariancePart(-4.5, 2.5, ("all",))
_LINE, _WAVE, _PAIR = (VariancePart(mean, 2, ("kind", mean)) for mean in (0, -1.5, -3.5))


@dataclass(frozen=True)
class Trend:
    """β_a(u) = Σ c φ_i(u) φ_j(u), with (i, j, a) in `columns`, (3, p), and c in `coef`, (p,)."""

    columns: Ints
    coef: Floats

    def coefficients(self, features: Floats, n_regressors: int) -> Floats:
        """β, (a, n), from φ, (f, n)."""
        (i, j, a), f = self.columns, len(features)
        pairs, pair = np.unique(i * f + j, return_inverse=True)
        loadings = np.zeros((n_regressors, len(pairs)))
        loadings[a, pair] = self.coef
        beta: Floats = loadings @ (features[pairs // f] * features[pairs % f])
        return beta

    def scaled(self, constant: float, varying: float) -> "Trend":
        """With the terms that are the same for everybody, and the others, times a weight each."""
        return replace(self, coef=self.coef * np.where(self.columns[0], varying, constant))


@dataclass(frozen=True)
class Smooth:
    """A fitted `trend` with its η, (n,), and what is known of its p terms that are shrunk.

    Attributes
    ----------
    varying : (n,)
        Their part of η.
    terms, coef, sd : (3, p), (p,), (p,)
        Their indices as in `Trend`, their coefficients, and the prior SDs of those.
    information : (p, p)
        In units of those SDs, and beyond what the model's own columns explain.
    """

    trend: Trend
    eta: Floats
    varying: Floats
    terms: Ints
    coef: Floats
    sd: Floats
    information: Floats

    @property
    def evidence(self) -> float:
        """The log Bayes factor against a trend without those terms."""
        posterior = self.information + np.eye(len(self.sd))
        scaled = self.coef / self.sd
        return float(scaled @ posterior @ scaled - np.linalg.slogdet(posterior)[1]) / 2

    def directions(self, share: float) -> Floats:
        """The combinations of those terms, (r, p), of which the ridge keeps over this `share`."""
        values, vectors = np.linalg.eigh(self.information)
        return np.asarray(vectors[:, values > share / (1 - share)].T * self.sd)


def fit_smooth(study: Study, shape: str) -> Smooth:
    """A trend of the `shape` "constant", "linear" or "smooth"."""
    basis, working = study.basis, study.linearised()
    # Least squares on the model's own columns is taken out first, so the response's level is free.
    free, root = study.regressors[: basis.n_free], np.sqrt(working.weights)
    centre = np.linalg.lstsq((free * root).T, working.z * root, rcond=1e-8)[0]
    spread = np.average((working.z - centre @ free) ** 2, weights=working.weights) ** 0.5
    ranking = [] if shape == "constant" else _ranking(working, centre @ free)
    most = max(min(_COLUMNS, _NUMBERS // study.problem.n), 2 * basis.n_regressors)
    ridge = _Ridge(_terms(basis, ranking, shape == "smooth"), most, spread)
    design = TrendDesign(study, ridge.columns)
    rounds = 1 if study.problem.family.is_linear else _ROUNDS
    for _ in range(rounds):
        gram = design.gram(replace(working, z=working.z - centre @ free))
        coef = ridge.fit(gram[:-1, :-1], gram[:-1, -1], max(_STEPS // rounds, 1))
        coef[: len(centre)] += centre
        eta = design.times(coef)
        working = study.linearised(eta)
    own, shrunk = slice(basis.n_free), slice(basis.n_free, len(coef))
    explained = gram[shrunk, own] @ np.linalg.lstsq(gram[own, own], gram[own, shrunk], None)[0]
    sd = ridge.sd[shrunk]
    information = (gram[shrunk, shrunk] - explained) * np.outer(sd, sd)
    varying = design.times(np.append(np.zeros(basis.n_free), coef[shrunk]))
    terms = ridge.columns[:, shrunk]
    return Smooth(Trend(ridge.columns, coef), eta, varying, terms, coef[shrunk], sd, information)


def fit_trend(study: Study, shape: str) -> tuple[Trend, Floats]:
    """The trend of `fit_smooth`, and its η on the study's rows."""
    smooth = fit_smooth(study, shape)
    return smooth.trend, smooth.eta


def _ranking(working: Working, eta: Floats) -> list[int]:
    """The variables, by how far the score statistic of their functions exceeds its expectation."""
    study, basis = working.study, working.study.basis
    residuals = working.weights * (working.z - eta - sum(working.effects(eta)))
    scores = group_sums(study.regressors[: basis.n_local] * residuals, study.cell, study.n_cells)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-300
    squares, expected = (study.features @ scores.T) ** 2, study.features**2 @ scores.T**2
    excess = [
        (squares[own] - expected[own]).sum() / (np.linalg.norm(expected[own]) + 1e-300)
        for own in basis.positions
    ]
    return sorted(range(len(excess)), key=lambda j: -excess[j])


#: Some columns (i, j, a), and the parts of their log variance.
_Term = tuple[list[tuple[int, int, int]], list[VariancePart]]


def _terms(basis: ForestBasis, ranking: Sequence[int], smooth: bool) -> Iterator[_Term]:
    """In the order in which they get the room that there is."""

    def terms(kind: VariancePart, js: Sequence[int], *functions: Sequence[int]) -> Iterator[_Term]:
        for a in basis.varying if kind is _LINE else range(basis.n_local):
            parts = [_ALL, kind, VariancePart(-1.5 if a else 0, 1.5, ("regressor", a))]
            if smooth:
                parts += [VariancePart(0, 1, ("variable", j)) for j in js]
                parts.append(VariancePart(0, 1.3, (kind, a, *js)))
            yield [(i, j, a) for i, j in product(*functions)], parts

    yield [(0, 0, a) for a in range(basis.n_free)], []
    yield [(0, 0, a) for a in range(basis.n_free, basis.n_regressors)], [_BENDS]
    own, plain = basis.positions, [table.n_plain for table in basis.tables]
    for j in ranking[:_CURVED]:
        yield from terms(_LINE, [j], own[j][: plain[j]], [0])
    if smooth:
        for j in ranking[:_CURVED]:
            yield from terms(_WAVE, [j], own[j][plain[j] :], [0])
        for pair in combinations(ranking[:_PAIRED], 2):
            yield from terms(_PAIR, pair, *(own[j][: min(plain[j] + 1, 4)] for j in pair))
    for j in ranking[_CURVED:]:
        yield from terms(_LINE, [j], own[j][: plain[j]], [0])


class _Ridge:
    """The terms that fit into `most` columns, and the present estimates θ of their parts."""

    def __init__(self, terms: Iterator[_Term], most: int, spread: float) -> None:
        columns: list[tuple[int, int, int]] = []
        members: dict[VariancePart, list[int]] = {}
        for own, parts in terms:
            if own and len(columns) + len(own) <= most:
                for part in parts:
                    members.setdefault(part, []).extend(
                        range(len(columns), len(columns) + len(own))
                    )
                columns += own
        self.columns: Ints = np.array(columns).T
        self._members = np.zeros((len(members), len(columns)))
        for row, positions in zip(self._members, members.values(), strict=True):
            row[positions] = 1
        self._unit = spread * np.where(self._members.any(axis=0), 1, _FLAT)
        self._theta = self._mean = np.array([part.mean for part in members], float)
        self._precision = np.array([part.sd for part in members], float) ** -2

    @property
    def sd(self) -> Floats:
        """Each coefficient's prior SD."""
        return np.asarray(self._unit * np.exp(self._theta @ self._members / 2))

    def fit(self, gram: Floats, right: Floats, steps: int) -> Floats:
        """Improve θ by some Newton steps, and give the coefficients, from D'V⁻¹D and D'V⁻¹z."""
        while True:
            sd = self.sd
            inner = gram * sd
            inner *= sd[:, None]
            # The second term keeps the matrix definite where the data is all but free of noise.
            inner.flat[:: len(sd) + 1] += 1 + 1e-12 * inner.diagonal().max()
            root = lapack.dpotrf(inner.T, lower=1, overwrite_a=1)[0]
            b = lapack.dpotrs(root, sd * right, 1)[0]
            if not steps or not len(self._theta):
                return np.asarray(b * sd)
            self._theta, steps = self._theta + self._step(root, b), steps - 1

    def _step(self, root: Floats, b: Floats) -> Floats:
        """With the average information (Gilmour, Thompson & Cullis, 1995), and a floor under it.

        On the scale of the prior SDs, with coefficients b and hat matrix H, the log marginal
        likelihood has the slope (b² - H_ii)/2 in the log variance of coefficient i. With the
        Cholesky `root` L, H = I - L⁻ᵀL⁻¹, which is quicker to use than to form.
        """
        inverse = lapack.dtrtri(root, lower=1)[0]
        members, used = self._members, 1 - np.einsum("ij,ij->j", inverse, inverse)
        slope = members @ (b * b - used) / 2
        parts = members * b
        solved = blas.dtrmm(1, inverse, parts.T, lower=1)
        information = (parts @ parts.T - solved.T @ solved) / 2
        # As a variance vanishes, so does its average information, but the curvature is -slope.
        information += np.diag(np.maximum(members @ used**2 / 8, -slope) + self._precision)
        slope -= self._precision * (self._theta - self._mean)
        step: Floats = np.linalg.solve(information, slope)
        return step / max(1, float(np.abs(step @ members).max()) / 3)
