"""One fold of a forest, or of the additive model that shares its code."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.models.forest.calls import check_problem
from glmmtree.models.forest.groups import averaged
from glmmtree.models.forest.growing import Fitted, Plan, fit_additive, fit_unassessed
from glmmtree.resampling.model import check_rows
from glmmtree.resampling.scoring import Score, mean_losses, random_part
from glmmtree.resampling.units import Resample


def grow_additive(problem: Problem, plan: Plan) -> Fitted:
    """The ridge regression of `compare`."""
    return fit_additive(problem, plan.roles)


def grow_forest(problem: Problem, plan: Plan) -> Fitted:
    """A forest, grown in this process."""
    check_problem(problem)
    return fit_unassessed(problem, plan)


def score_ensemble(
    problem: Problem,
    fit: Callable[[Problem, Plan], Fitted],
    plan: Plan,
    fold: Resample,
    dispersion: float,
) -> tuple[Score, list[str]]:
    """`score_fold` for a model that `fit` gives."""
    train, held = problem.take(fold.train), problem.take(fold.test)
    check_rows(train)
    ensemble, estimates, typical = fit(train, replace(plan, seed=fold.seed))
    beta = ensemble.coefficients(held.variables.values)
    random, variance = random_part(problem, estimates, fold.train, fold.test)
    # This is a mean over groups already, so the unseen groups' variance is not added.
    eta = held.offset + ensemble.predictor(held.local, held.shared, beta) + random
    if typical is not None:
        seen = [np.isin(f.codes[fold.test], f.codes[fold.train]) for f in problem.factors]
        own = typical.predictor(ensemble.basis.regressors(held.local, held.shared), beta)
        given = averaged(held.family, held.offset + own + random, variance)
        eta = np.where(np.any(seen, axis=0), given, eta)
    return Score(
        *mean_losses(held, held.family.mean(eta), dispersion), np.nan, estimates.converged
    ), []
