"""The one grower that every kind of tree uses (Zeileis, Hothorn & Hornik, 2008, section 3)."""

from collections.abc import Callable, Sequence
from math import inf, log
from typing import Protocol, Self, TypeVar

import numpy as np

from glmmtree.arrays import Bools, Ints
from glmmtree.partition.control import Control
from glmmtree.partition.sample import Sample
from glmmtree.partition.search import Splittable, best_split, best_variable, gap_split
from glmmtree.partition.tree import Node, Split, Tests, Tree
from glmmtree.progress import tick


class Untestable(Exception):
    """Raised by a node model or a test. The node becomes a leaf, with this message as its note."""


class NodeFit(Splittable, Protocol):
    """A model fitted to the rows of one node."""

    def gain(self, children: Sequence[Self], size: float) -> float:
        """How far the children lower the deviance of this node of `size` cases, for pruning."""


N = TypeVar("N", bound=NodeFit)


def grow(
    model: Callable[[Ints], N],
    test: Callable[[N, Sample, Bools], Tests | None],
    root: Sample,
    control: Control,
    last_above: float = inf,
) -> tuple[Tree, Ints]:
    """Grow a tree, and prune it if `control` says so.

    Parameters
    ----------
    model
        Fits the node model to the given rows.
    test
        Tests the chosen variables in a node; gives None if there is nothing to explain.
    last_above
        A split with an adjusted p-value above this is the last of its branch.

    Returns
    -------
    tree : Tree
    leaf : (n,)
        Each row's position in ``tree.leaves``.
    """
    found: list[tuple[int, float, Tests | None, Split | None, str | None]] = []
    children: list[list[int]] = []
    rows: list[Ints] = []
    leaf: Ints = np.empty(len(root.rows), np.intp)
    # Each sample waits with the branches that lead to it, its parent's number, and the fewest
    # cases with which it is examined.
    waiting: list[tuple[Sample, tuple[int, ...], int, float]] = [
        (root, (), -1, _least_to_split(1, control))
    ]
    n_leaves = 0
    while waiting:
        sample, path, parent, least = waiting.pop()
        depth = len(path) + 1
        tests, split, note = None, None, None
        if sample.size >= least:
            try:
                tests, split = _examine(model, test, sample, path, control)
            except Untestable as reason:
                note = str(reason)
        if path:
            children[parent].append(len(found))
        if split is None:
            leaf[sample.rows] = n_leaves
            n_leaves += 1
            tick(len(sample.rows))
        else:
            is_last = tests is not None and tests.p_value[split.variable] > last_above
            least = inf if is_last else _least_to_split(depth + 1, control)
            parts = sample.children(split, least)
            for b in reversed(range(len(parts))):
                waiting.append((parts[b], (*path, b), len(found), least))
        found.append((depth, sample.size, tests, split, note))
        children.append([])
        if control.prune:
            rows.append(sample.rows)
    nodes = [
        Node(depth, size, tests, split, tuple(own), note)
        for (depth, size, tests, split, note), own in zip(found, children, strict=True)
    ]
    tree = Tree(tuple(nodes))
    if control.prune:
        tree = _prune(tree, lambda i: model(rows[i]), control)
        leaf, _ = tree.route(root.variables.unfilled, len(leaf))
    return tree, leaf


def _least_to_split(depth: int, control: Control) -> float:
    """The fewest cases with which a node at this depth is examined."""
    return 2 * control.minsize if control.maxdepth is None or depth < control.maxdepth else inf


def _examine(
    model: Callable[[Ints], N],
    test: Callable[[N, Sample, Bools], Tests | None],
    sample: Sample,
    path: tuple[int, ...],
    control: Control,
) -> tuple[Tests | None, Split | None]:
    """Test one node, and find its split if it has one."""
    chosen = sample.varying()
    if not np.count_nonzero(chosen):
        return None, None
    if control.mtry is not None:
        # The draw depends on the node's place alone, so that an alternation can settle.
        rng = np.random.default_rng([control.seed, len(path) + 1, *path])
        chosen = chosen.copy()
        chosen[rng.permutation(np.flatnonzero(chosen))[control.mtry :]] = False
    fit = model(sample.rows)
    tests = test(fit, sample, chosen)
    if tests is None:
        return None, None
    if tests.gaps_first is not None and (split := gap_split(sample, tests.gaps_first, control)):
        return tests, split
    log_p = tests.log_p.tolist()
    while (j := best_variable(log_p)) is not None and tests.p_value[j] <= control.alpha:
        split = best_split(fit, sample, j, control)
        # The tests know nothing of `mingroups`, so a variable that it rules out gives way.
        if split or control.mingroups is None:
            return tests, split
        log_p[j] = np.nan
    return tests, None


def _prune(tree: Tree, fit: Callable[[int], N], control: Control) -> Tree:
    """Bottom up, collapse the nodes whose split into leaves does not pay for its parameters."""
    penalty = 2.0 if control.prune == "AIC" else log(tree.nodes[0].size)
    leaves, collapsed = set(tree.leaves), set()
    for i in reversed(tree.splits):
        node = tree.nodes[i]
        if leaves.issuperset(node.children):
            whole = fit(i)
            extra = (len(node.children) - 1) * whole.n_parameters + control.dfsplit
            if whole.gain([fit(child) for child in node.children], node.size) < penalty * extra:
                leaves.add(i)
                collapsed.add(i)
    return tree.collapse(collapsed)
