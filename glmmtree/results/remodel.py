"""The same splits under another model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from glmmtree.errors import GLMMTreeError, suggest
from glmmtree.families import LINEAR
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.parts import split_parts
from glmmtree.formula.syntax import parse
from glmmtree.formula.update import update_formula
from glmmtree.partition.tree import ROWS, Node, Tree
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record, Training, need_data

#: The public fitting functions by name. They lie in a later layer, whose registry enters them.
FUNCTIONS: dict[str, Callable[..., Any]] = {}

#: The arguments that say what is estimated, and not how the splits are sought.
_MODEL_ARGUMENTS = (
    *("formula", "family", "zero_inflation", "correlation", "variance", "residual"),
    *("REML", "nAGQ", "weights", "offset", "cluster", "functions", "start", "by"),
)
#: The function that takes over when `family` is given.
_GENERALIZED = {
    "lmer": "glmer",
    "lmtree": "glmtree",
    "lmertree": "glmertree",
    "betamertree": "glmertree",
}
#: The function that takes over from a Gaussian model when an argument needs it.
_LINEAR = {"glmer": "lmer", "glmtree": "lmtree", "glmertree": "lmertree"}
_LINEAR_ONLY = ("correlation", "variance", "REML")


@dataclass(frozen=True)
class Kept:
    """Given to a fitting function as its data, it has these splits estimated, and none sought.

    Without `newdata`, the rows are those of `training`. Unless it `is_remodelled`, the model
    is the record's own.
    """

    record: Record
    training: Training | None
    newdata: Any
    is_remodelled: bool = True


def remodel(kept: Kept, changes: Mapping[str, Any]) -> Any:
    """See `Fit.refit`. The fitting function checks the `changes`, as it does any arguments."""
    record, changes = kept.record, dict(changes)
    _check_names(changes)
    if kept.newdata is None:
        need_data(kept.training, "refit() without `newdata`")
    text = _formula(record.encoding, changes.pop("formula", None))
    arguments = {name: v for name, v in record.arguments.items() if name != "ranefstart"}
    if "family" in changes or text != record.encoding.formula.whole.text:
        arguments.pop("parm", None)  # it may name parameters that are gone
    if record.encoding.functions:
        changes["functions"] = {**record.encoding.functions, **(changes.get("functions") or {})}
    for name, value in arguments.items():
        if value == ARRAY and name not in changes:
            arguments[name] = _array(kept, name)
    function = _function(record, changes)
    arguments |= changes
    if function in _LINEAR.values():
        arguments.pop("family", None)
    if function != record.function:  # the old function's own arguments go with it
        for name in {"REML", "nAGQ", "zero_inflation"} - set(changes):
            arguments.pop(name, None)
    # A structure that was removed must not reach a function that has no such argument.
    for name in ("correlation", "variance"):
        if arguments.get(name) is None:
            arguments.pop(name, None)
        elif function in _LINEAR:
            raise GLMMTreeError(
                f"Only a Gaussian mixed model has `{name}`. For this one, give {name}=None."
            )
    return FUNCTIONS[function](text, kept, **arguments)


def _function(record: Record, changes: Mapping[str, Any]) -> str:
    """The name of the function that fits the new model."""
    general = _GENERALIZED.get(record.function, record.function)
    if general not in _LINEAR:
        return record.function
    if changes.get("family", str(record.family)) not in (LINEAR.name, str(LINEAR)):
        return general if "family" in changes else record.function
    if record.function == _LINEAR[general] or set(changes) & set(_LINEAR_ONLY):
        return _LINEAR[general]
    return general


def _check_names(changes: Mapping[str, Any]) -> None:
    for name in changes:
        if name not in _MODEL_ARGUMENTS:
            raise GLMMTreeError(
                f"refit() keeps the splits and changes the model, and {name!r} is no argument of "
                f"the model.{suggest(name, _MODEL_ARGUMENTS)} To search again, use update()."
            )


def _array(kept: Kept, name: str) -> Any:
    if kept.newdata is not None:
        raise missing_array(name)
    assert kept.training is not None
    return kept.training.arrays[name]


def missing_array(name: str) -> GLMMTreeError:
    """For new data that came without the values of `name`."""
    return GLMMTreeError(
        f"The model was fitted with an array as `{name}`, so new data needs one too: "
        f"refit(newdata, {name}=...)."
    )


def _formula(encoding: Encoding, change: str | None) -> str:
    """The new text. A '.' for the partitioning variables is spelled out, lest its meaning shift."""
    old = encoding.formula
    text = old.whole.text if change is None else update_formula(old, change)
    response, parts = split_parts(parse(text), old.n_parts)
    if not old.partition or "." not in parts[-1].names():
        return text
    if parts[-1] != split_parts(old.whole, old.n_parts)[1][-1]:
        return text
    variables = " + ".join(variable.text for variable in old.partition)
    return f"{response.text} ~ {' | '.join([*(part.text for part in parts[:-1]), variables])}"


def with_units_of(record: Record, encoding: Encoding) -> Tree:
    """The tree, whose tests name their units by position, for a model with other factors.

    The units of a factor that is gone cannot be named, so its checks are left out.
    """
    names = [group.name for group in encoding.groups]
    moved = {
        j: names.index(group.name)
        for j, group in enumerate(record.encoding.groups)
        if group.name in names
    }
    moved[ROWS] = ROWS

    def renumbered(node: Node) -> Node:
        tests, check = node.tests, node.check
        if tests and tests.units is not None:
            units = [moved.get(unit) for unit in tests.units.tolist()]
            tests = replace(tests, units=None if None in units else np.array(units))
        if check:
            check = replace(check, units=moved[check.units]) if check.units in moved else None
        return replace(node, tests=tests, check=check)

    return Tree(tuple(map(renumbered, record.tree.nodes)))
