"""A model as the sections of a file in the current format."""

from typing import Any

import numpy as np

from glmmtree.families import Family
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.syntax import Expr
from glmmtree.partition.tree import Tree
from glmmtree.results.record import Record
from glmmtree.storage import schema
from glmmtree.storage.inference import inference_section
from glmmtree.storage.json_values import fields


def model_sections(record: Record) -> dict[str, Any]:
    """All sections but the data."""
    encoding, estimates, settings = record.encoding, record.estimates, record.settings
    n_local = record.n_local
    return {
        "call": {
            "function": record.function,
            # An infinite limit is the default, and "inf" could be a column's name.
            "arguments": {k: v for k, v in record.arguments.items() if v != np.inf},
            "settings": {"algorithm": settings.algorithm.name}
            | fields(settings, schema.METHOD)
            | fields(settings.control, schema.SEARCH),
        },
        **formula_sections(encoding, record.casts),
        "family": family_section(record.family),
        "nodes": nodes(record.tree, encoding),
        "leaves": {"nodes": record.leaf_ids.tolist(), **fields(record, schema.LEAVES)},
        "coefficients": {
            "leaves": estimates.fixed[:n_local].reshape(len(record.tree.leaves), -1),
            "global": estimates.fixed[n_local:],
            "covariance": estimates.vcov,
            "factored": estimates.factored and fields(estimates.factored, schema.FACTORED),
        },
        "random_effects": [fields(effects, schema.RANDOM_EFFECTS) for effects in estimates.random],
        "variances": {"icc": record.icc, "occasions": record.occasions}
        | fields(estimates, schema.VARIANCES),
        "likelihood": fields(estimates, schema.LIKELIHOOD),
        "inference": inference_section(record),
        "history": fields(record, schema.HISTORY),
    }


def family_section(family: Family) -> dict[str, Any]:
    """The family, its link and its own parameters."""
    return {"name": family.name, "link": family.link, **family.saved()}


def formula_sections(encoding: Encoding, casts: dict[str, str]) -> dict[str, Any]:
    """What turns a table into the model's columns."""
    formula = encoding.formula
    calls = _calls(formula.whole).union(*map(_calls, formula.residual_variables()))
    crossed = [column.label for column in formula.strata.variables]
    return {
        "formula": {
            "text": formula.whole.text,
            "parts": formula.n_parts,
            "dot": formula.dot,
            "parameters": formula.curve and formula.curve.parameters,
            "by": formula.curve and formula.curve.by,
            "own_functions": sorted(calls & set(encoding.functions)),
            "response_labels": encoding.response_labels,
            "numbered_categories": encoding.numbered_categories or None,
            "leaf_terms": encoding.local_names,
            "global_terms": encoding.shared_names,
            "correlation": formula.serial and formula.serial.whole.text,
            "variance": formula.stratum and formula.stratum.label,
            "variance_columns": crossed if len(crossed) > 1 else None,
            "strata": encoding.strata or None,
            "keeps_gaps": encoding.keeps_gaps,
        },
        "encodings": encoding.memory,
        "variables": [
            fields(variable, schema.VARIABLE) | {"rule_type": casts.get(variable.name)}
            for variable in encoding.variables
        ],
        "groups": [fields(group, schema.GROUP) for group in encoding.groups],
    }


def nodes(tree: Tree, encoding: Encoding) -> list[dict[str, Any]]:
    """A tree's nodes, numbered from 1."""
    written = []
    for i, node in enumerate(tree.nodes):
        entry = {"node": i + 1, **fields(node, schema.NODE)}
        if node.tests:
            entry["tests"] = fields(node.tests, schema.TESTS)
        if node.check:
            entry["check"] = fields(node.check, schema.CHECK)
        if node.split:
            name = encoding.variables[node.split.variable].name
            entry["split"] = {"variable": name, **fields(node.split, schema.SPLIT)}
        written.append(entry | {"children": [child + 1 for child in node.children]})
    return written


def _calls(expression: Expr) -> set[str]:
    own = {str(expression.value)} if expression.kind == "call" else set()
    return own.union(*map(_calls, expression.parts))
