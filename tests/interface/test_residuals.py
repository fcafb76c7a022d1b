"""`correlation` and `variance` as users meet them."""

import numpy as np
import pandas as pd
import pytest

import glmmtree as g
from glmmtree.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:False splits are likely")
MODEL, TREE = "y ~ time + (1 | id)", "y ~ time | id | stable + fresh + noise"
BOTH = {"correlation": "ar1(time | id)", "variance": "wave"}


@pytest.fixture(scope="module")
def panel():
    """Simulated: ρ is 0.6, the SD doubles after two waves, and two variables shift the mean."""
    rng = np.random.default_rng(1)
    subject, time = np.divmod(np.arange(400), 5)
    root = np.linalg.cholesky(0.6 ** np.abs(np.subtract.outer(range(5), range(5))))
    data = pd.DataFrame({"id": subject, "time": time, "wave": np.where(time < 2, "early", "late")})
    data = data.assign(stable=subject % 2, fresh=rng.integers(4, size=400))
    data["noise"] = rng.normal(size=80)[subject]
    errors = (rng.normal(size=(80, 5)) @ root.T).ravel() * (1 + (time >= 2))
    shifts = 6 * data["stable"] + 3 * (data["fresh"] > 1)
    return data.assign(y=time + shifts + 1.5 * rng.normal(size=80)[subject] + errors)


@pytest.fixture(scope="module")
def tree(panel):
    return g.lmertree(TREE, panel, method="marginal", **BOTH)


def test_the_marginal_tree_has_the_true_leaves_and_their_model(panel, tree):
    assert set(zip(tree.splits()["variable"], tree.splits()["threshold"], strict=True)) == {
        ("stable", 0),
        ("fresh", 1),
    }
    leaves = panel.assign(leaf=tree.predict(type="node"))
    model = g.lmer("y ~ 0 + factor(leaf) / time + (1 | id)", leaves, **BOTH)
    assert tree.loglik == pytest.approx(model.loglik)
    assert tree.autocorrelation == pytest.approx(model.autocorrelation, abs=1e-4)
    assert tree.df == 8 + 4 + 3  # coefficients, variance parameters, splits


@pytest.mark.parametrize("options", [{}, {"joint": False}, {"prune": "BIC"}])
def test_the_offset_tree_finds_and_checks_the_same_leaves(panel, tree, options):
    fit = g.lmertree(TREE, panel, maxdepth=3, **BOTH, **options)
    assert pd.crosstab(fit.predict(type="node"), tree.predict(type="node")).gt(0).sum().eq(1).all()
    assert fit.splits()["checked_p"].max() < 0.01
    assert fit.autocorrelation == pytest.approx(tree.autocorrelation, abs=0.03)


