"""Growing a forest: the variances, the bags, their weights, and the random effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Literal, NamedTuple

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints, is_constant_within
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.forest.ensemble import FOLDS, Bag, Ensemble
from glmmtree.models.forest.groups import Typical, fit_groups
from glmmtree.models.forest.importance import importance, losses
from glmmtree.models.forest.members import Grown, Nursery
from glmmtree.models.trend.basis import ForestBasis, Roles
from glmmtree.models.trend.ridge import fit_trend
from glmmtree.models.trend.trials import by_outcome
from glmmtree.models.trend.working import Study, by_size, pooled_model
from glmmtree.parallel import run_each
from glmmtree.partition.control import Control
from glmmtree.progress import stage

# The numbers here were chosen by trial.
_TREES_IN_BAG = 8
_ENOUGH_GROUPS = 15  # for whole groups of an outer factor to be left out
#: The share of the variables tried in a node, by trees without the trend and by trees on it.
_SHARE_WITHOUT_TREND, _SHARE_ON_TREND = 0.8, 0.4
#: The weights without evidence: the trend; clear and weak splits without it; the same on it.
_PRIOR = np.array([0.7, 0.35, 0.25, 0.5, 0.3])
_PRIOR_CELLS = 4.0  # the weights are drawn toward those as by this many cells
_STACKING_STEPS = 6  # of reweighted least squares, where the family is not linear
#: By default a leaf has this many times the root of the number of cells, and at least so many.
_LEAF_FACTOR, _FEWEST_CELLS = 0.8, 3


@dataclass(frozen=True)
class Plan:
    """Checked settings, which `glmmtree.lmerforest` documents, and the columns' `roles`."""

    n_trees: int = 200
    mtry: int | None = None
    minsize: float | None = None
    trend: bool | Literal["auto"] = "auto"
    seed: int = 0
    roles: Roles | None = None


@dataclass(frozen=True)
class Assessment:
    """What the left-out units say of a forest.

    Attributes
    ----------
    factor : int or None
        The grouping factor whose groups were left out.
    error, pooled_error : float
        The mean deviance of the forest, and of its part that is the same for everybody.
    weights : (5,)
        Of the trend; of the clear and the weak splits of trees without it; and of trees on it.
    importance, se : (m,)
    """

    factor: int | None
    error: float
    pooled_error: float
    weights: Floats
    importance: Floats
    se: Floats


class Fitted(NamedTuple):
    """An ensemble, and the mixed model of what it leaves, whose fixed effects are 0."""

    ensemble: Ensemble
    estimates: Estimates
    typical: Typical | None


def unit_factor(problem: Problem) -> int | None:
    """The factor whose groups are left out whole: the subjects', or one around them."""
    factors, chosen = problem.factors, None
    for j in by_size(problem):
        if chosen is None or (
            factors[j].n_levels >= _ENOUGH_GROUPS
            and is_constant_within(
                factors[j].codes, factors[chosen].codes, factors[chosen].n_levels
            )
        ):
            chosen = j
    return chosen


def units_of(problem: Problem) -> Ints:
    """Each row's unit, (n,)."""
    j = unit_factor(problem)
    return np.arange(problem.n) if j is None else problem.factors[j].codes


@np.errstate(all="ignore")
def fit_forest(problem: Problem, plan: Plan, n_jobs: int | None) -> tuple[Fitted, Assessment]:
    """The same `plan` gives the same forest for any `n_jobs`."""
    rng = np.random.default_rng(plan.seed)
    shape = "constant" if plan.trend is False else "smooth"
    study, units = _study(problem, shape, plan.roles)
    n_bags = FOLDS * ceil(plan.n_trees / (FOLDS * _TREES_IN_BAG))
    tasks = []
    for i, trees in enumerate(np.array_split(np.arange(plan.n_trees), n_bags)):
        if i % FOLDS == 0:
            order = rng.permutation(int(units.max()) + 1)
        kinds = [bool(t % 2) if plan.trend == "auto" else plan.trend for t in trees.tolist()]
        own = replace(plan, seed=int(rng.integers(2**31)))
        left_out = np.sort(order[i % FOLDS :: FOLDS])
        tasks.append(partial(_grow_bag, study, units, left_out, shape, kinds, own))
    bags = run_each(tasks, n_jobs, "Growing the forest")
    pooled, *members = _out_of_bag(study, units, bags)
    *weights, shift = _stack(study, pooled, np.array([*members, study.regressors[0]]))
    eta = pooled + np.dot(weights, members) + shift * study.regressors[0]
    ensemble = Ensemble(study.basis, tuple(_weighted(*bag, weights, shift) for bag in bags))
    estimates, typical = fit_groups(study, eta)
    study = replace(study, phi=estimates.dispersion)
    error, pooled_error = (float(losses(study, each).sum()) for each in (eta, pooled))
    ranks = importance(study, ensemble, units, eta, rng)
    assessment = Assessment(unit_factor(problem), error, pooled_error, np.array(weights), *ranks)
    return Fitted(ensemble, estimates, typical), assessment


