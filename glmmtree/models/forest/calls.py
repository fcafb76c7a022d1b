"""Forests from the formula of a tree."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np

from glmmtree.algorithms.problem import Problem, Solution
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.families import LINEAR, Family
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.family import read_family
from glmmtree.interface.keywords import ModelKeywords, spelled_out
from glmmtree.interface.run import prepare
from glmmtree.interface.settings import count, jobs, number, seed_of
from glmmtree.models.forest.ensemble import FOLDS
from glmmtree.models.forest.forest import Forest
from glmmtree.models.forest.growing import Plan, fit_forest, units_of
from glmmtree.models.forest.predictions import ForestRecord
from glmmtree.models.mixed.calls import configure_model
from glmmtree.models.trend.basis import Roles
from glmmtree.partition.tree import Tree
from glmmtree.progress import watched
from glmmtree.results.assemble import make_problem, make_record
from glmmtree.results.identification import warn_of_unidentified
from glmmtree.results.record import Training

_FORMULA_PARTS = 3  # the node model, the random part and the partitioning variables


@spelled_out
def lmerforest(
    formula: str,
    data: Any,
    n_trees: int = 200,
    mtry: int | None = None,
    minsize: float | None = None,
    trend: bool | Literal["auto"] = "auto",
    missing: Literal["drop", "keep"] = "drop",
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    **keywords: Unpack[ModelKeywords],
) -> Forest:
    """Fit a forest of linear mixed model trees with a smooth trend, for prediction.

    Parameters
    ----------
    formula, data
        As for `lmertree`.
    n_trees
        More trees give steadier results, and take longer.
    mtry
        The number of variables tried in each node. By default 80% of them.
    minsize
        The fewest rows in a leaf, with a binomial tally counted as its trials. By default it grows
        with the root of the number of subjects, and under ``trend="auto"`` the trees without the
        trend also end a branch at its first weak split.
    trend
        True grows all trees on what the trend leaves, and False fits no trend. "auto" grows half
        of them each way, and lets the out-of-bag error weigh them.
    missing
        With "keep", a row whose only gaps are in partitioning variables stays.
    random_state
        A seed or a generator. Without one a seed is drawn, which the summary shows.
    n_jobs
        The number of joblib workers; -1 for one on each core. It does not change the forest.

    Returns
    -------
    Forest

    Examples
    --------
    >>> from glmmtree import lmerforest, load_dataset
    >>> data = load_dataset("growth_curve")
    >>> forest = lmerforest("y ~ time | id | u1 + u2 + u3 + u4", data, n_trees=24, random_state=1)
    >>> forest.importance()["variable"][0]
    'u1'
    """
    own = {"n_trees": n_trees, "mtry": mtry, "minsize": minsize, "trend": trend, "missing": missing}
    return _run(lmerforest, formula, data, LINEAR, {**own, **keywords}, random_state, n_jobs)


@spelled_out
def glmerforest(
    formula: str,
    data: Any,
    n_trees: int = 200,
    mtry: int | None = None,
    minsize: float | None = None,
    trend: bool | Literal["auto"] = "auto",
    missing: Literal["drop", "keep"] = "drop",
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    *,
    family: Any = "binomial",
    **keywords: Unpack[ModelKeywords],
) -> Forest:
    """Fit a forest for binary, count or positive outcomes, or proportions.

    Parameters
    ----------
    formula, data, n_trees, mtry, minsize, trend, missing, random_state, n_jobs
        As for `lmerforest`.
    family
        As for `glmertree`, but not ordinal, and with a link that keeps every mean in range: "log"
        for counts and positive outcomes, as in ``"Gamma(link='log')"``.

    Returns
    -------
    Forest

    Examples
    --------
    >>> from glmmtree import glmerforest, load_dataset
    >>> trial = load_dataset("clinic_trial")
    >>> formula = "recovered ~ treatment | clinic | age + anxiety + duration"
    >>> benefit = glmerforest(formula, trial, n_trees=24).effects("treatment")["estimate"]
    >>> bool(benefit.between(-1, 1).all())
    True
    """
    chosen = read_family(family)
    own = {"n_trees": n_trees, "mtry": mtry, "minsize": minsize, "trend": trend, "missing": missing}
    arguments = {"family": str(chosen), **own, **keywords}
    return _run(glmerforest, formula, data, chosen, arguments, random_state, n_jobs)


def _run(
    function: Callable[..., Forest],
    formula: str,
    data: Any,
    family: Family,
    keywords: Mapping[str, Any],
    random_state: Any,
    n_jobs: Any,
) -> Forest:
    check_family(family)
    keywords = {**keywords, "random_state": seed_of(random_state)}
    arguments, arrays, design = prepare(function, formula, data, _FORMULA_PARTS, family, keywords)
    plan, problem = plan_of(arguments, design.encoding), make_problem(design, family)
    settings = configure_model({"REML": False}, problem, design.encoding)
    check_problem(problem)
    warn_of_unidentified(problem, design.encoding)
    with watched():
        (ensemble, estimates, typical), assessment = fit_forest(problem, plan, jobs(n_jobs))
    leaf = np.zeros(problem.n, np.intp)
    solution = Solution(Tree.stump(problem.n), leaf, estimates)
    training = Training(design.frame, design.rows, problem, leaf, arrays)
    model = make_record(function.__name__, arguments, design, training, settings, solution)
    record = ForestRecord(replace(model, sensitivity=None), ensemble, assessment, typical)
    for message in record.cautions:
        warn(message)
    return Forest(record, training)


def plan_of(arguments: Mapping[str, Any], encoding: Encoding) -> Plan:
    """The checked settings of a forest's call."""
    mtry, minsize, trend = (arguments[name] for name in ("mtry", "minsize", "trend"))
    if not isinstance(trend, bool) and not (isinstance(trend, str) and trend == "auto"):
        raise GLMMTreeError(f"trend={trend!r} is not possible. Choose from 'auto', True, False.")
    return Plan(
        count(arguments, "n_trees"),
        None if mtry is None else count(arguments, "mtry"),
        None if minsize is None else number(arguments, "minsize", "1 or more", lambda x: x >= 1),
        trend if isinstance(trend, bool) else "auto",
        arguments["random_state"],
        column_roles(encoding),
    )


