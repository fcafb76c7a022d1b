"""The one grower that every kind of tree uses (Zeileis, Hothorn & Hornik, 2008, section 3)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import log
from typing import Protocol, Self, TypeVar

import numpy as np

from glmmtree.arrays import Bools, Ints
from glmmtree.partition.control import Control
from glmmtree.partition.sample import Sample
from glmmtree.partition.search import Splittable, best_split
from glmmtree.partition.tree import Node, Tests, Tree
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
) -> tuple[Tree, Ints]:
    """Grow a tree, and prune it if `control` says so.

    Parameters
    ----------
    model
        Fits the node model to the given rows.
    test
        Tests the chosen variables in a node; gives None if there is nothing to explain.

    Returns
    -------
    tree : Tree
    leaf : (n,)
        Each row's position in ``tree.leaves``.
    """
    nodes: list[Node] = []
    children: list[list[int]] = []
    rows: list[Ints] = []
    leaf, n_leaves = np.empty(len(root.rows), np.intp), 0
    waiting: list[tuple[Sample, tuple[int, ...], int]] = [(root, (), -1)]
    while waiting:
        sample, path, parent = waiting.pop()
        if path:
            children[parent].append(len(nodes))
        node = _examine(model, test, sample, path, control)
        nodes.append(node)
        children.append([])
        if control.prune:
            rows.append(sample.rows)
        if node.split is None:
            leaf[sample.rows] = n_leaves
            n_leaves += 1
            tick(len(sample.rows))
            continue
        branch = node.split.route(sample.values(node.split.variable))
        for b in reversed(range(node.split.n_children)):
            chosen = branch == b
            size = np.count_nonzero(chosen) if sample.counts is None else sample.counts @ chosen
            child = sample.subset(chosen, sort=_may_split(float(size), node.depth + 1, control))
            waiting.append((child, (*path, b), len(nodes) - 1))
    pairs = zip(nodes, children, strict=True)
    tree = Tree(tuple(replace(node, children=tuple(own)) if own else node for node, own in pairs))
    if control.prune:
        tree = _prune(tree, lambda i: model(rows[i]), control)
        leaf, _ = tree.route(root.variables.values.__getitem__, len(leaf))
    return tree, leaf


def _may_split(size: float, depth: int, control: Control) -> bool:
    return size >= 2 * control.minsize and (control.maxdepth is None or depth < control.maxdepth)


def _examine(
    model: Callable[[Ints], N],
    test: Callable[[N, Sample, Bools], Tests | None],
    sample: Sample,
    path: tuple[int, ...],
    control: Control,
) -> Node:
    """Test one node, and find its split if it has one."""
    depth, size = len(path) + 1, sample.size
    if not _may_split(size, depth, control):
        return Node(depth, size)
    chosen = sample.varying()
    if not chosen.any():
        return Node(depth, size)
    if control.mtry is not None:
        # The draw depends on the node's place alone, so that an alternation can settle.
        rng = np.random.default_rng([control.seed, depth, *path])
        chosen[rng.permutation(np.flatnonzero(chosen))[control.mtry :]] = False
    try:
        fit = model(sample.rows)
        tests = test(fit, sample, chosen)
    except Untestable as reason:
        return Node(depth, size, note=str(reason))
    if tests is None:
        return Node(depth, size)
    least = np.fmin.reduce(tests.log_p)
    variable = int((tests.log_p <= least * (1 - 1e-11)).argmax())
    if not tests.p_value[variable] <= control.alpha:
        return Node(depth, size, tests)
    return Node(depth, size, tests, best_split(fit, sample, variable, control))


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
