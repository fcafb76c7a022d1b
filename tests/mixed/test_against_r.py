"""The engines against lme4 and glmmTMB, on simulated data."""

import pytest
from numpy.testing import assert_allclose

import glmmtree
from tests.reference.stored import R_VALUES, describe, panel

pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")


@pytest.mark.parametrize("case", R_VALUES["lme4"], ids=describe)
def test_lme4(case):
    fit = getattr(glmmtree, case["fun"])(case["formula"], panel(), **dict(case["args"]))
    assert fit.converged
    assert fit.df == case["df"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert_allclose(fit.coef(), case["coef"], atol=1e-4)
    assert_allclose(fit.se(), case["se"], rtol=1e-3)
    assert_allclose(fit.varcorr()["vcov"], case["variances"], atol=1e-4)
    effects = fit.ranef(cond_var=True)[case["group"]].rename(index=str).loc[case["levels"]]
    assert_allclose(effects["Intercept"], case["modes"], atol=1e-4)
    assert_allclose(effects["var(Intercept)"], case["cond_var"], atol=1e-4)
    assert_allclose(fit.fitted().head(6), case["fitted"], atol=2e-4)
    assert_allclose(fit.residuals("pearson").head(6), case["pearson"], atol=5e-4)
    assert_allclose(fit.residuals("deviance").head(6), case["deviance"], atol=5e-4)


@pytest.mark.parametrize("case", R_VALUES["glmmTMB"], ids=describe)
def test_glmmtmb(case):
    if case["REML"]:
        fit = glmmtree.betamertree("share ~ time + x | id | age", panel(), maxdepth=1)
    else:
        fit = glmmtree.glmer(case["formula"], panel(), **case["args"])
    assert fit.converged
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert_allclose(fit.coef().to_numpy().ravel(), case["coef"], rtol=1e-3)
    assert_allclose(fit.se().to_numpy().ravel(), case["se"], rtol=1e-2)
    assert fit.sigma == pytest.approx(case["sigma"], rel=1e-3)
    assert fit.varcorr()["vcov"][0] == pytest.approx(case["variance"], rel=1e-3)
