"""The response as a family sees it, and the checks of its values."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError

_WHOLE = 1e-7  # how far from a whole number a count may be stored, as in R


@dataclass(frozen=True)
class Outcome:
    """The response, (n,), with its prior weights. A binomial `y` is a share of `trials`."""

    y: Floats
    weights: Floats
    trials: Floats

    @cached_property
    def total_weights(self) -> Floats:
        return self.weights * self.trials

    @cached_property
    def level(self) -> float:
        """The mean response."""
        return float(self.y @ self.total_weights / self.total_weights.sum())

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """A place for what a family derives from the response alone."""
        return {}

    def take(self, rows: Ints) -> "Outcome":
        return Outcome(self.y.take(rows), self.weights.take(rows), self.trials.take(rows))


def is_count(values: Floats) -> Bools:
    """Which values are 0, 1, 2, ..."""
    return (values >= 0) & (np.abs(values - np.round(values)) < _WHOLE)


def require(valid: Bools, y: Floats, name: str, what: str, remedy: str) -> None:
    """Raise unless all values of the response `name` are `valid`, which is to be `what`."""
    if not valid.all():
        raise GLMMTreeError(
            f"The response '{name}' must be {what}, but has the value {y[~valid][0]:g} "
            f"({np.count_nonzero(~valid)} such values). {remedy}"
        )
