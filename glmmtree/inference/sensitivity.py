"""How a mixed model's estimates move with the sampling error of its variance parameters.

The inverse Hessian of the deviance is split into m independent directions, each one standard error
long. Any smooth function of the parameters then has the variance Σ (its change along a direction)².
Nothing here depends on what the engine's parameters are.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from glmmtree.algorithms.mixed_model import MixedFit, MixedModel
from glmmtree.algorithms.pooled import PooledFit
from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.mixed.estimates import Estimates

_FLAT = 1e-7  # a curvature, as a share of the largest, that counts as none


@dataclass(frozen=True)
class Sensitivity:
    """The change in each of these estimates along each of m directions.

    Attributes
    ----------
    fixed : (m, p)
    random : tuple of (m, q, q)
        Of each factor's covariance.
    dispersion : (m, strata)
        Of `dispersions`.
    own : (m, e)
        Of the family's own parameters.
    vcov : (m, p, p) or None
        Of the core of `Estimates.covariance`, for the degrees of freedom of linear models.
    """

    fixed: Floats
    random: tuple[Floats, ...]
    dispersion: Floats
    own: Floats
    vcov: Floats | None


@dataclass(frozen=True)
class Deferred:
    """A model's `Sensitivity`, which is found on first use so that fitting does not pay for it."""

    problem: Problem
    settings: Settings
    leaf: Ints
    n_leaves: int

    @cached_property
    def value(self) -> Sensitivity | None:
        if not self.problem.factors:
            return _of_regression(self.problem, self.leaf, self.n_leaves)
        try:
            with np.errstate(all="ignore"):
                fit = MixedModel(self.problem, self.settings).fit(self.leaf, self.n_leaves)
                return _differentiate(fit, _residual_df(self.problem, self.settings, fit))
        except (np.linalg.LinAlgError, GLMMTreeError):
            warn(
                "The likelihood has no curvature at these estimates, so tests and intervals take "
                "the variances as known. Simplify the random effects."
            )
            return None


def dispersions(estimates: Estimates) -> Floats:
    """The residual variance of each stratum, or the one dispersion."""
    own = estimates.residual_variances
    return np.array([estimates.dispersion]) if own is None else own


def _of_regression(problem: Problem, leaf: Ints, n_leaves: int) -> Sensitivity | None:
    """A linear regression has one direction, its residual variance, which gives Student's df."""
    if not problem.family.is_linear:
        return None
    found = PooledFit.of(problem, leaf, n_leaves).estimates()
    error = np.sqrt(2 / max(problem.n - np.isfinite(found.fixed).sum(), 1))
    fixed, dispersion = np.zeros((1, len(found.fixed))), np.array([[found.dispersion * error]])
    return Sensitivity(fixed, (), dispersion, np.zeros((1, 0)), found.covariance.core[None] * error)


def _residual_df(problem: Problem, settings: Settings, fit: MixedFit) -> int:
    """The divisor of a linear model's residual variance, which its deviance profiles out; or 0."""
    if not problem.family.is_linear:
        return 0
    rank = int(np.isfinite(fit.estimates().fixed).sum())
    return problem.n - rank if settings.reml else problem.n


def steps(fit: MixedFit) -> Floats:
    """For differences in each parameter: a small share of its standard error."""
    curvature = np.maximum(fit.point.curvature().diagonal(), 1e-12)
    return np.minimum(2e-3 * curvature**-0.5, 1e-3 * np.maximum(np.abs(fit.point.x), 1))


def _differentiate(fit: MixedFit, df: int) -> Sensitivity:
    def measure(at: MixedFit) -> list[Floats]:
        found = at.estimates(standard_errors=False)
        vcov = found.covariance.core if df else np.zeros(0)
        parts = [found.fixed, vcov, dispersions(found), np.array(found.own)]
        return [np.nan_to_num(part) for part in parts + [each.covariance for each in found.random]]

    sizes, rows, changes = steps(fit), [], []
    for move in np.diag(sizes):
        up, down = fit.at(fit.point.x + move), fit.at(fit.point.x - move)
        rows.append((up.point.gradient() - down.point.gradient()) * sizes / 2)
        changes.append([(a - b) / 2 for a, b in zip(measure(up), measure(down), strict=True)])
    values, vectors = np.linalg.eigh(np.add(rows, np.transpose(rows)) / 2)
    # A flat direction is a parameter at a bound or without information, and is held where it is.
    curved = values > _FLAT * values.max()
    directions = vectors[:, curved] * np.sqrt(2 / values[curved])
    parts = [np.tensordot(directions.T, np.array(each), 1) for each in zip(*changes, strict=True)]
    if df:
        # With σ² profiled, ln(σ² / σ̂²(θ)) is one more direction, of variance 2 / df.
        scaled = [part * (2 / df) ** 0.5 for part in measure(fit)]
        scaled[0][:] = 0  # the fixed effects do not change with σ²
        parts = [np.concatenate([a, b[None]]) for a, b in zip(parts, scaled, strict=True)]
    fixed, vcov, dispersion, own, *random = parts
    return Sensitivity(fixed, tuple(random), dispersion, own, vcov if df else None)
