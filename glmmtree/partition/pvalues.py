"""Log p-values of instability statistics, which do not underflow, and their adjustment."""

from functools import cache, lru_cache
from importlib.resources import files
from math import exp

import numpy as np
from scipy.special import chdtrc, chndtr, gammaln, ive

from glmmtree.arrays import Floats

_TABLE_K, _TABLE_ROWS = 40, 25
_TINY = 1e-290  # a p near the least float, below which it loses digits
_FRACTION_TERMS = 20
_LOG_SMALL = -20  # below this log p, 1 - (1 - p)^m is mp to eight digits
_LOG_FAR = -25  # below this log p, the quadrature of `log_max_at` has no digits left
_BONFERRONI_BELOW = 0.001  # as in partykit's output


def log_chi2(x: Floats, df: Floats | float) -> Floats:
    """Log P(χ²_df > x)."""
    p = chdtrc(df, x)
    underflows = p < _TINY if isinstance(p, float) else np.count_nonzero(p < _TINY)
    if not underflows:
        result: Floats = np.log(p)
        return result
    # Far out: Legendre's continued fraction (Abramowitz & Stegun, 1964, 6.5.31).
    a, z = np.divide(df, 2), np.maximum(x, np.add(df, 2)) / 2
    fraction = z
    for j in range(_FRACTION_TERMS, 0, -1):
        fraction = z + (j - a) / (1 + j / fraction)
    far = a * np.log(z) - z - gammaln(a) - np.log(fraction)
    either: Floats = np.where(p < _TINY, far, np.log(np.maximum(p, _TINY)))
    return either


@cache
def _hansen() -> Floats:
    """(b0, b1, df) for k = 1…40 and τ = 0.5, 0.49, 0.47, …, 0.01 (Hansen, 1997, JBES 15:60-67)."""
    text = files(__package__).joinpath("hansen_1997_suplm.csv").read_text().splitlines()
    table = np.loadtxt(text, delimiter=",", skiprows=1)[:, 2:].reshape(_TABLE_K, _TABLE_ROWS, 3)
    plain = [[[0, 1, k + 1]] for k in range(_TABLE_K)]
    return np.concatenate([plain, table], axis=1).transpose(0, 2, 1)[..., None].copy()


def log_sup_lm(x: Floats, k: int, tau: float) -> Floats:
    """Log p of the supLM statistic for k parameters, with a share τ trimmed at each end."""
    if k > _TABLE_K:
        return _estrella(x, k, tau)
    shift, scale, df, weights = _neighbours(k, tau)
    shifted = np.maximum(shift + scale * x, 0)
    p = weights.dot(chdtrc(df, shifted))
    if not np.count_nonzero(p < _TINY):
        result: Floats = np.log(p)
        return result
    near, far = log_chi2(shifted, df) + np.log(weights)[:, None]
    log_p: Floats = np.logaddexp(near, far)
    return log_p


@lru_cache(maxsize=1024)
def _neighbours(k: int, tau: float) -> tuple[Floats, Floats, Floats, Floats]:
    """b0, b1 and df, (2, 1), in the rows of the table between which τ lies, and their weights."""
    place = (0.5 - tau) / 0.01 if tau > 0.49 else 1 + (0.49 - max(tau, 0.01)) / 0.02
    row = min(max(int(place), 0), _TABLE_ROWS - 1)
    share = min(max(place - row, 1e-300), 1 - 1e-16)  # both weights must have a logarithm
    shift, scale, df = _hansen()[k - 1, :, row : row + 2]
    return shift, scale, df, np.array([1 - share, share])


def _estrella(x: Floats, k: int, tau: float) -> Floats:
    """Estrella (2003). The formula is for the tail: below its own peak, p is taken as 1."""
    log_lambda = 2 * np.log((1 - tau) / tau)
    safe = np.maximum(x, k + np.sqrt(2 * k))
    density = k / 2 * np.log(safe / 2) - safe / 2 - gammaln(k / 2)
    tail = density + np.log((1 - k / safe) * log_lambda + 2 / safe)
    return np.where(x < safe, 0, np.clip(tail, log_chi2(safe, k), 0))


def log_max_at(x: float, k: int, shares: Floats) -> float:
    """Log p of max ‖B(t)‖²/(t(1 - t)) over `shares`, for a k-dimensional Brownian bridge B.

    The lengths at the shares form a Markov chain with noncentral χ steps, so the chance of a
    first crossing at each one is a quadrature (the statistics of Merkle, Fan & Zeileis, 2014).
    """
    single = float(log_chi2(np.array(x), k))
    if len(shares) == 1 or x <= 0 or single < _LOG_FAR:
        # So far out the crossings are nearly disjoint, so their chances add up.
        return min(single + float(np.log(len(shares))), 0.0) if x > 0 else 0.0
    odds = shares / (1 - shares)
    correlations = np.sqrt(odds[:-1] / odds[1:])
    narrowest = np.sqrt(1 - correlations.max() ** 2)
    points, weights = np.polynomial.legendre.leggauss(int(np.clip(4 * x**0.5 / narrowest, 40, 300)))
    radius, weights = (points + 1) * x**0.5 / 2, weights * x**0.5 / 2
    log_chi = (k - 1) * np.log(radius) - radius**2 / 2 - (k / 2 - 1) * np.log(2) - gammaln(k / 2)
    mass, p = weights * np.exp(log_chi), np.exp(single)
    for rho in correlations:
        variance, centre = 1 - rho**2, rho * radius[:, None]
        p += mass @ (1 - chndtr(x / variance, k, centre[:, 0] ** 2 / variance))
        kernel = np.exp(-((radius - centre) ** 2) / (2 * variance)) * radius / variance
        kernel *= (radius / centre) ** (k / 2 - 1) * ive(k / 2 - 1, radius * centre / variance)
        mass = weights * (mass @ kernel)
    return float(np.log(min(p, 1)))


def log_p_any(log_p: float, count: float) -> float:
    """Log of 1 - (1 - p)^count: the chance that one of `count` independent tests is as far out."""
    if log_p < _LOG_SMALL:
        return float(log_p + np.log(count))
    return float(np.log(-np.expm1(count * np.log1p(-np.exp(log_p)))))


def adjust(log_p: Floats, n_tests: float) -> Floats:
    """Šidák's 1 - (1 - p)^m, or Bonferroni's mp for small p, as partykit reports them."""
    values = map(exp, log_p.tolist())  # for a handful of values, quicker than NumPy
    return np.array(
        [1 - (1 - p) ** n_tests if p > _BONFERRONI_BELOW else min(n_tests * p, 1) for p in values]
    )
