"""Generalized linear and beta regressions: the models of a tree's nodes."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import isfinite
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Floats, Ints
from glmmtree.families import Beta, Derivatives, Family, Outcome
from glmmtree.families.walls import STIFFNESS, Walls
from glmmtree.mixed.optimise import backtrack, is_contracting

_LAST_STEP = 1e-4  # in η. Newton's method leaves an error of half its square
_NOT_ZERO = 1e-300
# The rest were chosen by trial.
_MAX_ITERATIONS, _MAX_ALTERNATIONS = 50, 20
# A promised fall, as a share of the misfit: one that ends a search, and one that a stuck search
# may leave.
_NEGLIGIBLE, _ACCEPTABLE = 1e-11, 1e-6
_LONG_STEP = 0.05  # in η
_RIDGE = 1e-12  # as a share of the information's trace
_LOG_PRECISIONS, _LOG_SHAPES = (-20, 25), (-16, 8)  # the ranges of a beta's -ln φ and others' ln φ


class RowTerms(NamedTuple):
    """Each row's scores, (K, n), and its information as the sum of a·b' over `pairs` of (K, n)."""

    scores: Floats
    pairs: list[tuple[Floats, Floats]]

    def information(self) -> Floats:
        total: Floats = reduce(np.add, [a.dot(b.T) for a, b in self.pairs])
        return total


class Maximum(NamedTuple):
    """A maximum of the likelihood; `separated` if it lies at infinity."""

    coef: Floats
    misfit: float
    converged: bool
    separated: bool


@dataclass(frozen=True)
class Regression:
    """A GLM on the well-scaled columns `basis`, (k, n), with its dispersion held at `phi`."""

    family: Family
    basis: Floats
    outcome: Outcome
    offset: Floats
    phi: float = 1.0

    def take(self, rows: Ints) -> Self:
        """The same model on some of the rows."""
        basis, outcome = self.basis.take(rows, axis=1), self.outcome.take(rows)
        return type(self)(self.family, basis, outcome, self.offset.take(rows), self.phi)

    @property
    def is_concave(self) -> bool:
        """Whether the log-likelihood is concave in all coefficients."""
        return self.family.is_concave

    def eta(self, coef: Floats) -> Floats:
        """For coefficients that all rows share, (K,), or for each row's own, (K, n)."""
        own = coef[: len(self.basis)]
        eta: Floats = own.dot(self.basis) if own.ndim == 1 else (own * self.basis).sum(axis=0)
        return eta + self.offset

    def dispersion(self, coef: Floats) -> float:
        """The φ at which the misfit is taken."""
        return self.phi

    def misfit(self, coef: Floats) -> Floats:
        return self.family.misfit(self.outcome, self.eta(coef), self.dispersion(coef))

    def terms(self, coef: Floats, observed: bool = False) -> RowTerms:
        """With the expected information, or the observed if asked for and positive."""
        rows = self.family.derivatives(self.outcome, self.eta(coef), self.phi)
        weights = self._observed(rows) if observed else rows.expected
        return RowTerms(self.basis * rows.score, [(self.basis * weights, self.basis)])

    def exact(self, coef: Floats) -> tuple[Floats, Floats]:
        """Each row's scores, (K, n), and its observed information of either sign, (K, K, n)."""
        rows = self.family.derivatives(self.outcome, self.eta(coef), self.phi)
        return self.basis * rows.score, (self.basis * rows.observed)[:, None] * self.basis

    def _observed(self, rows: Derivatives) -> Floats:
        """The observed information, or a stand-in if it is not positive."""
        if walls := self.walls:
            return walls.positive(rows.observed)
        if rows.observed is rows.expected or rows.observed.min() >= 0:
            return rows.observed
        return rows.expected

    @cached_property
    def walls(self) -> Walls | None:
        return self.family.walls(self.outcome, self.phi)

    def start(self) -> Floats:
        """Least squares on the link of the data, with the mean kept in range."""
        eta = self.family.start(self.outcome)
        if (walls := self.walls) is None:
            return self._regress(eta - self.offset, 1.0)
        missing = eta - self.offset
        return walls.newton(
            eta,
            np.zeros_like(eta),
            walls.stiffness / STIFFNESS,
            lambda score, weights: self._regress(score + weights * missing, weights),
            lambda coef: coef @ self.basis - missing,
        )

    def _regress(self, score: Floats, weights: Floats | float) -> Floats:
        return _solve((self.basis * weights).dot(self.basis.T), self.basis.dot(score))

    def _newton(self, coef: Floats) -> tuple[Floats, Floats]:
        """The score, and Newton's step."""
        eta = self.eta(coef)
        rows = self.family.derivatives(self.outcome, eta, self.phi)
        score, weights = self.basis.dot(rows.score), self._observed(rows)
        if (walls := self.walls) is None:
            return score, _solve((self.basis * weights).dot(self.basis.T), score)
        return score, walls.newton(
            eta, rows.score, weights, self._regress, lambda step: step @ self.basis
        )

    def _descend(self, coef: Floats, misfit: float, step: Floats) -> tuple[Floats, float] | None:
        """Coefficients along the step with a lower misfit, and that misfit."""

        def attempt(length: float) -> tuple[Floats, float] | None:
            trial = coef + length * step
            reached = float(self.misfit(trial).sum())
            return (trial, reached) if reached < misfit else None

        return backtrack(attempt)

    def solve(self, coef: Floats) -> Maximum:
        """Newton's method with step halving, from `coef`."""
        concave, converged, move = self.is_concave, False, 0.0
        misfit = None if concave else float(self.misfit(coef).sum())  # None until it is needed
        if misfit is not None and not isfinite(misfit):
            return Maximum(coef, misfit, converged=False, separated=False)
        # A "scale" family's deviance has the units of the response; the others are absolute.
        floor = 0.0 if self.family.dispersion == "scale" else 1.0
        for iteration in range(_MAX_ITERATIONS):
            score, step = self._newton(coef)
            move = float(np.abs(step[: len(self.basis)].dot(self.basis)).max(initial=0))
            if concave and move > _LAST_STEP and is_contracting(move, iteration):
                coef, misfit = coef + step, None
                continue
            misfit = float(self.misfit(coef).sum()) if misfit is None else misfit
            decrement = float(score.dot(step))
            negligible = decrement <= _NEGLIGIBLE * (abs(misfit) + 10 * floor) + _NOT_ZERO
            if negligible or (concave and move <= _LAST_STEP):
                coef, misfit, converged = coef + step, misfit - decrement, isfinite(misfit)
                break
            found = self._descend(coef, misfit, step)
            if found is None:
                converged = decrement < _ACCEPTABLE * (abs(misfit) + floor)
                break
            coef, misfit = found
        misfit = float(self.misfit(coef).sum()) if misfit is None else misfit
        # Towards an infinite estimate the gains vanish while the steps stay long.
        separated = converged and move > _LONG_STEP and self.family.is_discrete
        return Maximum(coef, misfit, converged, separated)


