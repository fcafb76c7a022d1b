"""One fold: fit on the training rows, and measure the error on the others."""

from typing import NamedTuple

import numpy as np

from glmmtree.algorithms.problem import Problem, fixed_predictor
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.inference.averages import normal_average, population_mean, random_variance
from glmmtree.mixed.estimates import Estimates
from glmmtree.models.trend.trials import by_outcome
from glmmtree.resampling.model import Model, remarks
from glmmtree.resampling.units import Resample


class Score(NamedTuple):
    """A fold's weighted mean losses, and the size of its tree."""

    mse: float
    deviance: float
    n_splits: float
    converged: bool


FAILED = Score(np.nan, np.nan, np.nan, False)


def score_fold(model: Model, fold: Resample, dispersion: float) -> tuple[Score, list[str]]:
    """Score one fold.

    The negative binomial and beta deviances shrink as the dispersion grows, so a fold's own
    estimate would reward a poor fit. All folds are measured with the one `dispersion`.
    """
    train, test = fold.train, fold.test
    solution, held = model.solve(train, fold.seed), model.problem.take(test)
    leaf, lost = solution.tree.route(lambda j: held.variables.values[j], held.n)
    if np.isin(leaf, solution.estimates.unestimated).any():
        raise GLMMTreeError("held-out rows fall in a leaf with too little data for a model")
    surface = model.settings.algorithm.surface(held, solution.estimates, leaf)
    if surface:
        eta = held.offset + surface.mean(*_effects(model.problem, solution.estimates, train, test))
        random, variance = np.zeros((2, held.n))
    else:
        held = model.settings.algorithm.linearised(held, solution.estimates, leaf)
        eta = held.offset + fixed_predictor(solution.estimates.fixed, held.local, held.shared, leaf)
        random, variance = random_part(model.problem, solution.estimates, train, test)
    held = held.fitted(solution.estimates)
    family = held.family
    with np.errstate(all="ignore"):
        if family.functions.has_pole:  # there is no population average; this is the median
            mu = family.mean(eta + random)
        else:
            mu = population_mean(family, eta + random, variance)
    mse, deviance = mean_losses(held, mu, dispersion)
    if family.has_categories:  # the average of the probabilities is wider than any one's
        shares = normal_average(family.probabilities, eta + random, variance)
        observed = shares[held.outcome.y.astype(np.intp) - 1, np.arange(held.n)]
        deviance = float(np.average(-2 * np.log(observed + 1e-300), weights=held.outcome.weights))
    found = remarks(solution)
    if lost:
        found.append(
            "held-out rows with a level that a split had not seen went to its larger child"
        )
    if not surface and _needs_unknown_coefficient(solution.estimates.fixed, held, leaf):
        found.append("a coefficient that the training rows could not estimate was taken as 0")
    return Score(mse, deviance, len(solution.tree.splits), solution.converged), found


def mean_losses(held: Problem, mu: Floats, dispersion: float) -> tuple[float, float]:
    """The weighted mean squared error and deviance of the means `mu`, over single trials."""
    held, rows = by_outcome(held)
    y, weights, mu = held.outcome.y, held.outcome.total_weights, mu.take(rows)
    with np.errstate(all="ignore"):
        deviance = float(np.average(held.family.unit_deviance(y, mu, dispersion), weights=weights))
    if not np.isfinite(deviance):
        raise GLMMTreeError("a held-out row's predicted mean is outside the family's range")
    return float(np.average((y - mu) ** 2, weights=weights)), deviance


def random_part(
    problem: Problem, estimates: Estimates, train: Ints, test: Ints
) -> tuple[Floats, Floats]:
    """On the test rows, Zb of the groups with training rows, and the variance of the others'."""
    eta, variance = np.zeros((2, len(test)))
    for j, effects in enumerate(estimates.random):
        factor = problem.factors[j]
        modes = np.zeros((len(factor.values), factor.n_levels))
        known = np.unique(factor.codes.take(train))
        modes[:, known] = effects.modes
        eta += factor.times(modes.ravel()).take(test)
        unseen = factor.values[:, test] * ~np.isin(factor.codes.take(test), known)
        variance += random_variance([unseen], [effects.covariance])
    return eta, variance


def _effects(
    problem: Problem, estimates: Estimates, train: Ints, test: Ints
) -> tuple[Floats, Bools]:
    """The test rows' effects of the first factor, (q, n), and which of them are not known."""
    factor = problem.factors[0]
    effects = np.full((len(factor.values), factor.n_levels), np.nan)
    effects[:, np.unique(factor.codes.take(train))] = estimates.random[0].modes
    effects = effects.take(factor.codes.take(test), axis=1)
    return np.nan_to_num(effects), np.isnan(effects)


def _needs_unknown_coefficient(fixed: Floats, held: Problem, leaf: Ints) -> bool:
    unknown = np.isnan(fixed).astype(float)
    return bool(fixed_predictor(unknown, np.abs(held.local), np.abs(held.shared), leaf).any())
