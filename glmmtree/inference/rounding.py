"""Variances of combinations of coefficients whose terms nearly cancel.

The coefficients of a polynomial in calendar years have variances near 1e18, while a mean has one
near 0.01. Rounding then leaves nothing of w'Vw, and no number is better than a wrong one.
"""

import numpy as np

from glmmtree.arrays import Floats

#: The least share of |w|'|V||w| at which w'Vw still has about two correct digits.
_LEAST_SHARE = 100 * np.finfo(float).eps


def unless_rounded(variance: Floats, magnitude: Floats) -> Floats:
    """The sums `variance`, or NaN where they are tiny beside the `magnitude` of their terms."""
    return np.where(np.abs(variance) < _LEAST_SHARE * magnitude, np.nan, variance)


def is_nearly_collinear(vcov: Floats) -> bool:
    """Whether some combination's variance can be lost in that way."""
    known = vcov.diagonal() > 0
    sd = np.sqrt(vcov.diagonal()[known])
    values = np.linalg.eigvalsh(np.nan_to_num(vcov[np.ix_(known, known)]) / np.outer(sd, sd))
    return bool(len(values) and values[0] < _LEAST_SHARE * values[-1])
