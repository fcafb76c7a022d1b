"""The binomial distribution."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import betaln, xlogy

from glmmtree.arrays import Floats
from glmmtree.families.base import TINY, Family
from glmmtree.families.links import UNIT_LINKS
from glmmtree.families.outcome import Outcome

_FIRST_RISK = 0.02  # the least from which a search starts
_LEAST_VARIANCE = 1e-16  # keeps a risk that rounds to 0 or 1 from dividing by 0


class Binomial(Family):
    """Successes, as a share of the trials."""

    name, links, canonical = "binomial", (*UNIT_LINKS, "log", "identity"), "logit"
    ranges: ClassVar = {"log": (-np.inf, 0.0), "identity": (0.0, 1.0)}
    concave_links = ("logit", "probit", "cloglog")
    mean_name, is_discrete, has_trials = "risk", True, True

    def inside(self, mu: Floats) -> Floats:
        return np.clip(mu, _FIRST_RISK, 1 - _FIRST_RISK)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.maximum(mu * (1 - mu), _LEAST_VARIANCE)

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 1 - 2 * mu

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        failed = 1 - y
        return 2 * (y * np.log((y + TINY) / mu) + failed * np.log((failed + TINY) / (1 - mu)))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y, m = outcome.y, outcome.trials
        ways = -np.log1p(m) - betaln(m * y + 1, m * (1 - y) + 1)
        result: Floats = -2 * outcome.weights * (ways + m * (xlogy(y, y) + xlogy(1 - y, 1 - y)))
        return result

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        if trials is None:
            return super().distribution(stats, mu, phi)
        return stats.binom(np.round(trials).astype(np.int64), mu)

    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def residual_variance(self, mean: float, phi: float) -> float:
        return self.functions.latent_variance or super().residual_variance(mean, phi)

    def describe(self, labels: Sequence[str]) -> str:
        return f"{self}; the event is {labels[1]!r}, against {labels[0]!r}" if labels else str(self)

    def boundary(self) -> str:
        return "probabilities are 0 or 1" if self.link == "identity" else "probabilities are 1"
