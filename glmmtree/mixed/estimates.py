"""What the engines take and give."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from glmmtree.arrays import Floats


@dataclass(frozen=True)
class RandomEffects:
    """One factor's covariance (q, q), conditional modes (q, G) and their variances (q, q, G)."""

    covariance: Floats
    modes: Floats
    variances: Floats


@dataclass(frozen=True)
class Factored:
    """The fixed effects' covariance as TCT', with C on well-scaled columns; both are (p, p).

    The variance of a mean, w'TCT'w, keeps its digits in this form even where the user's columns
    are nearly collinear, as powers of calendar years are.
    """

    transform: Floats
    core: Floats

    def root_of(self, weights: Floats) -> Floats:
        """R, (r, p), such that RR' is the covariance of r combinations of the coefficients."""
        return np.asarray(weights @ self.transform @ self._root)

    @cached_property
    def _root(self) -> Floats:
        spread, axes = np.linalg.eigh(self.core)
        return np.asarray(axes * np.sqrt(spread.clip(min=0)))

    @classmethod
    def padded(cls, transform: Floats, core: Floats) -> "Factored":
        """From (k, r) and (r, r), where k - r coefficients are aliased."""
        k, r = transform.shape
        whole = cls(np.zeros((k, k)), np.zeros((k, k)))
        whole.transform[:, :r], whole.core[:r, :r] = transform, core
        return whole

    @classmethod
    def side_by_side(cls, parts: Sequence["Factored"]) -> "Factored":
        """That of several independent sets of coefficients."""
        return cls(
            block_diag(*(part.transform for part in parts)),
            block_diag(*(part.core for part in parts)),
        )


@dataclass(frozen=True)
class Estimates:
    """A model fitted on a given partition into L leaves.

    Attributes
    ----------
    fixed : (L·k + g,)
        The coefficients, leaf by leaf and then the global ones; NaN where aliased.
    vcov : (L·k + g, L·k + g)
    factored : Factored or None
        The same. Growth-model trees and older files lack it.
    dispersion : float
        σ² for the Gaussian, the family's φ otherwise, and 1 where it has none.
    n_parameters : int
        Of the model on this partition; the splits are not counted.
    leaf_dispersion : (L,) or None
        For models that give each leaf its own.
    separated : tuple of int
        The leaves, from 0, whose estimates are infinite in truth; -1 stands for the global ones.
    unsettled : tuple of int
        Where leaves are fitted on their own, those that did not converge.
    on_boundary : tuple of int
        The leaves in which some fitted mean lies on a bound of the family's range.
    unestimated : tuple of int
        The leaves that have too little data for a model of their own.
    extra
        What only the model's own kind reads.
    autocorrelation : float or None
        The residuals' ρ over one unit of time, which may round to 0 or 1.
    span, span_correlation : float or None
        The typical gap between rows, and ρ over that gap. Older files have only `autocorrelation`.
    residual_variances : (strata,) or None
        If each stratum has its own; `dispersion` is then the first.
    floored : tuple of int
        The strata whose variance is at its lower bound.
    own : tuple of float
        The family's `own` parameters.
    """

    fixed: Floats
    vcov: Floats
    random: tuple[RandomEffects, ...]
    dispersion: float
    loglik: float
    n_parameters: int
    converged: bool = True
    singular: bool = False
    leaf_dispersion: Floats | None = None
    separated: tuple[int, ...] = ()
    unsettled: tuple[int, ...] = ()
    on_boundary: tuple[int, ...] = ()
    unestimated: tuple[int, ...] = ()
    extra: Any = None
    autocorrelation: float | None = None
    residual_variances: Floats | None = None
    floored: tuple[int, ...] = ()
    own: tuple[float, ...] = ()
    span: float | None = None
    span_correlation: float | None = None
    factored: Factored | None = None

    @cached_property
    def covariance(self) -> Factored:
        """`factored`, or else `vcov` in that form; with 0 for what is not known."""
        found = self.factored or Factored(np.eye(len(self.vcov)), self.vcov)
        return Factored(found.transform, np.nan_to_num(found.core))
