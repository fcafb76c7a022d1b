"""Polynomial and spline bases that equal R's. Each remembers its training data in `memory`."""

from typing import Any

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits


def whole_number(value: Any, name: str) -> int:
    """A degree or a number of columns."""
    if not isinstance(value, float | int) or not 1 <= value <= limits.NODE_COLUMNS or value % 1:
        raise GLMMTreeError(f"`{name}` must be a whole number from 1 to {limits.NODE_COLUMNS}")
    return int(value)


def polynomials(x: Floats, degree: int, memory: dict[str, Any]) -> Floats:
    """Orthonormal polynomials, (degree, n)."""
    from formulaic.transforms import poly

    state: dict[str, Any] = {key: dict(enumerate(values)) for key, values in memory.items()}
    if not state and len(np.unique(x)) <= degree:
        raise GLMMTreeError("the degree must be less than the number of distinct values")
    basis = np.asarray(poly(x, degree, _state=state)).T
    memory.update({key: [float(v) for _, v in sorted(state[key].items())] for key in state})
    return basis


def place_knots(
    x: Floats, n_inner: int, knots: Floats | None, boundary: Floats | None, memory: dict[str, Any]
) -> tuple[list[float], list[float]]:
    """The inner knots, by default at quantiles, and the two boundary knots."""
    if not memory:
        ends = np.array([x.min(), x.max()]) if boundary is None else np.sort(boundary)
        if len(ends) != 2 or not ends[0] < ends[1]:
            raise GLMMTreeError("it needs two different boundary knots, and so values that vary")
        if knots is None:
            inside = x[(x >= ends[0]) & (x <= ends[1])]
            knots = np.quantile(inside, np.linspace(0, 1, max(n_inner, 0) + 2)[1:-1])
        if not ((knots > ends[0]) & (knots < ends[1])).all():
            raise GLMMTreeError("its knots must lie inside the range of the data; lower `df`")
        memory.update(inner=np.sort(knots).tolist(), ends=ends.tolist())
    return memory["inner"], memory["ends"]


def _b_splines(inner: list[float], ends: list[float], degree: int) -> Any:
    from scipy.interpolate import BSpline

    knots = ends[:1] * (degree + 1) + inner + ends[1:] * (degree + 1)
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def b_spline(x: Floats, inner: list[float], ends: list[float], degree: int, first: int) -> Floats:
    """B-splines from number `first` on; beyond the boundary the outer polynomials continue."""
    basis: Floats = _b_splines(inner, ends, degree)(x).T[first:]
    return basis


def natural_spline(x: Floats, inner: list[float], ends: list[float], first: int) -> Floats:
    """Cubic B-splines, rotated to have no curvature at the boundary, and linear beyond it."""
    splines, nearest = _b_splines(inner, ends, 3), np.clip(x, ends[0], ends[1])
    basis = splines(nearest) + splines(nearest, 1) * (x - nearest)[:, None]
    rotation = np.linalg.qr(splines(ends, 2)[:, first:].T, mode="complete")[0]
    result: Floats = (basis[:, first:] @ rotation[:, 2:]).T
    return result
