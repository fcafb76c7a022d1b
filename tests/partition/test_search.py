"""The cut search against refitting both children at every cut."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from glmmtree import glmtree, lmtree
from glmmtree.families import Outcome
from glmmtree.interface.family import read_family
from glmmtree.mixed.regression import fit_regression
from glmmtree.partition import search
from glmmtree.partition.linear_node import LinearNode

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
ONE_SPLIT = {"alpha": 1, "maxdepth": 2, "minsize": 15}


def make(seed, kind, n=90, effect=0.5):
    rng = np.random.default_rng(seed)
    codes = rng.integers(6, size=n)
    u = {
        "numeric": rng.normal(size=n).round(2),
        "ordered": pd.Categorical(codes, ordered=True),
        "unordered": pd.Categorical(codes),
    }[kind]
    data = pd.DataFrame({"u": u, "x": rng.normal(size=n), "w": rng.uniform(0.5, 2, n)})
    return rng, data, 0.4 * data["x"] + effect * (np.asarray(u) % 2 > 0.5)


def candidates(u):
    levels = np.unique(np.asarray(u))
    if isinstance(u.dtype, pd.CategoricalDtype) and not u.cat.ordered:
        lefts = [c for size in range(1, len(levels)) for c in combinations(levels[:-1], size)]
    else:
        lefts = [levels[:i] for i in range(1, len(levels))]
    masks = [u.isin(left).to_numpy() for left in lefts]
    return [left for left in masks if 15 <= left.sum() <= len(u) - 15]


def assert_best(fit, data, loss):
    def total(left):
        return loss(data[left]) + loss(data[~left])

    found = (fit.predict(type="node") == 2).to_numpy()
    assert total(found) == pytest.approx(min(map(total, candidates(data["u"]))), abs=1e-6)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(["numeric", "ordered", "unordered"]))
def test_least_squares(seed, kind):
    rng, data, eta = make(seed, kind)
    # The rare regressor is constant in many children.
    data = data.assign(y=rng.normal(eta), rare=np.arange(len(data)) < 3)

    def rss(part):
        x = (
            np.column_stack([np.ones(len(part)), part["x"], part["rare"]])
            * part[["w"]].to_numpy() ** 0.5
        )
        y = (part["y"] * part["w"] ** 0.5).to_numpy()
        return ((y - x @ np.linalg.lstsq(x, y, rcond=None)[0]) ** 2).sum()

    assert_best(
        lmtree("y ~ x + rare | u", data, weights="w", caseweights=False, **ONE_SPLIT), data, rss
    )


DRAWS = {
    "binomial": lambda rng, eta: rng.binomial(1, expit(eta - 1.5)),
    "binomial(link='probit')": lambda rng, eta: rng.binomial(1, expit(2 * eta)),
    "binomial(link='cloglog')": lambda rng, eta: rng.binomial(1, expit(eta)),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta - 1)),
    "Gamma": lambda rng, eta: rng.gamma(3, np.exp(eta)),
    "inverse.gaussian(link='log')": lambda rng, eta: rng.wald(np.exp(eta), 4),
    "gaussian(link='log')": lambda rng, eta: rng.normal(np.exp(eta + 1)),
    "Gamma(link='identity')": lambda rng, eta: rng.gamma(3, np.exp(eta)),
    "poisson(link='identity')": lambda rng, eta: rng.poisson(np.exp(2 * eta - 1)),
    "beta": lambda rng, eta: rng.beta(8 * expit(eta), 8 * expit(-eta)),
}


@pytest.mark.parametrize("kind", ["numeric", "unordered"])
@pytest.mark.parametrize("family", DRAWS)
@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from([0, 1.5]))
def test_bounds_never_drop_the_best_likelihood(family, kind, seed, effect):
    rng, data, eta = make(seed, kind, effect=effect)
    data["y"], chosen = DRAWS[family](rng, eta), read_family(family)

    def deviance(part):
        ones = np.ones(len(part))
        outcome = Outcome(part["y"].to_numpy(float), ones, ones)
        with np.errstate(all="ignore"):
            _, solution = fit_regression(chosen, np.array([ones, part["x"]]), outcome, 0 * ones)
        return chosen.profile(solution.misfit, len(part))

    assert_best(glmtree("y ~ x | u", data, family=family, **ONE_SPLIT), data, deviance)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_hold_where_regressors_are_aliased_in_a_child(seed):
    rng, n = np.random.default_rng(seed), 300
    u, x, ones = rng.integers(20, size=n), rng.normal(size=n), np.ones(n)
    arm = np.where((u < 3) | (u > 16), 1, rng.integers(2, size=n))
    data = pd.DataFrame({"u": u, "x": x, "arm": arm, "y": rng.binomial(1, expit((u > 9) * x / 2))})

    def deviance(part):
        columns = np.array([ones, x, arm, x * arm])[:, part.index]
        outcome = Outcome(data["y"].to_numpy(float), ones, ones).take(part.index)
        with np.errstate(all="ignore"):
            return fit_regression(read_family("binomial"), columns, outcome, 0 * outcome.y)[
                1
            ].misfit

    assert_best(glmtree("y ~ x * arm | u", data, family="binomial", **ONE_SPLIT), data, deviance)


def test_the_likelihood_is_statsmodels():
    rng, data, eta = make(1, "numeric")
    data["y"] = rng.poisson(np.exp(eta))

    def deviance(part):
        return -2 * sm.GLM(part["y"], sm.add_constant(part["x"]), sm.families.Poisson()).fit().llf

    assert_best(glmtree("y ~ x | u", data, family="poisson", **ONE_SPLIT), data, deviance)


def test_batches_of_cuts_give_the_same_tree(services, monkeypatch):
    formula = "improvement ~ impact | age + referral"
    expected = lmtree(formula, services).rules()
    monkeypatch.setattr(search, "_BUDGET", 30)
    assert lmtree(formula, services).rules().equals(expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_heuristic_for_many_levels_finds_the_exact_cut_here(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    level, x = rng.integers(12, size=600), rng.normal(size=600)
    y = rng.normal(rng.normal(size=12)[level] + rng.normal(size=12)[level] * x)
    data = {"y": y, "x": x, "u": pd.Categorical(level)}
    expected = lmtree("y ~ x | u", data, maxdepth=2).rules()
    monkeypatch.setattr(LinearNode, "exact_levels", 5)
    with pytest.warns(match="heuristic"):
        assert lmtree("y ~ x | u", data, maxdepth=2).rules().equals(expected)
