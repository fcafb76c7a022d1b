"""The growth-model trees, `semtree` and `longcart`: a whole growth model in every node."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from glmmtree.algorithms.problem import Monitor, Problem, Settings, Solution
from glmmtree.arrays import Floats, Ints, group_rows, is_constant_within
from glmmtree.errors import GLMMTreeError
from glmmtree.mixed.estimates import Estimates, RandomEffects
from glmmtree.mixed.residuals import Schedule, per_unit
from glmmtree.models.growth.intercept import RandomIntercept
from glmmtree.models.growth.latent import LatentGrowth
from glmmtree.models.growth.longcart import InterceptNode, longcart_test
from glmmtree.models.growth.panel import GrowthEstimates, Panel
from glmmtree.models.growth.sem import RatioNode, ScoreNode, ratio_test, score_test
from glmmtree.partition.grow import grow
from glmmtree.partition.sample import Sample
from glmmtree.progress import stage

_METHODS: dict[str, tuple[Callable[..., Any], Callable[..., Any]]] = {
    "sem-score": (ScoreNode, score_test),
    "sem-lrt": (RatioNode, ratio_test),
    "longcart": (InterceptNode, longcart_test),
}
# Limits on shared occasions, chosen by trial: their number, the share of them that an average
# subject attends, and the subjects at the rarest.
_MOST_OCCASIONS, _LEAST_ATTENDANCE, _LEAST_VISITORS = 40, 0.2, 3
_STEPS = 10**9  # in a column's range; values within one step are one time
_REMEDY = 'Use residual="common", which has one residual variance and allows any times.'


@dataclass(frozen=True)
class LeafVariances:
    """Each leaf's own random-effect covariance (L, q, q) and residual variances (L, occasions).

    With correlated residuals, `autocorrelation` and `span_correlation` are (L,); see `Estimates`.
    These are a tree's `Estimates.extra`, whose `dispersion` and `random` have their means.
    """

    covariance: Floats
    residual: Floats
    autocorrelation: Floats | None = None
    span_correlation: Floats | None = None

    @property
    def unestimated(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.isnan(self.residual).all(axis=1)).tolist())


def fit_growth_tree(problem: Problem, settings: Settings, monitor: Monitor) -> Solution:
    """Grow the tree on the subjects, in the order in which they first appear."""
    panel, first_rows = _panel(problem, settings)
    stage("Growing the tree", panel.n)
    variables, control = problem.variables.take(first_rows), settings.control
    node, test = _METHODS[settings.algorithm.name]
    model = partial(node, panel, variables, control)
    tree, by_subject = grow(model, test, Sample.whole(variables, None), control)
    leaf = by_subject.take(panel.subject)
    estimates = refit_growth_tree(problem, settings, leaf, len(tree.leaves))
    if not (estimates.converged or node is InterceptNode or LatentGrowth(panel).identified):
        raise GLMMTreeError(
            "The growth model is not identified: these occasions cannot tell its variances apart. "
            'Remove a random effect, or use residual="common" if you have not.'
        )
    return Solution(tree, leaf, estimates)


def growth_nodes(
    problem: Problem, settings: Settings, leaf: Ints, n_leaves: int
) -> Callable[[Ints], Any]:
    """The node model of the subjects that some rows belong to."""
    panel, first_rows = _panel(problem, settings)
    node, variables = _METHODS[settings.algorithm.name][0], problem.variables.take(first_rows)
    return lambda rows: node(panel, variables, settings.control, np.unique(panel.subject[rows]))


def refit_growth_tree(problem: Problem, settings: Settings, leaf: Ints, n_leaves: int) -> Estimates:
    """Each leaf's own model. A leaf with too little data for one gets NaN."""
    panel, first_rows = _panel(problem, settings)
    if not is_constant_within(leaf, panel.subject, panel.n):
        raise GLMMTreeError(
            "A partitioning variable varies within subject, so that a subject falls in two "
            "leaves. Use its baseline value, or lmertree, which can split a subject's rows."
        )
    occasion = np.zeros_like(leaf) if panel.occasion is None or panel.pooled else panel.occasion
    counts = np.zeros((n_leaves, occasion.max() + 1))
    np.add.at(counts, (leaf, occasion), 1)
    q, residual = len(panel.random), np.full(counts.shape, np.nan)
    modes, variances = np.zeros((q, panel.n)), np.zeros((q, q, panel.n))
    members, fits = group_rows(leaf.take(first_rows), n_leaves), []
    for j, subjects in enumerate(members):
        fit = _leaf(panel.of(subjects), settings)
        fits.append(fit)
        codes = problem.factors[0].codes.take(first_rows.take(subjects))
        modes[:, codes], variances[:, :, codes] = fit.modes, fit.variances
        residual[j, counts[j] > 0] = fit.residual
    covariances = np.array([fit.covariance for fit in fits])
    sizes = np.array([len(subjects) for subjects in members]) * np.isfinite(residual).any(axis=1)
    pooled = np.tensordot(sizes / sizes.sum(), np.nan_to_num(covariances), 1)
    dispersion = np.nansum(residual * counts) / counts[np.isfinite(residual)].sum()
    own, span = LeafVariances(covariances, residual), None
    if panel.schedule:
        rho, span = np.array([fit.span_correlation for fit in fits]), panel.schedule.span
        own = LeafVariances(covariances, residual, per_unit(rho, span), rho)
    return Estimates(
        fixed=np.concatenate([fit.fixed for fit in fits]),
        vcov=block_diag(*(fit.vcov for fit in fits)),
        random=(RandomEffects(pooled, modes, variances),),
        dispersion=float(dispersion) if dispersion >= 0 else np.nan,
        loglik=float(sum(fit.loglik for fit in fits)),
        n_parameters=sum(fit.n_parameters for fit in fits),
        converged=all(fit.converged for fit in fits),
        singular=any(fit.singular for fit in fits),
        unsettled=tuple(j for j, fit in enumerate(fits) if not fit.converged),
        unestimated=own.unestimated,
        extra=own,
        span=span,
    )


