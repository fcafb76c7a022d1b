"""What every family has, and what it must say for itself.

Throughout, -2 log-likelihood = `misfit` + `constant`, row by row, and only the misfit depends on
the linear predictor η. The dispersion φ is 1 for a family that has none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from glmmtree.arrays import Bools, Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.families.links import LINKS, UNIT_LINKS, Link
from glmmtree.families.outcome import Outcome
from glmmtree.families.walls import GAP, SLACK, STIFFNESS, Walls

#: Every family by its name. Defining a class with a `name` adds it.
FAMILIES: dict[str, type["Family"]] = {}
POSITIVE = (0.0, np.inf)
#: Stands for 0 in a logarithm, so that 0·log 0 vanishes. That is several times quicker than xlogy.
TINY = 1e-250
_FIRST_MEAN = 0.01  # the least mean from which a search starts, as a share of the average
#: The distance from a bound to its wall, as a share of a typical η, for a continuous response: if
#: the best fit can lie on the bound, and if it cannot.
_REACHABLE_GAP, _UNREACHABLE_GAP = 1e-5, 1e-10
_NO_SPREAD, _OFF_BOUND = 1e-10, 1e-30  # stand for a φ and an η of 0, which SciPy refuses


class Derivatives(NamedTuple):
    """Of each row's log-likelihood in η: its slope, and the expected and observed information."""

    score: Floats
    expected: Floats
    observed: Floats


