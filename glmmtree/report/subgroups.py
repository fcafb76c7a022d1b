"""The leaves' rules for readers: short cuts, and the user's labels."""

from typing import Any, TypeAlias

from glmmtree.formula.encoding import Variable
from glmmtree.formula.values import level_key
from glmmtree.report.names import Names
from glmmtree.report.numbers import minus
from glmmtree.results import rules
from glmmtree.results.record import Record

#: What one variable must be: its `name`, and any of `gaps`, `only_gaps`, `levels`, `low` and
#: `high`. These are plain values, as pandas copies a table's `attrs` and writes them as JSON.
Condition: TypeAlias = dict[str, Any]


def subgroups(record: Record) -> dict[str, list[Condition]]:
    """The conditions of each leaf, by the text of its number."""
    variables = record.encoding.variables
    return {
        str(node): [_condition(variables[j], taken) for j, taken in steps.items()]
        for node, steps in zip(record.leaf_ids, rules.leaf_steps(record), strict=True)
    }


def _condition(variable: Variable, taken: rules.Steps) -> Condition:
    found: Condition = {"name": variable.name, "only_gaps": rules.takes_only_gaps(taken)}
    found["gaps"] = all(split.missing == branch for split, branch in taken)
    cuts = [(split, branch) for split, branch in taken if not split.parts_only_gaps]
    if cuts and variable.levels is not None:
        found["levels"] = list(map(level_key, rules.levels_taken(variable, cuts).tolist()))
    elif cuts:
        ends = zip(("low", "high"), rules.tightest(cuts), strict=True)
        found |= {end: rules.shown_cut(variable, split) for end, split in ends if split}
    return found


def rule_text(conditions: list[Condition], names: Names, digits: int | None = None) -> str:
    """Such as "age ≤ 23.3 and arm = therapy"."""
    return rules.joined([_alternatives(each, names, digits) for each in conditions]) or "all"


def _alternatives(condition: Condition, names: Names, digits: int | None) -> list[str]:
    column = condition["name"]
    name = names(column)
    gaps = [f"{name} is missing"] if condition["gaps"] else []
    if condition["only_gaps"]:
        return gaps
    if "levels" in condition:
        levels = [names.level(column, level) for level in condition["levels"]]
        listed = ", ".join(levels)
        return [f"{name} = {listed}" if len(levels) == 1 else f"{name} in {{{listed}}}", *gaps]
    low, high = (signed_cut(condition.get(end), digits) for end in ("low", "high"))
    if low is None and high is None:
        return [f"{name} is not missing"]
    return [rules.between_cuts(name, low, high, "≤"), *gaps]


def signed_cut(cut: float | str | None, digits: int | None) -> str | None:
    """A cut's text, with a true minus sign if it is a number."""
    if cut is None or isinstance(cut, str):
        return cut
    return minus(rules.cut_text(cut, digits))
