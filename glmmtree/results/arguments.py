"""A call's keyword arguments, as a fit keeps them."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from glmmtree.errors import GLMMTreeError

#: The arguments that can have one value for each row.
PER_ROW = ("weights", "offset", "cluster", "ranefstart")
#: Stands in `Record.arguments` for an array, which is kept with the training rows.
ARRAY = "<one value for each row>"
#: Three names for one setting.
SIZES = ("minsize", "minsplit", "minbucket")


def split_arguments(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A call's arguments as plain values, and copies of the arrays that `ARRAY` then stands for."""
    plain, arrays = {}, {}
    for name, value in arguments.items():
        value = value.item() if isinstance(value, np.generic) else value
        if name in PER_ROW and not isinstance(value, str | bool | None):
            arrays[name] = copy.deepcopy(value)
            value = ARRAY
        plain[name] = value
    return plain, arrays


def per_row_arguments(arguments: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The column names and arrays among a call's arguments."""
    named = {name: arguments.get(name) for name in PER_ROW}
    if not isinstance(named["ranefstart"], str) or named["ranefstart"] == "full":
        del named["ranefstart"]
    return {name: value for name, value in (named | dict(arrays)).items() if value is not None}


def check_functions(functions: Any) -> None:
    """Raise unless these can be the user's own transforms."""
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise GLMMTreeError("`functions` must be a dict from names to functions.")


def changed(arguments: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments after some changes. A new leaf size replaces the old one under any name."""
    dropped = SIZES if set(SIZES) & set(changes) else ()
    return {name: value for name, value in arguments.items() if name not in dropped} | dict(changes)
