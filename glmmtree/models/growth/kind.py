"""SEM trees and LongCART as a kind of model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.errors import listing
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.growth.leaf_variances import OwnVariances
from glmmtree.models.growth.subject_trees import (
    LeafVariances,
    fit_growth_tree,
    growth_nodes,
    refit_growth_tree,
)
from glmmtree.results.cautions import remedies, where_in
from glmmtree.results.kind import Kind
from glmmtree.results.record import Record
from glmmtree.results.tables import name_nodes
from glmmtree.storage.json_values import Field, Part, fields

SAVED = {
    "leaf_covariance": Field("covariance", float, ("leaves", "effects", "effects")),
    "leaf_residual": Field("residual", float, ("leaves", "occasions")),
    "leaf_autocorrelation": Field("autocorrelation", float, ("leaves",), None),
    "leaf_span_correlation": Field("span_correlation", float, ("leaves",), None),
}
_TESTS = {
    "sem-score": "score-based tests (Arnold et al., 2021; Brandmaier et al., 2013)",
    "sem-lrt": "likelihood-ratio tests (Brandmaier et al., 2013)",
    "longcart": "tests of the stability of the fixed effects (Kundu & Harezlak, 2019)",
}


class Growth(Kind):
    """The cases are subjects, and each leaf has a whole growth model of its own."""

    titles: ClassVar = {"semtree": "Structural equation model tree", "longcart": "LongCART tree"}
    variances = OwnVariances
    ignores_row_order = False  # subjects are taken in the order in which they first appear
    size_argument = "minsize"

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        return fit_growth_tree(problem, settings, monitor)

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        return refit_growth_tree(problem, settings, leaf, n_leaves)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Callable[[Ints], Any]:
        return growth_nodes(problem, settings, leaf, n_leaves)

    def cautions(self, record: Record) -> list[str]:
        return _improper_variances(record) + _unbounded(record)

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        return [f"Splits were chosen by {_TESTS[self.name]}."]

    def notes(self, record: Record) -> list[str]:
        return [
            "Each leaf has a model of its own. The log-likelihood and df are sums over the leaves, "
            "and intervals use Student's t on a leaf's subjects less one."
        ]

    def saved(self, record: Record) -> dict[str, dict[str, Any]]:
        return {"variances": fields(record.estimates.extra, SAVED)}

    def restored(self, record: Record, file: Part) -> Record:
        effects = len(record.encoding.groups[0].columns)
        part = file("variances", Part).sized(effects=effects, occasions=len(record.occasions) or 1)
        own = LeafVariances(**part.take(SAVED))
        return replace(
            record, estimates=replace(record.estimates, extra=own, unestimated=own.unestimated)
        )


def _improper_variances(record: Record) -> list[str]:
    variances = OwnVariances(record)
    negative, indefinite = variances.improper()
    found = {"a negative variance": negative, "a correlation beyond ±1": indefinite}
    problems = [
        f"{what}{where_in(record, np.flatnonzero(leaves).tolist())}"
        for what, leaves in found.items()
        if leaves.any()
    ]
    if not problems:
        return []
    simpler = "remove a random effect" if variances.own.covariance.size else "simplify the model"
    return [
        f"There is {', and '.join(problems)}; see varcorr(). SEM estimates are unbounded, so this "
        "is common where a true variance is small. Do not interpret those components or their "
        f"random effects. {remedies(record, simpler)}"
    ]


def _unbounded(record: Record) -> list[str]:
    if record.kind.name != "sem-lrt" or record.refitted:
        return []
    names = np.array([variable.name for variable in record.encoding.variables])
    other = "leave out `correlation`" if record.encoding.formula.serial else 'use method="score"'
    nodes = enumerate(record.tree.nodes)
    failures = {i: np.isinf(node.tests.statistic) for i, node in nodes if node.tests is not None}
    return [
        f"{listing(names[failed])} could not be tested in {name_nodes([i])}: at every cut, a "
        "child's likelihood has no maximum. Look for a subgroup with a constant response or a "
        f"rarely attended occasion, or {other}."
        for i, failed in failures.items()
        if failed.any()
    ]


GROWTH = {name: Growth(name) for name in ("sem-score", "sem-lrt", "longcart")}
