"""Whether a tree is enough: simpler and richer models of its formula, on the same folds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.errors import GLMMTreeError
from glmmtree.fit import Fit, contents
from glmmtree.forest.fit import Fitted, Plan, fit_additive, fit_forest
from glmmtree.interface.forests import check_family, check_problem
from glmmtree.interface.settings import seed_of
from glmmtree.mixed.blocks import Factor
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.model import Model, check_rows, training_of
from glmmtree.resampling.scoring import Score, mean_losses, random_part
from glmmtree.resampling.units import Resample
from glmmtree.resampling.validation import validate


def compare(
    fit: Fit,
    folds: int = 5,
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
) -> ResultTable:
    """Cross-validate a tree beside a simpler model and two richer ones, on the same folds.

    A tree that loses clearly to "additive" is cutting a slope into steps. One that loses only to
    "forest" misses curves or interactions.

    Parameters
    ----------
    fit
        A tree that still has its data.
    folds, random_state, n_jobs
        As for `cross_validate`, which also says which groups are held out whole.

    Returns
    -------
    ResultTable
        A row each for "no subgroups" (the tree's root), "additive" (a ridge regression on the
        partitioning variables and their products with the node model's regressors), "tree" and
        "forest" (with its defaults). `mse` and `deviance` are means over the folds. `difference`
        is the deviance less the tree's, so negative is better, and `se` comes from its spread
        over the folds.

    Examples
    --------
    >>> from glmmtree import compare
    >>> small = fit.update(data=data.query("id <= 40"), maxdepth=2)
    >>> table = compare(small, folds=2, random_state=1)
    >>> table.index.tolist()
    ['no subgroups', 'additive', 'tree', 'forest']
    """
    problem, record = training_of(fit, "compare()").problem, contents(fit).record
    if not record.is_tree:
        raise GLMMTreeError(
            f"compare() takes a tree, and a fit of {record.function}() has no partitioning "
            "variables. To test one model against another, use anova()."
        )
    try:
        check_family(problem.family)
    except GLMMTreeError:
        raise GLMMTreeError(
            "compare() needs a forest, and there is none for this tree's family, link or "
            "`zero_inflation`. To compare the tree with no subgroups, call cross_validate() on "
            "it and on fit.update(maxdepth=1), with the same `random_state`."
        ) from None
    settings = record.settings
    root = replace(settings, control=replace(settings.control, maxdepth=1))
    others = [partial(_score, _with_groups(problem), each) for each in (_additive, _forest)]
    rng = np.random.default_rng(seed_of(random_state))
    models = [Model(problem, root), Model(problem, settings)]
    pooled, tree, additive, forest = validate(fit, models, folds, None, 1, n_jobs, rng, others)
    by_model = {"no subgroups": pooled, "additive": additive, "tree": tree, "forest": forest}
    mse, deviance = (
        pd.DataFrame({name: scores[loss] for name, scores in by_model.items()})
        for loss in ("mse", "deviance")
    )
    # A fold that one model failed in would otherwise count for the others only.
    mse, deviance = mse.dropna(), deviance.dropna()
    differences = deviance.sub(deviance["tree"], axis=0)
    columns = {"mse": mse.mean(), "deviance": deviance.mean(), "difference": differences.mean()}
    table = pd.DataFrame({**columns, "se": differences.sem()}).rename_axis("model")
    note = (
        f"Means over {len(mse)} folds. The difference is the deviance less the tree's, and its "
        "standard error comes from its spread over the folds."
    )
    return titled(table, "Cross-validated error", [note], None)


def _with_groups(problem: Problem) -> Problem:
    """Independent residuals, and a random intercept for the clusters of a tree without any."""
    factors = problem.factors
    if not factors and (codes := problem.cluster) is not None and codes.max() + 1 < problem.n:
        factors = (Factor(codes, np.ones((1, problem.n)), int(codes.max()) + 1, (1,)),)
    return replace(problem, factors=factors, start=None, structure=None)


def _additive(problem: Problem, seed: int) -> Fitted:
    return fit_additive(problem)


def _forest(problem: Problem, seed: int) -> Fitted:
    check_problem(problem)
    return fit_forest(problem, Plan(seed=seed), 1)[0]


def _score(
    problem: Problem, fit: Callable[[Problem, int], Fitted], fold: Resample, dispersion: float
) -> tuple[Score, list[str]]:
    train, held = problem.take(fold.train), problem.take(fold.test)
    check_rows(train)
    ensemble, estimates = fit(train, fold.seed)
    beta = ensemble.coefficients(held.variables.values)
    eta = held.offset + ensemble.predictor(held.local, held.shared, beta)
    # η is a mean over groups already, so the unseen groups' variance is not added.
    eta += random_part(problem, estimates, fold.train, fold.test)[0]
    return Score(*mean_losses(held, held.family.mean(eta), dispersion), np.nan, True), []
