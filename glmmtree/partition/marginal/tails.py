"""The null distribution of a self-normalised score statistic, maximised over the cuts tried."""

import numpy as np
from scipy.special import betainc, betaln, ndtr

from glmmtree.arrays import Floats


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


def log_p_single(x: Floats, k: Floats, n: Floats) -> Floats:
    """Log p of one statistic on k degrees of freedom, normalised by a covariance on n."""
    share = _share(x, n)
    tail = betainc((n - k) / 2, k / 2, 1 - share)
    log_p: Floats = np.log(tail + 1e-300) - _beyond(x, n)
    if not np.count_nonzero(tail < 1e-290):
        return log_p
    far = _log_density(x, k, n) + np.log(2 * n * (1 - share) / (n - k))
    return np.where(tail < 1e-290, far, log_p)


def log_p_maximum(x: Floats, k: Floats, n: Floats, steps: Floats) -> Floats:
    """Log p of the largest of a row of such statistics; x, k and n are (m,).

    `steps`, (m, cuts), are the distances d between neighbouring cuts on the logit scale, padded
    with zeros. The expected number of upward crossings of x is f(x)(x - k + 1) Σ d ν(z), with
    Siegmund's (1985) correction ν for a process that is seen only at the cuts.
    """
    tail = log_p_single(x, k, n)
    # The formula is for the tail; below its peak, the peak's value stands in.
    high = np.maximum(x, np.minimum(k + np.sqrt(2 * k), (k + n) / 2))
    half = np.sqrt(steps * ((high - k) / np.maximum(1 - high / n, 0.05))[:, None]) / 2 + 1e-8
    below = ndtr(half)
    overshoot = (below - 0.5) / (
        half * (half * below + np.exp(-half * half / 2) / (2 * np.pi) ** 0.5)
    )
    rate = (high - k + 1) * (steps * overshoot).sum(axis=1)
    crossings = _log_density(high, k, n) + np.log(rate + 1e-300)
    either = -np.expm1(np.log1p(-np.minimum(np.exp(tail), 1 - 1e-16)) - np.exp(crossings))
    log_p: Floats = np.logaddexp(tail, crossings)
    return np.where(either > 1e-8, np.log(either + 1e-300), log_p)
