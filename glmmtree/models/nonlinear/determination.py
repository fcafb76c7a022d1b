"""Which of a fitted curve's parameters the data cannot determine. No check depends on units.

Throughout, `at`, (P, n), has the positions of each row's parameters among the fixed effects.
"""

from dataclasses import replace

import numpy as np

from glmmtree.arrays import Floats, Ints, orthonormalise
from glmmtree.models.nonlinear.curve import LOGARITHMS, GrowthCurve, Surface

# These were chosen by trial.
_WIDE = 0.5  # of the response's SD, by which one standard error of a parameter moves the curve
_BENT = 0.5  # of that move, by which the linear approximation misses it
_REACHED, _NEARLY = 0.6, 0.9  # shares of the way to a plateau
_APART = 2  # standard errors
_FAR, _SAME = 1e9, 1e-6  # a multiple of an input's range, and a relative difference


def undetermined(surface: Surface, at: Ints, se: Floats, spread: float) -> set[int]:
    """Those that are aliased, or whose standard error is too large to mean what it says."""
    value, gradient = surface.curve.gradient(surface.inputs, surface.typical)
    found: list[int] = []
    # Random effects can hide that two parameters do the same to a typical subject's curve.
    for first in np.unique(at[0]):
        rows = np.flatnonzero(at[0] == first)
        own = np.flatnonzero(np.isin(at[:, rows[0]], at[:, at[0] != first], invert=True))
        found += np.delete(at[own, rows[0]], orthonormalise(gradient[own][:, rows])[2]).tolist()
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
    return set(found)


def unreached(surface: Surface, plain: Surface, at: Ints, se: Floats) -> set[int]:
    """The plateaus that lie far beyond the data. `plain` was fitted without random effects.

    A random plateau that is not reached comes out much too near, and then seems to be reached. The
    plain curve is not misled in that way, so a plateau also counts if the two disagree about it.
    """
    apart = set(at[np.abs(plain.typical - surface.typical) > _APART * se[at]].tolist())
    far = _beyond(surface, at, _REACHED) | _beyond(plain, at, _REACHED)
    return far | (apart & _beyond(plain, at, _NEARLY))


def _beyond(surface: Surface, at: Ints, share: float) -> set[int]:
    """The values at which the curve levels off, if no row covers this share of the way there.

    That share is the curve's derivative in its plateau.
    """
    curve, phi = surface.curve, surface.typical
    whole = curve.part.expression.unbracketed()
    if whole.kind == "call" and whole.value in LOGARITHMS:
        curve = GrowthCurve(replace(curve.part, expression=whole.parts[0]))
    gradient = curve.gradient(surface.inputs, phi)[1]
    found: set[int] = set()
    for i in range(len(curve.part.inputs)):
        for sign in (1, -1):
            far = surface.inputs.copy()
            far[i] += sign * _FAR * np.ptp(far[i])
            is_limit = np.abs(curve.values(far, phi) - phi) < _SAME * np.abs(phi)
            for limit, slopes, positions in zip(is_limit, gradient, at, strict=True):
                found |= set(positions[limit].tolist()) - set(positions[slopes >= share].tolist())
    return found
