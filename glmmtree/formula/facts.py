"""What a fit's notes must know of its rows, and a model that is saved without them would lose."""

import numpy as np
from scipy.special import expit, log_expit, logit, logsumexp

from glmmtree.arrays import Floats, Ints
from glmmtree.families import Family
from glmmtree.formula.response import Response
from glmmtree.formula.values import Memory

#: The entry in an encoding's `memory`.
FACTS = "facts of the rows"
_WIDE = 2.5  # a standard deviation of log exposures: typical ones then differ twelvefold


def row_facts(
    family: Family,
    response: Response,
    offset: Floats,
    cluster: Ints | None,
    dropped: dict[str, int],
) -> Memory:
    """The rows `dropped` by reason, the number of `clusters`, and a `doubtful_offset`'s range."""
    facts: Memory = {"dropped": dropped} if dropped else {}
    if cluster is not None:
        facts["clusters"] = int(cluster.max()) + 1
    if _is_doubtful(offset, response, family):
        facts["doubtful_offset"] = [float(offset.min()), float(offset.max())]
    return facts


def _is_doubtful(offset: Floats, response: Response, family: Family) -> bool:
    """Whether an offset is unlike a log or a logit, and fits worse than none, or than its own log.

    Logs and logits are seldom whole numbers, or widely spread.
    """
    y, weights = response.y, response.weights * response.trials
    if family.has_categories:
        y = (y - y.min()) / np.ptp(y)
    is_whole = offset.min() >= 0 and (offset == offset.round()).all()
    if not np.ptp(offset) or y.min() < 0 or not (is_whole or offset.std() > _WIDE):
        return False
    rivals = [np.zeros_like(offset)]
    if offset.min() > 0:
        rivals.append(np.log(offset))
    fit = _fit_of_shares if np.isfinite(family.mean_range[1]) else _fit_of_rates
    return fit(offset, y, weights) < max(fit(rival, y, weights) for rival in rivals)


def _fit_of_rates(offset: Floats, y: Floats, weights: Floats) -> float:
    """The quasi-Poisson log-likelihood at its best intercept, less a constant."""
    return float((weights * y) @ (offset - logsumexp(offset, b=weights)))


def _fit_of_shares(offset: Floats, y: Floats, weights: Floats) -> float:
    """The quasi-binomial log-likelihood at its best intercept."""
    from scipy.optimize import brentq  # slow to import

    centred = offset - offset.min()
    level, reach = logit(np.average(y, weights=weights)), 2 * centred.max() + 1
    intercept = brentq(
        lambda b: weights @ (y - expit(b + centred)), level - reach, level + 1, disp=False
    )
    eta = intercept + centred
    return float(weights @ (y * log_expit(eta) + (1 - y) * log_expit(-eta)))
