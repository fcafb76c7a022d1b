"""Records as plain JSON values, and back. Only the classes listed here can be built.

The names of these classes' fields are the file format: renaming one needs a new version and a
migration in `storage`. A new field with a default does not.
"""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.estimation.problem import Settings
from glmmtree.formula.encoding import Encoding, Group, Variable
from glmmtree.formula.parts import Formula, parse_formula
from glmmtree.formula.values import Labels, Numbers, level_key
from glmmtree.mixed.estimates import Estimates, LeafVariances, RandomEffects
from glmmtree.mixed.families import FAMILIES, Family
from glmmtree.partition.control import Control
from glmmtree.partition.tree import Node, Split, Tests, Tree
from glmmtree.results.record import Record

_CLASSES: dict[str, type] = {
    cls.__name__: cls
    for cls in (
        *(Record, Settings, Control, Encoding, Group, Variable, Numbers, Labels),
        *(Estimates, LeafVariances, RandomEffects, Tree, Node, Split, Tests),
    )
}
_DTYPES = {"f": "float64", "i": "int64", "u": "uint64", "b": "bool"}


def encode(value: Any) -> Any:
    """JSON values. Every object has a "type"; floats keep all their digits."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple):
        return {"type": "tuple", "items": encode(list(value))}
    if isinstance(value, dict):
        return {"type": "dict", "items": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, np.ndarray):
        items = [item if math.isfinite(item) else repr(item) for item in value.ravel().tolist()]
        dtype = _DTYPES[value.dtype.kind]
        return {"type": "array", "dtype": dtype, "shape": list(value.shape), "items": items}
    if isinstance(value, pd.Index):
        return _encode_levels(value)
    if isinstance(value, Formula):
        return {
            "type": "formula",
            "text": value.whole.text,
            "parts": value.n_parts,
            "dot": list(value.dot),
        }
    if isinstance(value, Family):
        return {"type": "family", "name": value.name, "link": value.link}
    if not is_dataclass(value) or type(value) not in _CLASSES.values():
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    members = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    return {"type": type(value).__name__, **members}


def _encode_levels(levels: pd.Index) -> dict[str, Any]:
    """Levels of other kinds than those here become text, by which new data is matched anyway."""
    if isinstance(levels, pd.IntervalIndex):
        ends = [levels.left, levels.right]
        if not isinstance(levels.left.dtype, pd.DatetimeTZDtype):
            return {"type": "intervals", "ends": encode(ends), "closed": levels.closed}
    if isinstance(levels.dtype, np.dtype) and levels.dtype.kind in "Mm":
        return {"type": "levels", "dtype": str(levels.dtype), "items": levels.asi8.tolist()}
    items = [v if isinstance(v, str | int | float) else level_key(v) for v in levels.tolist()]
    dtype = str(levels.dtype) if isinstance(levels.dtype, np.dtype) else None
    return {"type": "levels", "dtype": dtype, "items": encode(items)}


def decode(value: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "float":
            return float(value["value"])
        case "tuple":
            return tuple(decode(value["items"]))
        case "dict":
            return {key: decode(item) for key, item in value["items"].items()}
        case "array":
            dtype = _DTYPES[value["dtype"][0]]
            items = [float(v) for v in value["items"]] if dtype == "float64" else value["items"]
            return np.array(items, dtype).reshape(value["shape"])
        case "levels":
            items, held = decode(value["items"]), value.get("dtype")
            return pd.Index(items if held is None else np.array(items, held), dtype=held)
        case "intervals":
            return pd.IntervalIndex.from_arrays(*decode(value["ends"]), closed=value["closed"])
        case "formula":
            return parse_formula(value["text"], value["parts"], value["dot"])
        case "family":
            return FAMILIES[value["name"]](value["link"])
    members = {name: decode(item) for name, item in value.items() if name != "type"}
    return _CLASSES[value["type"]](**members)
