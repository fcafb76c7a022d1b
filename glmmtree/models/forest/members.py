"""A forest's trees: the node model that the grower is given, and the leaves' coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, lapack

from glmmtree.arrays import Bools, Floats, Ints, group_sums
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.residuals import Noise
from glmmtree.models.marginal.precision import Precision, outer_sums
from glmmtree.models.trend.working import Working
from glmmtree.partition.control import Control
from glmmtree.partition.cuts import Cuts
from glmmtree.partition.grow import grow
from glmmtree.partition.instability import InstabilityTest
from glmmtree.partition.pvalues import adjust
from glmmtree.partition.sample import Sample
from glmmtree.partition.tree import Node, Tests, Tree

# These were chosen by trial.
_CLEAR = 0.01  # the adjusted p-value up to which a split is clear
_PRIOR_CELLS = 8.0  # a child is drawn toward its parent as by this many cells
_MOST_VARIABLES = 0.6  # the share above which `DrawnTest` tests them all
#: Added to a diagonal: a share of its trace, and a little more in case that is 0.
_RIDGE, _TINY = 1e-8, 1e-300


@dataclass(frozen=True)
class Grown:
    """A tree, and what each of its L leaves adds to the v varying coefficients: (..., v, L)."""

    tree: Tree
    values: Floats


class Limits(NamedTuple):
    """The fewest rows in a leaf, the variables tried, and whether a weak split ends a branch."""

    minsize: float
    mtry: int
    stops_when_weak: bool = False


class Nursery:
    """Grows trees on the cells of a linearised study.

    A cell's rows have their marginal covariance, and cells count as independent. That is
    generalized least squares if the variables describe whole subjects, and is consistent always.
    A factor at whose level no variable was measured can only be noise to a split, so its effects,
    predicted around `eta`, are subtracted instead.
    """

    def __init__(self, working: Working, eta: Floats) -> None:
        self._study = study = working.study
        kept = [j for j, measured in enumerate(study.measured) if measured]
        self._z = working.z - sum(e for j, e in enumerate(working.effects(eta)) if j not in kept)
        factors, roots = [], []
        if kept:
            columns = np.concatenate([study.factors[j].values for j in kept])
            factors = [Factor(study.cell, columns, study.n_cells, ())]
            roots = [block_diag(*(study.roots[j] for j in kept))]
        x = study.regressors[list(study.basis.varying)]
        self._solved = Precision(Noise(working.weights), factors, roots).times(x) / study.scale
        self._information = outer_sums(self._solved, x, study.cell, study.n_cells)
        self._rows = np.bincount(study.cell, study.problem.outcome.trials).astype(float)

    def grow(
        self, eta: Floats, count: int, limits: Limits, rng: np.random.Generator
    ) -> list[Grown]:
        """Trees of what η leaves. Their values, (2, v, L), are of the clear and the weak splits."""
        study, trees = self._study, []
        scores = group_sums(self._solved * (self._z - eta), study.cell, study.n_cells)
        sums = np.vstack([self._information.reshape(-1, study.n_cells), scores, self._rows])
        model, root = (
            partial(CellNode, sums, len(scores)),
            Sample.whole(study.variables, self._rows),
        )
        control = Control(limits.minsize, 1, trim=0, numsplit="center", vcov="info", ties="values")
        test = DrawnTest(InstabilityTest(control), limits.mtry, rng)
        prior = _PRIOR_CELLS * self._information.mean(axis=2)
        for _ in range(count):
            tree, leaf = grow(model, test, root, control, _CLEAR if limits.stops_when_weak else inf)
            values = _leaf_values(tree, group_sums(sums[:-1], leaf, len(tree.leaves)), prior)
            nodes = (Node(n.depth, n.size, None, n.split, n.children) for n in tree.nodes)
            trees.append(Grown(Tree(tuple(nodes)), values))
        return trees


class CellNode:
    """The working model on some cells, from their `sums`: X'V⁻¹X, X'V⁻¹z and the number of rows.

    Cuts are priced by the score statistic, as in Athey, Tibshirani & Wager (2019, section 2.3),
    which needs no fit on either side.
    """

    exact_levels = 8

    def __init__(self, sums: Floats, k: int, rows: Ints) -> None:
        own = sums.take(rows, axis=1)
        total = own.sum(axis=1)
        self.n_parameters, self.kept = k, list(range(k))
        self._size = total[-1]
        root = lapack.dpotrf(_definite(total[: k * k].reshape(k, k)), lower=1)[0]
        self.transform: Floats = lapack.dtrtri(root, lower=1)[0].T
        beta = lapack.dpotrs(root, total[k * k : -1], lower=1)[0]
        scores = own[k * k : -1] - beta.dot(own[: k * k].reshape(k, -1)).reshape(k, -1)
        own[k * k : -1] = self.transform.T.dot(scores)
        self._scores_and_rows = own[k * k :]

    def scores(self) -> Floats:
        return self._scores_and_rows[:-1]

    def information(self) -> Floats:
        return np.eye(self.n_parameters)

    def losses(self, cuts: Cuts) -> Floats:
        sums = cuts.sums(self._scores_and_rows)
        losses: Floats = np.square(sums[:-1]).sum(axis=0) / (sums[-1] * (sums[-1] - self._size))
        return losses

    def gain(self, children: Sequence[Self], size: float) -> float:
        raise NotImplementedError("a forest's trees are not pruned")


class DrawnTest:
    """The `test` of `mtry` variables, which `rng` draws anew in every node.

    It serves the trees of one root and one model. If they draw most of the variables, they have
    most of their nodes in common. So all variables are tested the first time that a node is met,
    and each tree gets the results of those that it drew.
    """

    def __init__(self, test: InstabilityTest, mtry: int, rng: np.random.Generator) -> None:
        self._test, self._mtry, self._rng = test, mtry, rng
        self._known: dict[bytes, Tests | None] = {}

    def __call__(self, node: CellNode, sample: Sample, varying: Bools) -> Tests | None:
        drawn = np.zeros(len(varying), bool)
        drawn[self._rng.permutation(varying.nonzero()[0])[: self._mtry]] = True
        if self._mtry <= _MOST_VARIABLES * len(varying):
            return self._test(node, sample, drawn)
        key = sample.rows.tobytes()
        if key not in self._known:
            self._known[key] = self._test(node, sample, varying)
        tests = self._known[key]
        assert tests is not None, "a node of cells always has scores"
        statistic, log_p = np.where(drawn, [tests.statistic, tests.log_p], np.nan)
        return Tests(statistic, log_p, adjust(log_p, int(np.count_nonzero(~np.isnan(log_p)))))


def _definite(information: Floats) -> Floats:
    """A regressor may be constant in a node. Its scores are then 0, and so they stay."""
    floor: Floats = (_RIDGE * information.trace() + _TINY) * np.eye(len(information))
    return information + floor


def _leaf_values(tree: Tree, by_leaf: Floats, prior: Floats) -> Floats:
    """Add up ridge steps from each node to its children (Agarwal et al., 2022), from 0 at the root.

    `by_leaf` has the leaves' X'V⁻¹X and X'V⁻¹z, (v·v + v, L).
    """
    k, count = len(prior), len(tree.nodes)
    sums = np.zeros((count, len(by_leaf)))
    sums[tree.leaves] = by_leaf.T
    parent, weak = np.zeros(count, np.intp), np.zeros(count, np.intp)
    for i, split in reversed(tree.splits.items()):
        (left, right), tests = tree.nodes[i].children, tree.nodes[i].tests
        assert tests is not None
        sums[i] = sums[left] + sums[right]
        parent[left] = parent[right] = i
        weak[left] = weak[right] = tests.p_value[split.variable] > _CLEAR
    information, scores = sums[:, : k * k].reshape(count, k, k), sums[:, k * k :, None]
    inverse = np.linalg.inv(information + _definite(prior))
    depth, values = np.array([node.depth for node in tree.nodes]), np.zeros((count, 2, k))
    for level in range(2, depth.max() + 1):
        at = np.flatnonzero(depth == level)
        values[at] = values[parent[at]]
        left_over = scores[at] - information[at] @ values[at].sum(axis=1)[..., None]
        values[at, weak[at]] += (inverse[at] @ left_over)[..., 0]
    return values[tree.leaves].transpose(1, 2, 0)
