"""Response distributions. Links and variance functions come from statsmodels, on first use.

Throughout, -2 log-likelihood = `misfit` + `constant`, row by row, and only the misfit depends on
the linear predictor η. The dispersion φ is 1 for a family that has none.
"""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import betaln, digamma, gammaln, ndtr, ndtri, xlogy, zeta

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Outcome
from glmmtree.mixed.walls import GAP, SLACK, STIFFNESS, Walls

#: R's name for each link, and statsmodels' class.
LINKS = {
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "cauchit": "Cauchy",
    "log": "Log",
    "identity": "Identity",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
    "1/mu^2": "InverseSquared",
}
_UNIT_LINKS = ("logit", "probit", "cloglog", "cauchit")
_POSITIVE = (0.0, np.inf)


@cache
def _link(name: str) -> tuple[Any, float, float]:
    """The link, and the range of η in which its mean is not rounded onto a bound."""
    from statsmodels.genmod.families import links

    link = getattr(links, LINKS[name])()
    if name == "probit":  # the same functions, without the overhead of scipy.stats
        link.dbn = SimpleNamespace(
            cdf=ndtr, ppf=ndtri, pdf=lambda z: np.exp(-z * z / 2) / (2 * np.pi) ** 0.5
        )
    if name in _UNIT_LINKS:
        return link, *link(np.array([1e-13, 1 - 1e-13]))
    return (link, -100.0, 100.0) if name == "log" else (link, -np.inf, np.inf)


@cache
def _variance(name: str) -> Any:
    from statsmodels.genmod.families import varfuncs

    return getattr(varfuncs, name)


class Derivatives(NamedTuple):
    """Of each row's log-likelihood in η: its slope, and the expected and observed information."""

    score: Floats
    expected: Floats
    observed: Floats


