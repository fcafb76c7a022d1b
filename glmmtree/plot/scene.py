"""What one figure is about: a fit, the part of its tree that is shown, and its words."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.plot.options import PlotOptions
from glmmtree.report.names import Names
from glmmtree.results.record import Record, Training, need_data, subjects
from glmmtree.results.sampling import ignores_search


@dataclass(frozen=True)
class Scene:
    """A tip is a node at which the drawing ends: a leaf, or a branch that `depth` collapsed."""

    record: Record
    training: Training | None
    options: PlotOptions
    names: Names

    @staticmethod
    def of(record: Record, training: Training | None, options: PlotOptions) -> "Scene":
        names = Names(options.labels, record.encoding.formula.groupings)
        return Scene(record, training, options, names)

    def check_labels(self) -> None:
        """Once all is drawn, warn of `labels` that seem misspelt."""
        columns = () if self.training is None else self.training.frame.columns
        self.names.check_spelling(set(map(str, columns)))

    @property
    def data(self) -> Training:
        return need_data(self.training, "This plot")

    @property
    def is_ordinal(self) -> bool:
        return self.record.family.has_categories

    @property
    def is_collapsed(self) -> bool:
        return len(self.leaves) > len(self.tips)

    @property
    def has_random_effects(self) -> bool:
        return any(group.columns for group in self.record.encoding.groups)

    @property
    def has_curved_random_effects(self) -> bool:
        """Whether the typical group's curve differs from the mean over the groups."""
        return self.has_random_effects and self.is_curved

    @property
    def is_curved(self) -> bool:
        """Whether a link, or a non-linear curve, lies between the effects and the mean."""
        return not self.record.family.is_linear or self.record.encoding.formula.curve is not None

    @cached_property
    def root(self) -> int:
        node, n = self.options.node or 1, len(self.record.tree.nodes)
        if node > n:
            raise GLMMTreeError(f"node={node} is not possible. The nodes are numbered 1 to {n}.")
        return int(node) - 1

    @cached_property
    def paths(self) -> list[list[tuple[int, int]]]:
        return self.record.tree.paths()

    def _branch(self, top: int) -> list[int]:
        """A node and all below it, which follow it in depth-first order."""
        last, nodes = top, self.record.tree.nodes
        while nodes[last].children:
            last = nodes[last].children[-1]
        return list(range(top, last + 1))

    @cached_property
    def children(self) -> dict[int, tuple[int, ...]]:
        """The inner nodes that are shown, from the top down."""
        nodes = self.record.tree.nodes
        last = nodes[self.root].depth + (self.options.depth or len(nodes)) - 1
        inner = [i for i in self._branch(self.root) if nodes[i].children and nodes[i].depth < last]
        return {i: nodes[i].children for i in inner}

    @cached_property
    def tips(self) -> list[int]:
        shown = {self.root}.union(*self.children.values())
        return sorted(shown - set(self.children))

    @cached_property
    def members(self) -> list[list[int]]:
        """The leaves in each tip, as positions among the tree's leaves."""
        position = {leaf: j for j, leaf in enumerate(self.record.tree.leaves)}
        return [[position[i] for i in self._branch(tip) if i in position] for tip in self.tips]

    @cached_property
    def leaves(self) -> list[int]:
        return [leaf for members in self.members for leaf in members]

    @cached_property
    def tip_of_leaf(self) -> Ints:
        """Each leaf's position among the tips, or -1 outside the branch."""
        tip = np.full(len(self.record.tree.leaves), -1)
        for t, members in enumerate(self.members):
            tip[members] = t
        return tip

    @cached_property
    def doubts(self) -> dict[int, str]:
        """The splits in and above the branch that failed their check, or could not have one."""
        record, found = self.record, {}
        for i in [*(i for i, _ in self.paths[self.root]), *self._branch(self.root)]:
            check = record.tree.nodes[i].check
            if check and not record.refitted:
                if np.isnan(check.p_value):
                    found[i] = "unchecked"
                elif i in record.unsupported:
                    found[i] = "unsupported"
        return found

    def interval_notes(self, what: str) -> list[str]:
        """What the intervals allow for."""
        record, note = self.record, f"{100 * self.options.level:g}% {what}"
        if record.calibration is not None:
            note += ", calibrated for the search for the tree"
        elif ignores_search(record):
            note += ", which ignore the search for the tree"
        separated = ["The data are separated, so some estimates are infinite in truth."]
        return [f"{note}."] + (separated if record.estimates.separated else [])

    def title(self, node: int) -> str:
        return self.names(f"Node {node + 1}" if self.record.is_tree else "All rows")

    def counts(self, followed: tuple[str, Ints] | None = None) -> dict[str, list[int]]:
        """The size of each tip by unit: its groups, or those `followed` over time, and its rows."""
        record, level = self.record, self.options.nodesize_level
        if level == 2 and record.leaf_subjects is None:
            raise GLMMTreeError(
                "nodesize_level=2 counts subjects, but this model has neither `cluster` nor random "
                "effects. Fit it with cluster=..., or use nodesize_level=1."
            )
        groups = {} if level == 1 else self._groups(followed if level is None else None)
        if level == 2 and groups:
            return groups
        return groups | {"row": [int(record.leaf_rows[m].sum()) for m in self.members]}

    def _groups(self, followed: tuple[str, Ints] | None) -> dict[str, list[int]]:
        record, training = self.record, self.training
        if record.subject is None or record.leaf_subjects is None:
            return {}
        if training is not None:
            found = subjects(training.problem, record.encoding, record.arguments.get("cluster"))
            assert found is not None
            name, codes = followed or found
            tip, n = self.tip_of_leaf[training.leaf], len(self.tips)
            pairs = pd.unique((codes.astype(np.int64) * n + tip)[tip >= 0])
            return {name: np.bincount(pairs % n, minlength=n).tolist()}
        # Without the rows, leaves can be added up only if no group is in two of them.
        totals = [len(g.levels) for g in record.encoding.groups if g.name == record.subject]
        if self.is_collapsed and totals != [record.leaf_subjects.sum()]:
            return {}
        return {record.subject: [int(record.leaf_subjects[m].sum()) for m in self.members]}

    def sizes(self, followed: tuple[str, Ints] | None = None) -> list[list[str]]:
        """`counts` in words, such as "50 patients" and "200 rows", for each tip."""
        counts = self.counts(followed).items()
        return [[self.names.count(n[t], unit) for unit, n in counts] for t in range(len(self.tips))]