@dataclass(frozen=True)
class Family:
    """A distribution with a link (McCullagh & Nelder, 1989, section 2.2).

    A subclass gives its `name` and `links`, and the methods `variance`, `variance_slope`,
    `unit_deviance` and `constant`. The rest has defaults that suit a positive, continuous response.

    `own` holds the parameters besides η and φ, such as thresholds.
    """

    link: str
    own: tuple[float, ...] = ()

    name: ClassVar[str]
    #: Other names that users may know it by, in lower case and without punctuation.
    aliases: ClassVar[tuple[str, ...]] = ()
    #: The links that it takes, the default first.
    links: ClassVar[tuple[str, ...]]
    #: The link under which observed and expected information are the same.
    canonical: ClassVar[str | None] = None
    #: The links under which the log-likelihood is concave in η, and every η is valid.
    concave_links: ClassVar[tuple[str, ...]] = ()
    #: The range of η with a valid mean, for the links that can leave it.
    ranges: ClassVar[dict[str, tuple[float, float]]] = {}
    #: The links under which the best fit can have an infinite mean.
    unbounded_links: ClassVar[tuple[str, ...]] = ()
    #: "scale" divides the deviance; "shape" changes it.
    dispersion: ClassVar[str | None] = None
    #: The names of the parameters that a tree's node has after its coefficients.
    node_parameters: ClassVar[tuple[str, ...]] = ()
    #: The names of the families that become this one at some value of their dispersion.
    limit_of: ClassVar[tuple[str, ...]] = ()
    #: What a mean is called in a ratio of two, as in "rate ratio".
    mean_name: ClassVar[str] = "mean"
    #: Whether the response can lie on a bound of the mean, which allows separation.
    is_discrete: ClassVar[bool] = False
    #: Whether the residuals are normal, so that weights are precisions and not counts of rows.
    is_normal: ClassVar[bool] = False
    #: Whether the response is a count without an upper bound.
    has_counts: ClassVar[bool] = False
    #: Whether the response is a share of trials.
    has_trials: ClassVar[bool] = False
    #: Whether the response is the rank of a category. The family then has `probabilities`.
    has_categories: ClassVar[bool] = False
    #: Whether the user asked for `zero_inflation`.
    has_extra_zeros: ClassVar[bool] = False
    #: How many of the first of `own` are not estimated.
    n_held: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and not cls.has_extra_zeros:
            FAMILIES[cls.name] = cls

    def __str__(self) -> str:
        return f"{self.name}(link='{self.link}')"

    # The distribution.

    def variance(self, mu: Floats, phi: float) -> Floats:
        """Var(y) at unit weight, without a "scale" dispersion."""
        raise NotImplementedError

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        """The derivative of `variance` in μ."""
        raise NotImplementedError

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        """Twice the log-likelihood that μ loses against μ = y, at unit weight and scale."""
        raise NotImplementedError

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        """-2 log-likelihood at μ = y."""
        raise NotImplementedError

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        """That of one observation, from the module `scipy.stats`, which is slow to import.

        A family that `has_trials` needs them, and gives that of the number of successes.
        """
        raise GLMMTreeError(
            f"interval='prediction' is not available for {self}. Use interval='confidence' for "
            "the probability or the mean."
        )

    def _given(self, eta: Floats, phi: Floats, trials: Floats) -> Any:
        from scipy import stats  # slow to import

        return self.distribution(stats, self.bounded_mean(eta), np.maximum(phi, _NO_SPREAD), trials)

    def draw(self, eta: Floats, phi: Floats, trials: Floats, rng: np.random.Generator) -> Floats:
        """One independent response for each row, (n,), as `Outcome.y` holds it."""
        y: Floats = self._given(eta, phi, trials).rvs(size=len(eta), random_state=rng) / trials
        low, high = self.mean_range
        # A continuous response may round to a bound, where it has no likelihood.
        return (
            y if self.is_discrete or self.is_normal else y.clip(low + TINY, np.nextafter(high, 0))
        )

    def cumulative(self, y: Floats, eta: Floats, phi: Floats, trials: Floats) -> Floats:
        """The probability of at most y, which for a family that `has_trials` counts successes."""
        return np.asarray(self._given(eta, phi, trials).cdf(y))

    def probabilities(self, eta: Floats) -> Floats:
        """Of each category: (K, ...) for an η of any shape."""
        raise GLMMTreeError(
            f"type='probabilities' is for the ordinal family, not {self}. Use type='response'."
        )

    def check_response(self, y: Floats, name: str) -> None:
        """Raise for values that it cannot have; see `outcome.require`."""

    @property
    def mean_range(self) -> tuple[float, float]:
        return POSITIVE

    def is_valid(self, mu: Floats) -> Bools:
        """Which means lie inside the family's range."""
        return (mu >= 0) & (self.variance(mu, 1.0) > 0)

    # The link.

    @property
    def functions(self) -> Link:
        return LINKS[self.link]

    @property
    def is_linear(self) -> bool:
        return self.is_normal and self.link == "identity"

    @property
    def is_concave(self) -> bool:
        return self.link in self.concave_links

    @property
    def safe_links(self) -> tuple[str, ...]:
        """The links under which every η gives a mean of its own in the family's range."""
        valid = (*UNIT_LINKS, "log", "identity")
        return tuple(link for link in self.links if link in valid and link not in self.ranges)

    def predictor(self, mu: Floats) -> Floats:
        """η, the link of μ."""
        return self.functions.of_mean(mu)

    def mean(self, eta: Floats) -> Floats:
        """μ, the inverse link of η."""
        if self.is_discrete and self.link in self.ranges:
            low, high = self.ranges[self.link]
            inside = np.minimum(np.maximum(eta, low + GAP), high - GAP)
            eta = np.where(np.abs(eta - inside) < SLACK, inside, eta)
        return self._inverse(eta)

    def bounded_mean(self, eta: Floats) -> Floats:
        """μ, at the end of its range where η is beyond that."""
        low, high = self.ranges.get(self.link, (0 if self.link == "sqrt" else -np.inf, np.inf))
        with np.errstate(all="ignore"):
            return self.mean(np.clip(eta, low + _OFF_BOUND, high))

    def _within_reach(self, eta: Floats) -> Floats:
        low, high = self.functions.reach
        return eta if high == np.inf else np.minimum(np.maximum(eta, low), high)

    def _inverse(self, eta: Floats) -> Floats:
        return self.functions.mean(self._within_reach(eta))

    # The parameters in `own`.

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

    def with_own(self, own: tuple[float, ...]) -> Self:
        """The family with these estimates, if there are any."""
        return replace(self, own=own) if own else self

    def own_names(self, labels: Sequence[str]) -> list[str]:
        """Their names, given the labels of the response's categories."""
        return []

    def own_bounds(self, margin: Floats) -> tuple[Floats, Floats]:
        """Their intervals, from a multiple of their standard errors."""
        return np.array(self.own) - margin, np.array(self.own) + margin

    def saved(self) -> dict[str, Any]:
        """The fields of a saved model that hold them."""
        return {}

    def restored(self, fields: Mapping[str, Any], labels: Sequence[str]) -> Self:
        """The inverse of `saved`. It raises a ValueError for impossible values."""
        return self

    # Words and numbers for the results.

    def reported(self, phi: float) -> tuple[str, float]:
        """The name and value under which users know the dispersion."""
        return "dispersion", phi

    def describe(self, labels: Sequence[str]) -> str:
        """The family with its link and the response's categories, for a summary."""
        return str(self)

    def own_facts(self, labels: Sequence[str], values: Sequence[str]) -> list[tuple[str, str]]:
        """Lines for a summary, given the `values` of `own` as text."""
        return []

    def cautions(self) -> list[str]:
        """Reasons to distrust the estimates in `own`."""
        return []

    def boundary(self) -> str:
        """What some fitted values are where the optimum lies on a bound of the link's range."""
        return "means are infinite" if self.unbounded_links else "means are 0"

    @property
    def ratio_name(self) -> str | None:
        """That of which exp(β) is a ratio, if the link gives one."""
        return {"logit": "odds", "log": self.mean_name, "cloglog": "hazard"}.get(self.link)

    def residual_variance(self, mean: float, phi: float) -> float:
        """On the link scale, for the ICC: by the delta method (Nakagawa et al., 2017)."""
        one = Outcome(np.array([mean]), np.ones(1), np.ones(1))
        with np.errstate(all="ignore"):
            return float(1 / self.derivatives(one, self.predictor(one.y), phi).expected[0])

    def is_within(self, other: "Family") -> bool:
        """Whether this family is the other, or a special case of it."""
        is_akin = other.name in (self.name, *self.limit_of)
        return is_akin and self.link == other.link and (not self.own or bool(other.own))

    # The likelihood, as the engines use it.

    def counts(self, outcome: Outcome) -> Floats:
        """How many times each row enters the log-likelihood, (n,)."""
        return np.ones_like(outcome.y) if self.is_normal else outcome.weights

    def scale(self, phi: float) -> float:
        """The part of φ that divides the deviance."""
        return phi if self.dispersion == "scale" else 1.0

    def inside(self, mu: Floats) -> Floats:
        """Some means, moved off the bounds of their range."""
        if not (self.is_discrete or self.is_normal):  # then the response is never on a bound
            return mu
        return np.maximum(mu, _FIRST_MEAN * np.abs(mu).mean() or _FIRST_MEAN)

    def start(self, outcome: Outcome) -> Floats:
        """A valid η near the data."""
        return self.predictor(self.inside((outcome.y + outcome.level) / 2))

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
        low, high = self.ranges[self.link]
        level = self.inside(np.array([outcome.level]))
        centre = self.predictor(level)
        unit = float(min(centre[0] - low, high - centre[0]))
        gap, stiffness = GAP, STIFFNESS
        # A discrete row may touch the bound that its own response lies on.
        edge = outcome.y if self.link == "identity" else np.where(outcome.y == 1, 0, np.nan)
        if not self.is_discrete:  # η has the response's units
            slope = self.functions.slope(centre)
            stiffness *= float((slope**2 / self.variance(level, phi))[0]) / phi
            is_reachable = self.link in self.unbounded_links
            gap = unit * (_REACHABLE_GAP if is_reachable else _UNREACHABLE_GAP)
            edge = np.full_like(edge, 0 if is_reachable else np.nan)
        return Walls(low + gap, high - gap, unit, stiffness * outcome.total_weights, edge)

    def misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        """The scaled deviance of each row; NaN where η gives no valid mean."""
        walls = self.walls(outcome, phi)
        inside = eta if walls is None else walls.clip(eta)
        if walls is None or (inside == eta).all():
            return self._misfit(outcome, eta, phi)
        beyond = eta - inside
        score = self._derivatives(outcome, inside, phi).score
        penalty = beyond * (walls.stiffness * beyond - 2 * score)
        return np.where(walls.allows(eta), self._misfit(outcome, inside, phi) + penalty, np.nan)

    def _misfit(self, outcome: Outcome, eta: Floats, phi: float) -> Floats:
        deviance = self.unit_deviance(outcome.y, self._inverse(eta), phi)
        return deviance * (outcome.total_weights / self.scale(phi))

    def profile(self, misfit: Floats, size: Floats) -> Floats:
        """-2 log-likelihood, up to row constants, from the misfit at φ = 1 of `size` rows.

        A "scale" dispersion is set to the mean deviance, as R's `logLik` does.
        """
        if self.dispersion != "scale":
            return misfit
        return size * np.log(np.maximum(misfit, TINY) / size)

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
        link, eta = self.functions, self._within_reach(eta)
        mu = link.mean(eta)
        variance = self.variance(mu, phi)
        if self.link == self.canonical and not self.dispersion:  # then dμ/dη is the variance
            expected = outcome.total_weights * variance
            return Derivatives(outcome.total_weights * (outcome.y - mu), expected, expected)
        slope = link.slope(eta)
        weight = outcome.total_weights / (variance * self.scale(phi))
        residual, expected = weight * (outcome.y - mu), weight * slope * slope
        if self.link == self.canonical:
            return Derivatives(residual * slope, expected, expected)
        bend = link.bend(eta) - slope * slope * self.variance_slope(mu, phi) / variance
        return Derivatives(residual * slope, expected, expected - residual * bend)
