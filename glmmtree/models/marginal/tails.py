"""The null distribution of a self-normalised score statistic, maximised over the cuts tried.

At one cut it is n·Beta(k/2, (n - k)/2), whose tail drops to 0 at n. But n is an estimate, and with
unequal or correlated units no real bound, so that drop is no evidence: χ²_k's tail is the least p.
"""

import numpy as np
from scipy.special import betainc, betaln, gammaln, ndtr

from glmmtree.arrays import Floats
from glmmtree.partition.pvalues import log_chi2

_LOG_DECIDED = np.log(1e-5)  # a smaller p hardly decides whether to split, only on which variable
_LEAST_ROOM = 0.05  # for 1 - x/n, which would reach 0 at the nominal bound
_ADDITIVE = 1e-8  # chances below this simply add up


def _log_density(x: Floats, k: Floats, n: Floats) -> Floats:
    """At x, of n·Beta(k/2, (n - k)/2), which tends to χ²_k."""
    a, b, share = k / 2, (n - k) / 2, _share(x, n)
    density: Floats = (a - 1) * np.log(share) + (b - 1) * np.log1p(-share) - betaln(a, b)
    return density - np.log(n) - _beyond(x, n)


def _share(x: Floats, n: Floats) -> Floats:
    return np.minimum(x / n + 1e-300, 1 - 1e-6)


def _beyond(x: Floats, n: Floats) -> Floats:
    """With unequal units a statistic can pass its nominal bound n; p then keeps falling."""
    return np.maximum(x - n, 0) / 2


def _log_beta_tail(x: Floats, k: Floats, n: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        log_p: Floats = np.log(betainc((n - k) / 2, k / 2, 1 - _share(x, n)))
    return log_p - _beyond(x, n)


def _log_rate(x: Floats, k: Floats, room: Floats | float, steps: Floats) -> Floats:
    """Log of (x - k + 1) Σ d ν(z), with z² = d(x - k)/room."""
    half = np.sqrt(steps * ((x - k) / room)[:, None]) / 2 + 1e-8
    below = ndtr(half)
    density = np.exp(-half * half / 2) / (2 * np.pi) ** 0.5
    overshoot = (below - 0.5) / (half * (half * below + density))  # ν(z), with z = 2·half
    log_rate: Floats = np.log((x - k + 1) * (steps * overshoot).sum(axis=1) + 1e-300)
    return log_rate


def log_p_single(x: Floats, k: Floats, n: Floats) -> Floats:
    """Log p of one statistic on k degrees of freedom, normalised by a covariance on n."""
    return np.maximum(_log_beta_tail(x, k, n), log_chi2(x, k))


def log_p_maximum(x: Floats, k: Floats, n: Floats, steps: Floats) -> Floats:
    """Log p of the largest of a row of such statistics; x, k and n are (m,).

    `steps`, (m, cuts), are the distances d between neighbouring cuts on the logit scale, padded
    with zeros. The expected number of upward crossings of x is f(x)(x - k + 1) Σ d ν(z), with
    Siegmund's (1985) correction ν for a process that is seen only at the cuts.
    """
    tail = _log_beta_tail(x, k, n)
    # The formula is for the tail; below its peak, the peak's value stands in.
    high = np.maximum(x, np.minimum(k + np.sqrt(2 * k), (k + n) / 2))
    room = np.maximum(1 - high / n, _LEAST_ROOM)
    crossings = _log_density(high, k, n) + _log_rate(high, k, room, steps)
    either = -np.expm1(np.log1p(-np.minimum(np.exp(tail), 1 - 1e-16)) - np.exp(crossings))
    log_p = np.where(either > _ADDITIVE, np.log(either + 1e-300), np.logaddexp(tail, crossings))
    return np.maximum(log_p, _least_log_p(x, k, steps))


def _least_log_p(x: Floats, k: Floats, steps: Floats) -> Floats:
    """χ²'s tail at one cut, which far out gives way to that of χ²'s maximum over the cuts.

    With the one cut alone, a variable of many cuts would pay nothing for them, and be chosen over
    one of few. The change comes at half the tail's pace, so that p keeps falling as x grows.
    """
    least = log_chi2(x, k)
    far = least < _LOG_DECIDED
    if far.any():
        x, k, one = x[far], k[far], least[far]
        density = (k / 2 - 1) * np.log(x / 2) - x / 2 - gammaln(k / 2) - np.log(2)
        many = np.logaddexp(one, density + _log_rate(x, k, 1.0, steps[far]))
        least[far] = np.minimum(many, (one + _LOG_DECIDED) / 2)
    return least
