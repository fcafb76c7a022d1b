"""A tree whose leaves are regressions of their own."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.leaf_regressions import NodeModel, leaf_estimates, regressions
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints, group_rows, group_sums, renumber
from glmmtree.mixed.estimates import Estimates, Factored
from glmmtree.partition.grow import grow
from glmmtree.partition.instability import InstabilityTest
from glmmtree.progress import stage
from glmmtree.results.kind import Kind
from glmmtree.results.record import Record


class Plain(Kind):
    """Its cuts minimise the residual sum of squares under the name "lm", and else the deviance."""

    titles: ClassVar = {"lmtree": "Linear model tree", "glmtree": "Generalized linear model tree"}

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        stage("Growing the tree", problem.n)
        control, model = settings.control, regressions(problem, problem.offset, self.name == "lm")
        test = InstabilityTest(control, problem.cluster)
        tree, leaf = grow(model, test, problem.root(control), control)
        return Solution(tree, leaf, leaf_estimates(problem, leaf, len(tree.leaves)))

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        estimates = leaf_estimates(problem, leaf, n_leaves)
        if problem.cluster is None:
            return estimates
        return _with_sandwich(estimates, problem, problem.cluster, leaf, n_leaves)

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> NodeModel:
        return regressions(problem, problem.offset, self.name == "lm")

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        sentences = [
            "Splits were chosen by model-based recursive partitioning, with tests of parameter "
            "stability (Zeileis et al., 2008)."
        ]
        if record.subject:
            sentences.append(f"These tests allowed for clustering by {names(record.subject)}.")
        return sentences + self.notes(record)

    def notes(self, record: Record) -> list[str]:
        if not record.subject:
            return []
        if record.refitted:
            return ["The standard errors allow for the clusters."]
        return ["The standard errors treat the rows as independent, as in R."]


def _with_sandwich(
    estimates: Estimates, problem: Problem, cluster: Ints, leaf: Ints, n_leaves: int
) -> Estimates:
    """With each leaf's cluster-robust covariance (Liang & Zeger, 1986)."""
    model, k = regressions(problem, problem.offset, problem.family.is_linear), len(problem.local)
    blocks = np.full((n_leaves, k, k), np.nan)
    factored = [Factored(block, block) for block in np.zeros_like(blocks)]
    for j, rows in enumerate(group_rows(leaf, n_leaves)):
        codes, present = renumber(cluster.take(rows), problem.n)
        if len(present) < 2:
            continue
        node = model(rows)
        scores = node.scores()
        if scores is not None:
            sums = group_sums(scores, codes, len(present))
            r = sum(column < k for column in node.kept)
            influence = np.linalg.solve(node.information(), sums)[:r]
            influence *= problem.family.scale(node.estimates().dispersion)
            transform = node.transform[:k, :r]
            core = influence @ influence.T * len(present) / (len(present) - 1)
            blocks[j] = transform @ core @ transform.T
            factored[j] = Factored.padded(transform, core)
    vcov = np.where(np.isfinite(estimates.vcov), block_diag(*blocks), np.nan)
    return replace(estimates, vcov=vcov, factored=Factored.side_by_side(factored))


LEAST_SQUARES, LIKELIHOOD = Plain("lm"), Plain("glm")
