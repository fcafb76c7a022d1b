"""The marginal method as a kind of model."""

from collections.abc import Callable

import numpy as np

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.errors import listing
from glmmtree.models.marginal.iteration import MarginalSearch, fit_marginal
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.models.mixed.kind import Mixed
from glmmtree.results.record import Record
from glmmtree.results.tables import levels_tested


class Marginal(Mixed):
    """Trees are grown under the mixed model's covariance, and each variable at its own level."""

    iterates = checks_splits = tests_by_level = True

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        return fit_marginal(problem, settings, monitor)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> MarginalModel:
        search = MarginalSearch(problem, settings)
        return search.node_model(search.model.fit(leaf, n_leaves))

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        if not record.encoding.groups:
            return [
                "Splits were chosen by model-based recursive partitioning (Zeileis et al., 2008), "
                "with score tests of the coefficients."
            ]
        return [
            "We used the package's marginal method, a variant of GLMM trees (Fokkema et al., 2018; "
            "Fokkema & Zeileis, 2024). It chooses splits by score tests that allow for the "
            "dependence that the random effects imply, and tests each variable at the level at "
            "which it varies. This variant has not been peer reviewed."
        ]

    def cautions(self, record: Record) -> list[str]:
        tests = record.tree.nodes[0].tests
        if record.refitted or tests is None or record.settings.control.mtry is not None:
            return []
        pairs = zip(record.encoding.variables, tests.log_p, strict=True)
        names = [variable.name for variable, log_p in pairs if np.isnan(log_p)]
        if not names:
            return []
        return [
            f"The test could not run for {listing(names)}: no cut leaves `minsize` rows, and "
            "for a group-level variable five groups, on each side."
        ]

    def notes(self, record: Record) -> list[str]:
        levels: dict[str, list[str]] = {}
        for variable, level in zip(
            record.encoding.variables, levels_tested(record, 0), strict=True
        ):
            if level:
                levels.setdefault(level, []).append(variable.name)
        return [f"Tested at the level of '{level}': {', '.join(v)}." for level, v in levels.items()]


MARGINAL = Marginal("marginal")
