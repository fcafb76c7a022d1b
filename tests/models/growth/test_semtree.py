import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from glmmtree import GLMMTreeWarning, lmertree, lmtree, semtree
from glmmtree.models.growth import sem

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.parametrize("effects", ["0", "1", "1 + time"])
def test_missing_occasions_match_lavaan(gappy, reference, effects):
    want = reference["lavaan"][effects]
    fit = semtree(f"y ~ time | ({effects} | id) | u1", gappy, maxdepth=1)
    assert_allclose([*fit.coef().loc[1], *fit.varcorr()["vcov"]], want["estimates"], atol=2e-4)
    assert_allclose(fit.se().loc[1], want["se"], rtol=1e-4)
    assert fit.loglik == pytest.approx(want["loglik"], abs=1e-5)
    assert fit.df == len(want["estimates"])
    modes = fit.ranef()["id"].loc[gappy["id"].unique()[:10]]
    assert_allclose(modes, np.array(want["modes"])[:, : modes.shape[1]], atol=1e-4)
    statistic = fit.update(maxdepth=2).sctest(1).loc["u1", "statistic"]
    assert statistic == pytest.approx(want["u1"], rel=1e-4)


def test_a_common_residual_without_random_effects_is_least_squares(gappy):
    fit = semtree("y ~ age | (0 | id) | u1", gappy, residual="common")
    plain = lmtree("y ~ age | u1", gappy)
    assert_allclose(fit.coef(), plain.coef())
    assert fit.loglik == pytest.approx(plain.loglik)


@pytest.mark.parametrize("method", ["score", "lrt"])
@pytest.mark.parametrize("residual", ["occasion", "common"])
def test_subgroups_that_differ_only_in_slope_variance_are_found(method, residual):
    rng, n = np.random.default_rng(1), 300
    people = pd.DataFrame({"id": range(n), "u": rng.integers(20, size=n)})
    people["noise"] = rng.integers(20, size=n)
    # Each subgroup's random effects have a mean of exactly 0.
    effects = pd.DataFrame(rng.normal(size=(n, 2)))
    effects -= effects.groupby(people["u"] > 9).transform("mean")
    people["a"], people["b"] = effects[0], effects[1] * np.where(people["u"] > 9, 1.5, 0.3)
    data = people.merge(pd.DataFrame({"time": range(5)}), how="cross")
    data["y"] = data.eval("2 + a + (1 + b) * time") + rng.normal(size=len(data))
    formula = "y ~ time | (1 + time | id) | noise + u"
    fit = semtree(formula, data, method=method, residual=residual)
    assert fit.rules().tolist() == ["u <= 9", "u > 9"]
    slopes = fit.varcorr().query("var1 == 'time'").set_index("node")["sdcor"]
    assert_allclose(slopes.loc[[2, 3]], [0.3, 1.5], rtol=0.25)
    assert lmertree(formula, data, cluster="id").splits().empty


@pytest.mark.parametrize(("time", "residual"), [("time", "occasion"), ("age", "common")])
def test_ratios_match_refitting_every_cut(gappy, time, residual):
    data = gappy.assign(x=(gappy["u2"] / 4).round(), g=(gappy["id"] % 3).astype("category"))
    formula = f"y ~ {time} | (1 + {time} | id) | x + g"

    def loglik(rows):
        return semtree(formula, rows, residual=residual, maxdepth=1).loglik

    whole = loglik(data)

    def ratios(sides):
        sides = [s for s in sides if min(data["id"][s].nunique(), data["id"][~s].nunique()) >= 20]
        return [2 * (loglik(data[s]) + loglik(data[~s]) - whole) for s in sides]

    numeric = ratios(data["x"] <= cut for cut in data["x"].unique())
    levels = ratios(data["g"] == level for level in range(3))
    largest = np.array([max(numeric), max(levels)])
    fit = semtree(formula, data, method="lrt", residual=residual, minsize=20, maxdepth=2)
    assert_allclose(fit.sctest(1)["statistic"], largest, atol=1e-4)
    p = chi2.sf(largest, 10 if residual == "occasion" else 6)
    assert_allclose(fit.sctest(1)["p_value"], 1 - (1 - p) ** len(numeric + levels), rtol=1e-3)


