"""The arrays under a forest, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from glmmtree import lmertree
from glmmtree.fit import contents
from glmmtree.models.forest import members as trees
from glmmtree.models.trend import ridge as trend
from glmmtree.models.trend.basis import ForestBasis, tabulate
from glmmtree.models.trend.trials import quantiles
from glmmtree.models.trend.working import Study

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def study_of(random, data, variables="a + b"):
    data = data.assign(rater=np.arange(len(data)) % 7, w=1 + np.arange(len(data)) % 3)
    fit = lmertree(
        f"y ~ time | {random} | {variables}", data, weights="w", maxdepth=1, missing="keep"
    )
    problem = contents(fit).training.problem
    basis = ForestBasis.of(problem.local, problem.shared, problem.variables, bend=True)
    return Study.of(problem, basis, problem.subjects, 1.0).with_variances(None)


def grow_trees(study, count, limits):
    zero = np.zeros(study.problem.n)
    return trees.Nursery(study.linearised(), zero).grow(
        zero, count, limits, np.random.default_rng(0)
    )


def covariance(study):
    total = np.diag(1 / study.problem.outcome.weights)
    for factor, root in zip(study.factors, study.roots, strict=True):
        z = root.T @ factor.values
        total += (z.T @ z) * (factor.codes == factor.codes[:, None])
    return total * study.scale


def test_products_are_those_under_the_dense_covariance(small):
    study = study_of("(1 | id) + (1 | rater)", small.eval("y = y + (index % 7) / 3"))
    columns = np.vstack([study.regressors, study.problem.outcome.y])
    expected = columns @ np.linalg.solve(covariance(study), columns.T)
    assert_allclose(study.linearised().gram(study.regressors), expected, atol=1e-8)


def test_penalties_maximise_the_posterior(small):
    study = study_of("id", small)
    ridge = trend._Ridge(trend._terms(study.basis, [0, 1], False), 100, 1.0)
    i, j, a = ridge.columns
    design = (study.features[i] * study.features[j])[:, study.cell] * study.regressors[a]
    gram, y, noise = study.linearised().gram(design), study.problem.outcome.y, covariance(study)
    coef = ridge.fit(gram[:-1, :-1], gram[:-1, -1], 40)

    def prior(theta):
        return design.T * ridge._unit**2 * np.exp(theta @ ridge._members)

    def deviance(theta):
        total = noise + prior(theta) @ design
        penalty = ridge._precision @ (theta - ridge._mean) ** 2
        return np.linalg.slogdet(total)[1] + y @ np.linalg.solve(total, y) + penalty

    best = minimize(deviance, ridge._theta + 0.1, jac="3-point", options={"gtol": 1e-3}).x
    assert_allclose(ridge._theta, best, atol=0.01)
    expected = prior(best).T @ np.linalg.solve(noise + prior(best) @ design, y)
    assert_allclose(coef, expected, atol=1e-3)


def test_unshrunk_leaves_are_generalized_least_squares(small, monkeypatch):
    monkeypatch.setattr(trees, "_PRIOR_CELLS", 1e-9)
    study = study_of("id", small)
    (grown,) = grow_trees(study, 1, trees.Limits(40, 2))
    leaf, _ = grown.tree.route(study.problem.variables.values.__getitem__, study.problem.n)
    assert np.bincount(leaf).min() >= 40 and leaf.max() >= 2
    for own, values in enumerate(grown.values.sum(axis=0).T):
        x = study.regressors[list(study.basis.varying)] * (leaf == own)
        solved = np.linalg.solve(covariance(study), x.T).T
        expected = np.linalg.solve(solved @ x.T, solved @ study.problem.outcome.y)
        assert_allclose(values, expected, atol=1e-5)
    assert len(grow_trees(study, 1, trees.Limits(121, 2))[0].tree.nodes) == 1


@pytest.mark.parametrize("has_gaps", [False, True])
def test_remembered_tests_give_the_trees_of_fresh_ones(small, monkeypatch, has_gaps):
    data = small.assign(a=small["a"].mask(has_gaps & (small["id"] % 7 == 0)))
    study, limits = study_of("id", data, "a + b + d + arm"), trees.Limits(20, 3)
    remembered = grow_trees(study, 6, limits)
    monkeypatch.setattr(trees, "_MOST_VARIABLES", 1)
    assert len({grown.tree for grown in remembered}) > 1
    for ours, fresh in zip(remembered, grow_trees(study, 6, limits), strict=True):
        assert ours.tree == fresh.tree
        assert_allclose(ours.values, fresh.values, atol=1e-12)


def test_a_tree_that_stops_when_weak_keeps_its_clear_splits_at_the_top(small):
    steps = small.eval("y = y + 9 * (a > 0)")
    study = study_of("id", steps, "a")
    full, short = (grow_trees(study, 1, trees.Limits(12, 1, stop))[0] for stop in (False, True))
    assert short.tree.splits[0] == full.tree.splits[0]
    assert 2 < len(short.tree.leaves) < len(full.tree.leaves)


@pytest.mark.parametrize(("n_levels", "ordered"), [(0, False), (5, False), (5, True), (2, False)])
def test_functions_are_centred_and_an_unknown_level_is_average(n_levels, ordered):
    rng = np.random.default_rng(0)
    x = rng.integers(n_levels, size=300) * 1.0 if n_levels else rng.lognormal(size=300)
    x[::9] = np.nan
    table = tabulate(x, n_levels, ordered)
    assert_allclose(table(x).mean(axis=1), 0, atol=1e-12)
    assert table(x).std(axis=1).min() > 0
    assert not n_levels or not table(np.array([-1.0]))[1:].any()


def test_counted_values_are_tabulated_as_repeated_ones():
    rng = np.random.default_rng(0)
    x, counts = np.append(rng.lognormal(size=80), np.nan), rng.integers(1, 9, 81)
    ascending, shares = np.sort(x[:80]), np.linspace(0, 1, 31)
    expected = np.quantile(ascending.repeat(counts[:80]), shares)
    assert_allclose(quantiles(ascending, counts[:80], shares), expected)
    assert_allclose(tabulate(x, counts=counts)(x), tabulate(x.repeat(counts))(x), atol=1e-10)
