"""The generalized linear and beta node models, and their exact cut search by bounds."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Self

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, invert, orthonormalise
from glmmtree.families import Family, Outcome
from glmmtree.mixed.estimates import Estimates, Factored
from glmmtree.mixed.regression import Maximum, RowTerms, fit_regression, pearson_dispersion
from glmmtree.mixed.screening import screen
from glmmtree.partition.cuts import Cuts, OrderedCuts
from glmmtree.partition.grow import Untestable

_NO_MISFIT = 1e-9  # a deviance that counts as an exact fit
_ROUNDING, _RELATIVE_ROUNDING = 1e-9, 1e-11  # by which a cut's bound may pass the best loss
_SMALL_GAIN = 0.1  # in deviance
# Chosen by trial: the cuts that are fitted singly before the rest are screened, the fewest that
# are worth a screening, and the most rows in one.
_PATIENCE, _FEWEST_SCREENED, _SCREENED_ROWS = 2, 3, 2**13
# Relative to the trace of a node's information: the ridges that let it be inverted, and the
# largest trace of a side's inverse that is still trusted.
_SEARCH_RIDGE, _FINAL_RIDGE, _LARGEST_SPREAD = 1e-11, 1e-14, 1e7


class LikelihoodNode:
    """Maximum likelihood for `outcome` on `columns`, (k, n). Beta adds its log precision."""

    exact_levels = 12

    def __init__(self, family: Family, columns: Floats, outcome: Outcome, offset: Floats) -> None:
        self._family, self._k = family, len(columns)
        root_n = len(offset) ** 0.5
        basis, transform, self.kept = orthonormalise(columns)
        self._model, self._fit = fit_regression(family, basis * root_n, outcome, offset)
        self.transform, self.n_parameters = transform * root_n, self._k
        if len(self._fit.coef) > len(basis):
            self.transform = np.pad(self.transform, (0, 1))
            self.transform[-1, -1] = 1
            self.kept, self.n_parameters = [*self.kept, self._k], self._k + 1
        self._cases = family.counts(outcome)

    def scores(self) -> Floats | None:
        y = self._model.outcome.y
        exact = self._fit.separated or self._fit.misfit < _NO_MISFIT or self._touches().all()
        if not self.kept or (exact and y.min() == y.max()):
            return None
        if not self._fit.converged:
            raise Untestable("the node's model did not converge")
        return self._terms.scores

    @cached_property
    def _terms(self) -> RowTerms:
        return self._model.terms(self._fit.coef)

    def _touches(self) -> Bools:
        """Which rows have their fitted mean on a bound."""
        walls = self._model.walls
        return walls.touching(self._model.eta(self._fit.coef)) if walls else np.zeros(1, bool)

    def _scale(self) -> float:
        return self._family.scale(pearson_dispersion(self._model, self._fit.coef))

    def information(self) -> Floats:
        return self._terms.information() * self._scale()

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
        Where they do not, batches of rough fits give the estimates and the bounds.
        """
        left_cases, parent = cuts.sums(self._cases[None])[0], self._fit.coef
        cases = np.array([left_cases, self._cases.sum() - left_cases])
        floor = -np.inf if self._family.node_parameters else 0.0
        bounds, losses = np.full(cases.shape, floor), np.full(len(cuts), np.inf)
        # These hold only the cuts that are still alive.
        alive, guesses = np.arange(len(cuts)), np.full((1 + len(parent), *cases.shape), np.inf)
        anchors, ceiling = [parent, parent], np.inf
        # Beside a bound of the mean the curvature changes too fast for any extrapolation.
        blind = len(cuts) == 1 or self._is_near_wall()
        screened, patience = np.zeros(len(cuts), bool), 0 if blind else _PATIENCE
        while len(alive):
            known = bounds.take(alive, axis=1)
            some = self._to_screen(~screened.take(alive)) if patience <= 0 else alive[:0]
            if len(some):
                guesses[:, :, some], bound = self._screen(cuts.take(alive[some]))
                bounds[:, alive[some]] = np.fmax(known[:, some], bound)
                screened[alive[some]] = True
            elif not blind:
                guess, bound = self._extrapolate(anchors, cuts.take(alive))
                guesses = np.where((bound > known) | (guesses[0] == np.inf), guess, guesses)
                bounds[:, alive] = np.fmax(known, bound)
            if isinstance(cuts, OrderedCuts) and floor == 0:  # more rows, no less deviance
                bounds[0] = np.maximum.accumulate(bounds[0])
                bounds[1] = np.maximum.accumulate(bounds[1, ::-1])[::-1]
            known, sizes = bounds.take(alive, axis=1), cases.take(alive, axis=1)
            lowest = np.add(*self._family.profile(known, sizes))
            kept = (lowest <= ceiling).nonzero()[0]
            if not len(kept):
                break
            expected = np.add(*self._family.profile(np.fmax(guesses[0], known), sizes))
            if blind and np.isinf(expected.take(kept)).all():  # halve the most promising stretch
                stretch = alive[kept] - np.arange(len(kept))
                around = kept[stretch == stretch[lowest[kept].argmin()]]
                i = around[len(around) // 2]
            else:
                i = kept[expected.take(kept).argmin()]
                anchors = list(guesses[1:, :, i].T)
            pick = alive[i]
            left = cuts.left(pick)
            fits = [self._child(left, anchors[0]), self._child(~left, anchors[1])]
            bounds[:, pick] = [fit.misfit for fit in fits]
            losses[pick] = np.add(*self._family.profile(bounds[:, pick], cases[:, pick]))
            anchors = [fit.coef for fit in fits]
            ceiling = min(
                ceiling, losses[pick] + _ROUNDING + _RELATIVE_ROUNDING * abs(losses[pick])
            )
            kept = kept[(kept != i) & (lowest.take(kept) <= ceiling)]
            alive, guesses = alive.take(kept), guesses.take(kept, axis=2)
            patience -= 1
        return losses

    def _to_screen(self, waiting: Bools) -> Ints:
        """Evenly spread positions among those `waiting`; none if too few fit into one batch."""
        positions = waiting.nonzero()[0]
        count = min(len(positions), _SCREENED_ROWS // len(self._cases))
        if count < _FEWEST_SCREENED:
            return positions[:0]
        return positions.take((2 * np.arange(count) + 1) * len(positions) // (2 * count))

    def _screen(self, cuts: Cuts) -> tuple[Floats, Floats]:
        """As `_extrapolate`, by rough fits of all the sides."""
        left = [cuts.left(i) for i in range(len(cuts))]
        sides = [side.nonzero()[0] for side in (*left, *np.logical_not(left))]
        start = self._model.start() if self._fit.separated else self._fit.coef
        found = screen(self._model, sides, start)
        guesses = np.vstack([found.misfit, found.coef])
        return guesses.reshape(-1, 2, len(cuts)), found.bound.reshape(2, -1)

    def _child(self, side: Bools, coef: Floats) -> Maximum:
        child = self._model.take(side.nonzero()[0])
        # From a separated node's huge coefficients, Newton's method may not find its way back.
        if not self._fit.separated:
            fit = child.solve(coef)
            if fit.converged and not (fit.separated and child.walls):
                return fit
        return child.solve(child.start())

    def _is_near_wall(self) -> bool:
        """Whether `_extrapolate` would give no bound even for a small gain."""
        if not self._model.walls:
            return False
        coef = self._fit.coef
        spread = np.linalg.pinv(self._model.terms(coef, observed=True).information()).trace()
        return not _SMALL_GAIN * spread * self._kappa(coef) ** 2 * self._longest <= 1

    def _sums(self, coef: Floats, cuts: Cuts) -> tuple[Floats, Floats]:
        """The misfit, scores and information at `coef`: summed left of each cut, and in all."""
        misfit, terms = self._model.misfit(coef), self._model.terms(coef, observed=True)
        rows = np.concatenate([misfit[None], terms.scores])
        hessians = reduce(np.add, [cuts.products(a, b) for a, b in terms.pairs])
        total = np.concatenate([rows.sum(axis=1), *terms.information()])
        return np.concatenate([cuts.sums(rows), *hessians]), total

    def _extrapolate(self, anchors: list[Floats], cuts: Cuts) -> tuple[Floats, Floats]:
        """Both sides' fits at each cut, by a Newton step from each side's anchor.

        The step δ promises the gain λ² = g'H⁻¹g. If ln w changes by at most κ for a unit of η, and
        t = κ·max|x'δ| ≤ 1, the true gain is at most 2λ²(t + (1 - t) ln(1 - t)) / t² ≤ 2λ².
        This holds as the scores s - wx'δ are feasible in the dual problem (compare Bach, 2010).

        Returns
        -------
        guesses : (1 + K, 2, cuts)
            The least misfit, and the coefficients from which to look for it.
        bounds : (2, cuts)
            A lower bound on that misfit, or -inf.
        """
        k = len(anchors[0])
        left, total = self._sums(anchors[0], cuts)
        rest, other = (left, total) if anchors[1] is anchors[0] else self._sums(anchors[1], cuts)
        sums = np.concatenate([left[:, None], other[:, None, None] - rest[:, None]], axis=1)
        misfit, scores, hessians = sums[0], sums[1 : k + 1], sums[k + 1 :]
        scale = np.array([[both[k + 1 :: k + 1].sum()] for both in (total, other)])  # the traces
        hessians[:: k + 1] += _SEARCH_RIDGE * scale
        inverses, pivots = invert(hessians.reshape(k, k, 2, -1))
        steps = (inverses * scores).sum(axis=1)
        gain, spread = (steps * scores).sum(axis=0), inverses.trace()
        # Where a regressor is aliased on one side, the gain is rounding error and bounds nothing.
        regular = (pivots.min(axis=0) > 0) & (spread < _LARGEST_SPREAD / scale)
        kappa = np.array([[self._kappa(coef)] for coef in anchors])
        if self._model.is_concave and self._family.link != "cloglog":
            centre, radius = self._box
            flat = steps.reshape(k, -1)
            t = kappa * (np.abs(centre.dot(flat)) + radius.dot(np.abs(flat))).reshape(2, -1)
            most = gain * (1 + t * (1 + 2 * t) / 3)  # a parabola just above the bound
        else:  # κ is a guess, or H is not the Hessian, so the bound gets a margin
            t, most = kappa * np.sqrt(gain * spread * self._longest), 2 * gain
        guess = np.fmin(misfit - np.where(regular, gain, 0), np.inf)
        near, parent = regular & (t <= 2), self._fit.coef[:, None, None]
        starts = np.where(near, np.array(anchors).T[:, :, None] + steps, parent)
        bounds = np.where(regular & (t <= 1), misfit - most, -np.inf)
        return np.concatenate([guess[None], starts]), bounds

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        """The centre and half the width of each column's range."""
        low, high = self._model.basis.min(axis=1), self._model.basis.max(axis=1)
        return (high + low) / 2, (high - low) / 2

    @cached_property
    def _longest(self) -> float:
        """max‖x‖², with a 1 in x for a precision."""
        basis = self._model.basis
        return float(np.einsum("kn,kn->n", basis, basis).max()) + len(self._fit.coef) - len(basis)

    def _kappa(self, coef: Floats) -> float:
        """κ, which is 1 for the logit and for the log link of counts and Gamma values."""
        family = self._family
        if family.node_parameters:
            return 2.0
        if family.link == "logit" or (family.link == "log" and family.is_concave):
            return 1.0
        if family.is_linear:
            return 0.0
        # Other links have no global κ. This is generous for those of the data at hand.
        eta = self._model.eta(coef)
        if walls := self._model.walls:
            nearest = min(float(eta.min()) - walls.low, walls.high - float(eta.max()))
            return 4 / max(nearest, 1e-100) + (2 if family.link == "log" else 0)
        if family.link in ("probit", "cloglog", "cauchit", "log"):
            return max(2.0, float(np.abs(eta).max()) if family.link == "probit" else 0)
        return 4 / max(float(np.abs(eta).min()), 1e-100)

    def estimates(self) -> Estimates:
        """The node as a model of its own, as R's `glm` reports it."""
        k, coef = self._k, self._fit.coef
        unknown = np.where(np.isin(np.arange(k), self.kept), 0, np.nan)
        information = self._terms.information()
        information.flat[:: len(coef) + 1] += _FINAL_RIDGE * information.trace() + 1e-300
        core, r = np.linalg.inv(information) * self._scale(), len(self._model.basis)
        transform, core = self.transform[:k, :r], core[:r, :r]
        return Estimates(
            fixed=(self.transform @ coef)[:k] + unknown,
            vcov=transform @ core @ transform.T + unknown + unknown[:, None],
            factored=Factored.padded(transform, core),
            random=(),
            dispersion=pearson_dispersion(self._model, coef),
            loglik=-self.objective() / 2,
            n_parameters=len(self._model.basis) + (1 if self._family.dispersion else 0),
            converged=self._fit.converged,
            separated=(0,) if self._fit.separated else (),
            on_boundary=(0,) if self._touches().any() else (),
        )