@dataclass(frozen=True)
class Family:
    """A distribution with a link (McCullagh & Nelder, 1989, section 2.2)."""

    link: str

    name: ClassVar[str]
    #: The links that it takes, the default first.
    links: ClassVar[tuple[str, ...]]
    #: The link under which observed and expected information are the same.
    canonical: ClassVar[str | None] = None
    #: "scale" divides the deviance; "shape" changes it.
    dispersion: ClassVar[str | None] = None
    variance_function: ClassVar[str]
    #: The range of η with a valid mean, for the links that can leave it.
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}

    def __str__(self) -> str:
        return f"{self.name}(link='{self.link}')"

    @property
    def is_linear(self) -> bool:
        return self.name == "gaussian" and self.link == "identity"

    @property
    def is_discrete(self) -> bool:
        """Whether the response can lie on a bound of the mean, which allows separation."""
        return self.name in ("binomial", "poisson", "negbin")

    @property
    def is_concave(self) -> bool:
        """Whether the log-likelihood is concave in η, which is valid on the whole line."""
        if self.link == "log":
            return self.name in ("poisson", "negbin", "Gamma")
        return self.link in ("logit", "probit", "cloglog")

    def mean(self, eta: Floats) -> Floats:
        """μ, the inverse link of η."""
        if self.is_discrete and self.link in self.ranges:
            low, high = self.ranges[self.link]
            inside = np.minimum(np.maximum(eta, low + GAP), high - GAP)
            eta = np.where(np.abs(eta - inside) < SLACK, inside, eta)
        return self._inverse(eta)

    def _inverse(self, eta: Floats) -> Floats:
        if self.link == "identity":
            return eta
        link, low, high = _link(self.link)
        mu: Floats = link.inverse(np.minimum(np.maximum(eta, low), high))
        return mu

    def _mean_slopes(self, eta: Floats, second: bool) -> tuple[Floats, Floats, Floats | None]:
        link, low, high = _link(self.link)
        eta = np.minimum(np.maximum(eta, low), high)
        bend = link.inverse_deriv2(eta) if second else None
        return link.inverse(eta), link.inverse_deriv(eta), bend

    def start(self, outcome: Outcome) -> Floats:
        """A valid η near the data."""
        return self.predictor(self._inside((outcome.y + outcome.level) / 2))

    def walls(self, outcome: Outcome, phi: float) -> Walls | None:
        """What keeps the mean in range, if the link does not."""
        if self.link not in self.ranges:
            return None
        # A search asks for the same walls thousands of times.
        if (self, phi) not in outcome.memo:
            outcome.memo.clear()
            outcome.memo[self, phi] = self._walls(outcome, phi)
        walls: Walls = outcome.memo[self, phi]
        return walls

    def _walls(self, outcome: Outcome, phi: float) -> Walls:
        (low, high), level = self.ranges[self.link], self._inside(np.array([outcome.level]))
        centre = self.predictor(level)
        unit, gap, stiffness = float(min(centre[0] - low, high - centre[0])), GAP, STIFFNESS
        edge = outcome.y if self.link == "identity" else np.where(outcome.y == 1, 0, np.nan)
        if not self.is_discrete:  # η has the response's units
            slope = self._mean_slopes(centre, False)[1]
            stiffness *= float((slope**2 / self.variance(level, phi))[0]) / phi
            # Only the inverse Gaussian can have its best fit at an infinite mean.
            reachable = self.name == "inverse.gaussian" and self.link == "inverse"
            gap = unit * (1e-5 if reachable else 1e-10)
            edge = np.full_like(edge, 0 if reachable else np.nan)
        return Walls(low + gap, high - gap, unit, stiffness * outcome.total_weights, edge)

    def predictor(self, mu: Floats) -> Floats:
        """η, the link of μ."""
        eta: Floats = mu if self.link == "identity" else _link(self.link)[0](mu)
        return eta

    def _inside(self, mu: Floats) -> Floats:
        return np.maximum(mu, 0.01 * np.abs(mu).mean() or 0.01)

    def variance(self, mu: Floats, phi: float) -> Floats:
        """Var(y) at unit weight, without a "scale" dispersion."""
        variance: Floats = _variance(self.variance_function)(mu)
        return variance

    def _variance_slope(self, mu: Floats, phi: float) -> Floats:
        slope: Floats = _variance(self.variance_function).deriv(mu)
        return slope

    def scale(self, phi: float) -> float:
        """The part of φ that divides the deviance."""
        return phi if self.dispersion == "scale" else 1.0

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        """Twice the log-likelihood that μ loses against μ = y, at unit weight and scale."""
        raise NotImplementedError

    def misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        """The scaled deviance of each row; NaN where η gives no valid mean."""
        walls = self.walls(outcome, phi)
        if walls is None or ((inside := walls.clip(eta)) == eta).all():
            return self._misfit(outcome, eta, phi)
        beyond, score = eta - inside, self._derivatives(outcome, inside, phi).score
        misfit = self._misfit(outcome, inside, phi) + beyond * (
            walls.stiffness * beyond - 2 * score
        )
        return np.where(walls.allows(eta), misfit, np.nan)

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        deviance = self.unit_deviance(outcome.y, self._inverse(eta), phi)
        return deviance * (outcome.total_weights / self.scale(phi))

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        """-2 log-likelihood at μ = y."""
        raise NotImplementedError

    def profile(self, misfit: Floats, size: Floats) -> Floats:
        """-2 log-likelihood, up to row constants, from the misfit at φ = 1 of `size` rows.

        A "scale" dispersion is set to the mean deviance, as R's `logLik` does.
        """
        if self.dispersion != "scale":
            return misfit
        return size * np.log(np.maximum(misfit, 1e-300) / size)

    def derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        """Of the log-likelihood that `misfit` gives."""
        walls = self.walls(outcome, phi)
        if walls is None:
            return self._derivatives(outcome, eta, phi)
        inside = walls.clip(eta)
        score, expected, observed = self._derivatives(outcome, inside, phi)
        stiffness = walls.stiffness * (inside != eta)
        return Derivatives(score + stiffness * (inside - eta), expected, observed + stiffness)

    def _derivatives(self, outcome: Outcome, eta: Floats, phi: float) -> Derivatives:
        """McCullagh & Nelder (1989), section 2.5."""
        mu, slope, bend = self._mean_slopes(eta, self.link != self.canonical)
        variance = self.variance(mu, phi)
        weight = outcome.total_weights / (variance * self.scale(phi))
        residual, expected = weight * (outcome.y - mu), weight * slope * slope
        if bend is None:
            return Derivatives(residual * slope, expected, expected)
        bend = bend - slope * slope * self._variance_slope(mu, phi) / variance
        return Derivatives(residual * slope, expected, expected - residual * bend)

    def reported(self, phi: float) -> tuple[str, float]:
        """The name and value under which users know the dispersion."""
        return "dispersion", phi


class Gaussian(Family):
    """Normal errors; weights are precisions."""

    name, links, canonical = "gaussian", ("identity", "log", "inverse", "sqrt"), "identity"
    dispersion = "scale"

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

    name, links, canonical = "binomial", (*_UNIT_LINKS, "log", "identity"), "logit"
    variance_function = "binary"
    ranges: ClassVar = {"log": (-np.inf, 0.0), "identity": (0.0, 1.0)}

    def _inside(self, mu: Floats) -> Floats:
        return np.clip(mu, 0.02, 0.98)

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
    variance_function = "mu"
    ranges: ClassVar = {"identity": _POSITIVE}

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

    name, links, dispersion = "beta", _UNIT_LINKS, "shape"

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


FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (Gaussian, Binomial, Poisson, NegativeBinomial, Gamma, InverseGaussian, Beta)
}
LINEAR = Gaussian("identity")
