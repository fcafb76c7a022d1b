"""Slopes, by central differences whose steps follow the data's scale."""

import numpy as np
import pandas as pd

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.evaluate import RANGES
from glmmtree.formula.frame import Table, with_columns
from glmmtree.formula.syntax import Expr
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import Labels, Numbers
from glmmtree.inference.wald import Targets
from glmmtree.results.record import Training
from glmmtree.results.reference_grid import Grid
from glmmtree.results.regressors import fixed_variables, slope_variables

#: The first step, as a share of the column's range. The error of a central difference is about
#: the square of this share, and rounding costs about 1e-16 over it.
_FIRST_STEP = 1e-4
#: How closely the quotients for a step and for twice that step must agree.
_AGREEMENT = 1e-5
#: How often a step may be divided by ten. A logarithm of values near 1e-20 needs all of these.
_MOST_DIVISIONS = 24
#: A step is at least this many times the distance between neighbouring floats.
_RESOLVED = 1e3


def difference_steps(
    encoding: Encoding,
    training: Training | None,
    frame: pd.DataFrame,
    name: str,
    with_random: bool = False,
) -> tuple[Floats, Floats]:
    """Each row's value x of a regressor, in days if it is a date, and a step h for its slope.

    The step follows the range of the training data, so that a slope depends on neither the unit
    nor the origin. It is shorter in rows where a function of the formula bends sharply, as a
    logarithm does near 0. A model that jumps at some x, or is flat at all of them, is refused.
    `with_random` says that the random slopes' columns play a part too.
    """
    x = numbers_only(encoding.evaluator(Table(frame)).read(name), name).floats
    width = _range(encoding, training, name, x)
    step = np.full(len(x), _FIRST_STEP * width)
    variables = fixed_variables(encoding) + (slope_variables(encoding) if with_random else [])
    uses = [variable for variable in variables if name in variable.names()]
    bends = [variable for variable in uses if variable.kind != "name"]
    is_flat = len(bends) == len(uses)
    for variable in bends:
        slopes = _Function(encoding, frame, name, x, variable).shorten(step, width)
        is_flat = is_flat and not slopes.any()
    if is_flat:
        raise no_slope(name)
    return x, (x + step) - x  # a step that floats can take exactly


def mean_slopes(grid: Grid, training: Training | None, name: str) -> Targets:
    """The derivative of `Grid.means` in a regressor."""

    def slope(frame: pd.DataFrame, cell: Ints) -> Targets:
        x, h = difference_steps(grid.record.encoding, training, frame, name, grid.response)
        up = grid.pool(with_columns(frame, {name: x + h}), cell, 0.5 / h)
        down = grid.pool(with_columns(frame, {name: x - h}), cell, 0.5 / h)
        return up - down

    slopes = grid.each_block(slope)
    if np.isfinite(slopes.estimate).all() and not slopes.gradient.any():
        raise no_slope(name)
    return slopes


def no_slope(name: str) -> GLMMTreeError:
    """The error for a regressor whose effect is not a slope."""
    return GLMMTreeError(
        f"The model is flat in {name!r} here, or changes in steps, so it has no slope. Give "
        "the values to compare, as in compare=[0, 1]."
    )


def _range(encoding: Encoding, training: Training | None, name: str, x: Floats) -> float:
    """Of the training data. An early file without its data has only the values at hand."""
    width = encoding.memory.get(RANGES, {}).get(name)
    if width is None and training is not None:
        width = np.ptp(numbers_only(Table(training.frame, training.rows)[name], name).floats)
    return float(width or np.nanmax(np.abs(x), initial=0) or 1)


class _Function:
    """One of the formula's variables, such as log(dose), as a function of the column `name`."""

    def __init__(
        self, encoding: Encoding, frame: pd.DataFrame, name: str, x: Floats, variable: Expr
    ) -> None:
        self._encoding, self._name, self._x, self._variable = encoding, name, x, variable
        self._frame = frame.loc[:, frame.columns.isin(variable.names())]

    def _at(self, rows: Ints, moves: list[Floats]) -> Floats:
        """The c columns of some rows after each move, (moves, c, rows). Categories are codes."""
        moved = np.concatenate([self._x[rows] + move for move in moves])
        frame = with_columns(self._frame.take(np.tile(rows, len(moves))), {self._name: moved})
        value = self._encoding.evaluator(Table(frame), in_days=True).value(self._variable)
        if isinstance(value, Labels):
            columns = np.where(value.missing(), np.nan, value.codes)
        else:
            columns = value.floats if isinstance(value, Numbers) else value.values
        return columns.reshape(-1, len(moves), len(rows)).swapaxes(0, 1)

    def _compare(self, rows: Ints, h: Floats, width: float) -> tuple[Floats, Bools]:
        """The size of the rows' difference quotients, and whether a longer step agrees."""
        far = np.full(len(rows), width / 2)
        up, down, up2, down2, away = self._at(rows, [h, -h, 2 * h, -2 * h, far])
        quotient = (up - down) / (2 * h)
        size = np.abs(quotient).max(axis=0)
        error = np.abs(quotient - (up2 - down2) / (4 * h)).max(axis=0)
        # Where the slope is 0, as that of x³ is at 0, the error is set against the slope nearby.
        nearby = np.nan_to_num(np.abs(away - up).max(axis=0) / far)
        rounding = 10 * np.spacing(np.abs(up).max(axis=0)) / h
        return size, error <= _AGREEMENT * np.fmax(size, nearby) + rounding

    def shorten(self, step: Floats, width: float) -> Floats:
        """Shorten `step` in place until each row's slope has settled. Returns their sizes.

        A size is NaN at the edge of the function's domain or beyond it.
        """
        sizes, settled = np.full(len(step), np.nan), np.isnan(self._x)
        shortest = _RESOLVED * np.spacing(np.abs(self._x))
        rows = np.flatnonzero(~settled)
        for _ in range(_MOST_DIVISIONS):
            if not len(rows):
                break
            sizes[rows], settled[rows] = self._compare(rows, step[rows], width)
            rows = rows[~settled[rows] & (step[rows] / 10 >= shortest[rows])]
            step[rows] /= 10
        if (~settled & np.isfinite(sizes)).any():
            raise no_slope(self._name)
        return sizes
