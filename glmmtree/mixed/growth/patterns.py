"""A panel as blocks of responses, in patterns that share one covariance matrix."""

from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Floats, Ints, renumber
from glmmtree.mixed.growth.likelihood import Structure
from glmmtree.mixed.growth.panel import Panel


@dataclass(frozen=True)
class Blocks:
    """Independent blocks of T responses. Each of the n subjects has one in each of h layers.

    Attributes
    ----------
    pattern : (h, n)
    moments : (h, 1 + T²c², n)
    responses : (n, T, c)
        The first layer, which holds all that is known of the random effects.
    """

    structure: Structure
    pattern: Ints
    moments: Floats
    responses: Floats


def by_occasion(panel: Panel, columns: Floats, random: Floats) -> Blocks:
    """A block for each subject, with a response for each occasion; patterns of attendance."""
    assert panel.occasion is not None
    occasion, present = renumber(panel.occasion, int(panel.occasion.max()) + 1)
    t = len(present)
    responses, seen = np.zeros((panel.n, t, len(columns))), np.zeros((panel.n, t), bool)
    responses[panel.subject, occasion], seen[panel.subject, occasion] = columns.T, True
    loadings = np.concatenate([np.zeros((len(random), t)), np.eye(t)])
    loadings[: len(random), occasion] = random
    _, first, pattern = np.unique(seen @ 2 ** np.arange(t), return_index=True, return_inverse=True)
    structure = _structure(loadings * seen[first, None], panel.terms, common=False)
    return Blocks(structure, pattern[None], _moments(responses)[None], responses)


def rotated(panel: Panel, columns: Floats, random: Floats) -> Blocks:
    """For one residual variance: turn each subject's rows so that only q of them meet Z.

    The others are independent with the residual variance, and make up a second layer.
    """
    q, n, c = len(random), panel.n, len(columns)
    padded = random if q else np.zeros((1, len(panel.y)))
    t, gram = len(padded), panel.products(padded, padded).transpose(2, 0, 1)
    keys = gram.reshape(n, -1).round(11) + 0.0
    _, first, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pattern = pattern.ravel()
    values, vectors = np.linalg.eigh(gram[first])
    seen = values > 1e-10 * values[:, -1:]
    lengths = np.sqrt(np.where(seen, values, 1))[:, None]
    turn = (vectors * seen[:, None] / lengths).take(pattern, axis=0)
    responses = np.einsum("nqt,qcn->ntc", turn, panel.products(padded, columns))
    loadings = np.zeros((len(first) + 1, q + t, t))
    loadings[:-1] = np.concatenate([(vectors * lengths)[:, :q], 0 * vectors + np.eye(t)], axis=1)
    loadings[:-1] *= seen[:, None]
    loadings[-1, q, 0] = 1
    moments = np.stack([head := _moments(responses), np.zeros(head.shape)])
    rest = panel.products(columns, columns) - np.einsum("ntc,ntd->cdn", responses, responses)
    moments[1, 0] = np.bincount(panel.subject, minlength=n) - seen.sum(axis=1).take(pattern)
    moments[1, 1 : 1 + c * c] = rest.reshape(c * c, n)
    patterns = np.stack([pattern, np.full(n, len(first))])
    return Blocks(_structure(loadings, panel.terms, common=True), patterns, moments, responses)


def _moments(responses: Floats) -> Floats:
    n = len(responses)
    products = np.einsum("ntc,nsd->tscdn", responses, responses).reshape(-1, n)
    return np.concatenate([np.ones((1, n)), products])


def _structure(loadings: Floats, terms: tuple[int, ...], common: bool) -> Structure:
    """θ holds the upper triangle of each term's covariance, then the residual variances."""
    t = loadings.shape[2]
    term = np.repeat(np.arange(len(terms) + t), [*terms, *[1] * t])
    first, second = np.triu(term[:, None] == term).nonzero()
    parameter = np.arange(len(first))
    if common:
        parameter = np.minimum(parameter, len(first) - t)
    return Structure(loadings, first, second, np.eye(parameter[-1] + 1)[parameter])
