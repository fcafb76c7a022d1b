"""The paper's algorithm as a kind of model, with what its check tells the user."""

from collections.abc import Callable

import numpy as np

from glmmtree.algorithms.leaf_regressions import NodeModel
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.models.mixed.kind import Mixed
from glmmtree.models.offset.alternation import fit_offset, offset_nodes
from glmmtree.models.offset.check import check_splits
from glmmtree.partition.control import MIN_GROUPS
from glmmtree.partition.tree import ROWS, Tree
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record
from glmmtree.results.tables import name_nodes


class Offset(Mixed):
    """Trees are grown with the global part as an offset."""

    iterates = checks_splits = True

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        return fit_offset(problem, settings, monitor)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> NodeModel:
        return offset_nodes(problem, settings, leaf, n_leaves)

    def checked(self, problem: Problem, settings: Settings, tree: Tree) -> Tree:
        return check_splits(problem, settings, tree)

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        level = "rows"
        if (cluster := record.arguments.get("cluster")) is not None:
            level = "clusters" if cluster == ARRAY else names(cluster)
        sentences = [
            "The tree and the rest of the model were estimated in turn (Fokkema et al., 2018; "
            "Fokkema & Zeileis, 2024). Splits were chosen by tests of parameter stability (Zeileis "
            f"et al., 2008) at the level of {level}."
        ]
        if record.tree.nodes[0].check:
            sentences.append(
                "Each split was then checked with a second test, which allows for the dependence "
                "that the random effects imply. That test has not been peer reviewed."
            )
        return sentences

    def cautions(self, record: Record) -> list[str]:
        found = [] if record.refitted else _checks(record)
        if record.tree.splits and np.isnan(record.estimates.fixed[record.n_local :]).any():
            found.append(
                "A global coefficient is NaN. If the tree split on a global regressor, start from "
                'the global effects with ranefstart=True or method="marginal".'
            )
        return found


def _checks(record: Record) -> list[str]:
    found = []
    if failed := record.unsupported:
        message = (
            f"False splits are likely: the check by the marginal method's test does not support "
            f"{name_nodes(failed, len(failed))}; see `checked_p` in splits(). Remove "
            f'{_those(failed)} with prune("unsupported"), or grow the tree with method="marginal".'
        )
        if record.family.node_parameters:
            message += " The check does not look for a change in the precision."
        found.append(message)
    reasons: dict[str, list[int]] = {}
    for i in record.tree.splits:
        if (check := record.tree.nodes[i].check) and np.isnan(check.p_value):
            reasons.setdefault(check.note or _too_few(record, check.units), []).append(i)
    return found + [
        f"The check for false splits could not run in {name_nodes(nodes)}: {reason}. Do not rely "
        f"on {_those(nodes)}."
        for reason, nodes in reasons.items()
    ]


def _those(nodes: list[int]) -> str:
    return "those splits" if len(nodes) > 1 else "that split"


def _too_few(record: Record, units: int) -> str:
    if units == ROWS:
        return "there are too few distinct rows on one side of every cut"
    return (
        f"the variable is constant within {record.encoding.groups[units].name!r}, and there are "
        f"too few such groups; the test needs {MIN_GROUPS} on each side of a cut"
    )


OFFSET = Offset("offset")
