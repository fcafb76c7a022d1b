"""Which of a fitted curve's parameters the data cannot determine. No check depends on units.

In both functions `at`, (P, n), has the positions of each row's parameters among the fixed effects.
"""

import numpy as np

from glmmtree.arrays import Floats, Ints
from glmmtree.models.nonlinear.curve import Surface

# These were chosen by trial.
_WIDE = 0.5  # of the response's SD, by which one standard error of a parameter moves the curve
_BENT = 0.5  # of that move, by which the linear approximation misses it
#: The share of the way to a plateau that the data must cover.
REACHED = 0.6
_FAR, _SAME = 1e9, 1e-6  # a multiple of an input's range, and a relative difference


def undetermined(surface: Surface, at: Ints, se: Floats, spread: float) -> tuple[int, ...]:
    """Those that are aliased, or whose standard error is too large to mean what it says."""
    value, gradient = surface.curve.gradient(surface.inputs, surface.typical)
    found: list[int] = []
    for j, positions in enumerate(at):
        errors = se.take(positions)
        linear = errors * gradient[j]
        size = np.bincount(positions, linear**2)
        counts = np.bincount(positions)
        is_known = size <= (_WIDE * spread) ** 2 * counts
        for sign in (1, -1):
            moved = surface.typical.copy()
            moved[j] += sign * np.nan_to_num(errors)
            missed = surface.curve.values(surface.inputs, moved) - value - sign * linear
            is_known &= np.bincount(positions, missed**2) <= _BENT**2 * size
        found += np.flatnonzero(~is_known & (counts > 0)).tolist()
    return tuple(sorted(found))


def unreached(surface: Surface, at: Ints) -> tuple[int, ...]:
    """Those at which the curve levels off, far beyond the data.

    A curve's derivative in its plateau is the share of the way there that it has covered.
    """
    curve, phi = surface.curve, surface.typical
    gradient = curve.gradient(surface.inputs, phi)[1]
    found: set[int] = set()
    for i in range(len(curve.part.inputs)):
        for sign in (1, -1):
            far = surface.inputs.copy()
            far[i] += sign * _FAR * np.ptp(far[i])
            is_limit = np.abs(curve.values(far, phi) - phi) < _SAME * np.abs(phi)
            for limit, slopes, positions in zip(is_limit, gradient, at, strict=True):
                found |= set(positions[limit].tolist()) - set(positions[slopes >= REACHED].tolist())
    return tuple(sorted(found))