def _leaf(panel: Panel, settings: Settings) -> GrowthEstimates:
    has_gaps = panel.times is None or len(panel.y) > panel.n
    if panel.n > 1 and has_gaps:
        if settings.algorithm.name != "longcart":
            return LatentGrowth(panel).estimates()
        model = RandomIntercept(panel)
        if model.estimable:
            return model.estimates()
    k, q, n = len(panel.fixed), len(panel.random), panel.n
    shapes = [(k,), (k, k), (q, q), (1,), (q, n), (q, q, n)]
    fixed, vcov, covariance, residual, modes, variances = (np.full(s, np.nan) for s in shapes)
    loglik = np.nan if n else 0.0
    return GrowthEstimates(
        fixed,
        vcov,
        covariance,
        residual,
        modes,
        variances,
        loglik,
        n_parameters=0,
        converged=n == 0,
    )


def occasions(problem: Problem) -> tuple[Ints, Ints]:
    """Each row's occasion, and each occasion's first row. An occasion is a row of the design."""
    design = np.concatenate([problem.local, problem.factors[0].values])
    if problem.structure and problem.structure.times is not None:
        design = np.vstack([design, problem.structure.times])
    codes = np.zeros(problem.n, np.int64)
    for column in design:
        # Bases such as poly()'s can differ in their last digits between rows of one time.
        steps = np.round((column - column.min()) / (np.ptp(column) or 1) * _STEPS).astype(np.int64)
        pairs = codes * (_STEPS + 1) + steps
        _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
    return codes, first


def _panel(problem: Problem, settings: Settings) -> tuple[Panel, Ints]:
    """The problem by subjects, and each subject's first row."""
    if problem.weights is not None or problem.cluster is not None:
        raise GLMMTreeError("semtree and longcart take neither `weights` nor `cluster`.")
    (factor,) = problem.factors
    first_rows = np.sort(np.unique(factor.codes, return_index=True)[1])
    subject = factor.codes.take(first_rows).argsort().take(factor.codes)
    occasion, times = None, problem.structure.times if problem.structure else None
    if settings.residual == "occasion" or times is not None:
        occasion = occasions(problem)[0]
        _check_occasions(occasion, subject, times is not None)
    series = problem.structure.series if problem.structure else None
    panel = Panel(
        y=problem.outcome.y - problem.offset,
        fixed=problem.local,
        random=factor.values,
        terms=factor.terms,
        subject=subject,
        n=len(first_rows),
        occasion=occasion,
        times=times,
        pooled=settings.residual == "common",
        schedule=Schedule.of(series) if series else None,
    )
    return panel, first_rows


def _check_occasions(occasion: Ints, subject: Ints, correlated: bool) -> None:
    visitors, visits = np.bincount(occasion), np.bincount(subject)
    unshared = (
        len(visitors) > _MOST_OCCASIONS
        or visits.mean() < _LEAST_ATTENDANCE * len(visitors)
        or visitors.min() < min(_LEAST_VISITORS, len(visits))
    )
    if unshared and correlated:
        raise GLMMTreeError(
            f"In semtree, `correlation` needs a few occasions that the subjects share, but time "
            f"and the regressors have {len(visitors):,} combinations, and the rarest is in "
            f"{visitors.min()} of the rows. Use lmertree, which allows any times."
        )
    if unshared:
        raise GLMMTreeError(
            f"A residual variance for each occasion needs a few times that the subjects share, "
            f"but time has {len(visitors):,} values, and the rarest is in {visitors.min()} of the "
            f"rows. {_REMEDY}"
        )
    if len(np.unique(subject * len(visitors) + occasion)) < len(subject):
        raise GLMMTreeError(
            "A residual variance for each occasion needs at most one row for each subject and "
            f"time, but some have several. {_REMEDY}"
        )
