"""The linear node model under a residual structure, for step 1 of the paper's alternation."""

from collections.abc import Sequence
from math import log
from typing import Self

import numpy as np

from glmmtree.algorithms.leaf_regressions import NodeModel
from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats
from glmmtree.mixed.residuals import Structure
from glmmtree.models.marginal.hierarchy import Hierarchy
from glmmtree.models.marginal.node import MarginalModel, MarginalNode
from glmmtree.partition.cuts import Cuts
from glmmtree.partition.linear_node import LinearNode


class WhitenedNode(LinearNode):
    """Least squares on the innovations of a node's rows, whose scores are uncorrelated.

    An innovation mixes two rows, which a cut may part. So cuts are priced by `exact`, the same
    regression as a mixed model without factors.
    """

    exact_levels = MarginalNode.exact_levels

    def __init__(self, columns: Floats, y: Floats, exact: MarginalNode) -> None:
        super().__init__(exact.noise.whiten(columns), exact.noise.whiten(y), None)
        self._exact_node = exact

    def losses(self, cuts: Cuts) -> Floats:
        return self._exact_node.losses(cuts)

    def gain(self, children: Sequence[Self], size: float) -> float:
        fall = self._exact_node.gain([child._exact_node for child in children], size)
        return -size * log(max(1 - fall / self._rss, np.finfo(float).eps))


def whitened_regressions(problem: Problem, offset: Floats, structure: Structure) -> NodeModel:
    """Fits a `WhitenedNode` to some rows."""
    variables, y = problem.variables.filled(), problem.outcome.y - offset
    exact = MarginalModel(
        problem.family,
        problem.outcome,
        offset,
        problem.local,
        factors=(),
        roots=(),
        phi=1.0,
        counts=None,
        variables=variables,
        hierarchy=Hierarchy.of((), variables),
        structure=structure,
    )
    return lambda rows: WhitenedNode(problem.local.take(rows, axis=1), y.take(rows), exact(rows))
