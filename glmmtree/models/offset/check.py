"""The check of an offset-method tree: each split is put to the marginal method's test."""

from dataclasses import replace
from math import isnan

import numpy as np

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.errors import GLMMTreeError
from glmmtree.models.marginal.iteration import MarginalSearch
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.offset.subsets import log_p_in_subsets
from glmmtree.partition.grow import Untestable
from glmmtree.partition.sample import Sample
from glmmtree.partition.tree import Check, Tree
from glmmtree.progress import stage, tick


def check_splits(problem: Problem, settings: Settings, tree: Tree) -> Tree:
    """The tree with a `Check` in each inner node.

    The variances are those of the model without splits, so that no split vouches for itself. The
    test stays valid with variances that are too large, or roughly estimated, so a rough search with
    nAGQ=0 will do.
    """
    if not tree.splits:
        return tree
    stage("Checking the splits", len(tree.splits))
    with np.errstate(all="ignore"):
        search = MarginalSearch(problem, replace(settings, n_points=0, rough=True))
        samples = {i: sample for i, sample in search.root.descend(tree) if i in tree.splits}
        log_p, notes = _test(search, tree, samples)
    nodes = list(tree.nodes)
    for i, split in tree.splits.items():
        # Only the split's variable was tested, but the tree chose it from all that it tried.
        tests, level = nodes[i].tests, int(search.hierarchy.levels[split.variable])
        assert tests
        tried = int(np.count_nonzero(~np.isnan(tests.log_p)))
        p_value = search.test.adjusted(np.array([log_p.get(i, np.nan)]), tried, samples[i].size)
        nodes[i] = replace(nodes[i], check=Check(float(p_value[0]), level, notes.get(i)))
    return Tree(tuple(nodes))


def _test(
    search: MarginalSearch, tree: Tree, samples: dict[int, Sample]
) -> tuple[dict[int, float], dict[int, str]]:
    """The inner nodes' unadjusted log p, or the reasons why there is none."""
    try:
        model = search.node_model(search.model.fit(np.zeros_like(search.root.rows), 1))
    except GLMMTreeError:
        return {}, dict.fromkeys(samples, "the model without splits could not be fitted")
    log_p = _all_at_once(search, model, tree, samples)
    notes = {}
    test = replace(search.test, parts_gaps=False)  # which could vouch for another cut
    positions = np.arange(len(search.model.problem.variables.values))
    for i, sample in samples.items():
        if i not in log_p:
            variable = tree.splits[i].variable
            try:
                tests = test(model(sample.rows), sample, positions == variable)
                if tests is None:
                    raise Untestable("the node model leaves nothing to explain")
                log_p[i] = tests.log_p[variable]
            except Untestable as reason:
                notes[i] = str(reason)
        tick()
    return log_p, notes


def _all_at_once(
    search: MarginalSearch, model: MarginalModel, tree: Tree, samples: dict[int, Sample]
) -> dict[int, float]:
    """The log p of the nodes of whole groups whose variable puts those groups in one order."""
    variables, by_group = search.root.variables, search.hierarchy.levels == 0
    if not (
        model.family.is_linear and len(model.factors) == 1 and by_group[tree.splits[0].variable]
    ):
        return {}
    node = model(search.root.rows)
    try:
        if node.scores() is None or len(node.kept) < node.n_parameters or node.units(0).links:
            return {}
    except Untestable:
        return {}
    stands_for_group = np.zeros(len(node.rows), bool)
    stands_for_group[node.representatives(0)] = True
    whole, members, values = {0}, {}, []
    for i, split in tree.splits.items():
        j, sample = split.variable, samples[i]
        if i not in whole or not by_group[j]:
            continue
        whole.update(tree.nodes[i].children)
        if split.missing is None and (variables.ordered[j] or len(split.seen) <= 2):
            rows = sample.rows.compress(stands_for_group.take(sample.rows))
            own = variables.values[j].take(rows)
            order = own.argsort()
            members[i] = node.factors[0].codes.take(rows.take(order))
            values.append(own.take(order))
    found = log_p_in_subsets(search.test, node.units(0), list(members.values()), values)
    return {i: p for i, p in zip(members, found.tolist(), strict=True) if not isnan(p)}
