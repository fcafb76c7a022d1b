"""The normal distribution."""

from typing import Any

import numpy as np

from glmmtree.arrays import Bools, Floats
from glmmtree.families.base import POSITIVE, Family
from glmmtree.families.outcome import Outcome


class Gaussian(Family):
    """Normal errors; weights are precisions."""

    name, links, canonical = "gaussian", ("identity", "log", "inverse", "sqrt"), "identity"
    dispersion, is_normal = "scale", True

    def inside(self, mu: Floats) -> Floats:
        return mu if self.link == "identity" else super().inside(mu)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.ones_like(mu)

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return np.zeros_like(mu)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return (y - mu) ** 2

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return np.log(2 * np.pi * phi / outcome.weights)

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.norm(mu, phi**0.5)

    @property
    def mean_range(self) -> tuple[float, float]:
        return POSITIVE if self.link == "log" else (-np.inf, np.inf)

    def is_valid(self, mu: Floats) -> Bools:
        return np.ones_like(mu, bool)

    def residual_variance(self, mean: float, phi: float) -> float:
        return phi if self.is_linear else super().residual_variance(mean, phi)
