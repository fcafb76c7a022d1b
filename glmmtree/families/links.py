"""The links between the mean μ and the linear predictor η, under R's names."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from glmmtree.arrays import Floats

Function = Callable[[Floats], Floats]
_EPSILON = float(np.finfo(float).eps)
_NEAREST = 1e-13  # how close a probability may come to 0 or 1 and keep three digits
_LARGEST_LOG = 100.0  # the cube of a mean within exp(±100) is still a float


@dataclass(frozen=True)
class Link:
    """η as a function of μ; μ as a function of η; and the latter's first two derivatives.

    Attributes
    ----------
    reach
        The range of η in which the mean is not rounded onto a bound.
    latent_variance
        Of the distribution whose cumulative function is the mean, where an ICC uses it.
    has_pole
        Whether the mean is infinite at η = 0, which normal random effects can reach.
    has_units
        Whether η changes by a factor, and not by a shift, with the response's unit.
    """

    of_mean: Function
    mean: Function
    slope: Function
    bend: Function
    reach: tuple[float, float] = (-np.inf, np.inf)
    latent_variance: float | None = None
    has_pole: bool = False
    has_units: bool = False


def _of_probability(
    quantile: Function, cdf: Function, pdf: Function, bend: Function, variance: float | None = None
) -> Link:
    low, high = quantile(np.array([_NEAREST, 1 - _NEAREST]))

    def of_mean(mu: Floats) -> Floats:
        return quantile(np.clip(mu, _EPSILON, 1 - _EPSILON))

    return Link(of_mean, cdf, pdf, bend, (low, high), variance)


def _power(p: float) -> Link:
    """The link μ = ηᵖ."""
    return Link(
        lambda mu: mu ** (1 / p),
        lambda eta: eta**p,
        lambda eta: p * eta ** (p - 1),
        lambda eta: p * (p - 1) * eta ** (p - 2),
        has_pole=p < 0,
        has_units=True,
    )


def _logistic_density(eta: Floats) -> Floats:
    tail = np.exp(-np.abs(eta))
    return np.asarray(tail / (1 + tail) ** 2)


def _normal_density(eta: Floats) -> Floats:
    return np.asarray(np.exp(-eta * eta / 2) / np.sqrt(2 * np.pi))


LINKS = {
    "logit": _of_probability(
        logit,
        expit,
        _logistic_density,
        lambda eta: -np.tanh(eta / 2) * _logistic_density(eta),
        np.pi**2 / 3,
    ),
    "probit": _of_probability(
        ndtri, ndtr, _normal_density, lambda eta: -eta * _normal_density(eta), 1.0
    ),
    "cloglog": _of_probability(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda eta: -np.expm1(eta) * np.exp(eta - np.exp(eta)),
        np.pi**2 / 6,
    ),
    "cauchit": _of_probability(
        lambda mu: -1 / np.tan(np.pi * mu),
        lambda eta: np.arctan2(1, -eta) / np.pi,
        lambda eta: 1 / (np.pi * (1 + eta * eta)),
        lambda eta: -2 * eta / (np.pi * (1 + eta * eta) ** 2),
    ),
    "log": Link(
        lambda mu: np.log(np.maximum(mu, _EPSILON)),
        np.exp,
        np.exp,
        np.exp,
        (-_LARGEST_LOG, _LARGEST_LOG),
    ),
    "identity": Link(lambda mu: mu, lambda eta: eta, np.ones_like, np.zeros_like, has_units=True),
    "inverse": _power(-1),
    "sqrt": _power(2),
    "1/mu^2": _power(-0.5),
}
#: The links whose mean is a probability.
UNIT_LINKS = ("logit", "probit", "cloglog", "cauchit")


def logit_bounds(share: Floats, margin: Floats) -> tuple[Floats, Floats]:
    """A share ± margin, taken on the logit scale."""
    with np.errstate(all="ignore"):
        step = margin / (share * (1 - share))
        return expit(logit(share) - step), expit(logit(share) + step)
