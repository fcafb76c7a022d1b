"""Whether a tree is enough: simpler and richer models of its formula, on the same folds."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.fit import Fit, contents
from glmmtree.interface.settings import seed_of
from glmmtree.mixed.blocks import Factor
from glmmtree.models.forest.calls import check_family, column_roles
from glmmtree.models.forest.growing import Plan
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.ensembles import grow_additive, grow_forest, score_ensemble
from glmmtree.resampling.model import Model, training_of
from glmmtree.resampling.validation import validate

_MODELS = ("no subgroups", "additive", "tree", "forest")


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
        A tree whose family or link has no forest gets only "no subgroups" and "tree", and a note.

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
    settings = record.settings
    root = replace(settings, control=replace(settings.control, maxdepth=1))
    plan = Plan(roles=column_roles(record.encoding))
    richer, notes = {"forest": grow_forest, "additive": grow_additive}, []
    try:
        check_family(problem.family)
    except GLMMTreeError:
        richer = {}
        notes = [
            'There are no rows "additive" and "forest". Both are fitted by the method of forests, '
            "which takes no ordinal outcome, no extra zeros, and no link that can give impossible "
            "means."
        ]
    if record.encoding.formula.curve:
        richer = {}
        notes = [
            f'There are no rows "additive" and "forest" for the curves of {record.function}().'
        ]
    models = {"tree": Model(problem, settings), "no subgroups": Model(problem, root)}
    others = [partial(score_ensemble, _with_groups(problem), f, plan) for f in richer.values()]
    rng = np.random.default_rng(seed_of(random_state))
    tables = validate(fit, list(models.values()), folds, None, 1, n_jobs, rng, others, has_by=False)
    found = dict(zip([*richer, *models], tables, strict=True))
    by_model = {name: found[name] for name in _MODELS if name in found}
    mse, deviance = (
        pd.DataFrame({name: scores[loss] for name, scores in by_model.items()})
        for loss in ("mse", "deviance")
    )
    return _table(mse, deviance, notes)


def _table(mse: pd.DataFrame, deviance: pd.DataFrame, remarks: Sequence[str] = ()) -> ResultTable:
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
    return titled(
        pd.DataFrame(columns).rename_axis("model"),
        "Cross-validated error",
        [*notes, *remarks],
        None,
    )


def _with_groups(problem: Problem) -> Problem:
    """Independent residuals, and a random intercept for the clusters of a tree without any."""
    factors = problem.factors
    if not factors and (codes := problem.cluster) is not None and codes.max() + 1 < problem.n:
        factors = (Factor(codes, np.ones((1, problem.n)), int(codes.max()) + 1, (1,)),)
    return replace(problem, factors=factors, start=None, structure=None)
