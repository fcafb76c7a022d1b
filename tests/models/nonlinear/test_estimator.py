"""The estimates, against nlme, linear models and finite differences; and what is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, lmer, nlmer, nlmertree
from glmmtree.formula.syntax import parse
from glmmtree.models.nonlinear.arithmetic import Dual, differentiate

LOGISTIC = "y ~ SSlogis(time, Asym, xmid, scal) | (Asym + xmid | id)"
WRITTEN = "y ~ A / (1 + exp((m - time) / s)) | (A + m | id)"


@pytest.mark.parametrize(
    ("model", "formula", "by"),
    [
        ("logistic", LOGISTIC, None),
        ("by", "y ~ SSlogis(time, Asym, xmid, scal) | scal + (Asym + xmid || id)", "diet"),
        ("fpl", "y ~ SSfpl(time, A, B, xmid, scal) | (B | id)", None),
        ("gompertz", "y ~ SSgompertz(time, Asym, b2, b3) | (Asym | id)", None),
    ],
)
def test_it_agrees_with_nlme(plants, model, formula, by):
    stored = pd.read_csv(Path(__file__).with_name("nlme.csv")).query("model == @model")
    fit = nlmer(formula, plants, by=by)
    terms = stored["term"].str.replace(r"\.diet(.*)", r"[\1]", regex=True)
    found = fit.tidy().set_index("coefficient").loc[terms]
    assert (abs(found["estimate"].to_numpy() - stored["estimate"]) < 0.01 * stored["se"]).all()
    assert_allclose(found["se"], stored["se"], rtol=2e-3)
    assert_allclose(fit.loglik, stored["loglik"], atol=0.01)
    assert_allclose(fit.sigma, stored["sigma"], rtol=1e-3)


def test_a_straight_curve_is_the_linear_model(plants):
    data = plants.assign(w=1 + plants.index % 3)
    given = {"weights": "w", "offset": "u2"}
    fit = nlmer("y ~ a + b * time | (a + b || id)", data, start={"a": 0, "b": 0}, **given)
    line = lmer("y ~ time + (time || id)", data, REML=False, **given)
    assert_allclose(fit.loglik, line.loglik, atol=1e-5)
    assert_allclose(fit.tidy().iloc[:, 1:4], line.tidy().iloc[:, 1:4], rtol=2e-3)
    for re_form in (None, "~0"):
        bounds = (each.predict(re_form=re_form, interval="prediction") for each in (fit, line))
        assert_allclose(*bounds, atol=0.1)


@pytest.mark.parametrize(
    "text",
    [
        "-a^b / (x + pi) - sqrt(a * x) + (x/a)^b",
        "expm1(a) * log(b) + log1p(a) * log2(b) - log10(a) * abs(-b)",
        "sin(a) * cos(b) + tanh(a) * atan(b) + plogis(a) * pnorm(I(b))",
        "SSbroken(x, 1, a, b, knot = a * b) + SSmicmen(x, a, b) + SSasymp(x, a, 2, b)",
    ],
)
def test_derivatives_are_those_of_differences(text):
    def at(a, b):
        known = {"a": Dual(a, {0: 1.0}), "b": Dual(b, {1: 1.0}), "x": Dual(np.arange(3.0), {})}
        with np.errstate(all="ignore"):
            return differentiate(parse(text), known)

    for j, step in enumerate(1e-6 * np.eye(2)):
        up, down = (at(*(np.array([1.3, 0.6]) + sign * step)).value for sign in (1, -1))
        assert_allclose(at(1.3, 0.6).slopes[j], (up - down) / 2e-6, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    ("curve", "truth", "values"),
    [
        ("SSasymp(t, a, b, c)", [9, 2, -1], lambda t, a: a + (2 - a) * np.exp(-t / np.e)),
        ("SSmicmen(t, a, b)", [9, 2], lambda t, a: a * t / (2 + t)),
        ("SSbroken(t, a, b, c, d)", [9, 2, -1, 4], lambda t, a: a + np.minimum(2 * t, 12 - t)),
        ("SSlogis(t, a, b, c)", [9, 5, -1], lambda t, a: a / (1 + np.exp(t - 5))),
        ("log(SSlogis(t, a, b, c))", [9, 5, 1], lambda t, a: np.log(a / (1 + np.exp(5 - t)))),
    ],
)
def test_self_starts_find_the_truth(curve, truth, values):
    rng, subject, t = np.random.default_rng(0), np.arange(300) // 10, np.arange(300.0) % 10
    y = values(t, rng.normal(9, 0.7, 30)[subject]) + rng.normal(0, 0.05, 300)
    fit = nlmer(f"y ~ {curve} | (a | id)", {"y": y, "t": t, "id": subject})
    assert fit.converged
    assert (abs(fit.coef() - truth) < 3.5 * fit.se()).all()


@pytest.mark.parametrize("start", [(1, 1, 1), (1000, 20, 10), (-5, 4, 1)])
def test_poor_starts_reach_the_same_fit(plants, start):
    fit = nlmer(WRITTEN, plants, start=dict(zip("Ams", start, strict=True)))
    assert_allclose(fit.coef(), nlmer(LOGISTIC, plants).coef(), rtol=1e-4)


def test_a_hopeless_start_does_not_end_in_silence(plants):
    with pytest.warns(GLMMTreeWarning) as caught:
        nlmer(WRITTEN.replace("A + m", "A"), plants, start={"A": 100, "m": 4, "s": -1})
    assert any("cannot determine" in str(each.message) for each in caught)


def test_units_and_row_order_leave_the_tree(plants, curve_tree):
    other = plants.assign(y=plants["y"] * 1000, time=plants["time"] / 1000)
    fit = curve_tree.update(data=other.sample(frac=1, random_state=0))
    assert fit.rules().equals(curve_tree.rules())
    assert fit.splits()[["variable", "differs_in"]].to_numpy().tolist() == [["u1", "Asym"]]
    assert_allclose(fit.sctest()["statistic"], curve_tree.sctest()["statistic"], rtol=1e-4)
    assert_allclose(fit.coef(), curve_tree.coef() * [1000, 0.001], rtol=1e-5)


def test_parm_passes_over_a_difference_in_height(curve_tree):
    assert curve_tree.update(parm="xmid").splits().empty


def test_a_plateau_out_of_reach_is_named_with_its_leaf(plants, curve_tree):
    early = plants.query("u1 <= 0 or time < 4")
    with pytest.warns(GLMMTreeWarning) as caught:
        curve_tree.refit(early)
    assert any("plateau 'Asym' in node 3:" in str(each.message) for each in caught)


def test_a_parameter_that_repeats_another_is_named(plants):
    with pytest.warns(GLMMTreeWarning) as caught:
        formula = "y ~ A / (1 + exp((m + k - time) / s)) | (A | id)"
        nlmer(formula, plants, start={"A": 100, "m": 2, "k": 2, "s": 1})
    assert any("cannot determine 'k'" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("SSlogis(time, u2, m, s) | (m | id)", {}, "both a column"),
        ("SSlogis(time, A, m) | (m | id)", {}, "Write SSlogis"),
        ("a * time + b | (a | id)", {"start": {"a": 1}}, "neither a column nor a parameter"),
        ("a * time | (a | id)", {"start": {"a": 1, "c": 2}}, "not in the curve"),
        ("a * time | (a | id)", {"start": {"a": np.nan}}, "finite number"),
        ("eval(a * time) | (a | id)", {"start": {"a": 1}}, "is arithmetic"),
        ("log(a * time) | (a | id)", {"start": {"a": -1}}, "At the starting values"),
        ("SSlogis(time, A, m, s) | (time | id)", {}, "not a parameter"),
        ("SSlogis(time, A, m, s) | (1 | id)", {}, "random parameters"),
        ("SSlogis(time, A, m, s) | (A | diet/id)", {}, "one grouping factor"),
        ("SSmicmen(time, V, K) | V + K + (V | id)", {}, "Every parameter is shared"),
        ("SSmicmen(time, V, K) | (V | id)", {"effect": "time"}, "`parm`"),
        ("SSmicmen(time, V, K)", {}, "must have the parts"),
    ],
)
def test_mistakes_are_explained(plants, formula, keywords, message):
    with pytest.raises(GLMMTreeError, match=message):
        nlmertree(f"y ~ {formula} | u1", plants, **keywords)
