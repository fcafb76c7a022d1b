"""The package's other features on a fitted curve, against brute force and against each other."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import glmmtree as g
from glmmtree.cli import main


def logistic(time, top, middle, scale):
    return top / (1 + np.exp((middle - time) / scale))


def covariance_of(fit):
    first, second, both = fit.varcorr()["vcov"][:3]
    return np.array([[first, both], [both, second]])


def subjects_at(fit, time, n=200_000):
    """The true values of n subjects on the rich diet."""
    rng = np.random.default_rng(0)
    top, middle = rng.multivariate_normal(fit.coef().loc["rich"], covariance_of(fit), n).T
    return logistic(time, top, middle, fit.coef("global")["scal"])


def test_levels_of_by_are_as_leaves(curve_tree, by_diet):
    assert by_diet.coef().index.tolist() == ["plain", "rich"]
    columns = ["estimate", "se", "df"]
    assert_allclose(by_diet.tidy()[columns], curve_tree.tidy()[columns], rtol=1e-3)
    assert_allclose(by_diet.fitted(), curve_tree.fitted(), rtol=1e-4)
    slopes = by_diet.effects("time", at={"diet": ["plain", "rich"], "time": 3})
    assert_allclose(slopes[columns], curve_tree.effects("time", at={"time": 3})[columns], rtol=1e-3)


def test_means_draws_and_intervals_follow_the_subjects(by_diet):
    at = {"time": [2.0], "diet": ["rich"]}
    true = subjects_at(by_diet, 2.0)
    typical = logistic(2.0, *by_diet.coef().loc["rich"], by_diet.coef("global")["scal"])
    assert true.mean() - typical > 0.5
    assert_allclose(by_diet.means(at)["estimate"], true.mean(), atol=0.05)
    assert_allclose(by_diet.predict(at, re_form="~0", average=True), true.mean(), atol=0.05)
    assert_allclose(by_diet.means(at, type="link")["estimate"], typical)
    assert_allclose(by_diet.predict(at, re_form="~0"), typical)

    observed = true + np.random.default_rng(1).normal(0, by_diet.sigma, len(true))
    ends = np.quantile(observed, [0.025, 0.975])
    crowd = pd.DataFrame({"id": range(100, 40_100), "time": 2.0, "diet": "rich"})
    drawn = by_diet.simulate(newdata=crowd, random_state=1)["sim_1"]
    assert_allclose(drawn.quantile([0.025, 0.975]), ends, atol=0.4)
    lower, upper = by_diet.predict(at, re_form="~0", interval="prediction").iloc[0, 1:]
    assert lower < ends[0] < ends[1] < upper  # wider, by the error of the estimates
    assert_allclose(lower + upper, ends.sum(), atol=0.3)


def test_a_change_is_the_difference_of_means(by_diet):
    means = by_diet.means({"time": [1, 6]})["estimate"]
    assert_allclose(by_diet.effects("time", compare=[1, 6])["estimate"], means[1] - means[0])


def test_no_mean_is_given_across_a_pole(plants):
    fit = g.nlmer("y ~ SSlogis(time, A, m, s) + 1 / (m - u2) | (A + m | id)", plants)
    with pytest.warns(g.GLMMTreeWarning, match="no average"):
        pole = fit.coef()["m"] + 1e-3
        assert fit.predict({"time": [3], "u2": [pole]}, re_form="~0", average=True).isna().all()


def test_a_forecast_uses_the_mode_of_the_history(plants, by_diet):
    past = plants.query("diet == 'rich'").head(4).assign(id=-1)
    beta, scale = by_diet.coef().loc["rich"].to_numpy(), by_diet.coef("global")["scal"]
    precision = np.linalg.inv(covariance_of(by_diet))

    def loss(b):
        errors = past["y"] - logistic(past["time"], *(beta + b), scale)
        return errors @ errors / by_diet.sigma**2 + b @ precision @ b

    mode = minimize(loss, [1, 0.1], method="Nelder-Mead", tol=1e-7).x
    forecast = by_diet.predict(past.head(1).assign(time=9), history=past, interval="prediction")
    assert_allclose(forecast["fit"], logistic(9, *(beta + mode), scale), rtol=1e-4)
    assert_allclose(by_diet.predict(plants, history=plants), by_diet.fitted(), atol=0.01)


def test_a_level_without_rows_has_no_prediction(plants, by_diet):
    with pytest.warns(g.GLMMTreeWarning):
        predicted = by_diet.refit(plants.query("diet == 'rich'")).predict(plants, re_form="~0")
    assert predicted.isna().equals(plants["diet"] == "plain")


def test_anova_knows_which_curves_are_nested(by_diet):
    pooled = by_diet.update(by=None)
    assert g.anova(pooled, by_diet)["p_value"][1] < 1e-6
    other = pooled.update(". ~ SSfpl(time, A, Asym, xmid, scal) | .")
    with pytest.warns(g.GLMMTreeWarning, match="not a special case"):
        assert g.anova(other, by_diet)["p_value"].isna().all()


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_refit_takes_another_curve(plants, curve_tree):
    change = ". ~ SSgompertz(time, Asym, b2, b3) | (Asym | id)"
    direct = g.nlmer(f"y{change[1:]}", plants, by="diet")
    assert_allclose(curve_tree.refit(formula=change).coef(), direct.coef(), rtol=1e-4)


def test_the_checks_tell_a_wrong_curve(plants):
    data, p = plants.query("id <= 15"), []
    for curve in ("SSlogis(time, A, m, s)", "SSgompertz(time, A, m, s)"):
        table = g.nlmer(f"y ~ {curve} | (A + m | id)", data).diagnose()
        p.append(table.set_index("check")["p_value"]["curvature"])
    assert p[1] < 0.01 < p[0]


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_resampling_follows_the_curve(plants, curve_tree):
    small = curve_tree.update(maxdepth=2)
    table = g.compare(small, folds=2, random_state=1)
    in_sample = ((plants["y"] - small.predict(re_form="~0", average=True)) ** 2).mean()
    assert in_sample < table.loc["tree", "mse"] < table.loc["no subgroups", "mse"]
    assert g.power(small, subjects=80, n=2, random_state=1)["same_tree"].tolist() == [1]
    wide = g.calibrate(small, n=3, random_state=1).confint()
    assert (wide["lower"] <= small.confint()["lower"]).all()


@pytest.mark.parametrize("name", ["curve_tree", "by_diet"])
def test_a_saved_model_is_the_same(request, plants, tmp_path, name):
    fit = request.getfixturevalue(name)
    for data in (False, True):
        fit.save(tmp_path / "fit.json", data=data)
        loaded = g.load(tmp_path / "fit.json")
        assert str(loaded.summary()) == str(fit.summary())
        assert loaded.predict(plants).equals(fit.predict(plants))
    assert_allclose(loaded.means({"time": 3})["se"], fit.means({"time": 3})["se"])


def test_the_plots_draw_the_curve(curve_tree):
    lines = curve_tree.plot("curves").axes[0].get_lines()
    x, y = max((line.get_data() for line in lines), key=lambda data: max(data[1], default=0))
    truth = logistic(x, *curve_tree.coef().loc[3], curve_tree.coef("global")["scal"])
    assert_allclose(y, truth)


def test_the_command_line(plants, by_diet, tmp_path):
    plants.to_csv(tmp_path / "plants.csv", index=False)
    formula = "y ~ A / (1 + exp((m - time) / s)) | s + (A + m | id)"
    words = ["fit", str(tmp_path / "plants.csv"), formula, "--save", str(tmp_path / "fit.json")]
    assert main([*words, "--start", "A=90", "m=3", "s=1", "--by", "diet"]) == 0
    assert_allclose(g.load(tmp_path / "fit.json").coef(), by_diet.coef(), rtol=1e-4)
    assert main([*words, "--start", "A=tall"]) == 1


def test_the_report_describes_a_curve(plants, curve_tree, tmp_path):
    curve_tree.update(data=plants.query("id <= 12"), maxdepth=1).report(tmp_path / "draft.html")
    text = (tmp_path / "draft.html").read_text("utf-8")
    assert "Each subgroup had its own Asym and xmid, and all shared scal." in text
    assert "Biometrics, 46" in text
