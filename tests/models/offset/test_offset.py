"""The paper's alternation, for every family and every way to start it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from glmmtree import betamertree, glmer, glmertree, glmtree, lmer, lmertree, lmtree
from glmmtree.mixed import modes, regression

DRAWS = {
    "binomial": lambda rng, eta: rng.binomial(1, expit(3 * eta)),
    "binomial(link='probit')": lambda rng, eta: rng.binomial(1, stats.norm.cdf(2 * eta)),
    "binomial(link='cloglog')": lambda rng, eta: rng.binomial(1, -np.expm1(-np.exp(2 * eta - 0.5))),
    "poisson": lambda rng, eta: rng.poisson(np.exp(eta + 1)),
    "negbin": lambda rng, eta: rng.negative_binomial(3, 3 / (3 + np.exp(eta + 1.5))),
    "Gamma(link='log')": lambda rng, eta: rng.gamma(4, np.exp(eta) / 4),
    "Gamma": lambda rng, eta: rng.gamma(20, 1 / (eta + 2.5) / 20),
    "inverse.gaussian(link='log')": lambda rng, eta: rng.wald(np.exp(eta), 8),
    "inverse.gaussian": lambda rng, eta: rng.wald((eta + 2.5) ** -0.5, 60),
    "gaussian(link='log')": lambda rng, eta: rng.normal(np.exp(eta + 1), 0.7),
    "beta": lambda rng, eta: rng.beta(15 * expit(eta), 15 * expit(-eta)),
}


@pytest.mark.parametrize("method", ["offset", "marginal"])
@pytest.mark.parametrize("family", DRAWS)
def test_a_planted_subgroup_is_recovered(family, method):
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame({"site": rng.integers(20, size=n), "x": rng.uniform(-1, 1, n)})
    data = data.assign(u=rng.integers(10, size=n), noise=rng.normal(size=n))
    eta = np.where(data["u"] <= 3, -0.7, 0.7) * data["x"] + rng.normal(0, 0.3, 20)[data["site"]]
    data["y"], formula = DRAWS[family](rng, eta), "y ~ x | site | noise + u"
    if family == "beta":
        fit = betamertree(formula, data, method=method, alpha=0.01)
    else:
        fit = glmertree(formula, data, family=family, method=method, alpha=0.01)
    assert fit.converged
    assert fit.rules().tolist() == ["u <= 3", "u > 3"]
    assert np.sign(fit.coef()["x"]).tolist() == [-1, 1]


@pytest.mark.filterwarnings("ignore:The algorithm did not converge")
@pytest.mark.parametrize(
    ("start", "model", "re_form"),
    [(True, "1", None), ("full", "time", "~0"), ("array", "time", None)],
)
def test_ranefstart_is_the_first_offset(growth, start, model, re_form):
    first = lmer(f"y ~ {model} + (1 | id)", growth)
    working = first.predict() - (first.predict(re_form=re_form) if re_form else 0)
    start = working.to_numpy() if start == "array" else start
    fit = lmertree("y ~ time | id | u1 + u2 + u3", growth, ranefstart=start, maxit=1)
    expected = lmtree("y ~ time | u1 + u2 + u3", growth, offset=working)
    assert_allclose(fit.sctest(1), expected.sctest(1), rtol=1e-5)


def test_the_estimates_are_the_mixed_models_on_the_leaves(trial):
    fit = lmertree("depression ~ treatment | age + (1 | clinic) | duration + anxiety", trial)
    data = trial.assign(leaf=fit.predict(type="node").astype("category"))
    same = lmer("depression ~ 0 + leaf / treatment + age + (1 | clinic)", data)
    assert fit.loglik == pytest.approx(same.loglik)
    assert fit.df == same.df + len(fit.splits()) == fit.update(dfsplit=False).df + len(fit.splits())
    assert fit.se("global")["age"] == pytest.approx(same.se()["age"], rel=1e-5)
    assert_allclose(fit.fitted(), same.fitted(), atol=1e-5)


def test_a_global_effect_that_the_leaves_explain_is_aliased(growth):
    with pytest.warns(match="global 'u1\\[T.b\\]'"):
        fit = lmertree("y ~ time | u1 + (1 | id) | u1", growth, cluster="id")
    assert_allclose(
        fit.coef(), lmertree("y ~ time | id | u1", growth, cluster="id").coef(), rtol=1e-5
    )


def test_verbose_prints_each_iteration(growth, capsys):
    fit = lmertree("y ~ time | id | u1", growth, cluster="id", verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert lines[-1] == f"Iteration {len(lines)}: 2 leaves, log-likelihood {fit.loglik:.4f}"
    assert len(lines) == fit.iterations


def test_a_regressor_that_predicts_perfectly_is_reported(trial):
    data = trial.assign(recovered=trial["recovered"] | (trial["age"] > 60), old=trial["age"] > 60)
    with pytest.warns(match="separation"):
        assert glmer("recovered ~ old + (1 | clinic)", data).coef().abs().max() < 100
    with pytest.warns(match="separation by the global effects"):
        glmertree("recovered ~ treatment | old + (1 | clinic) | duration", data)


@pytest.mark.filterwarnings("ignore:The estimation did not converge")
def test_a_node_that_does_not_converge_is_named(trial, monkeypatch):
    monkeypatch.setattr(regression, "_MAX_ITERATIONS", 1)
    with pytest.warns(match="could not run in node 1.*did not converge"):
        assert not glmtree("recovered ~ treatment | age", trial, family="binomial").converged


def test_modes_that_do_not_converge_are_reported(trial, monkeypatch):
    monkeypatch.setattr(modes, "_TOLERANCE", 0)
    monkeypatch.setattr(modes, "_MAX_ITERATIONS", 3)
    with pytest.warns(match="estimation did not converge"):
        assert not glmer("recovered ~ treatment + (1 | clinic)", trial).converged
