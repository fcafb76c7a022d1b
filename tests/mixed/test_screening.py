"""Many rough fits at once, against one exact fit after another."""

import numpy as np
import pytest

from glmmtree.families import Outcome
from glmmtree.interface.family import read_family
from glmmtree.mixed.regression import fit_regression
from glmmtree.mixed.screening import screen

#: x is between 0 and 1. Under the first three links, some fits have a mean on its bound.
DRAWS = {
    "poisson(link='identity')": lambda rng, x: rng.poisson(4 * x**2),
    "binomial(link='log')": lambda rng, x: rng.binomial(1, np.minimum(0.3 + x, 1)),
    "inverse.gaussian": lambda rng, x: rng.wald(np.exp(3 * x), 5),
    "Gamma(link='identity')": lambda rng, x: rng.gamma(4, 0.02 + x),
    "binomial(link='cauchit')": lambda rng, x: rng.binomial(1, 0.2 + 0.6 * x),
    "beta(link='cauchit')": lambda rng, x: rng.beta(2 + 4 * x, 3),
}


@pytest.mark.parametrize("name", DRAWS)
@np.errstate(all="ignore")
def test_each_least_misfit_lies_between_its_bound_and_its_estimate(name):
    rng, family, n = np.random.default_rng(1), read_family(name), 200
    x = rng.random(n)
    outcome = Outcome(DRAWS[name](rng, x).astype(float), rng.integers(1, 3, n) * 1.0, np.ones(n))
    basis, offset = np.array([np.ones(n), 2 * x - 1]), np.zeros(n)
    model, whole = fit_regression(family, basis, outcome, offset)
    sets = [rng.choice(n, size, replace=False) for size in range(40, n, 20)]
    found = screen(model, sets, whole.coef)
    least = [
        fit_regression(family, basis[:, rows], outcome.take(rows), offset[rows])[1].misfit
        for rows in sets
    ]
    assert (found.bound < least).all()
    np.testing.assert_allclose(found.bound, least, rtol=1e-4)
    np.testing.assert_allclose(found.misfit, least, rtol=1e-5)
