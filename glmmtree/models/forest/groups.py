"""The random effects of known groups, around a forest that predicts the mean over all groups.

Under a curved link the typical group's curve is not the mean curve (Zeger, Liang & Albert, 1988).
It has another level, it is steeper under a logit, and random slopes give it another shape. Random
effects belong on that curve, so it is estimated along with them.
"""

from dataclasses import dataclass, replace

import numpy as np

from glmmtree.algorithms.problem import Problem, fixed_predictor
from glmmtree.arrays import Floats
from glmmtree.families import Family
from glmmtree.inference.averages import population_mean, random_variance
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.trend.working import Study, pooled_model


@dataclass(frozen=True)
class Typical:
    """The typical group's η: `stretch` times the forest's, plus `level`, plus ψ'`shift`, (a,)."""

    stretch: float
    level: float
    shift: Floats

    def predictor(self, regressors: Floats, coefficients: Floats) -> Floats:
        """Without offset and random effects, (n,), from ψ and the forest's β, (a, n) each."""
        beta = self.stretch * coefficients + self.shift[:, None]
        return np.asarray(self.level + (regressors * beta).sum(axis=0))


def averaged(family: Family, eta: Floats, variance: Floats) -> Floats:
    """The link of the mean over random effects that add `variance` to η."""
    with np.errstate(all="ignore"):
        return np.where(variance > 0, family.predictor(population_mean(family, eta, variance)), eta)


def fit_groups(study: Study, eta: Floats) -> tuple[Estimates, Typical | None]:
    """The mixed model around the forest's η, with fixed effects of 0, and its typical group.

    There is none where it is the forest's own curve: under the identity link, or without groups.
    """
    problem, basis = study.problem, study.basis
    is_curved = bool(problem.factors) and not problem.family.is_linear
    choices: list[list[int]] = [[]]  # of the ψ whose coefficients the typical group may change
    if is_curved and any((factor.values != 1).any() for factor in problem.factors):
        choices = [_reshaped(study)]
        if not problem.family.is_concave:  # the search may end in a mode that a simpler model beats
            choices += [list(range(basis.n_free)), []]

    def fit(stretch: float, free: list[int]) -> tuple[Problem, Estimates, list[int]]:
        offset = problem.offset + stretch * eta
        columns = np.vstack([np.ones(problem.n), study.regressors[free]])
        around = replace(problem, offset=offset, local=columns, shared=problem.shared[:0])
        return around, pooled_model(around), free

    stretch, typical = 1.0, None
    fits = (fit(stretch, free) for free in choices)
    around, estimates, free = max(fits, key=lambda found: found[1].loglik)
    if is_curved and problem.family.link != "log":
        stretch = _stretch(around, estimates)
        _, estimates, _ = fit(stretch, free)
    level, *moves = np.nan_to_num(estimates.fixed).tolist()
    if is_curved:
        shift = np.zeros(basis.n_regressors)
        shift[free] = moves
        typical = Typical(stretch, level, shift)
    else:
        estimates = _with_mean(problem, estimates, level)
    p = len(problem.local) + len(problem.shared)
    return replace(estimates, fixed=np.zeros(p), vcov=np.zeros((p, p)), factored=None), typical


def _reshaped(study: Study) -> list[int]:
    """The ψ that random slopes move: the model's own, the first bends, and all bends of theirs."""
    problem, basis = study.problem, study.basis
    slopes = np.concatenate([factor.values for factor in problem.factors])
    free, start = {*range(basis.n_free), *basis.varying}, basis.n_free
    for x, table in zip(problem.local, basis.bends, strict=True):
        if (slopes == x).all(axis=1).any():
            free.update(range(start, start + len(table.values)))
        start += len(table.values)
    return sorted(free)


def _stretch(problem: Problem, estimates: Estimates) -> float:
    """How much steeper the typical group's η is than the mean's, around the average row."""
    eta = problem.offset + fixed_predictor(
        estimates.fixed, problem.local, problem.shared, np.zeros(problem.n, np.intp)
    )
    variance = random_variance(
        [factor.values for factor in problem.factors], [r.covariance for r in estimates.random]
    )
    centre, spread = np.average([eta, variance], axis=1, weights=problem.outcome.total_weights)
    low, high = averaged(problem.family, centre + np.array([-0.5, 0.5]), np.full(2, spread))
    # Where the link has run out of digits, there is nothing to go by.
    return float(1 / (high - low)) if 0 < high - low < np.inf else 1.0


def _with_mean(problem: Problem, estimates: Estimates, level: float) -> Estimates:
    """Where a group's size goes with its level, the mean over rows is not the mean over groups.

    The difference goes to the random intercepts of the factor with the fewest groups, which new
    rows are likeliest to know. Factors that tie for that share it.
    """
    intercepts = [
        (factor.n_levels, j, a)
        for j, factor in enumerate(problem.factors)
        for a in np.flatnonzero((factor.values == 1).all(axis=1))[:1]
    ]
    outermost = [(j, a) for count, j, a in intercepts if count == min(intercepts)[0]]
    random = list(estimates.random)
    for j, a in outermost:
        modes = random[j].modes.copy()
        modes[a] += level / len(outermost)
        random[j] = replace(random[j], modes=modes)
    return replace(estimates, random=tuple(random))
