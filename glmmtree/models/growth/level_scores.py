"""What the tests of both growth-model trees share."""

import numpy as np

from glmmtree.arrays import Floats, group_sums, renumber
from glmmtree.partition.pvalues import log_chi2
from glmmtree.partition.sample import Sample


def between_levels(white: Floats, sample: Sample, variable: int) -> tuple[float, float]:
    """Σ S'J⁻¹S / n over a variable's levels, and its log p; `white` is (nJ)^(-1/2)s, (k, n)."""
    codes, present = renumber(sample.codes(variable), sample.variables.n_levels[variable])
    sums = group_sums(white, codes, len(present))
    statistic = (sums * sums / np.bincount(codes)).sum() * len(codes)
    return float(statistic), float(log_chi2(statistic, len(white) * (len(present) - 1)))
