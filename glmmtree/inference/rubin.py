"""Rubin's (1987) rules, with the degrees of freedom of Barnard and Rubin (1999)."""

from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Floats


class Combined(NamedTuple):
    """For r quantities, (r,) each. `fmi` is the fraction of missing information."""

    estimate: Floats
    se: Floats
    df: Floats
    fmi: Floats


def combine(estimates: Floats, errors: Floats, complete_df: Floats) -> Combined:
    """From the `estimates` and their standard `errors` in m completed data sets, (m, r).

    `complete_df`, (r,), would be the degrees of freedom had nothing been missing, and may be
    infinite.
    """
    m = len(estimates)
    with np.errstate(divide="ignore", invalid="ignore"):
        between = (1 + 1 / m) * estimates.var(axis=0, ddof=1)
        total = (errors**2).mean(axis=0) + between
        share = np.where(total == 0, 0, between / total)  # λ
        observed_df = (1 - 2 / (complete_df + 3)) * complete_df * (1 - share)
        df = 1 / (share**2 / (m - 1) + 1 / observed_df)
    fmi = share + (1 - share) * 2 / (df + 3)
    return Combined(estimates.mean(axis=0), np.sqrt(total), df, fmi)
