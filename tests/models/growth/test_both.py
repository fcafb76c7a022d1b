from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, cross_validate, longcart, semtree

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
FORMULA = "y ~ time | id | u1 + u2 + u3"
every_method = pytest.mark.parametrize(
    "tree", [semtree, partial(semtree, method="lrt"), longcart], ids=["score", "lrt", "longcart"]
)


@pytest.mark.parametrize("name", ["semtree", "longcart"])
def test_continuous_time_matches_lme4(gappy, reference, name):
    want = reference["lmer"][name]
    if name == "semtree":
        fit = semtree("y ~ age | (1 + age | id) | u1", gappy, residual="common", maxdepth=1)
    else:
        fit = longcart("y ~ age | id | u1", gappy, maxdepth=1)
    assert_allclose(fit.coef().loc[1], want["fixed"], atol=1e-5)
    assert_allclose(fit.se().loc[1], want["se"], rtol=1e-4)
    assert_allclose(fit.varcorr()["vcov"], want["variances"], rtol=1e-4)
    assert_allclose(fit.fitted().iloc[:20], want["fitted"], atol=1e-4)
    assert_allclose(fit.ranef(True)["id"]["var(Intercept)"].iloc[:10], want["conditional"], 1e-4)
    assert fit.loglik == pytest.approx(want["loglik"], abs=1e-5)


@every_method
def test_each_leaf_is_the_model_of_its_own_subjects(growth, tree):
    data = growth.round({"u2": 0, "u3": 0}).sample(frac=1, random_state=0)
    fit = tree(FORMULA, data)
    assert fit.splits()["variable"].tolist() == ["u1", "u2", "u3"]
    parts = {node: tree(FORMULA, data.query(r), maxdepth=1) for node, r in fit.rules().items()}
    for node, part in parts.items():
        own = fit.varcorr().set_index("node").loc[node, "vcov"]
        assert_allclose(own, part.varcorr()["vcov"])
        assert_allclose(fit.fitted().loc[part.fitted().index], part.fitted())
        share = own.iloc[0] / (own.iloc[0] + own.iloc[1:].mean())
        assert fit.summary().leaves.loc[node, "icc"] == pytest.approx(share)
    assert fit.loglik == pytest.approx(sum(part.loglik for part in parts.values()))
    assert fit.df == 3 + sum(part.df for part in parts.values())
    assert fit.sigma**2 * fit.nobs == pytest.approx(
        sum(part.sigma**2 * part.nobs for part in parts.values())
    )
    assert_allclose(fit.predict(data), fit.fitted())


@every_method
def test_units_and_offsets_do_not_change_the_tree(growth, tree):
    growth = growth[growth["id"] <= 60]
    fit = tree(FORMULA, growth, maxdepth=2)
    moved = growth.assign(y=1e9 + 1e4 * (growth["y"] + growth["u8"]), o=1e4 * growth["u8"])
    other = tree(FORMULA, moved, maxdepth=2, offset="o")
    assert_allclose(other.sctest(1)["statistic"], fit.sctest(1)["statistic"], rtol=1e-5)
    assert_allclose(other.varcorr()["vcov"], fit.varcorr()["vcov"] * 1e8, rtol=1e-5)


@pytest.mark.parametrize("tree", [semtree, longcart])
def test_controls(growth, tree):
    assert len(tree(FORMULA, growth, minsize=100).coef()) == 2
    assert len(tree(FORMULA, growth, alpha=1e-200).coef()) == 1
    assert tree(FORMULA, growth, mtry=1, maxdepth=2).sctest(1)["p_value"].count() == 1
    p = [
        tree(FORMULA, growth, maxdepth=2, bonferroni=b).sctest(1).iloc[0, 1] for b in (False, True)
    ]
    assert p[1] > 2.9 * p[0]
    pruned = tree("y ~ time | id | u1 + u5", growth, alpha=1, maxdepth=3, prune="BIC")
    assert pruned.splits()["variable"].tolist() == ["u1"]


@every_method
def test_a_factor_with_too_many_levels_for_an_exact_search(growth, tree):
    data = growth.assign(g=growth["u1"].astype(str) + (growth["id"] % 10).astype(str))
    with pytest.warns(GLMMTreeWarning, match="heuristic"):
        fit = tree("y ~ time | id | g", data, maxdepth=2, alpha=1)
    assert fit.splits().loc[1, "left_levels"] == [f"a{j}" for j in range(10)]


@pytest.mark.parametrize("tree", [semtree, longcart])
def test_refit_and_resampling(growth, tree):
    fit = tree(FORMULA, growth)
    assert_allclose(fit.refit(growth).varcorr()["vcov"], fit.varcorr()["vcov"])
    one = growth.query(fit.rules()[6])["id"].iloc[0]
    with pytest.warns(GLMMTreeWarning) as caught:
        scant = fit.refit(growth[(growth["u1"] == "a") | (growth["id"] == one)])
    assert any("empty in node 7" in str(w.message) for w in caught)
    assert "too little data for the model in node 6" in str(scant.summary())
    assert scant.coef().isna().all(axis=1).tolist() == [False, False, True, True]
    assert scant.predict(re_form="~0").isna().sum() == 5
    with pytest.raises(GLMMTreeError, match="lmertree"):
        fit.refit(growth.assign(u2=growth["u2"] + growth["time"]))
    with pytest.raises(GLMMTreeError, match="weights"):
        fit.refit(growth, weights=np.arange(1, 1251))
    assert "mse" in str(cross_validate(fit, folds=2, random_state=0)).lower()


@pytest.mark.parametrize(
    ("tree", "formula", "options", "message"),
    [
        (semtree, "y ~ time | id | u1 + age", {}, "vary within 'id': 'age'.*lmertree"),
        (longcart, "y ~ time | id | age", {}, "vary within 'id': 'age'.*lmertree"),
        (semtree, "y ~ time | u2 + (1 | id) | u1", {}, "global fixed effects 'u2'.*lmertree"),
        (longcart, "y ~ time | (1 | id) + (1 | time) | u1", {}, "one grouping factor.*lmertree"),
        (longcart, "y ~ time | (1 + time | id) | u1", {}, "no other random effect"),
        (semtree, "y ~ age | id | u1", {}, 'residual="common"'),
        (semtree, "y ~ time + u1 | id | u2", {}, 'one column.*residual="common"'),
        (semtree, "y ~ late | id | u1", {}, 'have several.*residual="common"'),
        (
            semtree,
            "y ~ late | (1 + late | id) + (0 + I(2 * late) | id) | u1",
            {"residual": "common"},
            "not identified",
        ),
        (semtree, FORMULA, {"method": "marginal"}, "'score', 'lrt'"),
        (semtree, FORMULA, {"method": "lrt", "trim": 0.2}, "trim"),
        (semtree, FORMULA, {"weights": "u2"}, "no argument 'weights'"),
        (longcart, FORMULA, {"vcov": "info"}, "no argument 'vcov'"),
        (longcart, FORMULA, {"minsize": 1}, "2 or more"),
    ],
)
def test_what_cannot_be_fitted_is_refused(gappy, tree, formula, options, message):
    with pytest.raises(GLMMTreeError, match=message):
        tree(formula, gappy.assign(late=(gappy["time"] > 2) * 1), **options)
