"""The tree itself: nodes, splits, and the routing of rows."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints

ROWS = -1  # in `Tests.units`: the level of a variable that varies within every factor


@dataclass(frozen=True)
class Tests:
    """A node's instability tests, (m,) each; NaN where a variable was not tested.

    Attributes
    ----------
    log_p
        The unadjusted log p-values, which choose the variable.
    p_value
        After the adjustment for the number of tests.
    units
        For tests that choose their own units: each variable's grouping factor, or `ROWS`.
    gaps_first
        A variable whose gaps are to be parted from its values before any other split. Its entries
        are then those of that one cut.
    """

    __test__ = False  # not one of pytest's

    statistic: Floats
    log_p: Floats
    p_value: Floats
    units: Ints | None = None
    gaps_first: int | None = None


@dataclass(frozen=True)
class Split:
    """A rule that sends a row to a child.

    A numeric split sends values up to `threshold` to child 0. A categorical one has the child of
    each level in `branches` (-1 if unknown), and in `seen` the levels that reached the node.
    If gaps reached it, `missing` is their child; a split that only parts them from all other
    values has an infinite threshold, or all its branches 0. `short` is shown in place of the
    threshold, and sends the fitted rows the same way.
    """

    variable: int
    threshold: float | None = None
    branches: tuple[int, ...] = ()
    seen: tuple[int, ...] = ()
    exact: bool = True
    missing: int | None = None
    short: float | None = field(default=None, compare=False)

    @property
    def n_children(self) -> int:
        return max(*self.branches, self.missing or 1, 1) + 1

    @property
    def parts_only_gaps(self) -> bool:
        return self.threshold == np.inf or (self.threshold is None and max(self.branches) == 0)

    def sides(self, values: Floats) -> list[Bools]:
        """Which of some training values, none of them unknown, go to each child."""
        if self.threshold is not None and self.missing is None:
            return [values <= self.threshold, values > self.threshold]
        branch = self.route(values)
        return [branch == b for b in range(self.n_children)]

    def route(self, values: Floats) -> Ints:
        """Each value's child, or -1 if the split has not seen its like.

        A missing value is NaN, and a level that the model does not know has the code -1.
        """
        missing = np.isnan(values)
        if self.threshold is not None:
            branch = values > self.threshold
        else:
            codes = np.where(missing, -1, values).astype(np.intp)
            branch = np.array([*self.branches, -1]).take(codes)
        return np.where(missing, -1 if self.missing is None else self.missing, branch)


@dataclass(frozen=True)
class Check:
    """A split's adjusted p-value under a second test, with its units as in `Tests`.

    It is NaN if that test could not run: for the reason in `note`, or else for too few units.
    """

    p_value: float
    units: int
    note: str | None = None


@dataclass(frozen=True)
class Node:
    """One node. `size` counts cases, and `note` says why a node's tests could not run."""

    depth: int
    size: float
    tests: Tests | None = None
    split: Split | None = None
    children: tuple[int, ...] = ()
    note: str | None = None
    check: Check | None = None


@dataclass(frozen=True)
class Tree:
    """Nodes in depth-first order. Here they count from 0; users see them from 1."""

    nodes: tuple[Node, ...]

    @classmethod
    def stump(cls, size: float) -> "Tree":
        return cls((Node(1, size),))

    @cached_property
    def leaves(self) -> list[int]:
        return [i for i, node in enumerate(self.nodes) if node.split is None]

    @cached_property
    def splits(self) -> dict[int, Split]:
        """The inner nodes, with their splits."""
        return {i: node.split for i, node in enumerate(self.nodes) if node.split is not None}

    @cached_property
    def spans(self) -> list[range]:
        """For each node, the positions in `leaves` of those below it, which are consecutive."""
        found = {node: range(j, j + 1) for j, node in enumerate(self.leaves)}
        for i in reversed(self.splits):
            children = self.nodes[i].children
            found[i] = range(found[children[0]].start, found[children[-1]].stop)
        return [found[i] for i in range(len(self.nodes))]

    def paths(self) -> list[list[tuple[int, int]]]:
        """For each node, the (ancestor, branch) steps that lead to it."""
        paths: list[list[tuple[int, int]]] = [[] for _ in self.nodes]
        for i, node in enumerate(self.nodes):
            for branch, child in enumerate(node.children):
                paths[child] = [*paths[i], (i, branch)]
        return paths

    def route(self, column: Callable[[int], Floats], n: int) -> tuple[Ints, dict[int, int]]:
        """Send n rows down the tree, given a function from a variable to its values.

        Returns each row's position in `leaves`, and for each variable the number of times that
        a row went to the larger child because its value was missing or unknown.
        """
        leaf, waiting = np.empty(n, np.intp), {0: np.arange(n)}
        lost: dict[int, int] = {}
        positions = {node: position for position, node in enumerate(self.leaves)}
        for i, node in enumerate(self.nodes):
            rows = waiting.pop(i)
            if node.split is None:
                leaf[rows] = positions[i]
                continue
            variable = node.split.variable
            branch = node.split.route(column(variable).take(rows))
            if count := int((branch < 0).sum()):
                branch[branch < 0] = np.argmax([self.nodes[c].size for c in node.children])
                lost[variable] = lost.get(variable, 0) + count
            for b, child in enumerate(node.children):
                waiting[child] = rows.compress(branch == b)
        return leaf, lost

    def collapse(self, inner: set[int]) -> "Tree":
        """Make the given nodes leaves, and number the rest anew."""
        kept: dict[int, int] = {}
        reached = {0}
        for i, node in enumerate(self.nodes):
            if i in reached:
                kept[i] = len(kept)
                reached.update(() if i in inner else node.children)
        return Tree(
            tuple(
                replace(self.nodes[i], split=None, children=(), check=None)
                if i in inner
                else replace(self.nodes[i], children=tuple(kept[c] for c in self.nodes[i].children))
                for i in kept
            )
        )
