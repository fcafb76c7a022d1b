"""Response distributions."""

from glmmtree.mixed.families.base import LINKS, Derivatives, Family
from glmmtree.mixed.families.inflated import ZERO_INFLATED, ZeroInflated
from glmmtree.mixed.families.ordinal import Ordinal
from glmmtree.mixed.families.standard import (
    Beta,
    Binomial,
    Gamma,
    Gaussian,
    InverseGaussian,
    NegativeBinomial,
    Poisson,
)

__all__ = [
    "FAMILIES",
    "LINEAR",
    "LINKS",
    "ZERO_INFLATED",
    "Beta",
    "Derivatives",
    "Family",
    "Gamma",
    "Gaussian",
    "InverseGaussian",
    "NegativeBinomial",
    "Ordinal",
    "Poisson",
    "ZeroInflated",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        Gaussian,
        Binomial,
        Poisson,
        NegativeBinomial,
        Gamma,
        InverseGaussian,
        Beta,
        Ordinal,
    )
}
LINEAR = Gaussian("identity")
