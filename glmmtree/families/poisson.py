"""The Poisson distribution, and what all families of counts share."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln, xlogy

from glmmtree.arrays import Floats
from glmmtree.families.base import POSITIVE, TINY, Family
from glmmtree.families.outcome import Outcome, is_count, require


class Counts(Family):
    """A response of 0, 1, 2, ..."""

    links: ClassVar[tuple[str, ...]] = ("log", "sqrt", "identity")
    concave_links: ClassVar[tuple[str, ...]] = ("log",)
    ranges: ClassVar = {"identity": POSITIVE}
    mean_name, is_discrete, has_counts = "rate", True, True

    def check_response(self, y: Floats, name: str) -> None:
        remedy = "For a rate, give the count and offset(log(exposure))."
        require(is_count(y), y, name, f"counts (0, 1, 2, ...) for the {self.name} family", remedy)


class Poisson(Counts):
    """Counts with variance μ."""

    name, canonical, limit_of = "poisson", "log", ("negbin",)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.abs(mu)

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return np.ones_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return 2 * (y * np.log((y + TINY) / mu) - y + mu)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        y = outcome.y
        result: Floats = -2 * outcome.weights * (xlogy(y, y) - y - gammaln(y + 1))
        return result

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.poisson(mu)
