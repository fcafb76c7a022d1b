"""Counts with extra zeros (Lambert, 1992)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit, logit

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.families.base import Derivatives, Family
from glmmtree.families.links import logit_bounds
from glmmtree.families.negative_binomial import NegativeBinomial
from glmmtree.families.outcome import Outcome
from glmmtree.families.poisson import Counts, Poisson

_LARGEST_LOGIT = 30  # beyond this, the probability of an extra zero would round to 0 or 1
_LEAST_GUESS, _NONE = 0.01, 1e-5  # the least such probability to start from, and to count


@dataclass(frozen=True)
class _Mixture:
    """As much of one of SciPy's distributions as intervals and draws need."""

    extra: float
    counts: Any

    def cdf(self, y: Floats) -> Floats:
        return np.asarray(self.extra * (y >= 0) + (1 - self.extra) * self.counts.cdf(y))

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        is_extra = random_state.random(size) < self.extra
        return np.where(is_extra, 0.0, self.counts.rvs(size=size, random_state=random_state))

    def ppf(self, share: Floats) -> Floats:
        own = np.maximum(share - self.extra, 0) / (1 - self.extra)
        return np.asarray(np.maximum(self.counts.ppf(own), 0))


class ZeroInflated(Counts):
    """0 with the probability π in `own`, and otherwise one of `plain`, whose log mean is η.

    The mean includes the extra zeros.
    """

    links, concave_links, has_extra_zeros = ("log",), (), True
    plain: ClassVar[Family]

    def check_response(self, y: Floats, name: str) -> None:
        super().check_response(y, name)
        if y.min() > 0:
            raise GLMMTreeError(
                f"The response '{name}' has no zeros, so none can be extra. Leave out "
                "`zero_inflation`."
            )

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return _Mixture(self.own[0], self.plain.distribution(stats, mu / (1 - self.own[0]), phi))

    def own_names(self, labels: Sequence[str]) -> list[str]:
        return ["zero_probability"]

    def own_bounds(self, margin: Floats) -> tuple[Floats, Floats]:
        return logit_bounds(np.array(self.own), margin)

    def saved(self) -> dict[str, Any]:
        return {"zero_probability": self.own[0]}

    def restored(self, fields: Mapping[str, Any], labels: Sequence[str]) -> Self:
        if not 0 <= fields["zero_probability"] < 1:
            raise ValueError("'family.zero_probability' has an impossible value")
        return self.with_own((float(fields["zero_probability"]),))

    def describe(self, labels: Sequence[str]) -> str:
        return f"{self}, zero-inflated"

    def own_facts(self, labels: Sequence[str], values: Sequence[str]) -> list[tuple[str, str]]:
        return [("Extra zeros", f"probability {values[0]}")]

    def cautions(self) -> list[str]:
        if self.own[0] >= _NONE:
            return []
        return [
            "The probability of an extra zero is estimated as 0, on its boundary: the counts "
            "account for all the zeros. Leave out `zero_inflation`."
        ]

    @property
    def free(self) -> Floats:
        return np.array(logit(self.own))

    def at(self, free: Floats) -> Self:
        return replace(self, own=(float(expit(free[0].clip(-_LARGEST_LOGIT, _LARGEST_LOGIT))),))

    def guessed(self, outcome: Outcome) -> Self:
        """Half of the zeros."""
        share = np.average(outcome.y == 0, weights=outcome.weights)
        return replace(self, own=(max(float(share) / 2, _LEAST_GUESS),))

    def mean(self, eta: Floats) -> Floats:
        return (1 - self.own[0]) * self.plain.mean(eta)

    def predictor(self, mu: Floats) -> Floats:
        return np.log(mu / (1 - self.own[0]))

    def variance(self, mu: Floats, phi: float) -> Floats:
        rate = mu / (1 - self.own[0])
        return (1 - self.own[0]) * (self.plain.variance(rate, phi) + self.own[0] * rate * rate)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        """Against a model that knows which zeros are extra."""
        extra = self.own[0]
        deviance = self.plain.unit_deviance(y, mu / (1 - extra), phi) - 2 * np.log1p(-extra)
        of_zero: Floats = -2 * np.log(extra + np.exp(-deviance / 2))
        return np.asarray(np.where(y > 0, deviance, of_zero))

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        return outcome.weights * self.unit_deviance(outcome.y, self.mean(eta), phi)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return self.plain.constant(outcome, phi)

    def _derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        """A zero is a count's with some probability r, which scales that count's score s.

        Not knowing which kind it is loses the information r(1 - r)s² (Louis, 1982).
        """
        extra, rate = self.own[0], self.plain.mean(eta)
        y, weights = outcome.y, outcome.weights
        # Under the log link, with d = μ / V(μ), the score is d(y - μ) and the information dμ.
        damping = rate / self.plain.variance(rate, phi)
        score, expected = damping * (y - rate), damping * rate
        zero = (1 - extra) * np.exp(-self.plain.unit_deviance(np.zeros(1), rate, phi) / 2)
        genuine = zero / (extra + zero)
        share = np.where(y > 0, 1, genuine)
        observed = share * (expected + score * (1 - damping) - (1 - share) * score * score)
        expected = expected * (1 - extra - extra * genuine * expected)
        return Derivatives(weights * share * score, weights * expected, weights * observed)

    def reported(self, phi: float) -> tuple[str, float]:
        return self.plain.reported(phi)


class _Poisson(ZeroInflated):
    name, plain, limit_of = "poisson", Poisson("log"), Poisson.limit_of


class _NegativeBinomial(ZeroInflated):
    name, plain, dispersion = "negbin", NegativeBinomial("log"), "shape"


#: By the name of the counts' family.
ZERO_INFLATED: dict[str, type[Family]] = {"poisson": _Poisson, "negbin": _NegativeBinomial}
