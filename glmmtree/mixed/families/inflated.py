"""Counts with extra zeros (Lambert, 1992)."""

from dataclasses import replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import expit, logit

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Outcome
from glmmtree.mixed.families.base import Derivatives, Family
from glmmtree.mixed.families.standard import NegativeBinomial, Poisson


class ZeroInflated(Family):
    """0 with the probability π in `own`, and otherwise one of `counts`, whose log mean is η.

    The mean includes the extra zeros.
    """

    links = ("log",)
    counts: ClassVar[Family]

    @property
    def is_concave(self) -> bool:
        return False

    @property
    def free(self) -> Floats:
        return np.array(logit(self.own))

    def at(self, free: Floats) -> Self:
        return replace(self, own=(float(expit(free[0].clip(-30, 30))),))

    def guessed(self, outcome: Outcome) -> Self:
        """Half of the zeros."""
        share = np.average(outcome.y == 0, weights=outcome.weights)
        return replace(self, own=(max(float(share) / 2, 0.01),))

    def mean(self, eta: Floats) -> Floats:
        return (1 - self.own[0]) * self.counts.mean(eta)

    def predictor(self, mu: Floats) -> Floats:
        return np.log(mu / (1 - self.own[0]))

    def variance(self, mu: Floats, phi: float) -> Floats:
        rate = mu / (1 - self.own[0])
        return (1 - self.own[0]) * (self.counts.variance(rate, phi) + self.own[0] * rate * rate)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        """Against a model that knows which zeros are extra."""
        extra = self.own[0]
        deviance = self.counts.unit_deviance(y, mu / (1 - extra), phi) - 2 * np.log1p(-extra)
        of_zero: Floats = -2 * np.log(extra + np.exp(-deviance / 2))
        return np.asarray(np.where(y > 0, deviance, of_zero))

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        return outcome.weights * self.unit_deviance(outcome.y, self.mean(eta), phi)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return self.counts.constant(outcome, phi)

    def _derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        """A zero is a count's with some probability r, which scales that count's score s.

        Not knowing which kind it is loses the information r(1 - r)s² (Louis, 1982).
        """
        extra, rate, y, weights = self.own[0], self.counts.mean(eta), outcome.y, outcome.weights
        # Under the log link, with d = μ / V(μ), the score is d(y - μ) and the information dμ.
        damping = rate / self.counts.variance(rate, phi)
        score, expected = damping * (y - rate), damping * rate
        zero = (1 - extra) * np.exp(-self.counts.unit_deviance(np.zeros(1), rate, phi) / 2)
        genuine = zero / (extra + zero)
        share = np.where(y > 0, 1, genuine)
        observed = share * (expected + score * (1 - damping) - (1 - share) * score * score)
        expected = expected * (1 - extra - extra * genuine * expected)
        return Derivatives(weights * share * score, weights * expected, weights * observed)

    def reported(self, phi: float) -> tuple[str, float]:
        return self.counts.reported(phi)


class _Poisson(ZeroInflated):
    name, counts = "poisson", Poisson("log")


class _NegativeBinomial(ZeroInflated):
    name, counts, dispersion = "negbin", NegativeBinomial("log"), "shape"


#: By the name of the counts' family.
ZERO_INFLATED: dict[str, type[Family]] = {"poisson": _Poisson, "negbin": _NegativeBinomial}
