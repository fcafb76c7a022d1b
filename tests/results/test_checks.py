"""The checks of a model, and quantile residuals. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import glmmtree as gt
from benchmarks.checks import RIGHT, WRONG, fit, make
from glmmtree.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def p_values(model, **options):
    return model.diagnose(**options).set_index("check")["p_value"]


def advice_on(model, check):
    return model.diagnose().set_index("check").loc[check, "advice"]


@pytest.mark.parametrize(
    ("fault", "check", "remedy"),
    [
        ("correlated", "serial correlation", {"correlation": "ar1(time | id)"}),
        ("growing-sd", "equal variances", {"variance": "time"}),
        ("overdispersed", "dispersion", {"family": "negbin"}),
        ("extra-zeros", "zeros", {"zero_inflation": True}),
        ("bend", "curvature", {"formula": "y ~ poly(time, 2) + (1 | id)"}),
    ],
)
def test_a_fault_is_found_and_its_advice_mends_it(fault, check, remedy):
    model = fit(WRONG[fault], make(WRONG[fault], 1))
    row = model.diagnose().set_index("check").loc[check]
    ((name, value),) = remedy.items()
    written = "poly(time, 2)" if name == "formula" else f"{name}={value!r}".replace("'", '"')
    assert row["p_value"] < 0.001 and written in row["advice"]
    assert (p_values(model.update(**remedy)) > 0.01).all()


@pytest.mark.parametrize(("least", "advised"), [(0.1, "log()"), (0, "sqrt()"), (-1, "adding")])
def test_the_advised_transform_can_be_taken(least, advised):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((400, 2)), columns=["a", "b"]).assign(u=rng.random(400))
    y = rng.gamma(4, np.exp(2 * data["a"] + 2 * data["b"]))
    table = gt.lmtree("y ~ a + b | u", data.assign(y=y - y.min() + least), maxdepth=1).diagnose()
    advice = table.set_index("check").loc["equal variances", "advice"]
    assert advised in advice
    assert ("log()" in advice) == (least > 0)
    assert advice in repr(table) and advice in table._repr_html_()


def test_no_advice_repeats_what_the_model_has():
    data = make(WRONG["correlated"], 1)
    formula = "y ~ poly(time, 2) + (1 + time | id)"
    assert advice_on(gt.lmer(formula, data), "serial correlation").endswith(
        'Add correlation="ar1(time | id)".'
    )
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((400, 3)), columns=["a", "b", "u"])
    data["y"] = rng.gamma(4, np.exp(2 * data["a"] + 2 * data["b"])) ** 2
    rooted = gt.lmtree("sqrt(y) ~ a + b | u", data, maxdepth=1)
    assert "Try another transform" in advice_on(rooted, "equal variances")


def test_the_checks_ignore_units_and_are_repeatable():
    data = make(RIGHT["ar1"], 2)
    table = fit(RIGHT["ar1"], data).diagnose()
    assert table["advice"].eq("").all() and len(table) == 3
    other = fit(RIGHT["ar1"], data.assign(y=1e4 * data["y"] + 5, time=30 * data["time"] + 100))
    pd.testing.assert_frame_equal(other.diagnose(), table, rtol=0.01)


def test_without_random_effects_equal_variances_is_breusch_and_pagan_s_test():
    from statsmodels.stats.diagnostic import het_breuschpagan

    data = make(WRONG["growing-sd"], 3)
    model = gt.lmtree("y ~ time | u", data, maxdepth=1)
    columns = np.column_stack([np.ones(len(data)), data["time"]])
    expected = het_breuschpagan(model.residuals(), columns, robust=False)[0]
    found = model.diagnose().set_index("check").loc["equal variances", "statistic"]
    assert found == pytest.approx(expected, rel=0.3)  # three SDs of a variance from 200 draws


@pytest.mark.parametrize(
    "grow",
    [
        lambda d: gt.semtree("y ~ time | id | u", d),
        lambda d: gt.longcart("y ~ time | id | u", d),
        lambda d: gt.lmtree("y ~ time | u", d, cluster="id"),
        lambda d: gt.lmertree("y ~ time | id | u", d, effect="time"),
        lambda d: gt.lmer("y ~ u + (1 | id) + (1 | time)", d),
    ],
)
def test_every_kind_finds_correlated_residuals_in_any_row_order(grow):
    data = make(WRONG["correlated"]._replace(split=2.0), 1).sample(frac=1, random_state=0)
    assert p_values(grow(data), time="time")["serial correlation"] < 1e-4


@pytest.mark.parametrize("link", ["log", "inverse"])
@pytest.mark.parametrize("last_shape", [8, 1.5])
def test_a_gamma_model_s_dispersion_is_checked(link, last_shape):
    data, rng = make(RIGHT["gaussian"], 1), np.random.default_rng(0)
    shape = np.where(data["time"] < 3, 8, last_shape)
    data["y"] = rng.gamma(shape, (2 + rng.random(120))[data["id"]] / shape)
    model = gt.glmer("y ~ time + (1 | id)", data, family=f"Gamma(link='{link}')")
    found = p_values(model)["equal variances"]
    assert found > 0.01 if last_shape == 8 else found < 1e-4


def test_a_check_that_cannot_run_says_so():
    data = make(RIGHT["poisson"], 1).assign(w=2)
    model = gt.glmer("y ~ time + (1 | id)", data, family="poisson", weights="w")
    with pytest.warns(gt.GLMMTreeWarning, match="could not run: a row with a weight"):
        assert p_values(model).isna().tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("design", "options"),
    [
        ("gaussian", {"family": "gaussian"}),
        ("negbin", {"family": "negbin"}),
        ("poisson", {"family": "poisson", "zero_inflation": True}),
        ("binary", {}),
        ("tallies", {"weights": "trials"}),
        ("ranks", {"family": "ordinal"}),
        ("positive", {"family": "Gamma(link='log')"}),
    ],
)
def test_quantile_residuals_are_standard_normal(design, options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=3000), "id": np.arange(3000) % 10, "trials": 8})
    eta = 0.7 * data["x"] + data["id"] / 10
    data["y"] = {
        "gaussian": 3 * (eta + rng.normal(size=3000)),
        "negbin": rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, 3000)),
        "poisson": rng.poisson(np.exp(eta)) * (rng.random(3000) > 0.3),
        "binary": rng.binomial(1, stats.logistic.cdf(eta)),
        "tallies": rng.binomial(8, stats.logistic.cdf(eta)) / 8,
        "ranks": np.digitize(eta + rng.logistic(size=3000), [-1, 0, 2]),
        "positive": rng.gamma(2, np.exp(eta)),
    }[design]
    model = gt.glmer("y ~ x + (1 | id)", data, **options)
    found = model.residuals("quantile", random_state=1)
    assert stats.kstest(found, "norm").pvalue > 0.01
    assert found.equals(model.residuals("quantile", random_state=1))


def test_the_command_line_writes_the_table_and_the_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    make(WRONG["correlated"], 1).to_csv("d.csv", index=False)
    saving = ["--save", "m.json", "--save-data", "--plot", "c.png", "--which", "checks"]
    assert main(["fit", "d.csv", "y ~ time + (1 | id)", *saving]) == 0
    assert main(["table", "diagnose", "m.json", "--output", "t.csv"]) == 0
    expected = p_values(gt.lmer("y ~ time + (1 | id)", pd.read_csv("d.csv")))
    np.testing.assert_allclose(pd.read_csv("t.csv")["p_value"], expected, rtol=1e-6)
    assert (tmp_path / "c.png").stat().st_size
