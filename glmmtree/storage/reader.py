"""A model from the sections of a file in the current format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from glmmtree.algorithms.problem import Settings
from glmmtree.families import FAMILIES, ZERO_INFLATED, Family
from glmmtree.formula.curves import parse_curve
from glmmtree.formula.encoding import Encoding, Group, Variable
from glmmtree.formula.parts import parse_formula
from glmmtree.mixed.estimates import Estimates, Factored, RandomEffects
from glmmtree.partition.control import Control
from glmmtree.partition.tree import Check, Node, Split, Tests, Tree
from glmmtree.results.kind import Kind
from glmmtree.results.record import Record
from glmmtree.storage import schema
from glmmtree.storage.inference import read_inference
from glmmtree.storage.json_values import Part


def read_record(
    file: Part, functions: Mapping[str, Callable[..., object]], kinds: Mapping[str, Kind]
) -> Record:
    """The inverse of `writer.model_sections`."""
    call, encoding = file("call", Part), read_encoding(file, functions)
    tree, settings = read_tree(file("nodes", [Part]), encoding), call("settings", Part)
    file = file.sized(leaves=len(tree.leaves))
    variances, variables = file("variances", Part), file("variables", [Part])
    family = read_family(file("family", Part), encoding.response_labels)
    kind = kinds.get(settings("algorithm", str))
    if kind is None:
        raise settings.wrong("algorithm")
    estimates = replace(_estimates(file, encoding), own=family.own)
    record = Record(
        function=call("function", str),
        arguments=call("arguments", dict),
        encoding=encoding,
        family=family,
        settings=Settings(
            kind, Control(**settings.take(schema.SEARCH)), **settings.take(schema.METHOD)
        ),
        tree=tree,
        estimates=estimates,
        icc=variances("icc", [float]),
        occasions=variances("occasions", [str]),
        casts={v("name", str): v("rule_type", str) for v in variables if "rule_type" in v.values},
        **file("leaves", Part).take(schema.LEAVES),
        **read_inference(file, encoding, len(estimates.fixed)),
        **file("history", Part).take(schema.HISTORY),
    )
    return kind.restored(record, file)


def read_encoding(file: Part, functions: Mapping[str, Callable[..., object]]) -> Encoding:
    """The inverse of `writer.formula_sections`."""
    formula = file("formula", Part)
    crossed = formula("variance_columns", [str], default=())
    variance = crossed or formula("variance", str, default=None)
    residuals = formula("correlation", str, default=None), variance
    written = formula("text", str), formula("parts", int), formula("dot", [str])
    if parameters := formula("parameters", [str], default=()):
        parsed = parse_curve(*written, parameters, formula("by", str, default=None))
    else:
        parsed = parse_formula(*written, *residuals)
    return Encoding(
        parsed,
        file("encodings", dict),
        dict(functions),
        formula("response_labels", [str]),
        formula("leaf_terms", [str]),
        formula("global_terms", [str]),
        tuple(Group(**part.take(schema.GROUP)) for part in file("groups", [Part])),
        tuple(Variable(**part.take(schema.VARIABLE)) for part in file("variables", [Part])),
        formula("keeps_gaps", bool, default=False),
        formula("strata", [str], default=()),
        formula("numbered_categories", bool, default=False),
    )


def read_family(part: Part, labels: Sequence[str]) -> Family:
    """The inverse of `writer.family_section`."""
    known = ZERO_INFLATED if "zero_probability" in part.values else FAMILIES
    family, link = known.get(part("name", str)), part("link", str)
    if family is None or link not in family.links:
        raise part.wrong("link" if family else "name")
    return family(link).restored(part.values, labels)


def read_tree(parts: Sequence[Part], encoding: Encoding) -> Tree:
    """The inverse of `writer.nodes`."""
    names, depths, nodes = [variable.name for variable in encoding.variables], {0: 1}, []
    for i, part in enumerate(parts):
        children = tuple(child - 1 for child in part("children", [int]))
        if not all(i < child < len(parts) for child in children):
            raise part.wrong("children")
        if i not in depths:
            raise part.wrong("node", "is no node's child")
        depths |= dict.fromkeys(children, depths[i] + 1)
        tests = part.sized(variables=len(names))("tests", Part, default=None)
        check = part("check", Part, default=None)
        split = part("split", Part) if children else None
        if split and split("variable", str) not in names:
            raise split.wrong("variable")
        node = Node(
            depths[i],
            tests=tests and Tests(**tests.take(schema.TESTS)),
            split=split and Split(names.index(split("variable", str)), **split.take(schema.SPLIT)),
            children=children,
            check=check and Check(**check.take(schema.CHECK)),
            **part.take(schema.NODE),
        )
        nodes.append(node)
    return Tree(tuple(nodes))


def read_random_effects(file: Part, encoding: Encoding) -> tuple[RandomEffects, ...]:
    """Those of each grouping factor."""
    if len(parts := file("random_effects", [Part])) != len(encoding.groups):
        raise file.wrong("random_effects", "should have an entry for each of 'groups'")
    sized = (
        part.sized(effects=len(group.columns), groups=len(group.levels))
        for part, group in zip(parts, encoding.groups, strict=True)
    )
    return tuple(RandomEffects(**part.take(schema.RANDOM_EFFECTS)) for part in sized)


def _estimates(file: Part, encoding: Encoding) -> Estimates:
    table, variances = file("coefficients", Part), file("variances", Part)
    local = table.sized(terms=len(encoding.local_names))("leaves", float, ("leaves", "terms"))
    shared = table.sized(terms=max(len(encoding.shared_names), len(table("global", list))))(
        "global", float, ("terms",)
    )
    fixed = np.append(local, shared)
    table = table.sized(coefficients=len(fixed))
    factored = table("factored", Part, default=None)
    return Estimates(
        fixed,
        table("covariance", float, ("coefficients",) * 2),
        read_random_effects(file, encoding),
        factored=factored and Factored(**factored.take(schema.FACTORED)),
        **variances.sized(strata=len(encoding.strata)).take(schema.VARIANCES),
        **file("likelihood", Part).take(schema.LIKELIHOOD),
    )
