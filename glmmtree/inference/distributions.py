"""Student's and Fisher's distributions, with degrees of freedom that may be infinite."""

import numpy as np
from scipy.special import betaincinv, chdtrc, chdtri, fdtrc, fdtri, ndtr, ndtri, stdtr

from glmmtree.arrays import Floats

_MANY = 1e8  # degrees of freedom that count as infinite


def t_quantile(df: Floats, level: float) -> Floats:
    """The t with P(|T| ≤ t) = level. Older SciPy's own quantile has only eight correct digits."""
    nu = np.minimum(df, _MANY)
    odds = betaincinv(0.5, nu / 2, level) / betaincinv(nu / 2, 0.5, 1 - level)
    t: Floats = np.where(df >= _MANY, ndtri((1 + level) / 2), np.sqrt(nu * odds))
    return t


def t_tail(df: Floats, t: Floats) -> Floats:
    """P(|T| > |t|)."""
    below: Floats = np.where(df >= _MANY, ndtr(-abs(t)), stdtr(np.minimum(df, _MANY), -abs(t)))
    return 2 * below


def f_quantile(df1: int, df: float, level: float) -> float:
    """The f with P(F ≤ f) = level."""
    return float(chdtri(df1, 1 - level) / df1 if df >= _MANY else fdtri(df1, df, level))


def f_tail(df1: int, df: float, f: float) -> float:
    """P(F > f)."""
    return float(chdtrc(df1, df1 * f) if df >= _MANY else fdtrc(df1, df, f))


def holm(p: Floats) -> Floats:
    """Holm's (1979) adjusted p-values. A NaN is no test."""
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = p.copy()
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted
