"""How values are spaced along an axis: evenly, by their logarithms, or by their square roots."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glmmtree.arrays import Floats


@dataclass(frozen=True)
class Spacing:
    """`place` takes numbers or arrays in the data's units to places on the axis; `value` back."""

    place: Callable[[Any], Any]
    value: Callable[[Any], Any]

    def grid(self, low: float, high: float, n: int) -> Floats:
        """Values from exactly `low` to exactly `high`, at even steps on the page."""
        values = self.value(np.linspace(self.place(low), self.place(high), n))
        values[[0, -1]] = low, high
        return np.asarray(np.clip(values, low, high))


LINEAR = Spacing(np.positive, np.positive)
LOG = Spacing(np.log, np.exp)
# Mirrored at 0, so that the axis can have a margin there.
SQRT = Spacing(lambda x: np.sign(x) * np.sqrt(np.abs(x)), lambda at: at * np.abs(at))
SPACINGS = {"linear": LINEAR, "log": LOG, "sqrt": SQRT}
