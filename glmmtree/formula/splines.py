"""The formula functions `poly`, `bs` and `ns`, whose bases equal R's."""

from typing import Any

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError
from glmmtree.formula import limits
from glmmtree.formula.operators import floats, numeric_column
from glmmtree.formula.values import Basis, Memory


def poly(memory: Memory, x: Any, degree: Any = 1, *, raw: Any = False) -> Basis:
    """Orthonormal polynomials of the training data, or plain powers if `raw`."""
    from formulaic import transforms

    values, degree = numeric_column(x), _whole_number(degree, "degree")
    _check_cells(degree, values)
    if floats(raw):
        return Basis(values ** np.arange(1, degree + 1)[:, None])
    state: dict[str, Any] = {key: dict(enumerate(learnt)) for key, learnt in memory.items()}
    if not state and len(np.unique(values)) <= degree:
        raise GLMMTreeError("the degree must be less than the number of distinct values")
    known = ~np.isnan(values)
    basis = np.full((degree, len(values)), np.nan)
    basis[:, known] = np.asarray(transforms.poly(values[known], degree, _state=state)).T
    memory.update({key: [float(v) for _, v in sorted(state[key].items())] for key in state})
    return Basis(basis)


def bs(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Basis:
    """B-splines. Beyond the boundary the outer polynomials continue."""
    values = numeric_column(x)
    first = 0 if floats(intercept) else 1
    degree = _whole_number(degree, "degree")
    if not memory:
        n_inner = _inner_knots(df, least=degree + 1 - first)
        memory.update(_place_knots(values, n_inner, knots, Boundary_knots))
    return Basis(_b_splines(memory, degree, values)(values).T[first:])


def ns(
    memory: Memory,
    x: Any,
    df: Any = None,
    knots: Any = None,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> Basis:
    """Cubic B-splines, rotated to have no curvature at the boundary, and linear beyond it."""
    values = numeric_column(x)
    first = 0 if floats(intercept) else 1
    if not memory:
        n_inner = _inner_knots(df, least=2 - first)
        memory.update(_place_knots(values, n_inner, knots, Boundary_knots))
    splines, nearest = _b_splines(memory, 3, values), np.clip(values, *memory["ends"])
    basis = splines(nearest) + splines(nearest, 1) * (values - nearest)[:, None]
    rotation = np.linalg.qr(splines(memory["ends"], 2)[:, first:].T, mode="complete")[0]
    return Basis((basis[:, first:] @ rotation[:, 2:]).T)


def _whole_number(value: Any, name: str, least: int = 1) -> int:
    is_number = isinstance(value, float | int) and not isinstance(value, bool)
    if not is_number or not least <= value <= limits.BASIS or value % 1:
        raise GLMMTreeError(f"`{name}` must be a whole number from {least} to {limits.BASIS}")
    return int(value)


def _check_cells(n_columns: int, values: Floats) -> None:
    if n_columns * len(values) > limits.CELLS:
        raise GLMMTreeError(f"its {n_columns} columns would pass {limits.CELLS:,} cells, the limit")


def _inner_knots(df: Any, least: int) -> int:
    """How many inner knots give `df` columns, if there are `least` without any."""
    return 0 if df is None else _whole_number(df, "df", least) - least


def _place_knots(x: Floats, n_inner: int, knots: Any, boundary: Any) -> Memory:
    """The inner knots, by default at quantiles, and the two boundary knots."""
    ends = _sorted((x.min(), x.max()) if boundary is None else boundary)
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise GLMMTreeError("it needs two different boundary knots, and so values that vary")
    if knots is None:
        inside = x[(x >= ends[0]) & (x <= ends[1])]
        knots = np.quantile(inside, np.linspace(0, 1, n_inner + 2)[1:-1]) if n_inner else ()
    inner = _sorted(knots)
    if len(inner) > limits.BASIS:
        raise GLMMTreeError(f"it takes at most {limits.BASIS} knots")
    if not all(ends[0] < knot < ends[1] for knot in inner):
        raise GLMMTreeError("its knots must lie inside the range of the data; lower `df`")
    return {"inner": inner, "ends": ends}


def _sorted(knots: Any) -> list[float]:
    return sorted(np.array(knots, float, ndmin=1).tolist())


def _b_splines(knots: Memory, degree: int, values: Floats) -> Any:
    from scipy.interpolate import BSpline

    low, high = knots["ends"]
    sequence = [low] * (degree + 1) + knots["inner"] + [high] * (degree + 1)
    n_columns = len(sequence) - degree - 1
    _check_cells(n_columns, values)
    return BSpline(sequence, np.eye(n_columns), degree)
