import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.parametrize(
    ("name", "rows", "skipped"),
    [("slopes", [0, 2, 1, 3], 2), ("ml", [0, 1, 2], 3), ("binary", [0], [])],
)
def test_profile_intervals_are_lme4s(name, rows, skipped, models, r):
    """At the `skipped` ends, lme4's interpolation misses the χ² point; see the next test."""
    table = models[name].varcorr(0.95)
    found = np.delete(table[["lower", "upper"]].iloc[rows], skipped)
    assert_allclose(found, np.delete(r["profile"][name], skipped), 1e-3, 1e-3)
    assert table.drop(columns=["lower", "upper"]).equals(models[name].varcorr())


def test_at_a_correlations_bound_the_deviance_has_risen_by_chi_squared(models, thin):
    rho, t, same = (
        models["slopes"].varcorr(0.95)["lower"][2],
        thin["time"].values,
        thin["id"].values,
    )

    def deviance(x):
        random = x[0] ** 2 + rho * x[0] * x[1] * np.add.outer(t, t) + x[1] ** 2 * np.outer(t, t)
        root = np.linalg.cholesky(np.equal.outer(same, same) * random + x[2] ** 2 * np.eye(len(t)))
        white = solve_triangular(root, np.column_stack([t**0, t, thin["y"]]), lower=True)
        rss = np.linalg.lstsq(white[:, :2], white[:, 2], -1)[1][0]
        return rss + np.log(2 * np.pi * root.diagonal() ** 2).sum()

    rise = minimize(deviance, [1.3, 0.7, 2.2]).fun + 2 * models["slopes"].update(REML=False).loglik
    assert_allclose(rise, 3.8415, 1e-4)


def test_profiles_are_refused_where_leaves_have_their_own_variances(thin):
    with pytest.raises(GLMMTreeError, match="longcart fits each leaf on its own"):
        g.longcart("y ~ time | id | u1", thin).varcorr(0.95)


@pytest.mark.parametrize(
    ("method", "names"), [("ml", ["slopes", "curve", "line"]), ("reml", ["line", "slopes"])]
)
def test_likelihood_ratio_tests_are_lme4s(method, names, models, r):
    table = g.anova(*(models[name] for name in names))
    expected = np.array(r["anova"][method], float)
    assert_allclose(table[["parameters", "loglik", "aic", "bic", "p_value"]].T, expected, 1e-4)
    assert set(table["method"]) == {method.upper()}
    assert names[table["model"][0] - 1] == "line"


@pytest.mark.parametrize("formula", ["y ~ u4 + u5 + (1 | id)", "y ~ time + u4 + (1 | site)"])
def test_models_that_are_not_nested_get_no_test(formula, models, thin):
    with pytest.warns(GLMMTreeWarning, match="not a special case"):
        assert g.anova(models["line"], g.lmer(formula, thin))["p_value"].isna().all()


def test_other_rows_and_other_leaves_are_refused(models, thin):
    line, tree = models["line"], g.lmertree("y ~ time | id | u1", thin, alpha=0.9)
    for other, message in [
        (line.update(data=thin[1:]), "rows"),
        (line.update(weights="w"), "other rows, responses or weights"),
        (tree, "other leaves"),
        ("y ~ time", "two or more fitted models"),
    ]:
        with pytest.raises(GLMMTreeError, match=message):
            g.anova(line, other)
    factor = g.anova(line, line.update("y ~ time * u1 + (1 | id)"))
    assert_allclose(g.anova(line, tree.refit(thin))["p_value"], factor["p_value"], 1e-4)
    assert g.anova(tree, tree.update(". ~ . | (1 + time | id) | ."))["df"][1] == 2


def test_models_with_one_formula_are_told_apart_by_their_residuals(models):
    line = models["line"]
    serial = line.update(correlation="ar1(time | id)")
    labels = g.anova(line, serial, serial.update(variance="time"))["formula"]
    assert labels[1] == f"{labels[0]}, correlation ar1(time | id)"
    assert labels[2] == f"{labels[1]}, variance by time"
