"""Tests of a variable with gaps, which may go to either side of a cut.

`Variables.filled` offers such a variable twice: with its gaps highest, and as a twin with them
lowest. A test runs on both, and the two results are folded into one.
"""

from math import atanh, isnan, log, log1p, sqrt, tanh

import numpy as np
from scipy.special import ndtr

from glmmtree.arrays import Bools, Floats
from glmmtree.partition.pvalues import log_p_any
from glmmtree.partition.sample import Sample


def with_twins(chosen: Bools, sample: Sample) -> Bools:
    """The `chosen` variables, (m,), and the twins of those that have gaps in this sample."""
    twins = sample.variables.twins
    if not twins:
        return chosen
    return np.append(chosen, [chosen[j] and j in sample.gaps for j in twins])


def fold(statistic: Floats, log_p: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """Each variable's better result, with its p-value raised for the choice between the two.

    Moving a share g of the cases across a cut near the middle changes the logit of the left share
    by d = 4 artanh g, which leaves the statistics the correlation exp(-d/2). If one is as far out
    as z, the other stays below it with probability 2Φ(z √tanh(d/4)) - 1, from the tail of the
    bivariate normal. So the pair counts as 2Φ(z√g) tests: one for few gaps, two for many.
    """
    twins = sample.variables.twins
    for j, twin in twins.items():
        both = not isnan(log_p[j] + log_p[twin])
        if log_p[twin] < log_p[j] or isnan(log_p[j]):
            statistic[j], log_p[j] = statistic[twin], log_p[twin]
        if both and log_p[j] < 0:
            count = 2 * ndtr(sqrt(-2 * log_p[j] * sample.gaps[j]))
            log_p[j] = log_p_any(log_p[j], count)
    m = len(log_p) - len(twins)
    return statistic[:m], log_p[:m]


def trimming(share: float, gaps: float) -> float:
    """The even trimming under which a supLM statistic has the distribution of one with gaps.

    No cut is tried among the gaps, and the distribution depends only on the range of the cuts
    on the logit scale.
    """
    if gaps <= share:
        return share
    span = log1p(-gaps) - log(gaps) + 2 * atanh(1 - 2 * share)
    return (1 - tanh(max(span, 0) / 4)) / 2
