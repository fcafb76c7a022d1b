"""The null distribution of a self-normalised score statistic, maximised over the cuts tried."""

import numpy as np
from scipy.special import betaincc, betaln, ndtr

from glmmtree.arrays import Floats


def _beta(x: Floats, k: Floats, n: Floats) -> tuple[Floats, Floats]:
    """The log density and log tail at x of n·Beta(k/2, (n - k)/2), which tends to χ²_k."""
    a, b, share = k / 2, (n - k) / 2, np.clip(x / n, 1e-300, 1 - 1e-6)
    density = (a - 1) * np.log(share) + (b - 1) * np.log1p(-share) - betaln(a, b) - np.log(n)
    tail = betaincc(a, b, share)
    far = density + np.log(n * (1 - share) / b)
    # With unequal units the statistic can pass its nominal bound n; p then keeps falling.
    beyond = np.maximum(x - n, 0) / 2
    return density - beyond, np.where(tail > 1e-290, np.log(tail + 1e-300), far) - beyond


def log_p_single(x: Floats, k: Floats, n: Floats) -> Floats:
    """Log p of one statistic on k degrees of freedom, normalised by a covariance on n."""
    return _beta(x, k, n)[1]


def log_p_maximum(x: Floats, k: Floats, n: Floats, steps: Floats) -> Floats:
    """Log p of the largest of a row of such statistics; x, k and n are (m,).

    `steps`, (m, cuts), are the distances d between neighbouring cuts on the logit scale, padded
    with zeros. The expected number of upward crossings of x is f(x)(x - k + 1) Σ d ν(z), with
    Siegmund's (1985) correction ν for a process that is seen only at the cuts.
    """
    tail = _beta(x, k, n)[1]
    # The formula is for the tail; below its peak, the peak's value stands in.
    high = np.maximum(x, np.minimum(k + np.sqrt(2 * k), (k + n) / 2))
    half = np.sqrt(steps * ((high - k) / np.maximum(1 - high / n, 0.05))[:, None]) / 2 + 1e-8
    below = ndtr(half)
    overshoot = (below - 0.5) / (half * (half * below + np.exp(-half * half / 2) / 2.50662827))
    rate = (high - k + 1) * (steps * overshoot).sum(axis=1)
    crossings = _beta(high, k, n)[0] + np.log(rate + 1e-300)
    either = -np.expm1(np.log1p(-np.minimum(np.exp(tail), 1 - 1e-16)) - np.exp(crossings))
    return np.where(either > 1e-8, np.log(either + 1e-300), np.logaddexp(tail, crossings))
