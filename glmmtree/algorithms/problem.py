"""What an algorithm takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, renumber
from glmmtree.families import Family, Outcome
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates
from glmmtree.mixed.residuals import Structure
from glmmtree.partition.control import Control
from glmmtree.partition.sample import Sample, Variables
from glmmtree.partition.tree import Tree


@dataclass(frozen=True)
class Problem:
    """The data of the model g(μ) = Xβ_leaf + Wγ + Zb + offset, on n rows.

    Attributes
    ----------
    local, shared : (k, n), (g, n)
        X and W.
    cluster : (n,) or None
        Codes of the clusters whose scores are summed.
    start : (n,) or None
        A first working offset.
    structure : Structure or None
        Of the residuals, unless they are independent and share one variance.
    """

    family: Family
    outcome: Outcome
    offset: Floats
    local: Floats
    shared: Floats
    factors: tuple[Factor, ...]
    variables: Variables
    cluster: Ints | None = None
    start: Floats | None = None
    structure: Structure | None = None

    @property
    def n(self) -> int:
        return len(self.offset)

    @cached_property
    def weights(self) -> Floats | None:
        """The prior weights, or None if all are 1."""
        return None if (self.outcome.weights == 1).all() else self.outcome.weights

    @property
    def subjects(self) -> Ints | None:
        """The codes of the groups that leaves count: the clusters, or the finest factor's."""
        if self.cluster is not None or not self.factors:
            return self.cluster
        return max(self.factors, key=lambda factor: factor.n_levels).codes

    def structure_at(self, estimates: Estimates) -> Structure | None:
        """The residuals' structure with a fit's values."""
        return self.structure and self.structure.at(estimates)

    def fitted(self, estimates: Estimates) -> "Problem":
        """The problem with its family's own parameters at their estimates."""
        return replace(self, family=self.family.with_own(estimates.own)) if estimates.own else self

    def root(self, control: Control) -> Sample:
        """The sample at the root of a tree."""
        counts = self.weights if control.caseweights else None
        return Sample.whole(self.variables, counts, self.subjects if control.mingroups else None)

    def take(self, rows: Ints) -> "Problem":
        """The problem on some rows, with groups and clusters numbered anew."""
        return Problem(
            self.family,
            self.outcome.take(rows),
            self.offset.take(rows),
            self.local.take(rows, axis=1),
            self.shared.take(rows, axis=1),
            tuple(factor.take(rows) for factor in self.factors),
            self.variables.take(rows),
            None if self.cluster is None else renumber(self.cluster.take(rows), self.n)[0],
            None if self.start is None else self.start.take(rows),
            self.structure and self.structure.take(rows),
        )


@dataclass(frozen=True)
class Settings:
    """How to fit. `n_points` is lme4's nAGQ.

    The last three are for fits that the user never sees, such as a resample's. A `rough` search
    for a generalized model stops within a hundredth of a standard error. `near` is a fit of the
    same model to similar rows, whose estimates an algorithm may start from. Without
    `standard_errors`, those of the estimates may take the variances as known.
    """

    algorithm: "Algorithm"
    control: Control
    reml: bool = False
    n_points: int = 1
    ranefstart: bool | str = False
    joint: bool = True
    abstol: float = 0.001
    maxit: int = 100
    residual: str = "common"  # or "occasion", for a residual variance at each
    rough: bool = False
    near: Estimates | None = None
    standard_errors: bool = True


#: Is told each iteration's number, count of leaves, and log-likelihood.
Monitor = Callable[[int, int, float], None]


@dataclass(frozen=True)
class Solution:
    """A tree, each row's position in ``tree.leaves``, and the model on that partition.

    `ending` is "converged", "maxit", or "cycle" with `cycle` trees in it.
    """

    tree: Tree
    leaf: Ints
    estimates: Estimates
    iterations: int = 1
    ending: str = "converged"
    cycle: int = 0

    @property
    def converged(self) -> bool:
        return self.ending == "converged" and bool(self.estimates.converged)


class Nonlinearity(Protocol):
    """η on n rows, without the offset, as a function of their random `effects`, (q, n)."""

    def at(self, effects: Floats) -> Floats: ...

    def mean(self, effects: Floats, unseen: Bools) -> Floats:
        """Its average over the effects that are `unseen`, (q, n)."""


@dataclass(frozen=True)
class Algorithm:
    """The numerical side of a kind of model. A saved model knows it by its `name`."""

    name: str

    #: Whether the rows may be sorted by subject before a fit.
    ignores_row_order: ClassVar[bool] = True

    def fit(self, problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
        """Find the tree, and the estimates on its leaves."""
        raise NotImplementedError

    def estimate(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Estimates:
        """Estimate everything but the splits, given each row's `leaf`."""
        raise NotImplementedError

    def node_model(
        self, problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
    ) -> Callable[[Ints], Any]:
        """What the grower would fit to a node's rows, were this the last partition."""
        raise NotImplementedError

    def linearised(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
        """The same rows with the columns on which the `estimates` are a linear model's."""
        return problem

    def surface(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Nonlinearity | None:
        """The fitted η on any rows, if it is not linear in the effects of its one factor."""
        return None

    def relinearised(self, problem: Problem, estimates: Estimates, leaf: Ints) -> Problem:
        """As `linearised`, for other rows or another response under the same variances."""
        return self.linearised(problem, estimates, leaf)

    def checked(self, problem: Problem, settings: Settings, tree: Tree) -> Tree:
        """The tree with a `Check` of each split, if the algorithm's own tests need one."""
        return tree


def fixed_predictor(fixed: Floats, local: Floats, shared: Floats, leaf: Ints) -> Floats:
    """Xβ_leaf + Wγ, (n,). An aliased coefficient counts as 0."""
    n_local = len(fixed) - len(shared)
    eta: Floats = np.nan_to_num(fixed[n_local:]) @ shared
    if len(local):
        coef = np.nan_to_num(fixed[:n_local]).reshape(-1, len(local))
        eta += np.einsum("kn,kn->n", coef.T.take(leaf, axis=1), local)
    return eta


def random_predictor(problem: Problem, estimates: Estimates) -> Floats:
    """Zb on the problem's own rows, (n,)."""
    eta = np.zeros(problem.n)
    for factor, effects in zip(problem.factors, estimates.random, strict=True):
        eta += factor.times(effects.modes.ravel())
    return eta
