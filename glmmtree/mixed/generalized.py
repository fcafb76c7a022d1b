"""The generalized linear mixed model: starting values, the search, and standard errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import log, pi

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, orthonormalise
from glmmtree.errors import GLMMTreeError
from glmmtree.families import Family, Outcome
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.covariance import Covariance
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.fixed import FixedDesign
from glmmtree.mixed.laplace import Laplace, LaplaceProblem
from glmmtree.mixed.optimise import TOLERANCE, minimise
from glmmtree.mixed.quadrature import Quadrature
from glmmtree.mixed.regression import fit_regression, pearson_dispersion

# All were chosen by trial.
_TIE = 1e-6  # log-likelihoods closer than this are equal
_ROUGH = 2e-4, 1e-6  # on the deviance, where one standard error is 2; and on η
_START_SLACK = 0.3  # in η, for a joint mode that is only a starting value
_START_STEPS, _START_SETTLED = 3, 0.15  # scoring steps, and the share of θ at which they end
_LEAST_PSI = -5  # from which a next search starts
_VANISHING_SCORE = 1e-5  # at unit weight
_LEAST_CURVATURE = 1e-2
# A central difference's step: in units of the curvature, and at most. A one-sided one is shorter.
_RELATIVE_STEP, _LONGEST_STEP, _ONE_SIDED = 2e-3, 1e-3, 1000


class GeneralizedEngine:
    """Fits one response and random part under changing fixed effects, each from the last fit.

    A GLM on `columns`, (k, n), gives the first starting values and the scale of the search.
    `n_points` is lme4's nAGQ; `reml` puts β inside the Laplace integral, as glmmTMB does.
    A `rough` search stops within a hundredth of a standard error. The first search starts from
    the variances of `near`, if that is given.
    """

    def __init__(
        self,
        family: Family,
        outcome: Outcome,
        factors: Sequence[Factor],
        columns: Floats,
        offset: Floats,
        n_points: int,
        reml: bool,
        rough: bool = False,
        near: Estimates | None = None,
    ) -> None:
        self.family, self.outcome, self.n_points, self.reml = family, outcome, n_points, reml
        basis = orthonormalise(np.vstack([np.ones_like(offset), columns]))[0] * len(offset) ** 0.5
        model, solution = fit_regression(family, basis, outcome, offset)
        self._eta = model.eta(solution.coef)
        phi = pearson_dispersion(model, solution.coef)
        if not (np.isfinite(solution.misfit) and phi > 0):
            raise GLMMTreeError(_no_start(family))
        # One typical working weight sets the units of θ and β.
        working = family.derivatives(outcome, family.start(outcome), phi).expected
        self.weights = np.full_like(working, np.median(working))
        self.covariance = Covariance(factors, self.weights)
        self._theta, self._guess = self.covariance.start, self._eta
        if near:
            self._theta = self.covariance.warm_start(self.covariance.theta_of(near.random, 1.0))
        self._tolerance, self._slack = _ROUGH if rough else (TOLERANCE, 0.0)
        self._psi = np.append(family.free, np.log([phi] if family.dispersion else []))
        self._plain_psi = self._psi  # where the model without random effects last ended
        self._observed = len(self._psi) > 0
        self._floored: Bools | None = None

    def fit(self, fixed: FixedDesign, offset: Floats) -> "GeneralizedFit":
        """Maximise the approximate likelihood."""
        beta = np.zeros(0)
        if fixed.columns.size:
            beta = fixed.columns.sums(self.weights * (self._eta - offset))
        problem = LaplaceProblem(
            self.family,
            self.outcome,
            self.covariance,
            fixed,
            offset,
            inner=True,
            restricted=self.reml,
            observed=self._observed,
            guess=self._guess,
            beta=beta,
            floored=self._floored,
            slack=self._slack,
        )
        x, size = np.append(self._theta, self._psi), self.covariance.size
        fit = self._search(problem, x)
        if self._observed and not (self.family.is_concave or (fit and fit.converged)):
            problem, fit = self._steadied(problem, x)
            self._observed, self._floored = problem.observed, problem.floored
        # Extra zeros bend the likelihood too, but do harm only by flattening a mode.
        tame = self.family.is_concave or (self.family.own and self._observed)
        if not (tame and fit and fit.converged):
            fit = self._not_below_plain(problem, fit)
        if fit is None:
            raise GLMMTreeError(_no_start(self.family))
        self._theta = self.covariance.warm_start(fit.point.x[:size])
        if self.family.is_concave and not fit.may_be_separated:
            self._guess = fit.point.mode.eta
        self._psi = self._restart(fit.point.psi)
        return fit

    def _restart(self, psi: Floats) -> Floats:
        """Where a zero probability or an overdispersion has vanished, so has its gradient."""
        return psi.clip(_LEAST_PSI if self.family.is_discrete else -np.inf)

    def _start(self, problem: LaplaceProblem, x: Floats) -> tuple[Floats, Floats, Floats]:
        """A better x = (θ, ψ), with β and η. Rough joint modes get there for less than a search."""
        problem = replace(problem, slack=_START_SLACK)
        point = Laplace(problem, x)
        if not self.family.is_concave:
            return x, point.beta, point.mode.eta
        for _ in range(_START_STEPS):
            theta = self.covariance.warm_start(point.scored_theta())
            x = np.concatenate([theta, point.psi])
            if np.abs(x - point.x).max() < _START_SETTLED * np.abs(theta).max():
                break
            try:
                trial = Laplace(problem, x)
            except np.linalg.LinAlgError:
                trial = point
            if not trial.value < point.value:
                x = point.x
                break
            point = trial
        return x, point.outer_beta(), point.mode.eta

    def _steadied(
        self, problem: LaplaceProblem, x: Floats
    ) -> "tuple[LaplaceProblem, GeneralizedFit | None]":
        """Search with less negative information, and from that optimum with all of it again."""
        steadier = [replace(problem, observed=False, floored=None)]
        if self.family.has_extra_zeros and problem.floored is None:
            # It is nearly always a group with only zeros whose mode flattens.
            y, factors = self.outcome.y, self.covariance.factors
            empty = np.any([np.bincount(f.codes, y).take(f.codes) == 0 for f in factors], axis=0)
            steadier.insert(0, replace(problem, floored=empty))
        for steady in steadier:
            fit = self._search(steady, x)
            if fit and fit.converged:
                break
        if fit is None:
            return steady, None
        again = self._search(problem, np.append(fit.point.x[: self.covariance.size], fit.point.psi))
        return (problem, again) if again and again.converged else (steady, fit)

    def _search(self, problem: LaplaceProblem, x: Floats) -> "GeneralizedFit | None":
        """From x = (θ, ψ). None if the approximation breaks down."""
        outer = self.n_points > 0 and not self.reml  # whether β is sought beside θ
        split = self.covariance.size
        try:
            x, beta, eta = self._start(problem, x)
            problem = replace(problem, inner=not (outer and len(beta)), guess=eta)
            evaluate: Callable[[Floats], Laplace] = partial(Laplace, problem)
            if outer:
                x = np.concatenate([x[:split], beta / problem.beta_scale, x[split:]])
                if self.n_points > 1:
                    evaluate = partial(Quadrature, problem, n_points=self.n_points)
            point, converged = self.covariance.search(evaluate, evaluate(x), self._tolerance)
            _ = point.full_system  # the estimates need it, and it may not exist
        except np.linalg.LinAlgError:
            return None
        return GeneralizedFit(point, evaluate, converged and point.mode.converged)

    def _not_below_plain(
        self, problem: LaplaceProblem, fit: "GeneralizedFit | None"
    ) -> "GeneralizedFit | None":
        """If the model without random effects is better than `fit`, search again from there."""
        size = self.covariance.size
        evaluate = partial(Laplace, replace(problem))  # a copy, since a search moves its `guess`
        try:
            # At θ = 0 the joint mode of β is exact, and θ has no gradient by which to leave.
            start = evaluate(np.append(np.zeros(size), self._plain_psi))
            point, converged = minimise(evaluate, start)
        except np.linalg.LinAlgError:
            return fit
        self._plain_psi = self._restart(point.psi)
        plain = GeneralizedFit(point, evaluate, converged and point.mode.converged)
        if fit is None or fit.loglik < plain.loglik - _TIE:
            theta = self.covariance.warm_start(point.x[:size])
            fit = self._search(problem, np.append(theta, point.x[size:]))
        return fit if fit and fit.loglik > plain.loglik + _TIE else plain


def _no_start(family: Family) -> str:
    return (
        f"No valid starting values were found for the family {family}. "
        "Check the offset and the response, or choose a link that keeps the mean in range."
    )


@dataclass(frozen=True)
class GeneralizedFit:
    """The optimum for one design."""

    point: Laplace
    _evaluate: Callable[[Floats], Laplace]
    converged: bool

    def at(self, x: Floats) -> "GeneralizedFit":
        """The same model at other parameters."""
        return replace(self, point=self._evaluate(x))

    @property
    def on_boundary(self) -> Ints:
        """The rows whose fitted mean lies on a bound."""
        walls = self.point.model.walls
        return np.flatnonzero(walls.touching(self.point.mode.eta) if walls else [])

    @property
    def may_be_separated(self) -> bool:
        """An estimate can be infinite only if some row's score vanishes along with the gradient."""
        scores = np.abs(self.point.mode.rows.score)
        smallest = _VANISHING_SCORE * max(1.0, float(self.point.problem.outcome.weights.mean()))
        return not (self.converged and scores.min() > smallest)

    @property
    def roots(self) -> list[Floats]:
        """Each factor's Λ."""
        return self.point.roots

    @cached_property
    def loglik(self) -> float:
        """The full log-likelihood, with every constant, at any number of points."""
        problem, deviance = self.point.problem, self.point.value
        deviance -= problem.layout.ridge * float(self.point.beta @ self.point.beta)
        if not problem.family.dispersion:
            deviance += float(problem.family.constant(problem.outcome, 1.0).sum())
        if problem.restricted:
            rank = problem.fixed.free.sum()
            deviance += problem.fixed.log_scale - rank * log(2 * pi)
        return -0.5 * deviance

    def estimates(self, standard_errors: bool = True) -> Estimates:
        """Everything that the results need. Without `standard_errors`, Σ is taken as known."""
        point, problem = self.point, self.point.problem
        step = point.full_system.fixed
        scaled = step.covariance if step else np.zeros((0, 0))
        if standard_errors and not problem.inner:
            scaled = self._joint_covariance(scaled)
        fixed, vcov = problem.fixed.restore(point.beta, scaled)
        theta = point.x[: problem.covariance.size]
        modes = problem.layout.by_factor(point.mode.effects)
        return Estimates(
            fixed=fixed,
            vcov=vcov,
            factored=problem.fixed.factored(scaled),
            random=problem.covariance.restore(theta, modes, point.precisions[0], 1.0),
            dispersion=point.phi,
            own=point.family.own,
            loglik=self.loglik,
            n_parameters=int(problem.fixed.free.sum()) + len(theta) + len(point.psi),
            converged=self.converged,
            singular=problem.covariance.is_singular(theta),
        )

    def _joint_covariance(self, conditional: Floats) -> Floats:
        """β's block of the inverse Hessian over all parameters.

        Where that Hessian is not positive definite, as under separation, `conditional` stays.
        """
        point, problem = self.point, self.point.problem
        scale, beta = point.curvature().diagonal(), problem.beta_part
        # A parameter without curvature is at a boundary of its range, and is held there.
        free = scale > _LEAST_CURVATURE
        free[beta] &= problem.fixed.free
        try:
            # Laplace's Hessian guides the search under quadrature too, but is not exact there.
            exact = None if isinstance(point, Quadrature) else point.hessian
            hessian = self._differences(free, scale[free]) if exact is None else exact[free]
            hessian = hessian[:, free]
            half = np.linalg.inv(np.linalg.cholesky((hessian + hessian.T) / 2))
        except np.linalg.LinAlgError:
            return conditional
        joint = np.zeros((len(free), len(free)))
        joint[np.ix_(free, free)] = 2 * half.T @ half * problem.beta_scale**2
        return np.where(free[beta] & free[beta, None], joint[beta, beta], conditional)

    def _differences(self, free: Bools, scale: Floats) -> Floats:
        """The Hessian's rows `free`, whose diagonal is near `scale`, from the gradient."""
        x = self.point.x
        steps = np.minimum(_RELATIVE_STEP * scale**-0.5, _LONGEST_STEP)[:, None]
        directions = np.eye(len(x))[free]

        def gradients(points: Floats) -> Floats:
            return np.reshape([self._evaluate(at).gradient() for at in points], (-1, len(x)))

        # Short steps need only one side, which saves 9% of a fit with a random slope.
        if self.point.is_smooth and not self.may_be_separated:
            steps = steps / _ONE_SIDED
            both = gradients(np.vstack([x, x + steps * directions]))
            changes = both[1:] - both[0]
        else:
            changes = (gradients(x + steps * directions) - gradients(x - steps * directions)) / 2
        rows: Floats = changes / steps
        return rows
