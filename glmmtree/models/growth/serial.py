"""The growth model with autoregressive residuals: Θ = SCS, where C holds ρ^|Δtime|.

This covariance is not linear in θ, so each set of subjects has its own derivatives.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.mixed.residuals import Lags, Schedule
from glmmtree.models.growth.likelihood import GrowthStructure

_FIRST_LAG = 0.05  # φ at the median gap. Not 0, where a squared φ has no slope


@dataclass(frozen=True)
class SerialStructure(GrowthStructure):
    """θ ends with the x of `lags`, whose gaps are those of the T² pairs of occasions.

    All patterns have the same `loadings`. The derivatives are those at `theta`, (len(θ), B).
    """

    lags: Lags
    theta: Floats

    @classmethod
    def of(cls, plain: GrowthStructure, times: Floats, schedule: Schedule) -> "SerialStructure":
        """For occasions at these `times`, (T,)."""
        gaps = np.abs(times[:, None] - times).ravel()
        parts = plain.design, plain.loadings, plain.seen, plain.entries, plain.residuals
        return cls(*parts, Lags(np.where(gaps > 0, gaps, np.inf), schedule), np.zeros((0, 0)))

    def at(self, theta: Floats) -> "SerialStructure":
        return replace(self, theta=theta)

    def start(self, theta: Floats) -> Floats:
        low = self.lags.where(_FIRST_LAG)
        if len(theta) == len(self.entries) + len(self.residuals):
            return np.append(theta, low)
        return np.append(theta[:-1], max(abs(theta[-1]), low)) if self.lags.squared else theta

    @cached_property
    def _parts(self) -> tuple[Floats, Floats]:
        """V, (T, T, B), and ∂V/∂θ, (len(θ), T, T, B). A negative variance gives NaN."""
        f, t, z = len(self.entries), len(self.seen), self.loadings[:, :, 0]
        random = (z.T @ self.entries @ z)[..., None]
        variances = self.residuals.T @ self.theta[f:-1]
        lags, slopes = (part.T.reshape(t, t, -1) for part in self.lags.at(self.theta[-1, :, None]))
        scale = np.sqrt(variances)[:, None] * np.sqrt(variances)
        residual = scale * (lags + np.eye(t)[:, :, None])
        shares = self.residuals[..., None] / variances
        own = residual * (shares[:, None] + shares[:, :, None]) / 2
        derivatives = [random.repeat(residual.shape[2], axis=3), own, (scale * slopes)[None]]
        covariance = residual + (random * self.theta[:f, None, None]).sum(axis=0)
        return covariance, np.concatenate(derivatives)

    @cached_property
    def derivatives(self) -> Floats:
        """With a last axis of sets, where the plain model has one of patterns."""
        return self._parts[1]

    def covariance(self, theta: Floats) -> Floats:
        return self._parts[0][:, :, None]

    def traces(self, a: Floats) -> Floats:
        traces: Floats = np.einsum("ktsb,tsb->kb", self.derivatives, a.sum(axis=2))
        return traces

    def double_traces(self, a: Floats, b: Floats) -> Floats:
        k, t, _, count = self.derivatives.shape
        flat = self.derivatives.transpose(3, 1, 0, 2).reshape(count, t, k * t)
        # Each product is (B, P, T, len(θ), T).
        left, right = (
            (m.T.reshape(count, -1, t) @ flat).reshape(count, -1, t, k, t) for m in (a, b)
        )
        rows = left.transpose(0, 3, 1, 2, 4).reshape(count, k, -1)
        traces: Floats = rows @ right.transpose(0, 1, 4, 2, 3).reshape(count, -1, k)
        return traces.transpose(1, 2, 0)

    def steadied(self, hessian: Floats, downhill: Floats) -> Floats:
        hessian[-1, -1] += self.lags.bend(self.theta[-1], downhill[-1])
        return hessian
