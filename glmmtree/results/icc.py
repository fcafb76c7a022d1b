"""Intraclass correlations."""

import numpy as np

from glmmtree.algorithms.growth_trees import occasions
from glmmtree.algorithms.problem import Problem, Settings, Solution
from glmmtree.arrays import Floats, Ints
from glmmtree.mixed.estimates import Estimates, Outcome


def intraclass(
    problem: Problem, settings: Settings, solution: Solution
) -> tuple[tuple[float, ...], Floats | None]:
    """Each grouping factor's ICC, and each leaf's if the leaves have their own variances."""
    by_leaf = _leaf_icc(problem, settings, solution)
    if by_leaf is None:
        return _icc(problem, solution.estimates), None
    by_row = by_leaf.take(solution.leaf)
    return (float(np.nanmean(by_row)) if np.isfinite(by_row).any() else np.nan,), by_leaf


def _icc(problem: Problem, estimates: Estimates) -> tuple[float, ...]:
    """Variances that differ between rows, as by random slopes, are averaged (Johnson, 2014)."""
    if not any(len(effects.modes) for effects in estimates.random):
        return ()
    shares = problem.family.cases(problem.outcome)
    shares = shares / shares.sum()
    variances = [
        float((effects.covariance * ((shares * factor.values) @ factor.values.T)).sum())
        for factor, effects in zip(problem.factors, estimates.random, strict=True)
    ]
    phi, structure = estimates.dispersion, problem.structure_at(estimates)
    if structure and structure.strata is not None:
        phi *= float(structure.ratios.take(structure.strata).mean())
    total = sum(variances) + _residual_variance(problem.fitted(estimates), phi)
    return tuple(variance / total for variance in variances)


def _residual_variance(problem: Problem, phi: float) -> float:
    """On the link scale: the latent variable's, or by the delta method (Nakagawa et al., 2017)."""
    family = problem.family
    if family.is_linear:
        return phi
    latent = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
    if family.name in ("binomial", "ordinal") and family.link in latent:
        return latent[family.link]
    mean: Floats = np.average(
        problem.outcome.y, weights=family.cases(problem.outcome), keepdims=True
    )
    one = Outcome(mean, np.ones(1), np.ones(1))
    with np.errstate(all="ignore"):
        return float(1 / family.derivatives(one, family.predictor(mean), phi).expected[0])


def _leaf_icc(problem: Problem, settings: Settings, solution: Solution) -> Floats | None:
    """Each leaf's share of variance between subjects, both parts averaged over its rows."""
    own, leaf = solution.estimates.leaf_variances, solution.leaf
    if own is None or not len(values := problem.factors[0].values):
        return None
    occasion: Ints | int = occasions(problem)[0] if settings.residual == "occasion" else 0
    by_row = np.einsum("an,nab,bn->n", values, own.covariance[leaf], values)
    between = np.bincount(leaf, by_row, len(own.residual))
    within = np.bincount(leaf, own.residual[leaf, occasion], len(own.residual))
    with np.errstate(invalid="ignore"):
        return between / (between + within)
