"""Resamples that lean on the fit, against fits to the same rows from nothing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmmtree import cross_validate, glmertree, lmertree
from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.fit import contents
from glmmtree.resampling.model import Model

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def both_ways(fit):
    record, training, _ = contents(fit)
    rows = np.flatnonzero(training.problem.subjects % 5)
    models = Model.near(record, training), Model(training.problem, record.settings)
    return [model.solve(rows, 1) for model in models]


@pytest.mark.parametrize("method", ["marginal", "offset"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_clear_subgroups_and_their_estimates_are_the_same(growth, family, method):
    data = growth if family == "gaussian" else growth.assign(y=growth["y"] > 0)
    near, full = both_ways(glmertree("y ~ time | id | u1 + u4", data, family=family, method=method))
    assert len(full.tree.leaves) > 1
    assert (near.leaf == full.leaf).all()
    errors = (near.estimates.fixed - full.estimates.fixed) / np.sqrt(full.estimates.vcov.diagonal())
    assert np.abs(errors).max() < 0.02


def test_global_effects_are_not_taken_from_the_fit(growth):
    near, full = both_ways(lmertree("y ~ time | u2 + (1 | id) | u2", growth, method="marginal"))
    assert near.iterations == full.iterations > 1
    assert_allclose(near.estimates.fixed, full.estimates.fixed)


def test_no_fold_leans_on_the_rows_that_score_it(growth, monkeypatch):
    seen, solve = [], Model.solve
    monkeypatch.setattr(Model, "solve", lambda m, *a: seen.append(m.settings.near) or solve(m, *a))
    cross_validate(lmertree("y ~ time | id | u1", growth, method="marginal"), folds=2)
    assert seen == [None, None]


@pytest.mark.parametrize("random", ["(1 + year | id)", "(1 + time || id)", "(1 | id) + (1 | u1)"])
def test_the_variances_carry_over_in_any_units(growth, random):
    data = growth.assign(y=1000 * growth["y"], year=2000 + growth["time"])
    record, training, _ = contents(lmertree(f"y ~ time | {random} | u4", data, maxdepth=1))
    model = MixedModel(training.problem, record.settings)
    own = model.fit(training.leaf, 1).roots
    for carried, root in zip(model.roots_of(record.estimates), own, strict=True):
        assert_allclose(carried @ carried.T, root @ root.T, atol=1e-6)
