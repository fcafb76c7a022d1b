import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from glmmtree import GLMMTreeError, glmtree, lmer, lmertree, lmtree

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.parametrize("linear", [True, False])
def test_leaves_match_statsmodels(trial, linear):
    if linear:
        fit = lmtree("depression ~ treatment | anxiety + duration", trial)
    else:
        fit = glmtree("recovered ~ treatment | anxiety + duration", trial, family="binomial")
    assert len(fit.rules()) > 1
    for node, rule in fit.rules().items():
        rows = trial.query(rule)
        if linear:
            peer = smf.ols("depression ~ treatment", rows).fit()
        else:
            peer = smf.glm("recovered ~ treatment", rows, family=sm.families.Binomial()).fit()
            assert_allclose(fit.residuals()[rows.index], peer.resid_deviance, atol=1e-6)
            assert_allclose(fit.residuals("pearson")[rows.index], peer.resid_pearson, atol=1e-6)
        assert_allclose(fit.vcov().loc[node, node], peer.cov_params(), rtol=1e-4)
        assert_allclose(fit.confint(0.9).loc[node], peer.conf_int(0.1), atol=1e-4)


def test_vcov_joins_leaves_and_global_effects(growth):
    fit = lmertree("y ~ time | u4 + (1 | id) | u1", growth, cluster="id")
    model = lmer("y ~ 0 + u1 + u1:time + u4 + (1 | id)", growth)
    names = ["u1[a]", "u1[a]:time", "u1[b]", "u1[b]:time", "u4"]
    assert_allclose(fit.vcov(), model.vcov().loc[names, names], atol=1e-7)
    t = stats.t.ppf(0.975, fit.tidy()["df"].iloc[-1])
    margin = t * fit.se("global")["u4"] * np.array([-1, 1])
    assert_allclose(fit.confint().loc["global", "u4"], fit.coef("global")["u4"] + margin, 1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.confint(95), "such as 0.95"),
        (lambda fit: fit.summary(level="high"), "such as 0.95"),
        (lambda fit: fit.sctest(0), "numbered 1 to 7"),
        (lambda fit: fit.coef("leaves"), "'tree', 'global'"),
        (lambda fit: fit.residuals("raw"), "'pearson'"),
        (lambda fit: fit.update(max_depth=2), "maxdepth"),
    ],
)
def test_bad_arguments(tree, call, message):
    with pytest.raises(GLMMTreeError, match=message):
        call(tree)


def test_update_is_a_new_call_with_the_other_arguments_kept(growth):
    weights = 1 + growth["id"].to_numpy() % 2
    fit = lmtree("y ~ time | u1 + u2", growth, cluster="id", weights=weights, minsplit=50)
    direct = lmtree("y ~ time | u1 + u3", growth, cluster="id", weights=weights, minsize=200)
    assert fit.update(". ~ . | . - u2 + u3", minsize=200).coef().equals(direct.coef())
    assert fit.update(data=growth.head(500), weights=None).nobs == 500