def column_roles(encoding: Encoding) -> Roles:
    """The node model's columns in an order that does not depend on the formula's.

    Columns come before their functions and products, so that origins do not matter either.
    """
    names = encoding.local_names
    factors = [sorted(re.sub(r"\[.*?\]", "", name).split(":")) for name in names]
    mains = {own[0] for own in factors if len(own) == 1}

    def key(j: int) -> tuple[object, ...]:
        levels = sorted(names[j].split(":")) if len(factors[j]) > 1 else []
        return names[j] != "Intercept", len(factors[j]), names[j].count("("), factors[j], levels

    def is_derived(own: list[str]) -> bool:
        if len(own) > 1:
            return mains.issuperset(own)
        return not mains.isdisjoint(re.findall(r"[\w.]+", own[0].partition("(")[2]))

    derived = [j for j, own in enumerate(factors) if is_derived(own)]
    return Roles(tuple(sorted(range(len(names)), key=key)), tuple(derived))


def check_family(family: Family) -> None:
    """Refuse what a forest cannot fit."""
    if family.has_extra_zeros:
        raise GLMMTreeError("There is no forest with `zero_inflation`. Use glmertree.")
    if family.own or family.has_categories or not family.safe_links:
        raise GLMMTreeError(f"There is no forest for the {family.name} family. Use glmertree.")
    if family.link not in family.safe_links:
        raise GLMMTreeError(
            f"Under the link '{family.link}' a forest could predict impossible means. Use "
            f"family=\"{family.name}(link='{family.safe_links[0]}')\"."
        )


def check_problem(problem: Problem) -> None:
    """Refuse data on which no forest can grow."""
    if not problem.local.any():
        raise GLMMTreeError("The node model has no coefficients. Give it at least an intercept.")
    units = int(units_of(problem).max()) + 1
    if units < FOLDS:
        raise GLMMTreeError(
            f"A forest leaves out a third of the groups at a time, and there are only {units}. "
            "Make the group a partitioning variable, and name smaller units in the random part."
        )
