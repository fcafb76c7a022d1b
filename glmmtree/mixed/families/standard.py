"""The families of a GLM, and the negative binomial and beta with their dispersions."""

from typing import ClassVar

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy, zeta

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Outcome
from glmmtree.mixed.families.base import UNIT_LINKS, Derivatives, Family

_POSITIVE = (0.0, np.inf)


class Gaussian(Family):
    """Normal errors; weights are precisions."""

    name, links, canonical = "gaussian", ("identity", "log", "inverse", "sqrt"), "identity"
    dispersion = "scale"

    def cases(self, outcome: Outcome) -> Floats:
        return np.ones_like(outcome.y)

    def _inside(self, mu: Floats) -> Floats:
        return mu if self.link == "identity" else super()._inside(mu)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.ones_like(mu)

    def _variance_slope(self, mu: Floats, phi: float) -> Floats:
        return np.zeros_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return (y - mu) ** 2

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return np.log(2 * np.pi * phi / outcome.weights)


class Binomial(Family):
    """Successes, as a share of the trials."""

    name, links, canonical = "binomial", (*UNIT_LINKS, "log", "identity"), "logit"
    ranges: ClassVar = {"log": (-np.inf, 0.0), "identity": (0.0, 1.0)}

    def _inside(self, mu: Floats) -> Floats:
        return np.minimum(np.maximum(mu, 0.02), 0.98)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.maximum(mu * (1 - mu), 1e-16)

    def _variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 1 - 2 * mu

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        # The floor makes 0·log 0 vanish, and is several times quicker than `xlogy`.
        failed = 1 - y
        return 2 * (y * np.log((y + 1e-300) / mu) + failed * np.log((failed + 1e-300) / (1 - mu)))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y, m = outcome.y, outcome.trials
        ways = -np.log1p(m) - betaln(m * y + 1, m * (1 - y) + 1)
        result: Floats = -2 * outcome.weights * (ways + m * (xlogy(y, y) + xlogy(1 - y, 1 - y)))
        return result


class Poisson(Family):
    """Counts with variance μ."""

    name, links, canonical = "poisson", ("log", "sqrt", "identity"), "log"
    ranges: ClassVar = {"identity": _POSITIVE}

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.abs(mu)

    def _variance_slope(self, mu: Floats, phi: float) -> Floats:
        return np.ones_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return 2 * (y * np.log((y + 1e-250) / mu) - y + mu)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y = outcome.y
        result: Floats = -2 * outcome.weights * (xlogy(y, y) - y - gammaln(y + 1))
        return result


class NegativeBinomial(Family):
    """Counts with variance μ + φμ². Users know θ = 1/φ."""

    name, links, dispersion = "negbin", ("log", "sqrt", "identity"), "shape"
    ranges = Poisson.ranges

    @staticmethod
    def _theta(phi: float) -> float:
        # Beyond a million the distribution is Poisson, and its formulas lose their digits.
        return 1 / (phi + 1e-6)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return mu + mu * mu / self._theta(phi)

    def _variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 1 + 2 * mu / self._theta(phi)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        theta = self._theta(phi)
        return 2 * (y * np.log((y + 1e-250) / mu) - (y + theta) * np.log1p((y - mu) / (mu + theta)))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y, theta = outcome.y, self._theta(phi)
        ways = np.where(y > 0, -np.log(theta + y) - betaln(theta, y + 1), 0)
        saturated = ways - theta * np.log1p(y / theta) + xlogy(y, y / (y + theta))
        result: Floats = -2 * outcome.weights * saturated
        return result

    def reported(self, phi: float) -> tuple[str, float]:
        return "theta", self._theta(phi)


class Gamma(Family):
    """Positive values with variance φμ²."""

    name, links, canonical = "Gamma", ("inverse", "log", "identity", "sqrt"), "inverse"
    dispersion, variance_function = "scale", "mu_squared"
    ranges: ClassVar = dict.fromkeys(("inverse", "identity", "sqrt"), _POSITIVE)

    def _inside(self, mu: Floats) -> Floats:
        return mu

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return 2 * (y / mu - 1 - np.log(y / mu))

    @staticmethod
    def _saturated(shape: Floats | float) -> Floats:
        result: Floats = -2 * (shape * np.log(shape) - shape - gammaln(shape))
        return result

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        result: Floats = outcome.weights * (self._saturated(1 / phi) + 2 * np.log(outcome.y))
        return result

    def profile(self, misfit: Floats, size: Floats) -> Floats:
        shape: Floats = size / np.maximum(misfit, 1e-10 * size)
        return size * self._saturated(shape)


class InverseGaussian(Family):
    """Positive values with variance φμ³."""

    name, links = "inverse.gaussian", ("1/mu^2", "log", "inverse", "identity")
    canonical, dispersion, variance_function = "1/mu^2", "scale", "mu_cubed"
    ranges: ClassVar = dict.fromkeys(("1/mu^2", "inverse", "identity"), _POSITIVE)

    def _inside(self, mu: Floats) -> Floats:
        return mu

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return np.where(mu > 0, (y - mu) ** 2 / (y * mu * mu), np.nan)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return outcome.weights * np.log(2 * np.pi * phi * outcome.y**3)


class Beta(Family):
    """Proportions, Beta(μp, (1 - μ)p) with precision p = 1/φ (Ferrari & Cribari-Neto, 2004)."""

    name, links, dispersion = "beta", UNIT_LINKS, "shape"

    def _inside(self, mu: Floats) -> Floats:
        return mu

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
        """Ferrari & Cribari-Neto (2004), equations 6 and 8."""
        mu, slope, bend = self._mean_slopes(eta, True)
        assert bend is not None
        a, b, y = mu / phi, (1 - mu) / phi, outcome.y
        residual = outcome.weights / phi * (np.log(y / (1 - y)) - digamma(a) + digamma(b))
        expected = outcome.weights * (slope / phi) ** 2 * (zeta(2, a) + zeta(2, b))
        return Derivatives(residual * slope, expected, expected - residual * bend)

    def precision_derivatives(
        self, outcome: Outcome, eta: Floats, phi: float
    ) -> tuple[Floats, Floats, Floats]:
        """For ln p: the score, and the expected information with η and with itself."""
        mu, slope, _ = self._mean_slopes(eta, False)
        a, b, y, w = mu / phi, (1 - mu) / phi, outcome.y, outcome.weights
        score = a * (np.log(y) - digamma(a)) + b * (np.log1p(-y) - digamma(b))
        first, second = a * zeta(2, a), b * zeta(2, b)
        return (
            w * (score + digamma(1 / phi) / phi),
            w * (first - second) * slope / phi,
            w * (a * first + b * second - zeta(2, 1 / phi) / phi**2),
        )

    def reported(self, phi: float) -> tuple[str, float]:
        return "precision", 1 / phi