def test_the_order_of_the_rows_changes_no_tree(panel, tree):
    shuffled = tree.update(data=panel.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(shuffled.splits(), tree.splits(), rtol=1e-6)
    pd.testing.assert_frame_equal(shuffled.coef(), tree.coef(), rtol=1e-7)


def test_the_results_name_the_structure(panel, tree):
    residual = tree.varcorr().query("grp == 'Residual'")
    assert residual["var1"].tolist() == ["early", "late"]
    assert tree.sigma == residual["sdcor"].iloc[0]
    assert f"ar1(time | id), autocorrelation {tree.autocorrelation:.3f}" in repr(tree.summary())
    between = tree.varcorr()["vcov"][0]
    icc = between / (between + residual["vcov"] @ [0.4, 0.6])
    assert tree.summary().icc["id"] == pytest.approx(icc)
    scale = np.where(panel["wave"] == "late", residual["sdcor"].iloc[1] / tree.sigma, 1)
    np.testing.assert_allclose(tree.residuals("pearson") * scale, tree.residuals())
    assert g.lmer(MODEL, panel).autocorrelation is None


def test_prediction_needs_neither_column_and_extrapolates_no_residual(panel, tree):
    np.testing.assert_allclose(tree.predict(panel.drop(columns=["wave", "y"])), tree.fitted())


def test_refit_and_prune_keep_the_structure(panel, tree):
    assert tree.refit(panel).autocorrelation == pytest.approx(tree.autocorrelation)
    assert tree.prune([1]).loglik == pytest.approx(g.lmer(MODEL, panel, **BOTH).loglik)


def test_a_fold_may_lack_a_stratum(panel):
    data = panel.assign(wave=np.where(panel["id"] == 0, "alone", panel["wave"]))
    folds = g.cross_validate(g.lmer(MODEL, data, **BOTH), folds=2, random_state=0)
    assert np.isfinite(folds["mse"]).all()


def test_tuning_fits_each_structure(panel):
    plain, options = g.lmer(MODEL, panel), {"folds": 2, "random_state": 0}
    table = g.tune(plain, {"variance": [None, "wave"]}, **options).results
    alone = g.cross_validate(plain.update(variance="wave"), **options)
    assert table.loc[table["variance"] == "wave", "mse"].item() == pytest.approx(
        alone["mse"].mean()
    )


def test_calibration_resamples_whole_series(panel):
    fit = g.lmertree("y ~ time | id | stable", panel, correlation="ar1(time | id)")
    assert g.calibrate(fit, n=20, random_state=0).autocorrelation == fit.autocorrelation
    with pytest.raises(g.GLMMTreeError, match="must resample whole subjects"):
        g.calibrate(fit, by="rows")


def test_the_wrappers_pass_both_on(panel, tree, tmp_path, capsys):
    from glmmtree.sklearn import GLMMTreeRegressor

    wrapped = GLMMTreeRegressor(TREE, method="marginal", **BOTH).fit(panel, panel["y"])
    assert wrapped.model_.loglik == tree.loglik
    panel.to_csv(file := tmp_path / "panel.csv", index=False)
    flags = ["--method", "marginal", "--correlation", "ar1(time | id)", "--variance", "wave"]
    assert main(["fit", str(file), TREE, *flags]) == 0
    assert f"autocorrelation {tree.autocorrelation:.3f}" in capsys.readouterr().out


def test_dates_nested_labels_and_missing_times(panel):
    data = panel.assign(school=panel["id"] // 10, pupil=panel["id"] % 10)
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * data["time"], "D")
    data.loc[3, "day"] = pd.NaT
    with pytest.warns(g.GLMMTreeWarning, match="missing 'day': 1"):
        weekly = g.lmer(MODEL, data, correlation="ar1(day | school/pupil)")
    expected = g.lmer(MODEL, data.drop(3), correlation="ar1(time | id)")
    assert weekly.autocorrelation**7 == pytest.approx(expected.autocorrelation, abs=1e-4)


@pytest.mark.parametrize(
    ("clock", "gap"),
    [
        (lambda t: t, "1 unit of 't'"),
        (lambda t: 2015 + t / 2, "0.5 units of 't'"),
        (lambda t: pd.Timestamp("2024-01-01") + pd.to_timedelta(90 * t, "D"), "90 days"),
        (lambda t: pd.Timestamp("2024-01-01") + pd.to_timedelta(t, "h"), "1 hour"),
    ],
)
def test_the_summary_gives_rho_over_the_typical_gap(panel, clock, gap, tmp_path):
    rho = g.lmer(MODEL, panel, correlation="ar1(time | id)").autocorrelation
    g.lmer(MODEL, panel.assign(t=clock(panel["time"])), correlation="ar1(t | id)").save(
        file := tmp_path / "model.json"
    )
    assert f"autocorrelation {rho:.3f} over {gap}\n" in repr(g.load(file).summary())


@pytest.mark.parametrize("unit", [1e-6, 1e17])
def test_a_rho_per_unit_that_rounds_to_0_or_1_leaves_the_fit_as_it_is(panel, unit):
    want = g.lmer(MODEL, panel, correlation="ar1(time | id)")
    with pytest.warns(g.GLMMTreeWarning, match="is rounded"):
        found = g.lmer(MODEL, panel.assign(t=panel["time"] * unit), correlation="ar1(t | id)")
    np.testing.assert_allclose(found.residuals("normalized"), want.residuals("normalized"), 1e-5)


@pytest.mark.parametrize("method", ["offset", "marginal"])
def test_a_negative_correlation_gives_one_tree_in_any_unit(panel, method):
    swing = np.random.default_rng(0).normal(size=80)[panel["id"]] * (-1) ** panel["time"]
    data = panel.assign(y=panel["y"] + 3 * swing, t=panel["time"] / 2 + 0.1)
    want = g.lmertree(TREE, data, method=method, maxdepth=2, correlation="ar1(time | id)")
    with pytest.warns(g.GLMMTreeWarning, match="over 0.5 units of 't' is negative"):
        found = want.update(correlation="ar1(t | id)")
    assert found.autocorrelation == pytest.approx(-(want.autocorrelation**2))
    pd.testing.assert_frame_equal(found.splits(), want.splits(), rtol=1e-5)


def test_a_dot_leaves_out_the_columns_of_the_structure(panel):
    fit = g.lmertree("y ~ 1 | id | .", panel, maxdepth=1, **BOTH)
    assert fit.sctest(1).index.tolist() == ["stable", "fresh", "noise"]


def test_a_variance_of_zero_is_reported(panel):
    level = panel.groupby("id")["y"].transform("mean")
    data = panel.assign(y=panel["y"].mask(panel["time"] == 0, level), wave=panel["time"])
    with pytest.warns(g.GLMMTreeWarning, match="practically 0 where 'wave' is '0'"):
        assert g.lmer("y ~ factor(time) + (1 | id)", data, variance="wave").converged


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda d: d.assign(time=d["time"] // 2), BOTH, "two rows at one time"),
        (lambda d: d.assign(wave=d["wave"].mask(d.index == 7, "odd")), BOTH, "one row for 'odd'"),
        (lambda d: d.assign(y=d["y"] * (d["time"] > 1)), BOTH, "constant where 'wave' is 'early'"),
        (lambda d: d.query("time in (0, 4)"), {"correlation": "ar1(time | id)"}, "not identified"),
        (lambda d: d.assign(row=d.index), {"correlation": "ar1(time | row)"}, "has one row"),
        (lambda d: d.assign(t=d.index), {"correlation": "ar1(t | stable)"}, r"Add \(1 \| stable"),
        (None, {"correlation": "ar1(wave | id)"}, "'wave' must be numeric"),
        (None, {"correlation": "ar1(tiem | id)"}, "Did you mean 'time'"),
        (None, {"variance": "y"}, "cannot stand in"),
        (lambda d: d.assign(row=d.index), {"variance": "row"}, "the limit is 100"),
        (None, {"variance": ["wave"]}, "name of one column"),
        *[
            (None, {"correlation": text}, "Name one time and the subject")
            for text in (True, "", "ar1", "ar1(time)", "ar2(time | id)", "ar1(1 | id)")
        ],
    ],
)
def test_bad_input_is_refused(panel, change, arguments, message):
    with pytest.raises(g.GLMMTreeError, match=message):
        g.lmer(MODEL, change(panel) if change else panel, **arguments)


@pytest.mark.parametrize("function", [g.glmer, g.glmertree, g.lmtree, g.longcart])
@pytest.mark.parametrize("name", BOTH)
def test_other_functions_refuse_them_by_name(panel, function, name):
    with pytest.raises(g.GLMMTreeError, match=f"no argument '{name}'. Only lmer"):
        function(TREE, panel, **{name: BOTH[name]})
