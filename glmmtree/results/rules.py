"""The conditions on a tree's edges, and each leaf's rule."""

from typing import Any

import numpy as np
import pandas as pd

from glmmtree.formula.encoding import Variable
from glmmtree.formula.query import to_query
from glmmtree.formula.values import level_key
from glmmtree.partition.tree import Split
from glmmtree.results.record import Record


def cut_text(variable: Variable, threshold: float) -> str:
    """A cut for reading: a date, or a number to seven digits."""
    value = variable.shown(threshold)
    if variable.kind != "number":
        return level_key(value)
    return f"{value:.15g}" if abs(value) >= 1e6 else f"{value:.7g}"


def branch_levels(variable: Variable, split: Split, branch: int) -> list[str]:
    """The levels that went down one branch in the training data."""
    assert variable.levels is not None
    return [level_key(variable.levels[c]) for c in split.seen if split.branches[c] == branch]


def edge_text(variable: Variable, split: Split, branch: int) -> str:
    """The condition on one edge, as R prints it: "<= 4" or "in a, b"."""
    if split.threshold is None:
        return "in " + ", ".join(branch_levels(variable, split, branch))
    return f"{'>' if branch else '<='} {cut_text(variable, split.threshold)}"


def leaf_rules(record: Record, exact: bool = True) -> list[str]:
    """Each leaf's conditions, one for each variable: for `DataFrame.query`, or else for reading."""
    tree, encoding = record.tree, record.encoding
    paths, rules = tree.paths(), []
    for leaf in tree.leaves:
        steps: dict[int, list[tuple[Split, int]]] = {}
        for node, branch in paths[leaf]:
            steps.setdefault(tree.splits[node].variable, []).append((tree.splits[node], branch))
        conditions = []
        for j, taken in steps.items():
            variable = encoding.variables[j]
            name = (
                to_query(encoding.formula.partition[j], encoding.memory) if exact else variable.name
            )
            if exact and variable.name in record.casts:
                name += f".astype({record.casts[variable.name]!r})"
            write = _interval if variable.levels is None else _membership
            conditions.append(write(variable, name, taken, exact))
        rules.append(" and ".join(conditions) or (_always(record) if exact else "all rows"))
    return rules


def _always(record: Record) -> str:
    """`query` has no word for "true", but a value that is not missing equals itself."""
    formula = record.encoding.formula
    first = next(term for term in (*formula.partition, formula.response) if term.names())
    while first.kind != "name":
        first = next(part for part in first.parts if part.names())
    return "{0} == {0}".format(to_query(first, {}))


def _interval(variable: Variable, name: str, taken: list[tuple[Split, int]], exact: bool) -> str:
    def text(threshold: float) -> str:
        if not exact:
            return cut_text(variable, threshold)
        value = variable.shown(threshold)
        if variable.kind == "number":
            return repr(value).removesuffix(".0")
        return repr(level_key(value))

    cuts = [(s.threshold, branch) for s, branch in taken if s.threshold is not None]
    low = max((cut for cut, branch in cuts if branch), default=None)
    high = min((cut for cut, branch in cuts if not branch), default=None)
    if high is None:
        assert low is not None
        return f"{name} > {text(low)}"
    if low is None:
        return f"{name} <= {text(high)}"
    return f"{text(low)} < {name} <= {text(high)}"


def _membership(variable: Variable, name: str, taken: list[tuple[Split, int]], exact: bool) -> str:
    assert variable.levels is not None
    inside = np.all([np.array(split.branches) == branch for split, branch in taken], axis=0)
    levels: list[Any] = variable.levels[inside].tolist()
    if not exact:
        texts = ", ".join(map(level_key, levels))
        return f"{name} = {texts}" if len(levels) == 1 else f"{name} in {{{texts}}}"
    if variable.as_text:
        # As objects, dates keep their time of day even if it is midnight for all of them.
        is_time = isinstance(variable.levels.dtype, np.dtype) and variable.levels.dtype.kind in "Mm"
        name += ".astype('object')" * is_time
        name, levels = f"{name}.astype('str')", list(map(str, levels))
    return f"{name} == {levels[0]!r}" if len(levels) == 1 else f"{name} in {levels!r}"


def rules(record: Record) -> pd.Series:
    """The rules for `DataFrame.query`, by leaf."""
    return pd.Series(leaf_rules(record), record.leaf_ids, name="rule")
