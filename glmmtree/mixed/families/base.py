"""What every family has. Links and powers of the mean come from statsmodels, on first use.

Throughout, -2 log-likelihood = `misfit` + `constant`, row by row, and only the misfit depends on
the linear predictor η. The dispersion φ is 1 for a family that has none.
"""

from dataclasses import dataclass, replace
from functools import cache
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from glmmtree.arrays import Floats
from glmmtree.mixed.estimates import Estimates, Outcome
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
UNIT_LINKS = ("logit", "probit", "cloglog", "cauchit")


@cache
def _link(name: str) -> tuple[Any, float, float]:
    """The link, and the range of η in which its mean is not rounded onto a bound."""
    from statsmodels.genmod.families import links

    link = getattr(links, LINKS[name])()
    if name == "probit":  # the same functions, without the overhead of scipy.stats
        link.dbn = SimpleNamespace(
            cdf=ndtr, ppf=ndtri, pdf=lambda z: np.exp(-z * z / 2) / (2 * np.pi) ** 0.5
        )
    if name in UNIT_LINKS:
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
    """A distribution with a link (McCullagh & Nelder, 1989, section 2.2).

    `own` holds its parameters besides η and φ: the thresholds, or the probability of an extra zero.
    """

    link: str
    own: tuple[float, ...] = ()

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
        return self.name in ("binomial", "poisson", "negbin", "ordinal")

    @property
    def is_concave(self) -> bool:
        """Whether the log-likelihood is concave in η, which is valid on the whole line."""
        if self.link == "log":
            return self.name in ("poisson", "negbin", "Gamma")
        return self.link in ("logit", "probit", "cloglog")

    @property
    def mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0 if self.name in ("binomial", "beta") else np.inf

    @property
    def free(self) -> Floats:
        """Those of `own` that are estimated, on a scale without bounds."""
        return np.zeros(0)

    def at(self, free: Floats) -> Self:
        """The family with these values of `free`."""
        return self

    def guessed(self, outcome: Outcome) -> Self:
        """The family with first values of `own`."""
        return self

    def fitted(self, estimates: Estimates) -> Self:
        """The family with the estimates of `own`."""
        return replace(self, own=estimates.own) if estimates.own else self

    def cases(self, outcome: Outcome) -> Floats:
        """How many observations each row stands for, (n,): its trials times its weight."""
        return outcome.total_weights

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
        if self.link == "identity":
            return eta, np.ones_like(eta), np.zeros_like(eta) if second else None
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
        if self.link == self.canonical and not self.dispersion:  # then dμ/dη is the variance
            mu, weights = self._inverse(eta), outcome.total_weights
            expected = weights * self.variance(mu, phi)
            return Derivatives(weights * (outcome.y - mu), expected, expected)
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
