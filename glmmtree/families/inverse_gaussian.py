"""The inverse Gaussian distribution."""

from typing import Any, ClassVar

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.families.base import POSITIVE, Family
from glmmtree.families.outcome import Outcome, require


class InverseGaussian(Family):
    """Positive values with variance φμ³."""

    name, links = "inverse.gaussian", ("1/mu^2", "log", "inverse", "identity")
    canonical, dispersion, unbounded_links = "1/mu^2", "scale", ("inverse",)
    ranges: ClassVar = dict.fromkeys(("1/mu^2", "inverse", "identity"), POSITIVE)

    def variance(self, mu: Floats, phi: float) -> Floats:
        return np.abs(mu) ** 3

    def variance_slope(self, mu: Floats, phi: float) -> Floats:
        return 3 * mu * np.abs(mu)

    def unit_deviance(self, y: Floats, mu: Floats, phi: float) -> Floats:
        return np.where(mu > 0, (y - mu) ** 2 / (y * mu * mu), np.nan)

    def constant(self, outcome: Outcome, phi: float) -> Floats:
        return outcome.weights * np.log(2 * np.pi * phi * outcome.y**3)

    def check_response(self, y: Floats, name: str) -> None:
        require(y > 0, y, name, f"above 0 for the {self.name} family", "Choose another family.")

    def distribution(
        self, stats: Any, mu: Floats, phi: Floats, trials: Floats | None = None
    ) -> Any:
        return stats.invgauss(mu * phi, scale=1 / phi)