def _solve(information: Floats, score: Floats) -> Floats:
    if not len(score):
        return score
    # The ridge leaves the coefficient of an aliased column where it is.
    diagonal = information.ravel("K")[:: len(score) + 1]
    diagonal += _RIDGE * sum(diagonal.tolist()) + _NOT_ZERO
    step: Floats = lapack.dgesv(information, score)[2]
    return step


class BetaRegression(Regression):
    """Beta regression. Its last coefficient is the log precision."""

    family: Beta
    is_concave = False

    def dispersion(self, coef: Floats) -> Any:
        return np.exp(-coef[-1].clip(*_LOG_PRECISIONS))

    def _derivatives(self, coef: Floats) -> tuple[Derivatives, Floats, Floats, Floats]:
        return self.family.joint_derivatives(self.outcome, self.eta(coef), self.dispersion(coef))

    def exact(self, coef: Floats) -> tuple[Floats, Floats]:
        rows, score, shared, own = self._derivatives(coef)
        information = np.empty((len(coef), len(coef), len(score)))
        information[:-1, :-1] = (self.basis * rows.observed)[:, None] * self.basis
        information[-1, :-1] = information[:-1, -1] = self.basis * (shared - rows.score)
        information[-1, -1] = own - score
        return np.vstack([self.basis * rows.score, score]), information

    def terms(self, coef: Floats, observed: bool = False) -> RowTerms:
        rows, score, shared, own = self._derivatives(coef)
        mean_part = np.vstack([self.basis, shared / rows.expected])
        precision_part = np.zeros_like(mean_part)
        precision_part[-1] = 1
        left_over = own - shared * shared / rows.expected
        pairs = [
            (mean_part * rows.expected, mean_part),
            (precision_part * left_over, precision_part),
        ]
        return RowTerms(np.vstack([self.basis * rows.score, score]), pairs)

    def _newton(self, coef: Floats) -> tuple[Floats, Floats]:
        score, information = (rows.sum(axis=-1) for rows in self.exact(coef))
        if lapack.dpotrf(information)[1]:  # not positive definite, so the expected stands in
            information = self.terms(coef).information()
        return score, _solve(information, score)

    def start(self) -> Floats:
        coef = super().start()
        mu = self.family.mean(self.eta(coef))
        spread = np.mean((self.outcome.y - mu) ** 2 / (mu * (1 - mu))) + 1e-8
        return np.append(coef, np.log(max(1 / spread - 1, 0.5)))


def fit_regression(
    family: Family, basis: Floats, outcome: Outcome, offset: Floats
) -> tuple[Regression, Maximum]:
    """Fit from scratch, with a "shape" dispersion estimated by maximum likelihood."""
    kind = BetaRegression if family.node_parameters else Regression
    model = kind(family, basis, outcome, offset)
    solution = model.solve(model.start())
    if family.dispersion == "shape" and not family.node_parameters:
        # β and φ are orthogonal, so a few alternations settle both.
        for _ in range(_MAX_ALTERNATIONS):
            last = model.phi
            model = replace(model, phi=_best_dispersion(model, solution.coef))
            solution = model.solve(solution.coef)
            if abs(model.phi - last) < 1e-5 * (last + 0.01):
                break
    return model, solution


def pearson_dispersion(model: Regression, coef: Floats) -> float:
    """The model's φ, with a "scale" dispersion estimated from Pearson residuals as R does."""
    if model.family.dispersion != "scale":
        return float(model.dispersion(coef))
    mu, outcome = model.family.mean(model.eta(coef)), model.outcome
    squares = outcome.weights @ ((outcome.y - mu) ** 2 / model.family.variance(mu, 1.0))
    return float(squares) / (len(mu) - len(coef)) if len(mu) > len(coef) else np.nan


def _best_dispersion(model: Regression, coef: Floats) -> float:
    from scipy.optimize import minimize_scalar  # slow to import, and needed by one family

    family, outcome, eta = model.family, model.outcome, model.eta(coef)

    def deviance(log_phi: float) -> float:
        phi = float(np.exp(log_phi))
        return float((family.misfit(outcome, eta, phi) + family.constant(outcome, phi)).sum())

    best = minimize_scalar(deviance, bounds=_LOG_SHAPES, method="bounded", options={"xatol": 1e-6})
    return float(np.exp(best.x))
