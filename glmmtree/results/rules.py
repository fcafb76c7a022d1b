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


def shown_cut(variable: Variable, split: Split) -> float | str:
    """A numeric split's cut for reading: a number, or the text of a date or a duration."""
    assert split.threshold is not None
    if variable.kind != "number":
        return level_key(variable.shown(split.threshold))
    if split.short is not None:
        return split.short
    digits = 15 if abs(split.threshold) >= 1e6 else 7  # an older file has no short cuts
    return float(f"{split.threshold:.{digits}g}")


def cut_text(cut: float | str, digits: int | None = None) -> str:
    """A `shown_cut`, with at most `digits` decimals."""
    if isinstance(cut, str):
        return cut
    rounded = cut if digits is None else round(cut, digits)
    return repr(rounded + 0.0).removesuffix(".0")  # adding 0 drops the sign of a -0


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
        return f"{'>' if branch else '<='} {cut_text(shown_cut(variable, split))}{gaps}"
    assert variable.levels is not None
    levels = [level_key(variable.levels[c]) for c in split.seen if split.branches[c] == branch]
    return f"in {', '.join(levels)}{gaps}" if levels else "is missing"


def leaf_steps(record: Record) -> list[dict[int, Steps]]:
    """For each leaf, the steps that lead to it, by variable."""
    tree, paths, found = record.tree, record.tree.paths(), []
    for leaf in tree.leaves:
        steps: dict[int, Steps] = {}
        for node, branch in paths[leaf]:
            steps.setdefault(tree.splits[node].variable, []).append((tree.splits[node], branch))
        found.append(steps)
    return found


def joined(conditions: list[list[str]]) -> str:
    """Conditions that must all hold, each of which is a list of alternatives."""
    brackets = "({})" if len(conditions) > 1 else "{}"
    return " and ".join(brackets.format(" or ".join(c)) if len(c) > 1 else c[0] for c in conditions)


def leaf_rules(record: Record) -> list[str]:
    """Each leaf's conditions, one for each variable, for `DataFrame.query`."""
    return [
        joined([_condition(record, j, taken) for j, taken in steps.items()]) or _always(record)
        for steps in leaf_steps(record)
    ]


def _condition(record: Record, j: int, taken: Steps) -> list[str]:
    """The alternatives under which variable j leads along the steps `taken`."""
    encoding, variable = record.encoding, record.encoding.variables[j]
    expression = encoding.formula.partition[j]
    name = to_query(expression, encoding.memory)
    if variable.name in record.casts:
        name += f".astype({record.casts[variable.name]!r})"
    missing, present = _gap_tests(variable)
    gaps = missing if all(split.missing == branch for split, branch in taken) else []
    if takes_only_gaps(taken):
        return gaps
    cuts = [(split, branch) for split, branch in taken if not split.parts_only_gaps]
    if not cuts:
        return [present]
    if variable.levels is None:
        values = _interval(variable, name, cuts)
    else:
        values = _membership(variable, name, cuts, bool(variable.gaps or record.n_dropped))
    if variable.gaps and not gaps and expression.kind != "name":
        values += f" and {present}"  # to `query`, a comparison with a gap is False, not missing
    return [values, *gaps]


def takes_only_gaps(taken: Steps) -> bool:
    """Whether no value, but only a missing one, leads along some steps."""
    return any(split.missing == b and not branch_has_values(split, b) for split, b in taken)


def tightest(cuts: Steps) -> tuple[Split | None, Split | None]:
    """Of some numeric splits, those that bound the values from below and from above."""

    def threshold(split: Split) -> float:
        assert split.threshold is not None
        return split.threshold

    low = max((split for split, branch in cuts if branch), key=threshold, default=None)
    high = min((split for split, branch in cuts if not branch), key=threshold, default=None)
    return low, high


def levels_taken(variable: Variable, taken: Steps) -> pd.Index:
    """The levels of a categorical variable that lead along some steps."""
    assert variable.levels is not None
    inside = np.all([np.array(split.branches) == branch for split, branch in taken], axis=0)
    return variable.levels[inside]


def between_cuts(name: str, low: str | None, high: str | None, at_most: str = "<=") -> str:
    """Such as "age > 30" or "30 < age <= 50"."""
    if high is None:
        return f"{name} > {low}"
    return f"{name} {at_most} {high}" if low is None else f"{low} < {name} {at_most} {high}"


def branch_has_values(split: Split, branch: int) -> bool:
    """Whether a branch takes more than the gaps."""
    if split.threshold is None:
        return branch in split.branches
    return not (split.parts_only_gaps and branch)


def _gap_tests(variable: Variable) -> tuple[list[str], str]:
    """The alternatives that make a variable missing, and the condition that it is not."""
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


def _interval(variable: Variable, name: str, taken: Steps) -> str:
    def text(split: Split | None) -> str | None:
        if split is None or split.threshold is None:
            return None
        value = variable.shown(split.threshold)
        if variable.kind == "number":
            return repr(value).removesuffix(".0")
        return repr(level_key(value))

    low, high = tightest(taken)
    return between_cuts(name, text(low), text(high))


def _membership(variable: Variable, name: str, taken: Steps, incomplete: bool) -> str:
    assert variable.levels is not None
    inside = levels_taken(variable, taken)
    levels: list[Any] = inside.tolist()
    if variable.as_text:
        # As objects, dates keep their time of day even if it is midnight for all of them.
        if isinstance(variable.levels.dtype, np.dtype) and variable.levels.dtype.kind in "Mm":
            name += ".astype('object')"
        if incomplete and isinstance(variable.levels, pd.IntervalIndex):
            # Beside a missing value, pandas writes whole ends as floats.
            floats = inside.astype("interval[float]").tolist()
            levels = list(dict.fromkeys(map(str, levels + floats)))
        name, levels = f"{name}.astype('str')", list(map(str, levels))
    return f"{name} == {levels[0]!r}" if len(levels) == 1 else f"{name} in {levels!r}"
