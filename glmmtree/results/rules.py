"""The conditions on a tree's edges, and each leaf's rule."""

from typing import Any

import numpy as np
import pandas as pd

from glmmtree.formula.encoding import Variable
from glmmtree.formula.query import query_name, to_query
from glmmtree.formula.values import level_key
from glmmtree.partition.tree import Split
from glmmtree.results.record import Record

#: Splits on one variable, each with the branch taken.
Steps = list[tuple[Split, int]]


def cut_text(variable: Variable, threshold: float) -> str:
    """A cut for reading: a date, or a number to seven digits."""
    value = variable.shown(threshold)
    if variable.kind != "number":
        return level_key(value)
    return f"{value:.15g}" if abs(value) >= 1e6 else f"{value:.7g}"


def split_cells(variable: Variable, split: Split) -> tuple[Any, list[Any] | None, str | None]:
    """A split's threshold, its levels on the left and the side of its gaps, for a table."""
    side = None if split.missing is None else "right" if split.missing else "left"
    if variable.levels is not None:
        left = [c for c in split.seen if split.branches[c] == 0]
        return np.nan, variable.levels[left].tolist(), side
    assert split.threshold is not None
    return np.inf if split.parts_only_gaps else variable.shown(split.threshold), None, side


def edge_text(variable: Variable, split: Split, branch: int) -> str:
    """The condition on one edge, as R prints it: "<= 4" or "in a, b"; perhaps "or missing"."""
    if split.parts_only_gaps:
        return "is missing" if branch else "is not missing"
    gaps = " or missing" if split.missing == branch else ""
    if split.threshold is not None:
        return f"{'>' if branch else '<='} {cut_text(variable, split.threshold)}{gaps}"
    assert variable.levels is not None
    levels = [level_key(variable.levels[c]) for c in split.seen if split.branches[c] == branch]
    return f"in {', '.join(levels)}{gaps}" if levels else "is missing"


def leaf_rules(record: Record, exact: bool = True) -> list[str]:
    """Each leaf's conditions, one for each variable: for `DataFrame.query`, or else for reading."""
    tree, paths, rules = record.tree, record.tree.paths(), []
    for leaf in tree.leaves:
        steps: dict[int, Steps] = {}
        for node, branch in paths[leaf]:
            steps.setdefault(tree.splits[node].variable, []).append((tree.splits[node], branch))
        conditions = [_condition(record, j, taken, exact) for j, taken in steps.items()]
        brackets = "({})" if len(conditions) > 1 else "{}"
        texts = [brackets.format(" or ".join(c)) if len(c) > 1 else c[0] for c in conditions]
        rules.append(" and ".join(texts) or (_always(record) if exact else "all rows"))
    return rules


def _condition(record: Record, j: int, taken: Steps, exact: bool) -> list[str]:
    """The alternatives under which variable j leads along the steps `taken`."""
    encoding, variable = record.encoding, record.encoding.variables[j]
    expression = encoding.formula.partition[j]
    name = to_query(expression, encoding.memory) if exact else variable.name
    if exact and variable.name in record.casts:
        name += f".astype({record.casts[variable.name]!r})"
    missing, present = _gap_tests(variable, exact)
    gaps = missing if all(split.missing == branch for split, branch in taken) else []
    if any(split.missing == b and not branch_has_values(split, b) for split, b in taken):
        return gaps
    cuts = [(split, branch) for split, branch in taken if not split.parts_only_gaps]
    if not cuts:
        return [present]
    if variable.levels is None:
        values = _interval(variable, name, cuts, exact)
    else:
        values = _membership(variable, name, cuts, exact, bool(variable.gaps or record.n_dropped))
    if exact and variable.gaps and not gaps and expression.kind != "name":
        values += f" and {present}"  # to `query`, a comparison with a gap is False, not missing
    return [values, *gaps]


def branch_has_values(split: Split, branch: int) -> bool:
    """Whether a branch takes more than the gaps."""
    if split.threshold is None:
        return branch in split.branches
    return not (split.parts_only_gaps and branch)


def _gap_tests(variable: Variable, exact: bool) -> tuple[list[str], str]:
    """The alternatives that make a variable missing, and the condition that it is not."""
    if not exact:
        return [f"{variable.name} is missing"], f"{variable.name} is not missing"
    columns = [query_name(name) for name in variable.gaps]
    texts = [f"{query_name(name)}.astype('str').str.strip()" for name in variable.blanks]
    missing = [f"{c}.isna()" for c in columns] + [f"{text} == ''" for text in texts]
    present = [f"{c}.notna()" for c in columns] + [f"{text} != ''" for text in texts]
    return missing, " and ".join(present)


def _always(record: Record) -> str:
    """`query` has no word for "true", but a value that is not missing equals itself."""
    formula = record.encoding.formula
    first = next(term for term in (*formula.partition, formula.response) if term.names())
    while first.kind != "name":
        first = next(part for part in first.parts if part.names())
    return "{0} == {0}".format(query_name(str(first.value)))


def _interval(variable: Variable, name: str, taken: Steps, exact: bool) -> str:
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


def _membership(variable: Variable, name: str, taken: Steps, exact: bool, incomplete: bool) -> str:
    assert variable.levels is not None
    inside = np.all([np.array(split.branches) == branch for split, branch in taken], axis=0)
    levels: list[Any] = variable.levels[inside].tolist()
    if not exact:
        texts = ", ".join(map(level_key, levels))
        return f"{name} = {texts}" if len(levels) == 1 else f"{name} in {{{texts}}}"
    if variable.as_text:
        # As objects, dates keep their time of day even if it is midnight for all of them.
        if isinstance(variable.levels.dtype, np.dtype) and variable.levels.dtype.kind in "Mm":
            name += ".astype('object')"
        if incomplete and isinstance(variable.levels, pd.IntervalIndex):
            # Beside a missing value, pandas writes whole ends as floats.
            floats = variable.levels[inside].astype("interval[float]").tolist()
            levels = list(dict.fromkeys(map(str, levels + floats)))
        name, levels = f"{name}.astype('str')", list(map(str, levels))
    return f"{name} == {levels[0]!r}" if len(levels) == 1 else f"{name} in {levels!r}"
