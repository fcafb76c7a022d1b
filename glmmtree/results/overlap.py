"""Whether the data given to `refit` holds rows that grew the tree."""

from math import log

import numpy as np
import pandas as pd

from glmmtree.arrays import Ints
from glmmtree.formula.frame import Table
from glmmtree.formula.parts import Formula
from glmmtree.formula.values import Numbers, level_key
from glmmtree.results.record import Training

#: Rows count as reused if new responses would agree so well with a probability below this,
_CHANCE = 1e-6
#: or if more than this many times as many agree as chance would give, and at least `_FEWEST`.
_EXCESS, _FEWEST = 10, 4


def count_reused(formula: Formula, old: Training, new: Training) -> int:
    """How many of the `new` rows are `old` ones, or 0 if chance explains those that are alike.

    Rows are compared in the formula's columns, in any order. Groups may have been relabelled.
    """
    tables = [Table(each.frame, each.rows) for each in (old, new)]
    response = formula.response.names()
    groups = [name for each in formula.groupings for v in each.variables for name in v.names()]
    names = formula.names()
    names = [name for name in dict.fromkeys(names) if all(name in t.names for t in tables)]
    y = _joint_codes(tables, [name for name in names if name in response])
    covariates = [name for name in names if name not in response]
    ungrouped = [name for name in covariates if name not in groups]
    return max(
        _count(_joint_codes(tables, each), y, old.problem.n) for each in (covariates, ungrouped)
    )


def _joint_codes(tables: list[Table], names: list[str]) -> Ints:
    """For the rows of both tables in turn, codes that are equal where all these columns are."""
    codes = np.zeros(sum(table.n for table in tables), np.int64)
    for name in names:
        values = np.concatenate([_comparable(table, name) for table in tables])
        own, levels = pd.factorize(values, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return codes


def _comparable(table: Table, name: str) -> np.ndarray:
    """A column as it would be after a trip through a text file, which may round its fractions."""
    column = table[name]
    if isinstance(column, Numbers):
        fraction, exponent = np.frexp(column.floats)
        return np.asarray(np.ldexp(fraction.round(10), exponent))
    return np.array([*map(level_key, column.levels), None], object).take(column.codes)


def _count(cell: Ints, y: Ints, n_old: int) -> int:
    """The same for rows that are coded by their covariates, `cell`, and their response `y`."""
    _, first, pair = np.unique(cell * (y.max() + 1) + y, return_index=True, return_inverse=True)

    def tally(codes: Ints) -> Ints:
        size = codes.max() + 1
        return np.array([np.bincount(part, minlength=size) for part in np.split(codes, [n_old])])

    by_cell, by_pair = tally(cell), tally(pair)
    alike = by_pair.min(axis=0)
    if (by_pair[0] == by_pair[1]).all():
        return int(alike.sum())
    # The chance that one of the other data set's rows in a cell has a given response.
    shares = np.bincount(y) / len(y)
    chance = 1 - (1 - shares[y[first]]) ** by_cell.max(axis=0)[cell[first]]
    all_agree = alike.sum() == by_cell.min(axis=0).sum()
    if all_agree and alike @ np.log(chance) < log(_CHANCE):
        return int(alike.sum())
    expected = (by_cell[0] * by_cell[1]).sum() * (shares @ shares)
    return int(alike.sum()) if alike.sum() >= max(_EXCESS * expected, _FEWEST) else 0
