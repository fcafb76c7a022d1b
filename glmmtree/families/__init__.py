"""Response distributions. Each answers for itself, in one file; see `base.Family`."""

from glmmtree.families.base import FAMILIES, Derivatives, Family
from glmmtree.families.beta import Beta
from glmmtree.families.binomial import Binomial
from glmmtree.families.gamma import Gamma
from glmmtree.families.gaussian import Gaussian
from glmmtree.families.inflated import ZERO_INFLATED
from glmmtree.families.inverse_gaussian import InverseGaussian
from glmmtree.families.negative_binomial import NegativeBinomial
from glmmtree.families.ordinal import Ordinal
from glmmtree.families.outcome import Outcome
from glmmtree.families.poisson import Poisson

__all__ = [
    "FAMILIES",
    "LINEAR",
    "ZERO_INFLATED",
    "Beta",
    "Binomial",
    "Derivatives",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Ordinal",
    "Outcome",
    "Poisson",
]

LINEAR = Gaussian("identity")
