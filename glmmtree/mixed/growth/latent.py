"""The latent growth curve model: maximum likelihood with unbounded variances."""

from math import log, pi

import numpy as np

from glmmtree.arrays import Floats, group_sums, orthonormalise
from glmmtree.mixed.growth.likelihood import Point, maximise, split_moments, weighted_spread
from glmmtree.mixed.growth.panel import GrowthEstimates, Panel, Standardised
from glmmtree.mixed.growth.patterns import by_occasion, rotated


class LatentGrowth:
    """The model fitted to one panel. Its parameters are on standardised scales.

    Attributes
    ----------
    totals : (P, 1 + T²c², 1)
        The moments of all subjects.
    deviance : float
        Of the standardised response, without the constant.
    constant : float
        What turns `deviance` into -2 times the log-likelihood.
    """

    def __init__(self, panel: Panel) -> None:
        self._n, self._scaled = panel.n, Standardised(panel)
        self._transform = _standardising(panel)
        arrange = rotated if panel.occasion is None else by_occasion
        self.blocks = blocks = arrange(
            panel, self._scaled.columns, self._transform.T @ panel.random
        )
        structure, q = blocks.structure, len(panel.random)
        sums = group_sums(
            np.hstack(list(blocks.moments)), blocks.pattern.ravel(), len(structure.loadings)
        )
        self.totals = np.ascontiguousarray(sums.T)[:, :, None]
        entries = (structure.first == structure.second) / np.where(structure.first < q, 2 * q, 2)
        start = entries.take(structure.tied.argmax(axis=0))
        self.identified = _is_regular(Point(structure, self.totals, start[:, None]).information())
        optimum = maximise(structure, self.totals, start, 1e-11)
        self.theta, self.deviance = optimum.theta[:, 0], float(optimum.deviance[0])
        self.converged = bool(optimum.converged[0]) and self.identified and not self._scaled.exact
        self.constant = len(panel.y) * log(2 * pi * self._scaled.scale**2)
        self.n_parameters = len(self._scaled.kept) + len(start)
        self._point = Point(structure, self.totals, optimum.theta)

    def information(self) -> Floats:
        """The expected information of all subjects about (β, θ)."""
        r = len(self._scaled.kept)
        information = np.zeros((self.n_parameters, self.n_parameters))
        information[:r, :r] = self._point.gram[:r, :r, 0]
        information[r:, r:] = self._point.information()[:, :, 0] / 2
        return information

    def scores(self) -> Floats:
        """Each subject's derivatives of the log-likelihood in (β, θ), (parameters, n)."""
        point, scores = self._point, np.zeros((self.n_parameters, self._n))
        for pattern, moments in zip(self.blocks.pattern, self.blocks.moments, strict=True):
            structure, precision = self.blocks.structure.take(pattern), point.precision[pattern]
            counts, products = split_moments(moments.T[:, :, None], structure)
            mean = np.einsum("ntsb,ntscdb,db->cn", precision, products, point.contrast)[:-1]
            spread = weighted_spread(precision, products, point.contrast)
            excess = structure.project(spread - counts[:, None, None] * precision)
            scores += np.concatenate([mean, structure.traces(excess)[:, :, 0].T / 2])
        return scores

    def estimates(self) -> GrowthEstimates:
        """In the user's units."""
        structure, point, scale = self.blocks.structure, self._point, self._scaled.scale
        q, pattern = len(self._transform), self.blocks.pattern[0]
        whole = np.zeros((structure.loadings.shape[1],) * 2)
        entries = structure.tied @ self.theta
        whole[structure.first, structure.second] = whole[structure.second, structure.first] = (
            entries
        )
        half = scale * self._transform @ whole[:q, :q]
        covariance = scale * half @ self._transform.T
        reach = half @ structure.loadings[:, :q]
        gain = reach @ point.precision[..., 0]
        residuals = self.blocks.responses @ point.contrast[:, 0]
        variances = covariance - gain @ reach.swapaxes(1, 2)
        # Beside a negative variance the predictions stand, but their variances mean nothing.
        variances[(variances.diagonal(axis1=1, axis2=2) < 0).any(axis=1)] = np.nan
        return GrowthEstimates(
            *self._scaled.restore(-point.contrast[:-1, 0], np.linalg.pinv(point.gram[:-1, :-1, 0])),
            covariance=covariance,
            residual=self.theta[(structure.first < q).sum() :] * scale**2,
            modes=np.einsum("nqt,nt->qn", gain[pattern], residuals),
            variances=variances[pattern].transpose(1, 2, 0),
            loglik=-(self.deviance + self.constant) / 2,
            n_parameters=self.n_parameters,
            converged=self.converged,
        )


def _standardising(panel: Panel) -> Floats:
    """The (q, q) matrix that makes each random term's columns orthogonal, of mean square 1."""
    transform, start = np.eye(len(panel.random)), 0
    for width in panel.terms:
        term = slice(start, start := start + width)
        _, scaling, kept = orthonormalise(panel.random[term])
        if len(kept) == width:
            transform[term, term] = scaling * len(panel.y) ** 0.5
    return transform


def _is_regular(information: Floats) -> bool:
    values = np.linalg.eigvalsh(information[:, :, 0])
    return bool(values[0] > 1e-11 * values[-1])
