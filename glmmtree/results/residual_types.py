"""The residuals of the training rows."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice
from glmmtree.mixed.residuals import Noise
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import Record, Training
from glmmtree.results.simulate import generator, population_of

_RAREST = 1e-15  # the least tail probability that can be told from 0 in both tails


def residuals(
    record: Record, training: Training, kind: str | None, random_state: Any = None
) -> Floats:
    """As in R, Pearson and deviance residuals are not divided by a "scale" dispersion."""
    family, outcome, estimates = record.family, training.problem.outcome, record.estimates
    check_choice("type", kind, (None, "response", "pearson", "deviance", "normalized", "quantile"))
    if kind == "quantile":
        return _quantile(record, training, generator(random_state))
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


def _quantile(record: Record, training: Training, rng: np.random.Generator) -> Floats:
    """Dunn & Smyth (1996), given the predicted random effects."""
    family, outcome = record.family, training.problem.outcome
    model = population_of(record, training.problem, training.leaf)
    eta, phi = training_predictor(record, training), model.dispersion
    if family.is_normal:
        return model.noise.whiten(
            (outcome.y - family.mean(eta)) / np.sqrt(np.where(phi > 0, phi, np.nan))
        )
    y = np.round(outcome.y * outcome.trials) if family.is_discrete else outcome.y
    share = family.cumulative(y, eta, phi, outcome.trials)
    if family.is_discrete:
        share = share - rng.random(len(y)) * (
            share - family.cumulative(y - 1, eta, phi, outcome.trials)
        )
    return np.asarray(ndtri(share.clip(_RAREST, 1 - _RAREST)))
