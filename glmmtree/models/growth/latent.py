"""The latent growth curve model: maximum likelihood with unbounded variances."""

from math import log, pi

import numpy as np

from glmmtree.arrays import Floats, consecutive, orthonormalise
from glmmtree.mixed.residuals import NO_GAIN
from glmmtree.models.growth.climb import maximise
from glmmtree.models.growth.likelihood import GrowthPoint, weighted_spread
from glmmtree.models.growth.panel import GrowthEstimates, Panel, Standardised
from glmmtree.models.growth.patterns import by_occasion, rotated
from glmmtree.models.growth.serial import SerialStructure

# Both were chosen by trial.
_TOLERANCE = 1e-11  # on the fall in deviance that a step promises
_LEAST_EIGENVALUE = 1e-11  # of a regular information matrix, as a share of the largest


class LatentGrowth:
    """The model fitted to one panel. Its parameters are on standardised scales.

    Attributes
    ----------
    deviance : float
        Of the standardised response, without the constant.
    constant : float
        What turns `deviance` into -2 times the log-likelihood.
    """

    def __init__(self, panel: Panel) -> None:
        self._n, self._scaled = panel.n, Standardised(panel)
        self._transform = _standardising(panel)
        arrange = rotated if panel.occasion is None else by_occasion
        blocks = arrange(panel, self._scaled.columns, self._transform.T @ panel.random)
        self.blocks = blocks
        structure, q = blocks.structure, len(panel.random)
        # Half of the variance is the random effects', and half is left.
        variances = structure.entries.trace(axis1=1, axis2=2) / (2 * q)
        start = structure.start(np.append(variances, np.full(len(structure.residuals), 0.5)))
        self.identified = _is_regular(
            GrowthPoint(structure, blocks.totals, start[:, None]).information()
        )
        optimum = maximise(structure, [blocks.totals], start, _TOLERANCE)
        self.theta, self.deviance = optimum.theta[:, 0], float(optimum.deviance[0])
        self.converged = bool(optimum.converged[0]) and self.identified and not self._scaled.exact
        self.constant = len(panel.y) * log(2 * pi * self._scaled.scale**2)
        self.n_parameters = len(self._scaled.kept) + len(start)
        self._point = GrowthPoint(structure, blocks.totals, optimum.theta)

    def information(self) -> Floats:
        """The expected information of all subjects about (β, θ)."""
        r = len(self._scaled.kept)
        information = np.zeros((self.n_parameters, self.n_parameters))
        information[:r, :r] = self._point.gram[:r, :r, 0]
        information[r:, r:] = self._point.information()[:, :, 0] / 2
        return information

    def scores(self) -> Floats:
        """Each subject's derivatives of the log-likelihood in (β, θ), (parameters, n)."""
        point, structure = self._point, self.blocks.structure.at(self.theta[:, None])
        scores, contrast = np.zeros((self.n_parameters, self._n)), point.contrast
        shape = len(self.theta), *point.precision.shape[:3]
        derivatives = np.broadcast_to(structure.derivatives, shape)
        for layer, pattern in enumerate(self.blocks.pattern):
            # Each subject is taken as a set with one pattern.
            moments = self.blocks.moments[:, layer, None]
            precision = point.precision[:, :, None, pattern, 0]
            mean = contrast[:, 0] @ structure.design.gram(moments, precision)[:-1]
            spread = weighted_spread(precision, structure.design.spread(moments, contrast))
            excess = (spread - moments[0] * precision)[:, :, 0] / 2
            traces = [np.einsum("tsn,tsn->n", each[..., pattern], excess) for each in derivatives]
            scores += np.vstack([mean, *traces])
        return scores

    def estimates(self) -> GrowthEstimates:
        """In the user's units."""
        structure, point, scale = self.blocks.structure, self._point, self._scaled.scale
        f, pattern = len(structure.entries), self.blocks.pattern[0]
        half = scale * self._transform @ np.tensordot(self.theta[:f], structure.entries, 1)
        covariance = scale * half @ self._transform.T
        reach = half @ structure.loadings.transpose(2, 0, 1)
        gain = reach @ point.precision[..., 0].transpose(2, 0, 1)
        residuals = point.contrast[:, 0] @ self.blocks.responses
        variances = covariance - gain @ reach.swapaxes(1, 2)
        # Beside a negative variance the predictions stand, but their variances mean nothing.
        variances[(variances.diagonal(axis1=1, axis2=2) < 0).any(axis=1)] = np.nan
        vcov = np.asarray(np.linalg.pinv(point.gram[:-1, :-1, 0]), float)
        return GrowthEstimates(
            *self._scaled.restore(-point.contrast[:-1, 0], vcov),
            covariance=covariance,
            residual=self.theta[f : f + len(structure.residuals)] * scale**2,
            modes=np.einsum("nqt,tn->qn", gain[pattern], residuals),
            variances=variances[pattern].transpose(1, 2, 0),
            loglik=-(self.deviance + self.constant) / 2,
            n_parameters=self.n_parameters,
            converged=self.converged,
            span_correlation=self._span_correlation(),
        )

    def _span_correlation(self) -> float:
        structure = self.blocks.structure
        if not isinstance(structure, SerialStructure):
            return np.nan
        without = GrowthPoint(structure, self.blocks.totals, np.append(self.theta[:-1], 0)[:, None])
        if without.deviance[0] <= self.deviance + NO_GAIN:
            return 0.0
        return structure.lags.over_span(self.theta[-1])


def _standardising(panel: Panel) -> Floats:
    """The (q, q) matrix that makes each random term's columns orthogonal, of mean square 1."""
    transform = np.eye(len(panel.random))
    for width, term in zip(panel.terms, consecutive(panel.terms), strict=True):
        _, scaling, kept = orthonormalise(panel.random[term])
        if len(kept) == width:
            transform[term, term] = scaling * len(panel.y) ** 0.5
    return transform


def _is_regular(information: Floats) -> bool:
    values = np.linalg.eigvalsh(information[:, :, 0])
    return bool(values[0] > _LEAST_EIGENVALUE * values[-1])
