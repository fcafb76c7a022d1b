"""Growing a forest: the variances, the bags, their weights, and the random effects."""

from collections import Counter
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
from glmmtree.models.forest.members import Grown, Limits, Nursery
from glmmtree.models.trend.basis import ForestBasis, Roles
from glmmtree.models.trend.ridge import fit_trend
from glmmtree.models.trend.trials import by_outcome
from glmmtree.models.trend.working import Study, by_size, pooled_model
from glmmtree.parallel import run_each
from glmmtree.progress import stage

# The numbers here were chosen by trial.
_TREES_IN_BAG = 17
_ENOUGH_GROUPS = 15  # for whole groups of an outer factor to be left out
_SHARE_TRIED = 0.8  # of the variables, in each node
#: The weights without evidence: the trend; clear and weak splits without it; the same on it.
_PRIOR = np.array([0.7, 0.35, 0.25, 0.5, 0.3])
_PRIOR_CELLS = 4.0  # the weights are drawn toward those as by this many cells
_STACKING_STEPS = 6  # of reweighted least squares, where the family is not linear
#: By default a leaf has this many times the root of the number of cells, and at least so many.
_SMALL_LEAF, _LARGE_LEAF, _FEWEST_CELLS = 0.8, 1.0, 3


@dataclass(frozen=True)
class Plan:
    """Checked settings, which `glmmtree.lmerforest` documents, and the columns' `roles`."""

    n_trees: int = 200
    mtry: int | None = None
    minsize: float | None = None
    trend: bool | Literal["auto"] = "auto"
    seed: int = 0
    roles: Roles | None = None

    @property
    def shape(self) -> str:
        """Of the bags' trends."""
        return "constant" if self.trend is False else "smooth"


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
    study, units = _study(problem, plan.shape, plan.roles)
    fitted, weights, eta, pooled = _grow(study, units, plan, rng, n_jobs)
    study = replace(study, phi=fitted.estimates.dispersion)
    error, pooled_error = (float(losses(study, each).sum()) for each in (eta, pooled))
    ranks = importance(study, fitted.ensemble, units, eta, rng, n_jobs)
    return fitted, Assessment(unit_factor(problem), error, pooled_error, weights, *ranks)


@np.errstate(all="ignore")
def fit_unassessed(problem: Problem, plan: Plan) -> Fitted:
    """The same forest, grown in this process, for a caller that only predicts."""
    study, units = _study(problem, plan.shape, plan.roles)
    return _grow(study, units, plan, np.random.default_rng(plan.seed), 1)[0]


def _grow(
    study: Study, units: Ints, plan: Plan, rng: np.random.Generator, n_jobs: int | None
) -> tuple[Fitted, Floats, Floats, Floats]:
    """A forest, its five weights, its out-of-bag η, and the part of η that everybody shares."""
    n_bags = FOLDS * ceil(plan.n_trees / (FOLDS * _TREES_IN_BAG))
    tasks = []
    for i, trees in enumerate(np.array_split(np.arange(plan.n_trees), n_bags)):
        if i % FOLDS == 0:
            order = rng.permutation(int(units.max()) + 1)
        kinds = [bool(t % 2) if plan.trend == "auto" else plan.trend for t in trees.tolist()]
        own = replace(plan, seed=int(rng.integers(2**31)))
        left_out = np.sort(order[i % FOLDS :: FOLDS])
        tasks.append(partial(_grow_bag, study, units, left_out, sorted(kinds), own))
    bags = run_each(tasks, n_jobs, "Growing the forest")
    parts = np.zeros((1 + len(_PRIOR), study.problem.n))
    for each in bags:
        parts[:, np.isin(units, each.bag.left_out)] += each.out_of_bag * FOLDS / n_bags
    pooled, *members = parts
    *weights, shift = _stack(study, pooled, np.array([*members, study.regressors[0]]))
    eta = pooled + np.dot(weights, members) + shift * study.regressors[0]
    ensemble = Ensemble(study.basis, tuple(each.weighted(weights, shift) for each in bags))
    return Fitted(ensemble, *fit_groups(study, eta)), np.array(weights), eta, pooled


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


class _Unweighted(NamedTuple):
    """A bag whose trees' values are still in two parts, and which of its trees are on the trend.

    `out_of_bag`, (6, left-out rows), is η of the part that everybody shares and of the five others.
    """

    bag: Bag
    on_trend: list[bool]
    out_of_bag: Floats

    def weighted(self, weights: list[float], shift: float) -> Bag:
        trend, of_splits = self.bag.trend.scaled(1, weights[0]), np.reshape(weights[1:], (2, 2))
        trend.coef[0] += shift
        trees = (
            Grown(grown.tree, np.tensordot(of_splits[int(kind)], grown.values, 1))
            for grown, kind in zip(self.bag.trees, self.on_trend, strict=True)
        )
        return Bag(self.bag.left_out, trend, tuple(trees))


@np.errstate(all="ignore")
def _grow_bag(
    whole: Study, units: Ints, left_out: Ints, on_trend: list[bool], plan: Plan
) -> _Unweighted:
    """`on_trend` is sorted, so that the trees of each kind are grown together."""
    is_out = np.isin(units, left_out)
    study = whole.take(np.flatnonzero(~is_out))
    trend, eta = fit_trend(study, plan.shape)
    pooled = study.predictor(trend.scaled(1, 0).coefficients(study.features, len(study.regressors)))
    nursery, rng = Nursery(study.linearised(eta), eta), np.random.default_rng(plan.seed)
    trees = []
    for kind, count in Counter(on_trend).items():
        own = nursery.grow(eta if kind else pooled, count, _limits(study, plan, kind), rng)
        trees += [replace(grown, values=grown.values / count) for grown in own]
    bag = Bag(left_out, trend, tuple(trees))
    return _Unweighted(bag, on_trend, _parts(whole.take(np.flatnonzero(is_out)), bag, on_trend))


def _limits(study: Study, plan: Plan, on_trend: bool) -> Limits:
    """How far a bag's trees of one kind grow.

    Where there are both kinds, each leaves to the other what that does better. Trees without the
    trend find steps, which need small leaves but no chain of weak splits. Trees on the trend find
    interactions, which show only below weak splits, and so must not stop at one.
    """
    mtry = plan.mtry or ceil(_SHARE_TRIED * len(study.variables.values))
    if plan.minsize:
        return Limits(plan.minsize, mtry)
    has_both = plan.trend == "auto"
    factor = _LARGE_LEAF if has_both and on_trend else _SMALL_LEAF
    leaf_cells = max(_FEWEST_CELLS, factor * study.n_cells**0.5)
    return Limits(leaf_cells * study.size / study.n_cells, mtry, has_both and not on_trend)


def _parts(study: Study, bag: Bag, on_trend: list[bool]) -> Floats:
    """η of the part that is the same for everybody, and of the five that get weights: (6, n)."""
    beta = np.zeros((1 + len(_PRIOR), len(study.regressors), study.n_cells))
    for i, part in enumerate([bag.trend.scaled(1, 0), bag.trend.scaled(0, 1)]):
        beta[i] = part.coefficients(study.features, len(study.regressors))
    for grown, kind in zip(bag.trees, on_trend, strict=True):
        leaf, _ = grown.tree.route(study.variables.values.__getitem__, study.n_cells)
        clear_and_weak = slice(4, 6) if kind else slice(2, 4)
        beta[clear_and_weak, list(study.basis.varying)] += grown.values.take(leaf, axis=2)
    return study.predictor(beta)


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
