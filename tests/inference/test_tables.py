import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from glmmtree.fit import contents
from tests.kinds import confirmed

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
TIMES = {"time": [0, 3]}
DOSES = ["none", "low", "top"]


def assert_columns(table, names, expected, rtol=2e-3):
    assert_allclose(table[names.split()].to_numpy(float).T, expected, rtol, atol=2e-5)


@pytest.fixture(scope="module")
def split(thin):
    found = g.lmertree("y ~ time + dose | id | u1", thin, alpha=0.9, maxdepth=2, minsize=10)
    return found, confirmed(found, thin)


@pytest.mark.parametrize("name", ["curve", "ml"])
def test_coefficients_are_lmertests(name, models, r):
    table = models[name].tidy()
    assert_columns(table, "estimate se df p_value", r["tidy"][name])
    assert_allclose(table[["lower", "upper"]], models[name].confint())
    assert_allclose(table["p_value"], models[name].summary().coefficients["p_value"])


def test_means_contrasts_and_slopes_are_those_of_emmeans(models, r):
    fit, grid = models["curve"], TIMES | {"dose": DOSES}
    assert_columns(fit.means(grid), "estimate se df lower upper", r["means"])
    assert_columns(fit.effects("time", grid), "estimate se df", r["slopes"])
    table = fit.effects("dose", TIMES)
    assert_columns(table, "estimate se df p_value", r["effects"])
    assert table["contrast"].tolist() == ["low - none", "top - none"] * 2


def test_moderation_is_lmertests_joint_test(split, r):
    table = split[1].moderation()
    assert table["term"].tolist() == ["Intercept", "time", "dose"]
    assert_columns(table, "statistic df1 df p_value", np.transpose(r["moderation"]))


def test_leaves_are_not_compared_on_the_rows_that_chose_them(split):
    found, again = split
    for call in (lambda fit: fit.moderation(), lambda fit: fit.effects("time", between=True)):
        with pytest.warns(GLMMTreeWarning, match=r"refit\(\).*calibrate\(\)"):
            table = call(found)
        assert table.filter(["p_value", "lower", "upper"]).isna().all(axis=None)
        assert_allclose(table["statistic"], call(again)["statistic"], 1e-4)


def test_differences_between_leaves_have_holms_p_values(tree, growth):
    table = confirmed(tree, growth).effects("time", between=True)
    slopes = tree.coef()["time"]
    assert_allclose(table["estimate"], slopes[table["node"]].values - slopes[table["other"]], 1e-4)
    raw = 2 * stats.t.sf(table["statistic"].abs(), table["df"])
    assert_allclose(table["p_value"], multipletests(raw, method="holm")[1])


def test_leaves_fitted_on_their_own_are_compared_by_welchs_test(thin):
    fit = confirmed(g.lmtree("y ~ u4 | u1", thin, alpha=0.9), thin)
    fits = [smf.ols("y ~ u4", rows).fit() for _, rows in thin.groupby("u1", observed=True)]
    ordinary = [[f.params["u4"], f.bse["u4"], f.df_resid] for f in fits]
    assert_columns(fit.effects("u4"), "estimate se df", np.transpose(ordinary), 1e-7)
    samples = [x for b, se, df in ordinary for x in (b, se * (df + 1) ** 0.5, df + 1)]
    welch = stats.ttest_ind_from_stats(*samples, equal_var=False)
    assert_allclose(fit.effects("u4", between=True)["p_value"], welch.pvalue, 1e-6)
    assert_allclose(fit.moderation()["p_value"][1], welch.pvalue, 1e-6)


def test_what_at_leaves_out_is_averaged_over_the_leafs_rows(split, thin):
    fit, nodes = split[0], split[0].predict(type="node")
    expected = fit.predict(thin.assign(time=2), re_form="~0").groupby(nodes).mean()
    assert_allclose(fit.means({"time": 2})["estimate"], expected)
    change = fit.effects("time", compare=[1, 3])
    assert_allclose(change[["estimate", "se"]], 2 * fit.effects("time")[["estimate", "se"]])


@pytest.mark.parametrize("kept", DOSES[:2])
def test_a_leaf_with_one_arm_gives_nan_and_is_named(kept, split, thin, tmp_path):
    split[0].refit(thin.query("u1 == 'a' or dose == @kept")).save(tmp_path / "model.json")
    fit = g.load(tmp_path / "model.json")
    with pytest.warns(GLMMTreeWarning, match="cannot be estimated in node 3"):
        assert fit.effects("dose")["estimate"].isna().tolist() == [False, False, True, True]
    means = fit.means({"time": 1, "dose": DOSES}).query("node == 3")
    assert means["estimate"].notna().tolist() == [dose == kept for dose in DOSES]
    assert fit.effects("time")["p_value"].notna().all()
    with pytest.warns(GLMMTreeWarning, match="'dose' cannot be estimated in node 3"):
        assert fit.moderation()["df1"].tolist() == [kept == "none", 1, 0]


def test_an_empty_leaf_gives_nan(split, thin):
    fit = split[0].refit(thin.query("u1 == 'a'"))
    assert fit.means()["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("term", "contrasts"),
    [
        ("factor(w)", ["2 - 1", "3 - 1"]),
        ("relevel(dose, ref='top')", ["none - top", "low - top"]),
        ("C(dose, sum)", ["low - none", "top - none"]),
        ("factor(w, labels=c('x', 'y', 'z'))", ["2 - 1", "3 - 1"]),
    ],
)
def test_effects_do_not_depend_on_the_coding(term, contrasts, thin, tmp_path):
    g.lmer(f"y ~ time + {term} + (1 | id)", thin).save(tmp_path / "model.json")
    table = g.load(tmp_path / "model.json").effects("dose" if "dose" in term else "w")
    plain = g.lmer("y ~ time + dose + (1 | id)", thin)
    order = ["top", "none", "low"] if "top" in term else DOSES
    assert table["contrast"].tolist() == contrasts
    assert_allclose(table["p_value"], plain.effects("dose", compare=order)["p_value"], 1e-4)


