"""Each earlier format as the next one, from plain JSON values to plain JSON values.

A migration imports nothing of the package, and never changes once its target is released.
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any

Sections = dict[str, Any]


def _from_format_1(document: Sections) -> Sections:
    """Format 1 was a dump of the classes of its day, with one checksum."""
    content = {key: document[key] for key in ("model", "functions", "data")}
    if (
        hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
        != document["sha256"]
    ):
        raise ValueError("its checksum 'sha256' does not match, so it was changed after saving")
    model, data = _untagged(content["model"]), _untagged(content["data"])
    encoding, estimates, settings = model["encoding"], model["estimates"], model["settings"]
    nodes, fixed, k = model["tree"]["nodes"], estimates["fixed"], len(encoding["local_names"])
    leaves = [i + 1 for i, node in enumerate(nodes) if "split" not in node]
    names = [variable["name"] for variable in encoding["variables"]]
    search = _pick(settings.pop("control"), ..., random_state="seed")
    own = estimates.get("leaf_variances", {})
    return {
        "call": {
            "function": model["function"],
            "arguments": model["arguments"],
            "settings": _pick(settings, ..., REML="reml", nAGQ="n_points") | search,
        },
        "formula": encoding["formula"]
        | _pick(encoding, "response_labels", leaf_terms="local_names", global_terms="shared_names")
        | {"own_functions": content["functions"]},
        "encodings": encoding["memory"],
        "variables": [
            _pick(v, ..., unit="kind", time_zone="zone", compared_as_text="as_text")
            | _pick(model["casts"], rule_type=v["name"])
            for v in encoding["variables"]
        ],
        "groups": [_pick(g, ..., effects="columns", blocks="widths") for g in encoding["groups"]],
        "family": model["family"],
        "nodes": [_node(i, node, names) for i, node in enumerate(nodes)],
        "leaves": {"nodes": leaves}
        | _pick(model, "subject", rows="leaf_rows", subjects="leaf_subjects", icc="leaf_icc"),
        "coefficients": {
            "leaves": [fixed[j * k : (j + 1) * k] for j in range(len(leaves))],
            "global": fixed[len(leaves) * k :],
            "covariance": estimates["vcov"],
        },
        "random_effects": [
            _pick(effects, ..., conditional_covariance="variances")
            for effects in estimates["random"]
        ],
        "variances": _pick(model, "icc", "occasions")
        | _pick(estimates, "dispersion", "leaf_dispersion")
        | _pick(own, leaf_covariance="covariance", leaf_residual="residual"),
        "likelihood": _pick(estimates, "converged", "singular", value="loglik")
        | _pick(estimates, parameters="n_parameters")
        | _pick(estimates, separated_leaves="separated", unconverged_leaves="unsettled"),
        "history": _pick(model, "iterations", "ending", "cycle", "refitted")
        | _pick(model, dropped_rows="n_dropped"),
        **({"data": _data(data)} if data else {}),
    }


def _pick(source: Sections, *same: Any, **renamed: str) -> Sections:
    """The entries that `source` has of those named; ``...`` names all that are not renamed."""
    if same == (...,):
        same = tuple(key for key in source if key not in renamed.values())
    names = {key: key for key in same} | renamed
    return {new: source[old] for new, old in names.items() if old in source}


def _node(i: int, node: Sections, variables: list[str]) -> Sections:
    new = {"node": i + 1, **_pick(node, "size", "note")}
    if tests := node.get("tests"):
        new["tests"] = _pick(tests, ..., level="units")
    if split := node.get("split"):
        new["split"] = _pick(
            split, ..., child_of_level="branches", levels_seen="seen", exhaustive="exact"
        ) | {"variable": variables[split["variable"]]}
    return new | {"children": [child + 1 for child in node["children"]]}


def _data(data: Sections) -> Sections:
    def column(name: str | None, held: Sections) -> Sections:
        new = _pick(held, ..., unit="kind", time_zone="zone", plain_text="from_text")
        return new | ({} if name is None else {"name": name})

    return {
        "columns": [column(*pair) for pair in data["columns"].items()],
        "arrays": [column(*pair) for pair in data["arrays"].items()],
        "index": list(map(column, data["index_names"], data["index"])),
    }


def _untagged(value: Any) -> Any:
    """Format 1's values without their "type", and with format 2's way of writing numbers."""
    if isinstance(value, list):
        return [_untagged(item) for item in value]
    if not isinstance(value, dict):
        return value
    match value["type"]:
        case "float":
            return None if value["value"] == "nan" else value["value"]
        case "tuple":
            return _untagged(value["items"])
        case "array":
            return _nested([None if v == "nan" else v for v in value["items"]], value["shape"])
        case "levels":
            dtype = {"type": value["dtype"]} if value.get("dtype") else {}
            return dtype | {"values": _untagged(value["items"])}
        case "intervals":
            left, right = _untagged(value["ends"])
            return {"left": left, "right": right, "closed": value["closed"]}
        case "dict":
            members = value["items"]
        case "Numbers":
            members = _pick(value, "values", "kind", "zone")
            members["type"] = value["values"]["dtype"]
        case _:
            members = {key: item for key, item in value.items() if key != "type"}
    unlimited = {"type": "float", "value": "inf"}
    return {
        key: _untagged(item)
        for key, item in members.items()
        if item is not None and not (key in ("maxdepth", "mtry") and item == unlimited)
    }


def _nested(items: list[Any], shape: list[int]) -> list[Any]:
    if len(shape) == 1:
        return items
    step = len(items) // max(shape[0], 1)
    return [_nested(items[i * step : (i + 1) * step], shape[1:]) for i in range(shape[0])]


def _from_format_2(document: Sections) -> Sections:
    """Format 3 only adds fields, but a reader of format 2 would mispredict without some of them."""
    return document


#: By the version that each one reads.
MIGRATIONS: dict[int, Callable[[Sections], Sections]] = {1: _from_format_1, 2: _from_format_2}
