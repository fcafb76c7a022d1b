"""LongCART (Kundu & Harezlak, 2019), with subjects as the n of its categorical test."""

from collections.abc import Sequence
from math import log
from typing import Self

import numpy as np
from scipy.special import kolmogorov

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.models.growth.intercept import RandomIntercept
from glmmtree.models.growth.level_scores import between_levels
from glmmtree.models.growth.panel import Panel
from glmmtree.partition.control import Control
from glmmtree.partition.cuts import Cuts
from glmmtree.partition.grow import Untestable
from glmmtree.partition.sample import Sample, Variables, batches
from glmmtree.partition.tree import Tests

_BUDGET = 2**18  # the sums held for the cuts that are priced together. Chosen by trial
_FAR = 5  # beyond this, the first term of Kolmogorov's series is all of it


class InterceptNode:
    """The random-intercept model of some `subjects`."""

    exact_levels = 14

    def __init__(
        self, panel: Panel, variables: Variables, control: Control, subjects: Ints
    ) -> None:
        self.model, self.control = RandomIntercept(panel.of(subjects)), control
        self.n_parameters = len(self.model.scaled.kept) + 2

    def scores(self) -> Floats:
        """The fixed effects' scores times (nJ)^(-1/2), the symmetric root on the user's columns.

        If the scores are Bs with s white, that is UV's for B = UDV', which needs no root of the
        badly scaled BB'.
        """
        scaled, root = self.model.scaled, np.linalg.cholesky(self.model.information())
        left, _, right = np.linalg.svd(np.linalg.solve(scaled.transform[scaled.kept].T, root))
        white: Floats = left @ right @ np.linalg.solve(root, self.model.scores())
        return white

    def losses(self, cuts: Cuts) -> Floats:
        """The children's summed deviance, by maximum likelihood."""
        model, losses = self.model, []
        members = (np.arange(len(model.sizes))[:, None] == model.size).astype(float)
        for part in batches(len(cuts), model.total_outer.size, _BUDGET):
            some = cuts.take(part)
            gram, outer = some.sums(model.gram), some.products(members, model.outer)
            both = model.deviances(
                np.concatenate([gram, model.total_gram - gram], axis=-1),
                np.concatenate([outer, model.total_outer - outer], axis=-1),
            )
            losses.append(both.reshape(2, -1).sum(axis=0))
        return np.concatenate(losses)

    def objective(self) -> float:
        return float(self.model.deviances(self.model.total_gram, self.model.total_outer)[0])

    def gain(self, children: Sequence[Self], size: float) -> float:
        return self.objective() - sum(child.objective() for child in children)


def longcart_test(node: InterceptNode, sample: Sample, chosen: Bools) -> Tests | None:
    """The tests of the fixed effects. A numeric variable's statistic is the largest |M|."""
    if not (node.model.estimable and node.model.scaled.kept):
        raise Untestable("the subjects' rows are too few or too alike to fit the node model")
    white = node.scores()
    statistic, log_p = np.full((2, len(chosen)), np.nan)
    for j in np.flatnonzero(chosen).tolist():
        if sample.variables.n_levels[j]:
            statistic[j], log_p[j] = between_levels(white, sample, j)
            continue
        order = sample.order_of(j)
        ends = np.flatnonzero(np.diff(sample.values(j).take(order)))
        largest = np.abs(white.take(order, axis=1).cumsum(axis=1).take(ends, axis=1)).max(axis=1)
        statistic[j], log_p[j] = largest.max(), _hochberg(_log_kolmogorov(largest)).min()
    adjusted = log_p.copy()
    if node.control.bonferroni:
        adjusted[chosen] = _hochberg(log_p[chosen])
    return Tests(statistic, log_p, np.exp(adjusted))


def _log_kolmogorov(x: Floats) -> Floats:
    """Log P(sup|B| > x) for a Brownian bridge."""
    return np.where(x > _FAR, log(2) - 2 * x * x, np.log(kolmogorov(np.minimum(x, _FAR))))


def _hochberg(log_p: Floats) -> Floats:
    """Hochberg's (1988) step-up adjustment, in logs."""
    falling = np.argsort(-log_p)
    adjusted = np.empty(len(log_p))
    adjusted[falling] = np.minimum.accumulate(log_p[falling] + np.log1p(np.arange(len(log_p))))
    return adjusted