@np.errstate(all="ignore")
def fit_additive(problem: Problem, roles: Roles | None = None) -> Fitted:
    """A ridge regression on the variables and their products with the node model's columns."""
    study, _ = _study(problem, "linear", roles)
    trend, eta = fit_trend(study, "linear")
    ensemble = Ensemble(study.basis, (Bag(np.zeros(0, np.intp), trend, ()),))
    return Fitted(ensemble, *fit_groups(study, eta))


def _study(problem: Problem, shape: str, roles: Roles | None) -> tuple[Study, Ints]:
    """With the variances that are left around a trend of all rows; and each of its rows' unit.

    Bags share nothing else.
    """
    stage("Estimating the variances")
    units = units_of(problem)
    problem, rows = by_outcome(problem)
    units, counts = units.take(rows), problem.outcome.trials
    basis = ForestBasis.of(
        problem.local, problem.shared, problem.variables, shape != "linear", counts, roles
    )
    phi = pooled_model(problem).dispersion if problem.family.dispersion == "shape" else 1.0
    study = Study.of(problem, basis, units, phi).with_variances(None)
    _, eta = fit_trend(study, "linear" if shape == "linear" else "smooth")
    return study.with_variances(eta), units


@np.errstate(all="ignore")
def _grow_bag(
    study: Study, units: Ints, left_out: Ints, shape: str, on_trend: list[bool], plan: Plan
) -> tuple[Bag, list[bool]]:
    """A bag whose trees' values are still in two parts, and which of its trees are on the trend."""
    study = study.take(np.flatnonzero(~np.isin(units, left_out)))
    trend, eta = fit_trend(study, shape)
    pooled = study.predictor(trend.scaled(1, 0).coefficients(study.features, len(study.regressors)))
    nursery, trees = Nursery(study.linearised(eta), eta), []
    leaf_cells = max(_FEWEST_CELLS, _LEAF_FACTOR * study.n_cells**0.5)
    minsize = plan.minsize or leaf_cells * study.size / study.n_cells
    for t, kind in enumerate(on_trend):
        share = _SHARE_ON_TREND if kind else _SHARE_WITHOUT_TREND
        mtry = plan.mtry or ceil(share * len(study.variables.values))
        control = Control(
            minsize,
            1,
            trim=0,
            mtry=mtry,
            numsplit="center",
            vcov="info",
            ties="values",
            seed=plan.seed + t,
        )
        grown = nursery.grow(eta if kind else pooled, control)
        trees.append(replace(grown, values=grown.values / on_trend.count(kind)))
    return Bag(left_out, trend, tuple(trees)), on_trend


def _out_of_bag(study: Study, units: Ints, bags: Sequence[tuple[Bag, list[bool]]]) -> Floats:
    """η of the part that is the same for everybody, and of the five that get weights: (6, n)."""
    unit = np.empty(study.n_cells, np.intp)
    unit[study.cell] = units
    total = np.zeros((1 + len(_PRIOR), len(study.regressors), study.n_cells))
    varying = np.array(study.basis.varying)[:, None]
    for bag, on_trend in bags:
        cells = np.flatnonzero(np.isin(unit, bag.left_out))
        values, features = (x.take(cells, axis=1) for x in (study.variables.values, study.features))
        for i, part in enumerate([bag.trend.scaled(1, 0), bag.trend.scaled(0, 1)]):
            total[i][:, cells] += part.coefficients(features, len(study.regressors))
        for grown, kind in zip(bag.trees, on_trend, strict=True):
            leaf, _ = grown.tree.route(values.__getitem__, len(cells))
            clear_and_weak = slice(4, 6) if kind else slice(2, 4)
            total[clear_and_weak, varying, cells] += grown.values.take(leaf, axis=2)
    return np.array([study.predictor(part) for part in total]) * FOLDS / len(bags)


def _stack(study: Study, pooled: Floats, members: Floats) -> list[float]:
    """The members' weights that minimise the deviance (Breiman, 1996), drawn toward `_PRIOR`.

    None is negative but the last one, which moves the level and has no prior.
    """
    from scipy.optimize import lsq_linear  # slow to import

    weights, lower = np.append(_PRIOR, 0), np.append(np.zeros_like(_PRIOR), -np.inf)
    for _ in range(1 if study.problem.family.is_linear else _STACKING_STEPS):
        eta = pooled + weights @ members
        working = study.linearised(eta)
        root = np.sqrt(working.weights)
        root /= np.linalg.norm(root * (working.z - eta)) * (_PRIOR_CELLS / study.n_cells) ** 0.5
        design = np.vstack([(members * root).T, np.eye(len(_PRIOR), len(members))])
        size = np.linalg.norm(design, axis=0)
        target = np.append(root * (working.z - pooled), _PRIOR)
        weights = lsq_linear(design / size, target, (lower, np.inf), "bvls").x / size
    return [float(weight) for weight in np.where(members.any(axis=1), weights, 0.0)]


def _weighted(bag: Bag, on_trend: list[bool], weights: list[float], shift: float) -> Bag:
    trend, of_splits = bag.trend.scaled(1, weights[0]), np.reshape(weights[1:], (2, 2))
    trend.coef[0] += shift
    trees = (
        Grown(grown.tree, np.tensordot(of_splits[int(kind)], grown.values, 1))
        for grown, kind in zip(bag.trees, on_trend, strict=True)
    )
    return Bag(bag.left_out, trend, tuple(trees))
