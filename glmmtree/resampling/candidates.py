"""A grid of arguments, and the model that each of its points stands for."""

import inspect
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from glmmtree.errors import GLMMTreeError, holding_warnings, suggest
from glmmtree.fit import Fit, contents
from glmmtree.interface.run import Configure
from glmmtree.models.mixed.calls import configure_model
from glmmtree.models.mixed_trees import configure_mixed_tree
from glmmtree.models.plain.calls import configure_tree
from glmmtree.resampling.model import Model, training_of
from glmmtree.results.arguments import PER_ROW, changed, per_row_arguments, split_arguments

_CONFIGURE: dict[str, Configure] = {
    **dict.fromkeys(["lmer", "glmer"], configure_model),
    **dict.fromkeys(["lmtree", "glmtree"], configure_tree),
    **dict.fromkeys(["lmertree", "glmertree", "betamertree"], configure_mixed_tree),
}
_INCOMPARABLE = "it changes what the error measures. Run cross_validate on each fit instead"
_REFUSED = {
    **dict.fromkeys(["data", "weights", "family"], _INCOMPARABLE),
    "functions": "transforms are part of the formula. Give the fit all of them, and tune `formula`",
    "random_state": "the best seed is mere luck. Give tune() itself a random_state",
    "verbose": "it does not change the model. Leave it out",
}


def grid_points(fit: Fit, grid: Any) -> list[dict[str, Any]]:
    """Every combination in a dict of lists, or in each of a list of such dicts."""
    grids = grid if isinstance(grid, list | tuple) else [grid]
    if not all(isinstance(each, Mapping) for each in grids) or not any(grids):
        raise GLMMTreeError(
            "`grid` must be a dict from arguments to lists of values, such as "
            '{"alpha": [0.01, 0.05]}, or a list of such dicts.'
        )
    return [
        dict(zip(each, values, strict=True))
        for each in grids
        for values in product(*(_values(fit, name, given) for name, given in each.items()))
    ]


def _values(fit: Fit, name: str, given: Any) -> list[Any]:
    function = contents(fit).function
    known = inspect.signature(function).parameters
    if name not in known:
        raise GLMMTreeError(
            f"{function.__name__}() has no argument {name!r} to tune.{suggest(name, known)}"
        )
    if name in _REFUSED:
        raise GLMMTreeError(f"`{name}` cannot be tuned: {_REFUSED[name]}.")
    if isinstance(given, str | Mapping | set) or not hasattr(given, "__len__") or not len(given):
        raise GLMMTreeError(
            f"The grid has {given!r} for `{name}`. Give a list of one or more values."
        )
    return [value.item() if isinstance(value, np.generic) else value for value in given]


def model_at(fit: Fit, point: Mapping[str, Any]) -> Model:
    """The model of ``fit.update(**point)``; without fitting it, unless the arrays change."""
    record, training = contents(fit).record, training_of(fit, "tune()")
    changes, arrays = split_arguments(point)
    given_start = training.problem.start is not None or per_row_arguments(changes, arrays)
    new_arrays = any(
        name in ("formula", "missing", "correlation", "variance")
        or (name in PER_ROW and (name != "ranefstart" or given_start))
        for name in point
    )
    if new_arrays or record.function not in _CONFIGURE:
        return _updated(fit, point)
    arguments = changed(record.arguments, changes)
    settings = _CONFIGURE[record.function](arguments, training.problem, record.encoding)
    return Model(training.problem, settings)


def _updated(fit: Fit, point: Mapping[str, Any]) -> Model:
    with holding_warnings():  # only the chosen fit's own matter
        other = fit.update(**point)
    old, new = training_of(fit, "tune()"), training_of(other, "tune()")
    label = ", ".join(f"{k}={v!r}" if np.isscalar(v) else f"this `{k}`" for k, v in point.items())
    if not np.array_equal(old.rows, new.rows):
        raise GLMMTreeError(
            f"With {label} the model uses other rows ({len(new.rows)}, against {len(old.rows)}), "
            "so the errors cannot be compared. First drop the rows with a missing value in any "
            "column that the grid uses."
        )
    if not np.array_equal(old.problem.outcome.y, new.problem.outcome.y):
        raise GLMMTreeError(
            f"With {label} the response is another, so the errors cannot be compared. Keep it."
        )
    return Model(new.problem, contents(other).record.settings)
