"""The negative binomial distribution."""

from typing import Any

import numpy as np
from scipy.special import betaln, xlogy

from glmmtree.arrays import Floats
from glmmtree.families.base import TINY
from glmmtree.families.outcome import Outcome
from glmmtree.families.poisson import Counts

_LEAST_PHI = 1e-6  # below this the distribution is Poisson, and its formulas lose their digits


class NegativeBinomial(Counts):
    """Counts with variance μ + φμ². Users know θ = 1/φ."""

    name, aliases, dispersion = "negbin", ("negativebinomial", "nbinom2"), "shape"

    @staticmethod
    def _theta(phi: float) -> float:
        return 1 / (phi + _LEAST_PHI)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return mu + mu * mu / self._theta(phi)

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 1 + 2 * mu / self._theta(phi)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        theta = self._theta(phi)
        return 2 * (y * np.log((y + TINY) / mu) - (y + theta) * np.log1p((y - mu) / (mu + theta)))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y, theta = outcome.y, self._theta(phi)
        ways = np.where(y > 0, -np.log(theta + y) - betaln(theta, y + 1), 0)
        saturated = ways - theta * np.log1p(y / theta) + xlogy(y, y / (y + theta))
        result: Floats = -2 * outcome.weights * saturated
        return result

    def reported(self, phi: float) -> tuple[str, float]:
        return "theta", self._theta(phi)

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.nbinom(1 / phi, 1 / (1 + mu * phi))
