"""Splits in words: the condition on each edge, and the rule that leads to a node."""

import re

import numpy as np

from glmmtree.formula.encoding import Variable
from glmmtree.formula.frame import Table
from glmmtree.plot.scene import Scene
from glmmtree.plot.typesetting import GLUE
from glmmtree.report.subgroups import signed_cut
from glmmtree.results.rules import Steps, branch_has_values, shown_cut, tightest

_MOST_LEVELS = 24


class Conditions:
    """Words a scene's splits."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._variables = scene, scene.record.encoding.variables
        self._pairs = _two_valued(scene)

    def edge(self, node: int, branch: int) -> str:
        """Such as "≤ 4", "≤ moderate" or "north, west"."""
        split = self._scene.record.tree.splits[node]
        return self._condition([(split, branch)], "")

    def branch(self) -> list[str]:
        """A note with the rule of the branch that is shown, unless that is the whole tree."""
        root = self._scene.root
        return [f"The branch of node {root + 1}: {self._rule(root, 0)}."] if root else []

    def rule(self, node: int) -> str:
        """The conditions from the top of the branch to a node, one for each variable."""
        return self._rule(node, len(self._scene.paths[self._scene.root]))

    def _rule(self, node: int, start: int) -> str:
        steps: dict[int, Steps] = {}
        for ancestor, branch in self._scene.paths[node][start:]:
            split = self._scene.record.tree.splits[ancestor]
            steps.setdefault(split.variable, []).append((split, branch))
        names = (self._scene.names(self._variables[j].name) for j in steps)
        return "; ".join(map(self._condition, steps.values(), names))

    def _condition(self, steps: Steps, name: str) -> str:
        """An edge's has no `name`."""
        gaps = all(split.missing == branch for split, branch in steps)
        if not all(branch_has_values(*step) for step in steps):
            return f"{name} missing".lstrip()
        cuts = [(split, branch) for split, branch in steps if not split.parts_only_gaps]
        if not cuts:
            return f"{name} not{GLUE}missing".lstrip()
        return self._values(cuts, name) + (f" or{GLUE}missing" if gaps else "")

    def _values(self, steps: Steps, name: str) -> str:
        j = steps[0][0].variable
        variable = self._variables[j]
        if j in self._pairs:
            return self._one_of(variable, [self._pairs[j][steps[0][1]]], name)
        if variable.levels is None:
            ends = (shown_cut(variable, split) if split else None for split in tightest(steps))
            low, high = (signed_cut(end, self._scene.options.digits) for end in ends)
        else:
            last = steps[-1][0]
            inside = [c for c in last.seen if all(s.branches[c] == b for s, b in steps)]
            in_order = variable.ordered and len(variable.levels) > 2
            multiway = any(split.n_children > 2 for split, _ in steps)
            if not in_order or multiway or (name and len(inside) <= 1):
                return self._one_of(variable, [variable.levels[c] for c in inside], name)
            cuts = [(max(c for c in s.seen if s.branches[c] == 0), b) for s, b in steps]
            below = max((code for code, branch in cuts if branch), default=None)
            top = min((code for code, branch in cuts if not branch), default=None)
            low, high = self._level(variable, below), self._level(variable, top)
        words = [name] if name else []
        if low is not None:
            words = [*words, ">", low] if high is None else [low, "<", *words]
        if high is not None:
            words += ["≤", high]
        return GLUE.join(words)

    def _level(self, variable: Variable, code: int | None) -> str | None:
        if code is None or variable.levels is None:
            return None
        return self._scene.names.level(variable.name, variable.levels[code])

    def _one_of(self, variable: Variable, levels: list[object], name: str) -> str:
        texts = [self._scene.names.level(variable.name, level) for level in levels]
        if len(texts) > _MOST_LEVELS:
            texts[_MOST_LEVELS - 1 :] = [f"and {len(texts) - _MOST_LEVELS + 1} more"]
        if not name and not re.fullmatch(r"[-\d.]+", texts[0]):  # after an edge, 5 reads as −5
            return ", ".join(texts)
        return GLUE.join([name, "=", ", ".join(texts)]).lstrip(GLUE)


def _two_valued(scene: Scene) -> dict[int, list[float]]:
    """The numeric variables that were split on and have just two values, such as 0 and 1."""
    record, training = scene.record, scene.training
    if training is None:
        return {}
    evaluator = record.encoding.evaluator(Table(training.frame, training.rows))
    cuts: dict[int, set[float]] = {}
    for split in record.tree.splits.values():
        if split.threshold is not None and not split.parts_only_gaps:
            cuts.setdefault(split.variable, set()).add(split.threshold)
    pairs = {}
    for j, (cut, *others) in cuts.items():
        if not others and record.encoding.variables[j].kind == "number":
            values = record.encoding.partition_values(evaluator, j)
            values = np.unique(values[~np.isnan(values)])
            if len(values) == 2 and values[0] <= cut < values[1]:
                pairs[j] = values.tolist()
    return pairs
