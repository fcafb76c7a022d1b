"""The linear engine against dense textbook formulas and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from glmmtree import GLMMTreeError, glmer, lmer, lmertree
from glmmtree.mixed import elimination, system
from tests.reference.stored import panel

pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")


def small_panel(seed, sd_intercept=1.0, sd_slope=0.3):
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(14), rng.integers(2, 7, 14))
    time = rng.uniform(0, 4, len(subject))
    effects = rng.normal(size=(2, 14))[:, subject]
    y = sd_intercept * effects[0] + (1 + sd_slope * effects[1]) * time + rng.normal(size=len(time))
    return pd.DataFrame({"id": subject, "time": time, "y": y, "w": rng.uniform(0.5, 2, len(y))})


def dense_loglik(data, covariance, reml):
    """Profiled over β and σ², for the covariance of intercept and slope relative to σ²."""
    x, y = np.column_stack([np.ones(len(data)), data["time"]]), data["y"].to_numpy()
    same = np.equal.outer(*[data["id"].to_numpy()] * 2)
    v = np.diag(1 / data["w"]) + same * (x @ covariance @ x.T)
    information = x.T @ np.linalg.solve(v, x)
    r = y - x @ np.linalg.solve(information, x.T @ np.linalg.solve(v, y))
    df = len(y) - 2 * reml
    log_dets = np.linalg.slogdet(v)[1] + reml * np.linalg.slogdet(information)[1]
    return -(log_dets + df * (1 + np.log(2 * np.pi * r @ np.linalg.solve(v, r) / df))) / 2


@settings(max_examples=10)
@given(
    st.integers(0, 10**6), st.sampled_from([0, 0.3, 20]), st.sampled_from([0, 0.4]), st.booleans()
)
def test_the_optimum_is_the_dense_likelihoods(seed, sd_intercept, sd_slope, reml):
    data = small_panel(seed, sd_intercept, sd_slope)
    fit = lmer("y ~ time + (time | id)", data, weights="w", REML=reml)
    a, b, ab, residual = fit.varcorr()["vcov"]
    assert fit.converged
    assert fit.loglik == pytest.approx(
        dense_loglik(data, np.array([[a, ab], [ab, b]]) / residual, reml)
    )

    def deviance(theta):
        root = np.array([[theta[0], 0], theta[1:]])
        return -dense_loglik(data, root @ root.T, reml)

    assert fit.loglik > -minimize(deviance, [1, 0, 0.5]).fun - 1e-5


def test_statsmodels_agrees(growth):
    theirs = smf.mixedlm("y ~ time * u1", growth, groups="id").fit()
    fit = lmer("y ~ time * u1 + (1 | id)", growth)
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-5)
    assert_allclose(fit.coef(), theirs.fe_params[fit.coef().index], rtol=1e-5)


def test_a_variance_of_zero_is_exactly_zero_and_reported():
    data = pd.DataFrame({"id": np.repeat(np.arange(10), 4), "y": np.tile([1.0, 2, 4, 7], 10)})
    with pytest.warns(match="singular"):
        fit = lmer("y ~ 1 + (1 | id)", data)
    assert fit.singular
    assert fit.varcorr()["vcov"].tolist() == [0, pytest.approx(data["y"].var())]


def test_an_exact_fit_is_an_error(growth):
    with pytest.raises(GLMMTreeError, match="exactly"):
        lmer("u2 ~ time + (1 | id)", growth)


@pytest.mark.parametrize(
    "fit",
    [
        lambda d: lmertree("y ~ time | x + (time | id) | dose + age", d, ranefstart=True),
        lambda d: lmer("y ~ time + site + (time | school/id) + (1 | rater)", d, weights="w"),
        lambda d: lmer("y ~ time + (1 | g/school/id)", d.assign(g=d["school"] // 3), REML=False),
        lambda d: glmer("count ~ time + (1 | school/id) + (1 | rater)", d, family="poisson"),
        lambda d: glmer("count ~ time + (time | school/id)", d, family="poisson", nAGQ=0),
    ],
)
def test_the_sparse_and_nested_routes_agree_with_the_dense_one(fit, monkeypatch):
    expected = fit(panel())
    for name in ("_DENSE_FACTOR", "_DENSE_ENTRIES", "_DENSE_COLUMNS"):
        monkeypatch.setattr(system, name, 0)
    monkeypatch.setattr(elimination, "_CHUNK", 3000)
    got = fit(panel())
    assert got.loglik == pytest.approx(expected.loglik, abs=1e-7)
    assert_allclose(got.se(), expected.se(), rtol=1e-4)
    for name, effects in expected.ranef(cond_var=True).items():
        assert_allclose(got.ranef(cond_var=True)[name], effects, atol=1e-5)
