"""The Gamma distribution."""

from typing import Any, ClassVar

import numpy as np
from scipy.special import gammaln

from glmmtree.arrays import Floats
from glmmtree.families.base import POSITIVE, Family
from glmmtree.families.outcome import Outcome, require

_LEAST_PHI = 1e-10  # keeps the likelihood of an exact fit finite


class Gamma(Family):
    """Positive values with variance φμ²."""

    name, links, canonical = "Gamma", ("inverse", "log", "identity", "sqrt"), "inverse"
    dispersion, concave_links = "scale", ("log",)
    ranges: ClassVar = dict.fromkeys(("inverse", "identity", "sqrt"), POSITIVE)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return mu * mu

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 2 * mu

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
        shape: Floats = size / np.maximum(misfit, _LEAST_PHI * size)
        return size * self._saturated(shape)

    def check_response(self, y: Floats, name: str) -> None:
        require(y > 0, y, name, f"above 0 for the {self.name} family", "Choose another family.")

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.gamma(1 / phi, scale=mu * phi)
