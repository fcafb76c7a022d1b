"""Starting values: the user's, and those of the self-starting curves."""

from collections.abc import Mapping

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.models.nonlinear.arithmetic import Dual, differentiate
from glmmtree.models.nonlinear.curve import LOGARITHMS, GrowthCurve
from glmmtree.models.nonlinear.self_starts import (
    SELF_STARTS,
    SelfStart,
    arguments_of,
    self_starting_calls,
)

_BINS = 60  # of the input, whose means stand for the rows in the search of a grid


def starting_values(curve: GrowthCurve, problem: Problem, given: Mapping[str, float]) -> Floats:
    """A value for each parameter, (P,), at which the curve and its gradient exist."""
    values, inputs, names = dict(given), curve.known(problem.local), curve.part.parameters
    whole = curve.part.expression.unbracketed()
    base = LOGARITHMS.get(str(whole.value)) if whole.kind == "call" else None
    for call in self_starting_calls(curve.part.expression):
        arguments = arguments_of(call)
        column = inputs.get(arguments.pop("input").text)
        wanted = {key: part.label for key, part in arguments.items() if part.label in names}
        if column is not None and not set(wanted.values()) <= set(values):
            found = _search(SELF_STARTS[str(call.value)], column.value, problem, base)
            values = {wanted[key]: found[key] for key in found if key in wanted} | values
    if lacking := [each for each in names if each not in values]:
        raise GLMMTreeError(
            f"No starting value could be found for {listing(lacking)}. Check that the curve's "
            "input varies, and give values in `start`."
        )
    start = np.array([values[each] for each in names])
    value, gradient = curve.gradient(problem.local, start[:, None])
    if count := np.count_nonzero(~np.isfinite(value + gradient.sum(axis=0))):
        shown = ", ".join(f"{each} = {values[each]:.4g}" for each in names)
        raise GLMMTreeError(
            f"At the starting values ({shown}), the curve or its slope is infinite or undefined "
            f"in {count} rows. Give other values in `start`."
        )
    return _with_linear(curve, problem, start) if given else start


def _with_linear(curve: GrowthCurve, problem: Problem, start: Floats) -> Floats:
    """With least squares for the parameters in which the curve is linear.

    A poor guess at a height would otherwise send the timing and the rate far astray.
    """
    root, y = np.sqrt(problem.outcome.weights), problem.outcome.y - problem.offset
    value, gradient = curve.gradient(problem.local, start[:, None])
    linear: list[int] = []
    for j in range(len(start)):
        moved, both = start.copy(), [*linear, j]
        moved[j] = 2 * start[j] or 1
        if np.array_equal(curve.gradient(problem.local, moved[:, None])[1][both], gradient[both]):
            linear = both
    columns, better = gradient[linear] * root, start.copy()
    lengths = np.linalg.norm(columns, axis=1).clip(min=np.finfo(float).tiny)
    better[linear] += np.linalg.lstsq(columns.T / lengths, (y - value) * root, None)[0] / lengths
    # A gradient can also be constant because it has vanished, as it does far from the data.
    left = (y - curve.values(problem.local, better[:, None])) * root
    return better if left @ left < (y - value) ** 2 @ root**2 else start


def _search(curve: SelfStart, x: Floats, problem: Problem, base: float | None) -> dict[str, float]:
    """The best point of the grid; nothing if the curve exists at none.

    With a `base`, the response is the curve's logarithm.
    """
    if not np.ptp(x):
        return {}
    distinct, codes = np.unique(x, return_inverse=True)
    codes = codes * min(_BINS, len(distinct)) // len(distinct)
    weights, y = problem.outcome.weights, problem.outcome.y - problem.offset
    sizes = np.bincount(codes, weights).astype(float)
    centres, means = (np.bincount(codes, weights * each) / sizes for each in (x, y))
    if base:
        means = base**means
        sizes = sizes / means**2  # so that relative errors count alike
    grid = curve.grid(x)
    known = {key: Dual(each[:, None], {}) for key, each in zip(curve.others, grid, strict=True)}
    known |= {key: Dual(np.float64(1), {j: 1.0}) for j, key in enumerate(curve.linear)}
    value, slopes = differentiate(curve.expression, known | {"input": Dual(centres, {})})
    columns = [np.broadcast_to(slopes[j], value.shape) for j in range(len(curve.linear))]
    design, target = np.stack(columns, axis=2) * np.sqrt(sizes)[:, None], means * np.sqrt(sizes)
    lengths = np.linalg.norm(design, axis=1, keepdims=True)
    usable = np.flatnonzero((np.isfinite(lengths) & (lengths > 0)).all(axis=(1, 2)))
    if not len(usable):
        return {}
    design = design[usable] / lengths[usable]
    linear = np.linalg.pinv(design) @ target
    best = ((np.einsum("mnk,mk->mn", design, linear) - target) ** 2).sum(axis=1).argmin()
    found = [*(linear[best] / lengths[usable[best], 0]), *(each[usable[best]] for each in grid)]
    return dict(zip(curve.linear + curve.others, found, strict=True))
