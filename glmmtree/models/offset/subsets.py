"""The test of one variable in each of many nodes, all at once.

With one grouping factor, the groups of a linear model are independent. So a node of whole groups
needs no rows: its estimates, scores and information follow from those of its groups at the root.
That saves 9% to 13% of a fit, against testing the nodes one by one.
"""

from collections.abc import Sequence

import numpy as np

from glmmtree.arrays import Floats, Ints
from glmmtree.models.marginal.scaling import Correction, rescaling
from glmmtree.models.marginal.score_test import Cutter, MarginalTest
from glmmtree.models.marginal.unit_scores import UnitScores
from glmmtree.partition.control import MIN_GROUPS

_BUDGET = 2**13  # groups in one batch of nodes, padding included
_SINGULAR = 1e-8  # a node's least eigenvalue over its largest; below it, it is tested on its own


def log_p_in_subsets(
    test: MarginalTest, root: UnitScores, members: Sequence[Ints], values: Sequence[Floats]
) -> Floats:
    """The unadjusted log p in each of B nodes; NaN if this short cut cannot give it.

    Parameters
    ----------
    root
        All G groups, without links.
    members : B arrays
        Each node's groups, in the order of its variable.
    values : B arrays
        That variable's values for those groups.
    """
    log_p = np.empty(len(members))
    waiting = np.argsort([-len(each) for each in members]).tolist()  # the largest first
    while waiting:
        count = max(_BUDGET // len(members[waiting[0]]), 1)
        batch, waiting = waiting[:count], waiting[count:]
        log_p[batch] = _batch(test, root, [members[b] for b in batch], [values[b] for b in batch])
    return log_p


def _batch(
    test: MarginalTest, root: UnitScores, members: list[Ints], values: list[Floats]
) -> Floats:
    sizes = np.array([len(each) for each in members])
    r, free = len(root.scores), test.n_free
    # Shorter nodes are padded with their last group, at no weight.
    places = np.minimum(np.arange(sizes[0]), sizes[:, None] - 1) + (sizes.cumsum() - sizes)[:, None]
    groups, present = np.concatenate(members).take(places), np.arange(sizes[0]) < sizes[:, None]
    scores, shares = root.scores.take(groups, axis=1), root.shares.take(groups, axis=2)
    scores *= present
    shares *= present

    # With X'V⁻¹X = LL' in a node, the basis XL⁻ᵀ has the unit information that the test expects.
    information = shares.sum(axis=3).transpose(2, 0, 1)
    extremes = np.linalg.eigvalsh(information)
    regular = extremes[:, 0] > _SINGULAR * extremes[:, -1]
    information[~regular] = np.eye(r)
    whiten = np.linalg.inv(np.linalg.cholesky(information))
    scores = whiten @ scores.transpose(1, 0, 2)
    both = (whiten[:, :, None, :, None] * whiten[:, None, :, None]).reshape(-1, r * r, r * r)
    shares = (both @ shares.reshape(r * r, *groups.shape).transpose(1, 0, 2)).reshape(
        len(sizes), r, r, -1
    )
    scores -= np.einsum("bacg,bc->bag", shares, scores.sum(axis=2))  # at the node's own β

    flat = shares.reshape(len(sizes), r, -1)
    moments = [scores @ scores.transpose(0, 2, 1), np.eye(r) - flat @ flat.transpose(0, 2, 1)]
    rescale, _ = rescaling(np.array(moments)[..., free:, free:])
    shares = shares.transpose(1, 2, 0, 3).reshape(r, r, -1)
    cases = (root.cases.take(groups) * present).ravel()
    units = UnitScores(scores.transpose(1, 0, 2).reshape(r, -1), shares, shares, (), cases)
    log_p = Cutter(test.control, units, MIN_GROUPS, free).maxima(
        np.arange(groups.size).reshape(groups.shape),
        np.concatenate(values).take(places),
        sizes[:, None],
        Correction(rescale, sizes - 1.0, np.ones(1)),
    )[1]
    return np.where(regular & (sizes >= r + 2), log_p, np.nan)
