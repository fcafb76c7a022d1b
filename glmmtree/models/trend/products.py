"""A trend's design D, whose columns φᵢ(u)φⱼ(u)ψₐ(x) are a function of the cell times a ψ."""

import numpy as np

from glmmtree.arrays import Floats, Ints, group_sums, is_constant_within
from glmmtree.models.trend.working import Study, Working

_FEWEST_ROWS = 2  # in the average cell, below which sums by cell save nothing


class TrendDesign:
    """The `columns` (i, j, a), (3, p), on a study's rows. The first are the ψ themselves.

    It keeps φᵢφⱼ, (p, cells), where it can work by cell, and otherwise D, (p, n).
    """

    def __init__(self, study: Study, columns: Ints) -> None:
        self._study = study
        i, j, self._regressor = columns
        self._values: Floats = study.features[i] * study.features[j]
        self._is_by_cell = study.problem.n >= _FEWEST_ROWS * study.n_cells and all(
            is_constant_within(study.cell, f.codes, f.n_levels) for f in study.factors
        )
        if not self._is_by_cell:
            self._values = self._values.take(study.cell, axis=1)
            for row, a in zip(self._values, self._regressor, strict=True):
                row *= study.regressors[a]

    def times(self, coef: Floats) -> Floats:
        """η, (n,), from the coefficients, (p,)."""
        if not self._is_by_cell:
            return coef @ self._values
        loadings = np.zeros((len(self._study.regressors), len(coef)))
        loadings[self._regressor, np.arange(len(coef))] = coef
        return self._study.predictor(loadings @ self._values)

    def gram(self, working: Working) -> Floats:
        """The products under V⁻¹ of the columns and z, which comes last."""
        return self._gram_by_cell(working) if self._is_by_cell else working.gram(self._values)

    def _gram_by_cell(self, working: Working) -> Floats:
        """Where no group has rows in two cells, V is block diagonal by cell.

        The product of f(u)ψₐ and g(u)ψₑ is then Σ f·g·ψₐ'V⁻¹ψₑ over the cells, and D is never
        formed. With five visits a subject, the trend takes about a third less time.
        """
        study, p = self._study, len(self._regressor)
        count = len(study.regressors)
        plain, plain_at = np.vstack([study.regressors, working.z]), np.append(np.arange(count), p)
        weighted = working.precision_times(plain)
        gram = np.empty((p + 1, p + 1))
        gram[np.ix_(plain_at, plain_at)] = plain @ weighted.T
        varying, blocks = self._regressor[count:], []
        for a in np.unique(varying):
            at = count + np.flatnonzero(varying == a)
            products = self._values[at]
            blocks.append((a, at, products))
            sums = group_sums(weighted * study.regressors[a], study.cell, study.n_cells)
            parts = [(plain_at, sums)]
            parts += [(other_at, other * sums[e]) for e, other_at, other in blocks]
            for other_at, other in parts:
                block = products @ other.T
                gram[np.ix_(at, other_at)] = block
                gram[np.ix_(other_at, at)] = block.T
        return gram
