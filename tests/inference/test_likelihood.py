import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from tests.kinds import confirmed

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


@pytest.mark.parametrize(("seed", "origin"), [(10, 0), (5, 0), (14, 2)])
@pytest.mark.slow
def test_intervals_at_and_near_a_singular_fit_end_where_the_dense_profile_does(seed, origin):
    rng, z = np.random.default_rng(seed), np.vander(np.arange(5) - origin, 2, increasing=True)
    y = rng.normal(size=(20, 1)) * (1 - 0.4 * np.arange(5)) + rng.normal(size=(20, 5))
    data = pd.DataFrame({"id": np.arange(100) // 5, "time": np.tile(z[:, 1], 20), "y": y.ravel()})
    fit = g.lmer("y ~ time + (time | id)", data, REML=False)
    residuals = y - z @ np.linalg.lstsq(z, y.mean(axis=0), -1)[0]
    ranges = [(0, None), (0, None), (-1, 1), (0.1, None)]

    def rise(others, j, value):
        a, b, rho, sigma = np.insert(others, j, value)
        v = z @ [[a * a, rho * a * b], [rho * a * b, b * b]] @ z.T + sigma**2 * np.eye(5)
        squares = np.sum(residuals.T * np.linalg.solve(v, residuals.T))
        return 20 * np.linalg.slogdet(2 * np.pi * v)[1] + squares + 2 * fit.loglik

    for j, ends in enumerate(fit.varcorr(0.95)[["lower", "upper"]].to_numpy()):
        for end, edge in zip(ends, ranges[j], strict=True):
            starts = np.delete([[1, 0.3, -0.8, 1], [0.1, 0.5, 0, 1]], j, axis=1)
            bounds = ranges[:j] + ranges[j + 1 :]
            least = min(minimize(rise, x, (j, end), bounds=bounds).fun for x in starts)
            assert least < 3.85 if end == edge else least == pytest.approx(3.8415, abs=0.01)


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
    assert_allclose(g.anova(line, confirmed(tree, thin))["p_value"], factor["p_value"], 1e-4)
    assert g.anova(tree, tree.update(". ~ . | (1 + time | id) | ."))["df"][1] == 2


def test_models_with_one_formula_are_told_apart_by_their_residuals(models):
    line = models["line"]
    serial = line.update(correlation="ar1(time | id)")
    labels = g.anova(line, serial, serial.update(variance="time"))["formula"]
    assert labels[1] == f"{labels[0]}, correlation ar1(time | id)"
    assert labels[2] == f"{labels[1]}, variance by time"


@pytest.fixture(scope="module")
def conditions():
    """Simulated: three conditions within subjects, twice each, and two arms between them."""
    rng, row = np.random.default_rng(0), np.arange(240)
    data = pd.DataFrame({"id": row // 6, "f": np.array(list("pqr"))[row % 3], "time": row % 6})
    data["y"] = rng.normal(size=40)[row // 6] * 2 + rng.normal(size=240)
    data = data.assign(arm=data["id"] % 2, first=(row % 6 == 0) * 1, x=rng.normal(size=240))
    return data.assign(event=(data["y"] > 0) * 1, count=rng.poisson(np.exp(data["y"] / 3)))


@pytest.mark.parametrize(
    ("small", "large", "nested"),
    [
        ("(1 | id/f)", "(f | id)", True),
        ("(1 | id:f)", "(0 + f | id)", True),
        ("(1 | id/f)", "(1 | id) + (x | id:f)", True),
        ("(1 | id/f)", "(time + x | id)", False),
        ("(1 | id)", "(x | id:f)", False),
        ("(time | id)", "(1 | id) + (0 + time | id) + (0 + x | id) + (1 | f)", False),
        ("(1 | id)", "(0 + arm | id) + (0 + I(1 - arm) | id)", True),
        # Only a negative variance of the second term would do.
        ("(0 + I(1 - arm) | id)", "(1 | id) + (0 + arm | id)", False),
    ],
)
def test_random_parts_are_nested_if_their_covariances_are(conditions, small, large, nested):
    fits = [g.lmer(f"y ~ f + {random}", conditions) for random in (small, large)]
    statistic = 2 * (fits[1].loglik - fits[0].loglik) if nested else np.nan
    assert_allclose(g.anova(*fits)["statistic"][1], statistic, atol=1e-6)


def test_a_random_effect_of_one_row_is_a_residual_variance(conditions):
    small = g.lmer("y ~ 1 + (1 | id) + (0 + first | id)", conditions)
    large = g.lmer("y ~ 1 + (1 | id)", conditions, variance="time")
    assert g.anova(small, large)["p_value"].notna()[1]


@pytest.mark.parametrize(
    ("random", "points", "common"), [("1", (1, 9), 9), ("1", (1, 0), 1), ("x", (9, 1), 1)]
)
def test_models_are_compared_at_one_quadrature(conditions, random, points, common):
    formulas = "event ~ 1 + (1 | id)", f"event ~ x + ({random} | id)"
    fits = [g.glmer(f, conditions, nAGQ=n) for f, n in zip(formulas, points, strict=True)]
    with pytest.warns(GLMMTreeWarning, match=f"compared at nAGQ={common}"):
        table = g.anova(*fits)
    assert_allclose(table["loglik"], [fit.update(nAGQ=common).loglik for fit in fits])
    assert set(table["method"]) == {f"ML, nAGQ={common}"}


@pytest.mark.parametrize(
    ("change", "shown"),
    [
        ({"zero_inflation": True}, "zero_inflation=True"),
        ({"family": "negbin"}, "negbin"),
        ({"family": "poisson(link='sqrt')"}, "sqrt"),
        ({"offset": "arm"}, "offset='arm'"),
        ({"offset": np.ones(240)}, "offset=array 2"),
    ],
)
def test_the_table_shows_the_arguments_that_differ(conditions, change, shown):
    fit = g.glmer("count ~ 1 + (1 | id)", conditions, family="poisson", offset=np.zeros(240))
    labels = g.anova(fit, fit.update(**change))["formula"]
    assert shown in labels[1] and shown not in labels[0]
