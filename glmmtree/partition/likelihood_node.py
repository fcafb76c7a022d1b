"""The generalized linear and beta node models, and their exact cut search by bounds."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, invert, orthonormalise
from glmmtree.mixed.estimates import Estimates, Outcome
from glmmtree.mixed.families import Family
from glmmtree.mixed.regression import Solution, fit_regression, pearson_dispersion
from glmmtree.partition.cuts import Cuts, OrderedCuts
from glmmtree.partition.grow import Untestable


class LikelihoodNode:
    """Maximum likelihood for `outcome` on `columns`, (k, n). Beta adds its log precision."""

    exact_levels = 12

    def __init__(self, family: Family, columns: Floats, outcome: Outcome, offset: Floats) -> None:
        self._family, self._k, root_n = family, len(columns), len(offset) ** 0.5
        basis, transform, self.kept = orthonormalise(columns)
        self._model, self._fit = fit_regression(family, basis * root_n, outcome, offset)
        self.transform, self.n_parameters = transform * root_n, self._k
        if len(self._fit.coef) > len(basis):
            self.transform = np.pad(self.transform, (0, 1))
            self.transform[-1, -1] = 1
            self.kept, self.n_parameters = [*self.kept, self._k], self._k + 1
        # Gaussian weights are precisions; the other families' multiply the log-likelihood.
        self._cases = np.ones_like(offset) if family.name == "gaussian" else outcome.weights

    def scores(self) -> Floats | None:
        y = self._model.outcome.y
        exact = self._fit.separated or self._fit.misfit < 1e-9 or self._touches().all()
        if not self.kept or (exact and y.min() == y.max()):
            return None
        if not self._fit.converged:
            raise Untestable("the node's model did not converge")
        return self._model.terms(self._fit.coef).scores

    def _touches(self) -> Bools:
        """Which rows have their fitted mean on a bound."""
        walls = self._model.walls
        return walls.touching(self._model.eta(self._fit.coef)) if walls else np.zeros(1, bool)

    def _scale(self) -> float:
        return self._family.scale(pearson_dispersion(self._model, self._fit.coef))

    def information(self) -> Floats:
        return self._model.terms(self._fit.coef).information() * self._scale()

    def gain(self, children: Sequence[Self], size: float) -> float:
        return self.objective() - sum(child.objective() for child in children)

    def objective(self) -> float:
        """-2 log-likelihood, with a "scale" dispersion at the mean deviance as in R."""
        model, family, coef = self._model, self._family, self._fit.coef
        phi = model.dispersion(coef)
        if family.dispersion == "scale":
            phi = max(self._fit.misfit, 1e-300) / self._cases.sum()
        misfit = self._fit.misfit / family.scale(phi)
        return misfit + float(family.constant(model.outcome, phi).sum())

    def losses(self, cuts: Cuts) -> Floats:
        """The children's summed -2 log-likelihood, for every cut that could be the best.

        Each pair of fitted children gives, by running sums at its coefficients, an estimate and
        a lower bound for every other cut. The most promising cut is fitted next, and cuts whose
        bound is above the best loss so far are dropped. A few fits usually settle all of them.
        """
        left_cases = cuts.sums(self._cases[None])[0]
        cases = np.array([left_cases, self._cases.sum() - left_cases])
        floor = -np.inf if self._family.name == "beta" else 0.0
        bounds, guesses = np.full(cases.shape, floor), np.full(cases.shape, np.inf)
        losses, alive = np.full(len(cuts), np.inf), np.arange(len(cuts))
        anchors, walled = [self._fit.coef, self._fit.coef], self._is_near_wall()
        while True:
            # Beside a bound of the mean the curvature changes too fast for any extrapolation.
            for side, coef in enumerate(() if walled else anchors):
                guess, bound = self._extrapolate(coef, cuts.take(alive), side)
                better = (bound > bounds[side, alive]) | (guesses[side, alive] == np.inf)
                guesses[side, alive[better]] = guess[better]
                bounds[side, alive] = np.fmax(bounds[side, alive], bound)
            if isinstance(cuts, OrderedCuts) and floor == 0:  # more rows, no less deviance
                bounds[0] = np.maximum.accumulate(bounds[0])
                bounds[1] = np.maximum.accumulate(bounds[1, ::-1])[::-1]
            lowest = self._family.profile(bounds[:, alive], cases[:, alive]).sum(axis=0)
            alive = alive[kept := lowest <= losses.min() + 1e-9]
            if not len(alive):
                return losses
            if walled:  # halve the most promising stretch of cuts
                stretch = alive - np.arange(len(alive))
                around = alive[stretch == stretch[lowest[kept].argmin()]]
                pick = around[len(around) // 2]
            else:
                expected = np.fmax(guesses[:, alive], bounds[:, alive])
                pick = alive[self._family.profile(expected, cases[:, alive]).sum(axis=0).argmin()]
            left = cuts.left(pick)
            starts = anchors if walled else [self._fit.coef] * 2
            fits = [self._child(np.flatnonzero(left != side), starts[side]) for side in (0, 1)]
            bounds[:, pick] = [fit.misfit for fit in fits]
            losses[pick] = self._family.profile(bounds[:, pick], cases[:, pick]).sum()
            anchors, alive = [fit.coef for fit in fits], alive[alive != pick]
            if not len(alive):
                return losses

    def _child(self, rows: Ints, coef: Floats) -> Solution:
        child = self._model.take(rows)
        # From a separated node's huge coefficients, Newton's method may not find its way back.
        if not self._fit.separated:
            fit = child.solve(coef)
            if coef is self._fit.coef or (fit.converged and not fit.separated):
                return fit
        return child.solve(child.start())

    def _is_near_wall(self) -> bool:
        """Whether `_extrapolate` would give no bound even for a gain of 0.1."""
        if not self._model.walls:
            return False
        coef = self._fit.coef
        spread = np.linalg.pinv(self._model.terms(coef, observed=True).information()).trace()
        return not 0.1 * spread * self._roughness(coef) <= 1

    def _extrapolate(self, coef: Floats, cuts: Cuts, side: int) -> tuple[Floats, Floats]:
        """An estimate of one side's least misfit at each cut, and a lower bound (or -inf).

        A Newton step from `coef` promises the gain λ² = g'H⁻¹g. If ln w changes by at most κ for
        a unit of η, and κ·λ·max‖x‖ ≤ 1 in the norm of H⁻¹, the true gain is at most 2λ² (Bach,
        2010).
        """
        misfit, terms = self._model.misfit(coef), self._model.terms(coef, observed=True)
        rows = np.concatenate([misfit[None], terms.scores])
        sums, hessians = cuts.sums(rows), np.sum([cuts.products(a, b) for a, b in terms.pairs], 0)
        total = terms.information()
        if side:
            sums, hessians = rows.sum(axis=1)[:, None] - sums, total[:, :, None] - hessians
        inverses, pivots = invert(hessians + np.eye(len(coef))[:, :, None] * 1e-11 * total.trace())
        gain = np.einsum("ac,abc,bc->c", sums[1:], inverses, sums[1:])
        spread = inverses.trace()
        # Where a regressor is aliased on one side, the gain is rounding error and bounds nothing.
        regular = (pivots.min(axis=0) > 0) & (spread * total.trace() < 1e7)
        sound = regular & (gain * spread * self._roughness(coef) <= 1)
        guess = np.where(regular, sums[0] - gain, sums[0])
        return np.nan_to_num(guess, nan=np.inf), np.where(sound, sums[0] - 2 * gain, -np.inf)

    def _roughness(self, coef: Floats) -> float:
        """κ²·max‖x‖². κ is 1 for the logit and for the log link of counts and Gamma values."""
        family, basis = self._family, self._model.basis
        longest = float(np.einsum("kn,kn->n", basis, basis).max()) + len(coef) - len(basis)
        if family.name == "beta":
            return 4 * longest
        if family.link == "logit" or (family.link == "log" and family.name in _LOG_SMOOTH):
            return longest
        if family.is_linear:
            return 0.0
        # Other links have no global κ. This is generous for those of the data at hand.
        eta = np.abs(self._model.eta(coef))
        if walls := self._model.walls:
            eta = self._model.eta(coef)
            nearest = min(float(eta.min()) - walls.low, walls.high - float(eta.max()))
            return (4 / max(nearest, 1e-100) + 2 * (family.link == "log")) ** 2 * longest
        if family.link in ("probit", "cloglog", "cauchit", "log"):
            return max(2.0, float(eta.max()) if family.link == "probit" else 0) ** 2 * longest
        return (4 / float(eta.min())) ** 2 * longest

    def estimates(self) -> Estimates:
        """The node as a model of its own, as R's `glm` reports it."""
        k, coef = self._k, self._fit.coef
        unknown = np.where(np.isin(np.arange(k), self.kept), 0, np.nan)
        information = self._model.terms(coef).information()
        information.flat[:: len(coef) + 1] += 1e-14 * information.trace() + 1e-300
        vcov = self.transform @ np.linalg.solve(information, self.transform.T) * self._scale()
        return Estimates(
            fixed=(self.transform @ coef)[:k] + unknown,
            vcov=vcov[:k, :k] + unknown + unknown[:, None],
            random=(),
            dispersion=pearson_dispersion(self._model, coef),
            loglik=-self.objective() / 2,
            n_parameters=len(self._model.basis) + bool(self._family.dispersion),
            converged=self._fit.converged,
            separated=(0,) * self._fit.separated,
            on_boundary=(0,) * bool(self._touches().any()),
        )


_LOG_SMOOTH = ("poisson", "negbin", "Gamma")