def test_ratios_are_named(models, thin):
    logs, odds = models["binary"].tidy(), models["binary"].tidy(exponentiate=True)
    ends = ["estimate", "lower", "upper"]
    assert_allclose(odds[ends], np.exp(logs[ends]))
    assert odds["measure"].tolist() == ["odds", "odds ratio"]
    assert odds["p_value"].equals(logs["p_value"]) and np.isinf(odds["df"]).all()
    counts = g.glmer("n ~ 0 + dose + time + (1 | id)", thin, family="poisson")
    assert counts.tidy(exponentiate=True)["measure"].tolist() == ["rate"] * 3 + ["rate ratio"]
    ratios, b = counts.effects("dose", type="link", exponentiate=True), counts.coef().to_numpy()
    assert_allclose(ratios["estimate"], np.exp(b[1:3] - b[0]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.effects("dosis"), "Did you mean 'dose'"),
        (lambda f: f.effects("u1"), "only a partitioning variable"),
        (lambda f: f.means({"dose": "lo"}), "no level 'lo'. Did you mean 'low'"),
        (lambda f: f.means({"time": []}), "one value or a list"),
        (lambda f: f.means({"time": [1, np.nan]}), "none missing"),
        (lambda f: f.means({"time": "late"}), "time"),
        (lambda f: f.means("time"), "must be a dict"),
        (lambda f: f.means(type="node"), "type='node'"),
        (lambda f: f.effects("dose", {"dose": "low"}), "`compare`"),
        (lambda f: f.effects("time", compare=[1, 1.0]), "different values"),
        (lambda f: f.tidy(level=95), "level=95"),
        (lambda f: f.tidy(exponentiate=True), "no ratio"),
        (lambda f: f.update(". ~ . - time + I(time > 1) | . | .").effects("time"), "no slope"),
        (lambda f: f.update(". ~ ifelse(time > 1, 1, 0) | . | .").effects("time"), "no slope"),
        (lambda f: f.update(". ~ . | u4 + (1 | id) | .").effects("u4", between=True), "global"),
    ],
)
def test_bad_requests_are_explained(call, message, split):
    with pytest.raises(GLMMTreeError, match=message):
        call(split[0])


def test_a_model_without_a_tree_has_no_leaves_to_compare(models):
    assert "node" not in models["line"].means()
    with pytest.raises(GLMMTreeError, match=r"a fit of lmer\(\) has none"):
        models["line"].moderation()


def test_a_model_without_data_asks_only_for_the_values_that_matter(models, tmp_path):
    fit = models["curve"]
    fit.save(tmp_path / "model.json")
    loaded = g.load(tmp_path / "model.json")
    assert_frame_equal(loaded.effects("dose", TIMES), fit.effects("dose", TIMES))
    assert_allclose(loaded.effects("u4")["se"], fit.se()["u4"])
    with pytest.raises(GLMMTreeError, match="cannot average over 'dose', 'u4'"):
        loaded.means(TIMES)


def test_every_kind_of_fit_gives_the_same_tables_once_saved(kind, tmp_path):
    fit, functions = kind
    fit.save(tmp_path / "model.json", data=True)
    loaded = g.load(tmp_path / "model.json", functions=functions or {})
    at = {"time": [1.499, 1.501]} if "time" in fit.formula else {}
    means = loaded.means(at)
    assert_frame_equal(means, fit.means(at))
    assert (means["lower"] < means["upper"]).equals(means["estimate"].notna())
    if at:
        slopes = loaded.effects("time", {"time": 1.5})["estimate"]
        assert_allclose(slopes, np.diff(means["estimate"])[::2] / 0.002, 1e-4)
    if len(fit.splits()):
        assert_frame_equal(loaded.moderation(), fit.moderation())


def test_the_degrees_of_freedom_wait_for_their_first_use(thin):
    fit = pickle.loads(pickle.dumps(g.lmer("y ~ time + (1 | id)", thin)))
    deferred = contents(fit).record.sensitivity
    assert "value" not in vars(deferred)
    assert np.isfinite(fit.tidy()["df"]).all() and "value" in vars(deferred)


def test_tables_are_written_for_a_paper(split):
    table = split[0].effects("dose", level=0.9).query("node == 3")
    assert isinstance(table, pd.DataFrame)
    latex, html = table.as_latex(), table.as_html()
    assert r"Contrast & Estimate (90\% CI) & SE & df & Statistic & p" in latex
    assert latex.count("low - none") == html.count("low - none") == 1
    assert f"{table['se'].iloc[0]:.3f}" in html and "ignore the tree search" in html


def test_a_table_takes_the_rules_and_keeps_its_notes(split):
    table = split[0].effects("dose")
    table.insert(1, "rule", table["node"].map(split[0].rules()))
    latex = table[["node", "rule", "lower"]].as_latex()
    assert r"Node & Rule & 95\% lower" in latex and "ignore the tree search" in latex


def test_a_notebook_shows_the_notes_under_a_table(split):
    table = split[0].effects("dose").round(2)
    rows, notes = table._repr_html_().split("</table>")
    assert "low - none" in rows and "ignore the tree search" in notes
    with pd.option_context("display.notebook_repr_html", False):
        assert table._repr_html_() is None
