"""Whether a tree is enough: simpler and richer models of its formula, on the same folds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.fit import Fit, contents
from glmmtree.interface.settings import seed_of
from glmmtree.mixed.blocks import Factor
from glmmtree.models.forest.calls import check_family, check_problem, column_roles
from glmmtree.models.forest.groups import averaged
from glmmtree.models.forest.growing import Fitted, Plan, fit_additive, fit_forest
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
        over the folds. A model that failed in some folds is set against the tree in the others,
        and its `mse` and `deviance` are NaN, since a mean over other folds would not be comparable.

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
    plan = Plan(roles=column_roles(record.encoding))
    others = [partial(_score, _with_groups(problem), each, plan) for each in (_additive, _forest)]
    rng = np.random.default_rng(seed_of(random_state))
    models = [Model(problem, root), Model(problem, settings)]
    pooled, tree, additive, forest = validate(
        fit, models, folds, None, 1, n_jobs, rng, others, has_by=False
    )
    by_model = {"no subgroups": pooled, "additive": additive, "tree": tree, "forest": forest}
    mse, deviance = (
        pd.DataFrame({name: scores[loss] for name, scores in by_model.items()})
        for loss in ("mse", "deviance")
    )
    return _table(mse, deviance)


def _table(mse: pd.DataFrame, deviance: pd.DataFrame) -> ResultTable:
    """From each fold's losses by model, with NaN where it failed.

    Folds differ in how hard they are. So a mean is over all folds or is not given, and a difference
    is over the folds that both of its models have.
    """
    failed, total = deviance.isna().sum(), len(deviance)
    scored = deviance.notna().any(axis=1)
    differences = deviance.sub(deviance["tree"], axis=0)
    columns = {
        "mse": mse[scored].mean(skipna=False),
        "deviance": deviance[scored].mean(skipna=False),
        "difference": differences.mean(),
        "se": differences.sem(),
    }
    notes = [
        f"Means over {scored.sum()} folds. The difference is the deviance less the tree's, and its "
        "standard error comes from its spread over the folds."
    ]
    if (failed > total - scored.sum()).any():
        counts = ", ".join(f"{name!r} failed in {n}" for name, n in failed[failed > 0].items())
        notes.append(
            f"Of the {total} folds, {counts}. A model that lacks a fold which another has gets no "
            "mean, as that would not be comparable. Each difference is over the folds in which "
            "both the model and the tree were scored."
        )
        warn(notes[-1])
    return titled(pd.DataFrame(columns).rename_axis("model"), "Cross-validated error", notes, None)


def _with_groups(problem: Problem) -> Problem:
    """Independent residuals, and a random intercept for the clusters of a tree without any."""
    factors = problem.factors
    if not factors and (codes := problem.cluster) is not None and codes.max() + 1 < problem.n:
        factors = (Factor(codes, np.ones((1, problem.n)), int(codes.max()) + 1, (1,)),)
    return replace(problem, factors=factors, start=None, structure=None)


def _additive(problem: Problem, plan: Plan) -> Fitted:
    return fit_additive(problem, plan.roles)


def _forest(problem: Problem, plan: Plan) -> Fitted:
    check_problem(problem)
    return fit_forest(problem, plan, 1)[0]


def _score(
    problem: Problem,
    fit: Callable[[Problem, Plan], Fitted],
    plan: Plan,
    fold: Resample,
    dispersion: float,
) -> tuple[Score, list[str]]:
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
    return Score(*mean_losses(held, held.family.mean(eta), dispersion), np.nan, True), []
