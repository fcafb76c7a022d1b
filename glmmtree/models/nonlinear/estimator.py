"""The non-linear mixed model by maximum likelihood, as in Lindstrom and Bates (1990)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from glmmtree.algorithms.problem import Problem, fixed_predictor, random_predictor
from glmmtree.arrays import Floats, Ints, group_sums
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.linear import EXACT_FIT, LinearEngine
from glmmtree.models.nonlinear.curve import GrowthCurve, Surface, root_of
from glmmtree.models.nonlinear.determination import undetermined, unreached
from glmmtree.models.nonlinear.penalised import Penalised, Position
from glmmtree.models.nonlinear.starting import starting_values

#: What new variances would add to the log-likelihood: when the alternation stops; and the most
#: that counts as converged where it gets no closer, as a curve with a corner may not. The second
#: is a third of a standard error.
_SETTLED, _CLOSE = 1e-8, 0.05
_MAX_ROUNDS, _PATIENCE = 100, 8  # rounds in all, and without progress; chosen by trial
_CAUTION = 0.1  # the damping of the first step from the starting values
_ROUGH = 1e-3  # the tolerance, in the deviance, of fits without random effects
_PROGRESS = 0.9  # the share of the last gain below which a round has made progress


@dataclass(frozen=True)
class CurveFacts:
    """The estimates' `extra`.

    Attributes
    ----------
    values : (p,)
        The fixed effects, with a value that gives the fitted curve even where one is aliased.
        Those of a cell without rows are NaN.
    undetermined, unreached : tuple of int
        The positions of those that the data says little about, and of plateaus far beyond it.
    """

    values: Floats
    undetermined: tuple[int, ...] = ()
    unreached: tuple[int, ...] = ()


def surface_of(curve: GrowthCurve, inputs: Floats, estimates: Estimates, leaf: Ints) -> Surface:
    """The fitted curve on any rows."""
    values = cast(CurveFacts, estimates.extra).values
    n_cells = curve.n_cells(values)
    cell, _ = curve.cells(inputs, leaf, n_cells)
    typical = values[curve.positions(n_cells)].take(cell, axis=1)
    typical[:, np.isnan(inputs).any(axis=0)] = np.nan
    return Surface(curve, inputs, typical, estimates.random[0].covariance, estimates.dispersion)


def linearise(curve: GrowthCurve, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
    """The training rows with X = ∂f/∂β and Z = ∂f/∂b at the modes, and f - Xβ - Zb as an offset."""
    factor = problem.factors[0]
    phi = surface_of(curve, problem.local, estimates, leaf).parameters(
        estimates.random[0].modes.take(factor.codes, axis=1)
    )
    value, gradient = curve.gradient(problem.local, phi)
    local, shared = curve.columns(problem.local, gradient)
    factors = (replace(factor, values=gradient[curve.random]),)
    linear = replace(problem, local=local, shared=shared, factors=factors)
    value = value - fixed_predictor(estimates.fixed, local, shared, leaf)
    return replace(linear, offset=problem.offset + value - random_predictor(linear, estimates))


def resettle(curve: GrowthCurve, problem: Problem, estimates: Estimates, leaf: Ints) -> Estimates:
    """Step 1 alone, for other rows or another response: new fixed effects and modes."""
    values, effects = estimates.extra.values, estimates.random[0]
    rows = Penalised.of(curve, problem, *curve.cells(problem.local, leaf, curve.n_cells(values)))
    root = root_of(effects.covariance / estimates.dispersion)
    found, _ = rows.minimise(Position(rows, values, np.zeros((rows.n_groups, len(root))), root))
    random = (replace(effects, modes=found.modes.T),)
    return replace(estimates, random=random, extra=CurveFacts(found.beta))


class CurveModel:
    """One problem's model, fitted to one partition after another, each from the last."""

    def __init__(self, curve: GrowthCurve, problem: Problem, start: Mapping[str, float]) -> None:
        self.curve, self.problem = curve, problem
        rows = Penalised.of(curve, problem, np.zeros(problem.n, np.intp), 1)
        q = len(curve.random)
        beta = starting_values(curve, problem, start)
        first = Position(rows, beta, np.zeros((rows.n_groups, q)), np.zeros((q, q)))
        # One curve for all rows is the safest first step, unless it runs off.
        pooled, converged = rows.minimise(first, _CAUTION, _ROUGH)
        first = pooled if converged else first
        # At first, each random parameter may move the curve as much as the residuals do.
        sizes = np.sqrt(first.gram.sum(axis=0).diagonal()[curve.random] / problem.n)
        self._last = first.under(np.diag(1 / np.where(sizes > 0, sizes, np.inf)))
        self._is_fresh = True

    def fit(self, leaf: Ints, n_leaves: int) -> Estimates:
        """Each cell starts from its rows' last parameters, and so a leaf from its parent."""
        cell, n_cells = self.curve.cells(self.problem.local, leaf, n_leaves)
        if self._is_fresh and n_cells > 1:
            self._alternate(self._last, np.zeros_like(cell), 1)
        self._is_fresh, last = False, self._last
        phi = last.beta[last.rows.positions].T.take(last.rows.unit, axis=1)
        counts = np.bincount(cell, minlength=n_cells)
        means = group_sums(phi, cell, n_cells) / np.maximum(counts, 1)
        rows = Penalised.of(self.curve, self.problem, cell, n_cells)
        beta = np.empty(rows.size)
        beta[self.curve.positions(n_cells)] = np.where(counts, means, phi.mean(axis=1)[:, None])
        starts = (Position(rows, beta, u, last.root) for u in (last.u, np.zeros_like(last.u)))
        return self._alternate(min(starts, key=lambda start: start.loss), cell, n_cells)

    def finish(self, fit: Estimates, leaf: Ints, n_leaves: int) -> Estimates:
        """The estimates with the parameters that deserve a warning."""
        surface = surface_of(self.curve, self.problem.local, fit, leaf)
        cell, n_cells = self.curve.cells(self.problem.local, leaf, n_leaves)
        at = self.curve.positions(n_cells).take(cell, axis=1)
        spread = float(np.std(self.problem.outcome.y - self.problem.offset))
        se = np.sqrt(np.abs(fit.vcov.diagonal()))
        rows = Penalised.of(self.curve, self.problem, cell, n_cells)
        start = Position(rows, fit.extra.values, self._last.u, np.zeros_like(self._last.root))
        plain = replace(surface, typical=rows.minimise(start, tolerance=_ROUGH)[0].beta[at])
        doubtful, beyond = undetermined(surface, at, se, spread), unreached(surface, plain, at, se)
        facts = CurveFacts(fit.extra.values, tuple(sorted(doubtful)), tuple(sorted(beyond)))
        return replace(fit, extra=facts)

    def _alternate(self, point: Position, cell: Ints, n_cells: int) -> Estimates:
        """The likelihood need not rise, so this seeks the variances that reproduce themselves."""
        best: tuple[float, Position, Estimates] | None = None
        share, last_gain, idle = 1.0, np.inf, 0
        for _ in range(_MAX_ROUNDS):
            point, is_minimum = point.rows.minimise(point)
            try:
                linear = self._linear_fit(point, cell, n_cells)
                gain = abs(linear.loglik - point.loglik(linearised=True))
            except (GLMMTreeError, np.linalg.LinAlgError):
                if best is None:
                    raise self._failure(point) from None
                break
            gain = gain if is_minimum and np.isfinite(gain) else np.inf
            idle = 0 if best is None or gain < _PROGRESS * best[0] else idle + 1
            if best is None or gain <= best[0]:
                best = gain, point, linear
            if gain < _SETTLED or idle >= _PATIENCE * (1 if best[0] < _CLOSE else 2):
                break
            # Shorter steps in the variances end an oscillation.
            share = min(1.25 * share, 1) if gain < _PROGRESS * last_gain else max(share / 2, 0.1)
            target = linear.random[0].covariance / linear.dispersion
            mixed = share * target + (1 - share) * point.root @ point.root.T
            point, last_gain = point.under(root_of(mixed)), gain
        assert best is not None
        gain, self._last, linear = best
        is_used = np.isin(np.arange(point.rows.size), point.rows.positions)
        return replace(
            linear,
            fixed=np.where(np.isnan(linear.fixed), np.nan, self._last.beta),
            random=(replace(linear.random[0], modes=self._last.modes.T),),
            loglik=self._last.loglik(),
            converged=bool(linear.converged and gain < _CLOSE),
            extra=CurveFacts(np.where(is_used, self._last.beta, np.nan)),
        )

    def _linear_fit(self, point: Position, cell: Ints, n_cells: int) -> Estimates:
        """Step 2. The working response leaves out Xβ, which changes no variance."""
        problem, k = self.problem, len(self.curve.part.own)
        if not np.isfinite(point.loss):
            raise np.linalg.LinAlgError("the curve is not defined")
        factor = replace(problem.factors[0], values=point.gradient[self.curve.random])
        working = replace(problem.outcome, y=point.residuals + factor.times(point.modes.T.ravel()))
        columns = point.gradient[:k], point.gradient[k:]
        if self.curve.part.by and n_cells > 1:  # its levels are columns of the one leaf
            columns = self.curve.columns(problem.local, point.gradient)
            cell, n_cells = np.zeros_like(cell), 1
        fixed = FixedDesign(*columns, cell, n_cells, working.weights)
        return LinearEngine(working, [factor], False).fit(fixed, np.zeros(problem.n)).estimates()

    def _failure(self, point: Position) -> GLMMTreeError:
        y, weights = point.rows.y, point.rows.weights
        if point.loss <= np.finfo(float).eps * (weights @ y**2):
            return GLMMTreeError(EXACT_FIT)
        return GLMMTreeError(
            f"The variances of {listing(self.curve.part.effects)} cannot be estimated: where the "
            "search ended, the curve does not depend on one of them, or depends on two in the "
            "same way. Give better values in `start`, or make fewer parameters random."
        )
