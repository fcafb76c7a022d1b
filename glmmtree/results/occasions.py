"""The occasions of a growth model that has a residual variance for each."""

import pandas as pd

from glmmtree.algorithms.growth_trees import occasions
from glmmtree.algorithms.problem import Problem, Settings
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
