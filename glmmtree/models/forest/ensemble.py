"""A grown forest, and its predictions."""

from dataclasses import dataclass

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.models.forest.members import Grown
from glmmtree.models.trend.basis import ForestBasis
from glmmtree.models.trend.ridge import Trend
from glmmtree.models.trend.working import distinct
from glmmtree.partition.sample import batches

#: Each round deals the units into this many folds, and makes a bag of all but each fold.
FOLDS = 3
_AT_ONCE = 20_000  # cells, to bound the memory that their features take


@dataclass(frozen=True)
class Bag:
    """A trend and some trees, which add up. They saw all but the units `left_out`."""

    left_out: Ints
    trend: Trend
    trees: tuple[Grown, ...]

    def lacks(self, units: Ints) -> Bools:
        """Whether each unit was left out, or is negative and so new."""
        return np.isin(units, self.left_out) | (units < 0)

    def coefficients(self, basis: ForestBasis, values: Floats, features: Floats) -> Floats:
        """β, (a, n), for the variables' `values`, (m, n), and their φ."""
        total = self.trend.coefficients(features, basis.n_regressors)
        for grown in self.trees:
            leaf, _ = grown.tree.route(lambda j: values[j], values.shape[1])
            total[list(basis.varying)] += grown.values.take(leaf, axis=1)
        return total


@dataclass(frozen=True)
class Ensemble:
    """The mean of some bags."""

    basis: ForestBasis
    bags: tuple[Bag, ...]

    def coefficients(self, values: Floats, units: Ints | None = None) -> Floats:
        """β, (a, n), for the variables' `values`, (m, n).

        Given the `units`, (n,), of training rows, each row gets the bags that did not see it.
        A negative unit is a new one, which none saw.
        """
        first, cell = distinct(values if units is None else np.vstack([units, values]))
        total, votes = np.zeros((self.basis.n_regressors, len(first))), np.zeros(len(first))
        for part in batches(len(first), 1, _AT_ONCE):
            cells = np.arange(len(first))[part]
            own = values.take(first[part], axis=1)
            features = self.basis.features(own)
            for bag in self.bags:
                asked = slice(None) if units is None else bag.lacks(units[first[part]])
                total[:, cells[asked]] += bag.coefficients(
                    self.basis, own[:, asked], features[:, asked]
                )
                votes[cells[asked]] += 1
        return (total / votes).take(cell, axis=1)

    def predictor(self, local: Floats, shared: Floats, coefficients: Floats) -> Floats:
        """η without offset and random effects, (n,), from the model's columns and β, (a, n)."""
        eta: Floats = np.einsum("an,an->n", self.basis.regressors(local, shared), coefficients)
        return eta