@pytest.mark.parametrize(("time", "residual"), [("time", "occasion"), ("age", "common")])
def test_ratios_do_not_depend_on_which_children_climb_together(gappy, time, residual, monkeypatch):
    def statistics():
        formula, data = f"y ~ {time} | (1 + {time} | id) | u1 + u2 + u3", gappy[gappy["id"] <= 50]
        return semtree(formula, data, method="lrt", residual=residual, maxdepth=2).sctest(1)

    together = statistics()
    monkeypatch.setattr(sem, "_BUDGET", 1)
    assert_allclose(statistics(), together, rtol=1e-6)


@pytest.mark.parametrize(("time", "residual"), [("time", "occasion"), ("age", "common")])
def test_the_numeric_score_test_is_the_best_two_group_test(gappy, time, residual):
    data = gappy[gappy["id"] <= 40]
    rank = data.groupby("id")["u2"].first().rank()
    cuts = {f"c{j}": data["id"].map(rank <= j) for j in range(6, 35)}
    formula = f"y ~ {time} | (1 | id) | "
    options = {"residual": residual, "maxdepth": 2, "alpha": 1}
    groups = semtree(formula + " + ".join(cuts), data.assign(**cuts), **options).sctest(1)
    fit = semtree(formula + "u2", data, **options)
    assert fit.sctest(1).loc["u2", "statistic"] == pytest.approx(groups["statistic"].max())
    best = groups["statistic"].loc["c10":"c30"].idxmax()
    assert (fit.predict(type="node") == 2).tolist() == cuts[best].tolist()


def test_the_score_test_counts_every_variable_supplied(growth):
    fit = semtree("y ~ time | id | g + flat", growth.assign(g=growth["u5"] > 0, flat=1))
    statistic, p = fit.sctest(1).loc["g"]
    assert p == pytest.approx(1 - chi2.cdf(statistic, 8) ** 2)


def test_p_values_below_the_smallest_float_still_choose_the_variable():
    rng, n = np.random.default_rng(0), 4000
    people = pd.DataFrame({"id": range(n), "g": np.arange(n) % 2 == 0})
    people["near"] = people["g"] + rng.normal(0, 0.25, n)
    data = people.merge(pd.DataFrame({"time": range(3)}), how="cross")
    data["y"] = 20 * data["g"] + rng.normal(size=len(data))
    fit = semtree("y ~ time | id | near + g", data, maxdepth=2)
    assert fit.sctest(1)["p_value"].tolist() == [0, 0]
    assert fit.splits()["variable"].tolist() == ["g"]


@pytest.mark.parametrize("method", ["score", "lrt"])
@pytest.mark.parametrize(("n", "leaves"), [(20, 1), (21, 2)])
def test_a_node_needs_more_than_twenty_subjects(growth, method, n, leaves):
    fit = semtree("y ~ time | id | u2", growth[growth["id"] <= n], method=method, alpha=1)
    assert len(fit.coef()) == leaves
    assert fit.summary().leaves["subjects"].min() >= 10


def test_a_negative_variance_is_reported(growth):
    data = growth.assign(y=growth["y"] - 0.9 * growth.groupby("id")["y"].transform("mean"))
    with pytest.warns(GLMMTreeWarning, match="negative variance in node 1"):
        fit = semtree("y ~ time | id | u1", data, maxdepth=1)
    assert fit.varcorr().loc[0, "vcov"] < 0
    assert np.isnan(fit.varcorr().loc[0, "sdcor"])
    assert fit.converged
    assert "negative variance" in str(fit.summary())


def test_a_variable_without_a_usable_cut_is_reported(growth):
    data = growth.assign(y=growth["y"] * (growth["u1"] == "a"), g=growth["u2"] > 0)
    with pytest.warns(GLMMTreeWarning, match="'u1' could not be tested in node 1"):
        fit = semtree("y ~ time | id | u1 + g", data, method="lrt", maxdepth=2)
    assert fit.sctest(1)["p_value"].isna().tolist() == [True, False]


def test_occasions_are_labelled_by_time_whatever_the_basis(growth):
    plain = semtree("y ~ time + I(time^2) | id | u1", growth)
    curved = semtree("y ~ poly(time, 2) | id | u1", growth)
    tables = [f.varcorr().set_index(["node", "var1"])["vcov"].sort_index() for f in (plain, curved)]
    pd.testing.assert_series_equal(*tables, rtol=1e-5)
    assert tables[0].loc[2].index.tolist() == ["Intercept", *(f"time = {t}" for t in range(5))]
