"""Every algorithm by name: the one way in for fitting, refitting and resampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glmmtree.algorithms.growth_trees import fit_growth_tree, refit_growth_tree
from glmmtree.algorithms.marginal import fit_marginal
from glmmtree.algorithms.mixed_model import fit_mixed, refit_mixed
from glmmtree.algorithms.offset import fit_offset
from glmmtree.algorithms.plain import fit_plain, refit_plain
from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Ints
from glmmtree.mixed.estimates import Estimates


class Algorithm(NamedTuple):
    """How to find a tree, and how to estimate the model on a given partition."""

    fit: Callable[[Problem, Settings, Monitor], Solution]
    refit: Callable[[Problem, Settings, Ints, int], Estimates]


ALGORITHMS = {
    "mixed": Algorithm(fit_mixed, refit_mixed),
    "lm": Algorithm(fit_plain, refit_plain),
    "glm": Algorithm(fit_plain, refit_plain),
    **dict.fromkeys(
        ("sem-score", "sem-lrt", "longcart"), Algorithm(fit_growth_tree, refit_growth_tree)
    ),
    "offset": Algorithm(fit_offset, refit_mixed),
    "marginal": Algorithm(fit_marginal, refit_mixed),
}


def solve(problem: Problem, settings: Settings, monitor: Monitor = lambda *_: None) -> Solution:
    """Fit from scratch."""
    # Trial steps may overflow or leave a family's range; the code tests for NaN where it matters.
    with np.errstate(all="ignore"):
        return ALGORITHMS[settings.algorithm].fit(problem, settings, monitor)


def estimate(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> Estimates:
    """Estimate everything but the splits."""
    with np.errstate(all="ignore"):
        return ALGORITHMS[settings.algorithm].refit(problem, settings, leaf, n_leaves)
