"""The beta distribution."""

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, zeta

from glmmtree.arrays import Floats
from glmmtree.families.base import Derivatives, Family
from glmmtree.families.links import UNIT_LINKS
from glmmtree.families.outcome import Outcome, require


class Beta(Family):
    """Proportions, Beta(μp, (1 - μ)p) with precision p = 1/φ (Ferrari & Cribari-Neto, 2004)."""

    name, links, dispersion = "beta", UNIT_LINKS, "shape"
    aliases, node_parameters = ("betafamily",), ("phi",)
    concave_links = ("logit", "probit", "cloglog")

    def variance(self, mu: Floats, phi: float) -> Floats:
        return mu * (1 - mu) * phi / (1 + phi)

    @staticmethod
    def _log_density(y: Floats, mu: Floats, phi: float) -> Floats:
        a, b = mu / phi, (1 - mu) / phi
        result: Floats = (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - betaln(a, b)
        return result

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        # μ = y is not quite the best mean for one row, so the difference can be just below zero.
        return 2 * np.abs(self._log_density(y, y, phi) - self._log_density(y, mu, phi))

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        return -2 * outcome.weights * self._log_density(outcome.y, self.mean(eta), phi)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return np.zeros_like(outcome.y)

    def _derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        return self.joint_derivatives(outcome, eta, phi)[0]

    def joint_derivatives(
        self, outcome: Outcome, eta: Floats, phi: float
    ) -> tuple[Derivatives, Floats, Floats, Floats]:
        """Those in η; and for ln p the score, and the expected information with η and with itself.

        Ferrari & Cribari-Neto (2004), equations 6 to 8.
        """
        link, eta = self.functions, self._within_reach(eta)
        mu, slope, bend = link.mean(eta), link.slope(eta), link.bend(eta)
        a, b, y, w = mu / phi, (1 - mu) / phi, outcome.y, outcome.weights
        in_a, in_b = np.log(y) - digamma(a), np.log1p(-y) - digamma(b)
        first, second = zeta(2, a), zeta(2, b)
        residual, expected = w / phi * (in_a - in_b), w * (slope / phi) ** 2 * (first + second)
        return (
            Derivatives(residual * slope, expected, expected - residual * bend),
            w * (a * in_a + b * in_b + digamma(1 / phi) / phi),
            w * (a * first - b * second) * slope / phi,
            w * (a * a * first + b * b * second - zeta(2, 1 / phi) / phi**2),
        )

    def reported(self, phi: float) -> tuple[str, float]:
        return "precision", 1 / phi

    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def check_response(self, y: Floats, name: str) -> None:
        remedy = "Rescale it, for instance by (y * (n - 1) + 0.5) / n, or use family='binomial'."
        require((y > 0) & (y < 1), y, name, "strictly between 0 and 1", remedy)

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.beta(mu / phi, (1 - mu) / phi)
