"""Pruning by hand, and the objectives by which pruning decides."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.algorithms.solve import estimate, node_fits
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.progress import watched
from glmmtree.results.assemble import with_leaf_facts
from glmmtree.results.cautions import cautions
from glmmtree.results.record import Record, Training


def prune(record: Record, training: Training, nodes: Any) -> tuple[Record, Training]:
    """See `Fit.prune`."""
    problem, settings = training.problem, record.settings
    with watched():
        if not (record.refitted or record.tree.nodes[0].check):
            # A file of format 1 is from before the check.
            record = replace(record, tree=record.kind.checked(problem, settings, record.tree))
        inner = _inner_nodes(record, nodes)
        if not inner:
            return record, training
        tree = record.tree.collapse(inner)
        leaf, _ = tree.route(problem.variables.unfilled, problem.n)
        # Only `refit` makes a plain tree's standard errors allow for its clusters.
        rows = problem if record.refitted else replace(problem, cluster=None)
        estimates = estimate(rows, settings, leaf, len(tree.leaves))
    training = replace(training, leaf=leaf)
    new = with_leaf_facts(replace(record, tree=tree, estimates=estimates, pruned=True), training)
    for message in cautions(new):
        warn(message)
    return new, training


def _inner_nodes(record: Record, nodes: Any) -> set[int]:
    if isinstance(nodes, str) and nodes == "unsupported":
        if not record.kind.checks_splits:
            raise GLMMTreeError(
                f"{record.function}() does not check splits, so none is known to be unsupported. "
                "Give the nodes' numbers, or use lmertree or glmertree."
            )
        return set(record.unsupported)
    numbers = list(nodes) if pd.api.types.is_list_like(nodes) else [nodes]
    inner = [i + 1 for i in record.tree.splits]
    for node in numbers:
        if isinstance(node, bool | np.bool_) or not isinstance(node, Integral) or node not in inner:
            raise GLMMTreeError(
                f'prune() takes "unsupported" or the numbers of inner nodes, and {node!r} is not '
                f"one. The inner nodes are {inner}. For AIC or BIC, use update(prune='BIC')."
            )
    return {int(node) - 1 for node in numbers}


def node_table(record: Record, training: Training) -> pd.DataFrame:
    """See `Fit.nodes`."""
    if record.refitted:
        raise GLMMTreeError("nodes() describes the search, so ask the fit that refit() came from.")
    if not record.is_tree:
        raise GLMMTreeError(f"nodes() describes a tree, and {record.function}() grows none.")
    tree = record.tree
    with watched(), np.errstate(all="ignore"):
        fits = node_fits(training.problem, record.settings, tree, training.leaf)
        rows = [
            (
                node.depth,
                [child + 1 for child in node.children],
                int(node.size) if node.size % 1 == 0 else node.size,  # a file holds floats
                fit.n_parameters,
                fit.objective(),
                fit.gain([fits[c] for c in node.children], node.size) if node.split else np.nan,
            )
            for node, fit in zip(tree.nodes, fits, strict=True)
        ]
    columns = ["depth", "children", "size", "parameters", "objective", "gain"]
    return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="node"), columns)
