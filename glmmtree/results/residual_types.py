"""The residuals of the training rows."""

from typing import Any

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice
from glmmtree.mixed.residuals import Noise
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import Record, Training


def residuals(record: Record, training: Training, kind: str | None) -> Floats:
    """As in R, Pearson and deviance residuals are not divided by a "scale" dispersion."""
    family, outcome, estimates = record.family, training.problem.outcome, record.estimates
    check_choice("type", kind, (None, "response", "pearson", "deviance", "normalized"))
    mu = family.mean(training_predictor(record, training))
    raw = outcome.y - mu
    if kind == "response" or (kind is None and family.is_linear):
        return raw
    structure = training.problem.structure_at(estimates)
    noise = structure.noise(outcome.weights) if structure else Noise(outcome.weights)
    if kind == "normalized":
        if not family.is_linear or not estimates.random or not record.variances.are_shared:
            raise GLMMTreeError('type="normalized" is for lmer and lmertree. Use "pearson".')
        return noise.whiten(raw) / float(np.sqrt(estimates.dispersion))
    if structure:
        return np.asarray(raw * np.sqrt(noise.weights))
    phi: Any = estimates.dispersion
    if estimates.leaf_dispersion is not None:
        phi = estimates.leaf_dispersion.take(training.leaf)
    if kind == "pearson":
        return raw * np.sqrt(outcome.total_weights / family.variance(mu, phi))
    deviance = outcome.total_weights * family.unit_deviance(outcome.y, mu, phi)
    return np.sign(raw) * np.sqrt(np.maximum(deviance, 0))
