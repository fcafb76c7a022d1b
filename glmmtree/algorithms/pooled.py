"""Leaves and global fixed effects without random ones: one regression on all rows."""

from dataclasses import dataclass, replace

import numpy as np

from glmmtree.algorithms.leaf_regressions import regressions
from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates


@dataclass(frozen=True)
class PooledFit:
    """It answers as the fit of a mixed model does whose one variance is 0; see `no_groups`."""

    found: Estimates

    @classmethod
    def of(cls, problem: Problem, leaf: Ints, n_leaves: int) -> "PooledFit":
        own = [problem.local * (leaf == j) for j in range(n_leaves)]
        whole = replace(problem, local=np.concatenate([*own, problem.shared]))
        regression = regressions(whole, problem.offset, problem.family.is_linear)
        return cls(regression(np.arange(problem.n)).estimates())

    @property
    def roots(self) -> list[Floats]:
        return [np.zeros((1, 1))]

    @property
    def loglik(self) -> float:
        return self.found.loglik

    def estimates(self, standard_errors: bool = True) -> Estimates:
        return self.found


def no_groups(n: int) -> Factor:
    """A factor with one group, for the code that needs one."""
    return Factor(np.zeros(n, np.intp), np.ones((1, n)), 1, (1,))
