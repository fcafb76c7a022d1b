"""Labels and shares for models whose leaves have variances of their own."""

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.estimation.local import occasions
from glmmtree.estimation.problem import Problem, Settings, Solution
from glmmtree.formula.design import Design
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.values import level_key


def time_columns(encoding: Encoding) -> list[str]:
    """The data's columns from which the node model and the random effects are built."""
    formula = encoding.formula
    parts = [formula.local, *formula.groupings[0].terms]
    names = (name for part in parts for variable in part.variables for name in variable.names())
    return list(dict.fromkeys(names))


def occasion_labels(design: Design, problem: Problem, settings: Settings) -> tuple[str, ...]:
    """Such as "time = 0", for each occasion that has its own residual variance."""
    if settings.residual != "occasion":
        return ()
    (name,) = time_columns(design.encoding)
    columns = design.frame.columns.map(str).tolist()
    times: pd.Series = design.frame.iloc[design.rows[occasions(problem)[1]], columns.index(name)]
    return tuple(f"{name} = {level_key(time)}" for time in times.tolist())


def leaf_icc(problem: Problem, settings: Settings, solution: Solution) -> Floats | None:
    """Each leaf's share of variance between subjects, both parts averaged over its rows."""
    own, leaf = solution.estimates.leaf_variances, solution.leaf
    if own is None or not len(values := problem.factors[0].values):
        return None
    occasion: Ints | int = occasions(problem)[0] if settings.residual == "occasion" else 0
    by_row = np.einsum("an,nab,bn->n", values, own.covariance[leaf], values)
    between = np.bincount(leaf, by_row, len(own.residual))
    within = np.bincount(leaf, own.residual[leaf, occasion], len(own.residual))
    with np.errstate(invalid="ignore"):
        return between / (between + within)
