"""Slopes against calculus, values as users write them, and reasons for what is missing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from tests.results.test_invariance import DATA, MARGINAL

DOSES = DATA.assign(dose=np.exp(6 * np.random.default_rng(0).normal(size=len(DATA))))


@pytest.mark.parametrize(
    ("term", "derivative"),
    [
        ("log(dose)", lambda x: 1 / x),
        ("sqrt(dose)", lambda x: 0.5 / np.sqrt(x)),
        ("log(dose + 0.001)", lambda x: 1 / (x + 0.001)),
        ("I(dose^3)", lambda x: 3 * x**2),
    ],
)
def test_slopes_in_a_column_of_many_powers_of_ten(term, derivative):
    fit, at = g.lmer(f"y ~ {term} + (1 | id)", DOSES), np.array([1e-7, 0.5, 1e6])
    at = at[2:] if "^" in term else at
    found = fit.effects("dose", {"dose": at})
    assert_allclose(found["estimate"], fit.coef().iloc[1] * derivative(at), rtol=1e-3)
    assert_allclose(found["se"], fit.se().iloc[1] * derivative(at), rtol=1e-3)


def test_a_cubic_has_a_slope_at_zero_and_a_step_has_none():
    fit = g.lmer("y ~ time + I(time^3) + I(time > 2) + (1 | id)", DATA)
    assert_allclose(fit.effects("time", {"time": 0})["estimate"], fit.coef()["time"], rtol=1e-5)
    with pytest.raises(GLMMTreeError, match="changes in steps"):
        fit.effects("time", {"time": 2})


def test_a_model_without_its_data_keeps_the_scale_of_time(tmp_path):
    fit = g.glmer("count ~ time + (time | id)", DATA.eval("time = time * 1e9"), family="poisson")
    fit.save(tmp_path / "model.json")
    found = g.load(tmp_path / "model.json").effects("time", {"time": 0})
    want = fit.update(data=DATA).effects("time", {"time": 0})
    assert_allclose(found[["estimate", "se"]] * 1e9, want[["estimate", "se"]], rtol=1e-3)


@pytest.mark.parametrize("function", ["lmer", "lmtree", "glmer"])
def test_a_cubic_in_calendar_years(function):
    rest = " | u" if function == "lmtree" else " + (1 | id)"
    formula = f"{'event' if function == 'glmer' else 'y'} ~ time + I(time^2) + I(time^3){rest}"
    data = DATA.eval("time = 4 * time")
    want = getattr(g, function)(formula, data).means({"time": 4})
    found = getattr(g, function)(formula, data.eval("time = time + 2000")).means({"time": 2004})
    assert_allclose(found[["estimate", "se", "df"]], want[["estimate", "se", "df"]], rtol=1e-3)


def test_a_variance_that_rounding_hides_is_not_given():
    data = DATA.eval("time = 4 * time + 2000")
    fit = g.longcart("y ~ time + I(time^2) + I(time^3) | id | u", data)
    with pytest.warns(GLMMTreeWarning, match="no interval.*Centre"):
        assert fit.means({"time": 2004})["se"].isna().all()


def test_an_averaged_slope_says_so():
    fit = g.lmer("y ~ poly(time, 2) + arm * z + (1 | id)", DATA)
    assert "slope changes with 'time'" in fit.effects("time").as_html()
    assert "averaged over the data's values of 'z'" in fit.effects("arm").as_html()
    for table in (fit.effects("time", {"time": 1}), fit.effects("time", compare=[0, 4])):
        assert "average" not in table.as_html()


def test_a_category_that_is_also_a_number():
    fit = g.glmer("count ~ factor(time) + (1 + time | id)", DATA, family="poisson")
    means = fit.means({"time": range(5)})["estimate"].to_numpy()
    assert_allclose(fit.effects("time")["estimate"], means[1:] - means[0])


def test_a_column_named_self():
    data = DATA.rename(columns={"time": "self"})
    fit = g.lmer("y ~ self + (1 | id)", data)
    assert_allclose(fit.effects("self")["estimate"], fit.coef()["self"])
    assert_allclose(fit.effects("self", compare=[0, 2])["estimate"], 2 * fit.coef()["self"])


@pytest.mark.parametrize("zone", [None, "Europe/Vienna"])
def test_dates_as_text(zone):
    days = pd.Timestamp("2024-01-01", tz=zone) + pd.to_timedelta(DATA["time"], "W")
    fit = g.lmer("y ~ day + (1 | id)", DATA.assign(day=days))
    want = fit.coef()["day"] * 14
    assert_allclose(fit.effects("day", compare=["2024-01-01", "2024-01-15"])["estimate"], want)
    assert fit.means({"day": "2024-01-01"})["day"][0] == days[0]
    found = fit.predict({"day": [str(days[0]), str(days[2])]}, re_form="~0")
    assert_allclose(np.diff(found), want)
    with pytest.raises(GLMMTreeError, match="such as '2024-03-01"):
        fit.means({"day": "1/2/2024"})


@pytest.mark.parametrize(
    ("terms", "levels"),
    [
        ("0 + factor(time)", 5),
        ("0 + arm + factor(time)", 2),
        ("0 + arm:u + z", 4),
        ("0 + poly(time, 2)", 0),
        ("factor(time)", 1),
    ],
)
def test_which_coefficients_are_odds_and_not_ratios(terms, levels):
    table = g.glmer(f"event ~ {terms} + (1 | id)", DATA).tidy(exponentiate=True)
    assert (table["measure"] == "odds").sum() == levels


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_separation_is_named_as_the_reason_for_no_interval():
    data = DATA.assign(count=DATA["count"] * (DATA["u"] == "b"))
    fit = g.glmertree("count ~ time | id | u", data, family="poisson", **MARGINAL)
    with pytest.warns(GLMMTreeWarning, match="1 rows have no interval. There is separation"):
        fit.predict(data.iloc[[0, 5]], interval="prediction")


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("step", [2, 0.5])
def test_a_negative_correlation_gives_the_same_intervals_in_any_unit(step):
    noise = np.random.default_rng(1).normal(size=len(DATA) + 1)
    data = DATA.assign(y=DATA["y"] + noise[1:] - 0.8 * noise[:-1])
    keywords = {"method": "lrt", "correlation": "ar1(time | id)", "residual": "common"}
    fit = g.semtree("y ~ time | id | u", data, maxdepth=1, **keywords)
    other = fit.update(data=data.assign(time=step * data["time"]))
    assert (fit.autocorrelation < 0).all()
    assert_allclose(*(each.predict(interval="confidence") for each in (other, fit)), atol=1e-4)
