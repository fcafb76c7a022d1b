"""Ordered categories: the cumulative link model (McCullagh, 1980)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from scipy.special import logit, ndtr, ndtri

from glmmtree.arrays import Bools, Floats
from glmmtree.families.base import Derivatives, Family
from glmmtree.families.outcome import Outcome

_FAR = 700.0  # stands for an infinite threshold: the density vanishes there, and no NaN arises
#: By link: a gap between thresholds that leaves a row in its middle a 1e-6 chance to lie outside.
_APART = {"logit": 28.0, "probit": 10.0}
#: By link: how far into a tail F is not yet 0, and how far it still moves an expected rank.
_NOT_ZERO, _NOT_FLAT = {"logit": 300.0, "probit": 25.0}, {"logit": 30.0, "probit": 7.0}
_LOG_GAPS = (-25, 6)  # the range of the log of the gap between two thresholds
_GRID_POINTS, _NEWTON_STEPS = 1000, 2  # from so fine a grid, no step needs shortening
_LEAST_SLOPE, _LEAST_INFORMATION = 1e-12, 1e-200  # keep divisors from 0


class Ordinal(Family):
    """P(y ≤ k) = F(θₖ - η) for the ranks y = 1, ..., K. `own` is θ, of which the first is 0.

    The mean is the expected rank.
    """

    name, aliases = "ordinal", ("cumulative",)
    links = concave_links = ("logit", "probit")
    is_discrete, has_categories, n_held = True, True, 1

    @property
    def mean_range(self) -> tuple[float, float]:
        return 1.0, len(self.own) + 1.0

    @property
    def free(self) -> Floats:
        return np.log(np.diff(self.own))

    def at(self, free: Floats) -> Self:
        return replace(self, own=(0.0, *np.exp(free.clip(*_LOG_GAPS)).cumsum().tolist()))

    def guessed(self, outcome: Outcome) -> Self:
        shares = np.bincount(outcome.y.astype(np.intp), outcome.weights)[1:].cumsum()
        cuts = (logit if self.link == "logit" else ndtri)(shares[:-1] / shares[-1])
        return replace(self, own=tuple((cuts - cuts[0]).tolist()))

    def own_names(self, labels: Sequence[str]) -> list[str]:
        return [f"{low}|{high}" for low, high in pairwise(labels)]

    def saved(self) -> dict[str, Any]:
        return {"thresholds": self.own}

    def restored(self, fields: Mapping[str, Any], labels: Sequence[str]) -> Self:
        cuts = tuple(map(float, fields["thresholds"]))
        if not (len(cuts) == len(labels) - 1 > 0 and (np.diff(cuts) > 0).all()):
            raise ValueError("'family.thresholds' has an impossible value")
        return self.with_own(cuts)

    def describe(self, labels: Sequence[str]) -> str:
        return f"{self}; {' < '.join(labels)}"

    def own_facts(self, labels: Sequence[str], values: Sequence[str]) -> list[tuple[str, str]]:
        pairs = zip(self.own_names(labels), values, strict=True)
        return [("Thresholds", ", ".join(f"{name}: {value}" for name, value in pairs))]

    def cautions(self) -> list[str]:
        if (np.diff(self.own) <= _APART[self.link]).all():
            return []
        return [
            "There is separation between two neighbouring categories: the model tells them apart "
            "perfectly. The thresholds and coefficients are infinite in truth, so their size and "
            "standard errors mean nothing. Merge categories or simplify the model."
        ]

    def residual_variance(self, mean: float, phi: float) -> float:
        return self.functions.latent_variance or np.nan

    def is_valid(self, mu: Floats) -> Bools:
        return np.ones_like(mu, bool)

    @cached_property
    def _cuts(self) -> Floats:
        return np.array([-np.inf, *self.own, np.inf])

    def _between(self, low: Floats, high: Floats) -> Floats:
        """F(high) - F(low), taken in the lower tail, where it keeps its digits."""
        cdf = self.functions.mean
        return cdf(np.minimum(high, -low)) - cdf(np.minimum(low, -high))

    def _ends(self, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """The ends of each row's category, seen from an η that is not so far out that F is 0."""
        rank, reach = y.astype(np.intp), _NOT_ZERO[self.link]
        low, high = self._cuts.take(rank - 1), self._cuts.take(rank)
        eta = np.minimum(np.maximum(eta, low - reach), high + reach)
        return low - eta, high - eta

    def probabilities(self, eta: Floats) -> Floats:
        ends = np.subtract.outer(self._cuts, eta)
        return self._between(ends[:-1], ends[1:])

    def draw(self, eta: Floats, phi: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        at_most = self.functions.mean(np.subtract.outer(np.array(self.own), eta))
        return np.asarray(1.0 + (rng.random(len(eta)) > at_most).sum(axis=0))

    def cumulative(self, y: Floats, eta: Floats, phi: Floats, trials: Floats) -> Floats:
        return self.functions.mean(self._cuts.take(y.astype(np.intp)) - eta)

    def mean(self, eta: Floats) -> Floats:
        return sum((self.functions.mean(eta - cut) for cut in self.own), np.ones_like(eta))

    def predictor(self, mu: Floats) -> Floats:
        """The η with this expected rank, by interpolation and Newton's method."""
        reach = _NOT_FLAT[self.link]
        grid = np.linspace(-reach, self.own[-1] + reach, _GRID_POINTS)
        eta: Floats = np.interp(mu, self.mean(grid), grid)
        for _ in range(_NEWTON_STEPS):
            slope = np.sum([self.functions.slope(eta - cut) for cut in self.own], axis=0)
            eta = eta + (mu - self.mean(eta)) / np.maximum(slope, _LEAST_SLOPE)
        return eta

    def start(self, outcome: Outcome) -> Floats:
        ends = np.array([-1, *self.own, self.own[-1] + 1])
        middles = ((ends[:-1] + ends[1:]) / 2).take(outcome.y.astype(np.intp) - 1)
        start: Floats = (middles + middles.mean()) / 2
        return start

    def variance(self, mu: Floats, phi: float) -> Floats:
        ranks = np.arange(1, len(self.own) + 2)
        shares = self.probabilities(self.predictor(mu))
        variance: Floats = (shares * np.subtract.outer(ranks, mu) ** 2).sum(axis=0)
        return variance

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return -2 * np.log(self._between(*self._ends(y, self.predictor(mu))))

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        return -2 * outcome.weights * np.log(self._between(*self._ends(outcome.y, eta)))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return np.zeros_like(outcome.y)

    def _derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        """The observed information is positive (Pratt, 1981), and serves as the expected too.

        That spares a sum over the categories. Two categories get the binomial family's.
        """
        low, high = self._ends(outcome.y, eta)
        share = self._between(low, high)
        f_low, f_high = self.functions.slope(low), self.functions.slope(high)
        score = (f_low - f_high) / share
        observed = f_low + f_high
        if self.link == "probit":
            bends = np.minimum(high, _FAR) * f_high - np.maximum(low, -_FAR) * f_low
            observed = score * score + bends / share
        expected = observed = outcome.weights * np.maximum(observed, _LEAST_INFORMATION)
        if len(self.own) == 1 and self.link == "probit":
            z = np.minimum(np.abs(eta), _NOT_ZERO[self.link])
            expected = outcome.weights * self.functions.slope(z) ** 2 / (ndtr(z) * ndtr(-z))
        return Derivatives(outcome.weights * score, expected, observed)
