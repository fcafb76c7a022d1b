"""A panel as blocks of responses, in patterns that share one covariance matrix."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums, renumber
from glmmtree.models.growth.likelihood import GrowthStructure
from glmmtree.models.growth.moments import Individuals, OwnDesigns, SharedDesign
from glmmtree.models.growth.panel import Panel
from glmmtree.models.growth.serial import SerialStructure

# All were chosen by trial.
_FEW_SHARING = 3  # subjects for each pattern
_DECIMALS = 11  # to which two subjects' Z'Z agree, if they share a pattern
_RANK = 1e-10  # an eigenvalue of Z'Z that counts as 0, as a share of the largest


@dataclass(frozen=True)
class Blocks:
    """Independent blocks of T responses. Each of the n subjects has one in each of h layers.

    Attributes
    ----------
    pattern : (h, n)
    moments : (F, h, n)
    responses : (T, c, n)
        The first layer, which holds all that is known of the random effects.
    """

    structure: GrowthStructure
    pattern: Ints
    moments: Floats
    responses: Floats

    @cached_property
    def totals(self) -> Floats:
        """The moments of all subjects, (F, P, 1)."""
        by_block = self.moments.reshape(len(self.moments), -1)
        return group_sums(by_block, self.pattern.ravel(), len(self.structure.seen.T))[:, :, None]

    def for_subsets(self) -> "Blocks":
        """The arrangement in which many subsets of the subjects are fitted fastest.

        Where few subjects share a pattern, as in continuous time, pooling their moments anew for
        each subset would double the time of a tree.
        """
        structure, design, n = self.structure, self.structure.design, self.pattern.shape[1]
        if not isinstance(design, OwnDesigns) or _FEW_SHARING * len(structure.seen.T) < n:
            return self
        t, c = design.t, design.c
        own = np.append(self.pattern[0], self.pattern[1, 0])
        products = np.pad(self.moments[1:, 0], ((0, 0), (0, 1))).reshape(t * t, c * c, n + 1)
        rest = self.moments[1 : 1 + c * c, 1]
        structure = replace(
            structure,
            design=Individuals(t, c, products.swapaxes(0, 1).reshape(c * c, -1), rest),
            loadings=structure.loadings.take(own, axis=2),
            seen=structure.seen.take(own, axis=1),
        )
        pattern = np.stack([np.arange(n), np.full(n, n)])
        return Blocks(structure, pattern, self.moments[:1], self.responses)


def by_occasion(panel: Panel, columns: Floats, random: Floats) -> Blocks:
    """A block for each subject, with a response for each occasion; patterns of attendance."""
    assert panel.occasion is not None
    occasion, present = renumber(panel.occasion, int(panel.occasion.max()) + 1)
    t, q = len(present), len(random)
    responses, seen = np.zeros((t, len(columns), panel.n)), np.zeros((t, panel.n), bool)
    responses[occasion, :, panel.subject], seen[occasion, panel.subject] = columns.T, True
    both = np.empty((q + len(columns) - 1, t))
    both[:, occasion] = np.concatenate([random, columns[:-1]])
    attendance = 2 ** np.arange(t) @ seen  # one binary digit for each occasion
    _, first, pattern = np.unique(attendance, return_index=True, return_inverse=True)
    design, loadings = SharedDesign(both[q:]), both[:q, :, None]
    residuals = np.ones((1, t)) if panel.pooled else np.eye(t)
    structure = GrowthStructure(design, loadings, seen[:, first], _entries(panel.terms), residuals)
    if panel.times is not None and panel.schedule:
        times = np.empty(t)
        times[occasion] = panel.times
        structure = SerialStructure.of(structure, times, panel.schedule)
    return Blocks(structure, pattern[None], design.of(responses)[:, None], responses)


def rotated(panel: Panel, columns: Floats, random: Floats) -> Blocks:
    """For one residual variance: turn each subject's rows so that only q of them meet Z.

    The others are independent with the residual variance, and make up a second layer.
    """
    q, n, c = len(random), panel.n, len(columns)
    padded = random if q else np.zeros((1, len(panel.y)))
    t, gram = len(padded), panel.products(padded, padded).transpose(2, 0, 1)
    keys = gram.reshape(n, -1).round(_DECIMALS) + 0.0  # adding 0 turns -0 into 0
    _, first, pattern = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pattern = pattern.ravel()
    values, vectors = np.linalg.eigh(gram[first])
    seen = values > _RANK * values[:, -1:]
    lengths = np.sqrt(np.where(seen, values, 1))[:, None]
    turn = (vectors * seen[:, None] / lengths).take(pattern, axis=0)
    responses = np.einsum("nqt,qcn->tcn", turn, panel.products(padded, columns))
    design = OwnDesigns(t, c)
    head = design.of(responses)
    moments = np.stack([head, np.zeros(head.shape)], axis=1)
    rest = panel.products(columns, columns) - np.einsum("tcn,tdn->cdn", responses, responses)
    moments[0, 1] = np.bincount(panel.subject, minlength=n) - seen.sum(axis=1).take(pattern)
    moments[1 : 1 + c * c, 1] = rest.reshape(c * c, n)
    # The second layer is one more pattern, of one response that does not meet Z.
    loadings = np.zeros((q, t, len(first) + 1))
    loadings[:, :, :-1] = (vectors * lengths * seen[:, None])[:, :q].transpose(1, 2, 0)
    seen = np.column_stack([seen.T, np.arange(t) == 0])
    structure = GrowthStructure(design, loadings, seen, _entries(panel.terms), np.ones((1, t)))
    return Blocks(structure, np.stack([pattern, np.full(n, len(first))]), moments, responses)


def _entries(terms: tuple[int, ...]) -> Floats:
    """∂Ψ/∂θ, where θ holds the upper triangle of each term's covariance."""
    term = np.repeat(np.arange(len(terms)), terms)
    first, second = np.triu(term[:, None] == term).nonzero()
    entries, each = np.zeros((len(first), len(term), len(term))), np.arange(len(first))
    entries[each, first, second] = entries[each, second, first] = 1
    return entries
