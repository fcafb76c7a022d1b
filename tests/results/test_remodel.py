"""refit() under another model."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import chi2

import glmmtree as g
from glmmtree import GLMMTreeError

AR1 = "ar1(time | id)"
pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")


@pytest.fixture(scope="module")
def data():
    data = g.simulate_growth(80, noise=1, random_state=3)
    rng = np.random.default_rng(0)
    return data.assign(
        count=rng.poisson(np.exp(1 + data["y"] / 6)), site=data["id"] % 8, x=rng.normal(size=400)
    )


@pytest.fixture(scope="module")
def fit(data):
    return g.lmertree("y ~ time | id | u1 + u2", data, method="marginal", maxdepth=2)


@pytest.mark.parametrize(
    ("changes", "formula"),
    [
        ({"correlation": AR1}, "y ~ 0 + u1 + u1:time + (1 | id)"),
        ({"variance": "u1:time", "REML": False}, "y ~ 0 + u1 + u1:time + (1 | id)"),
        ({"formula": ". ~ . | x + (time | id)"}, "y ~ 0 + u1 + u1:time + x + (time | id)"),
        ({"formula": "count ~ .", "family": "poisson", "nAGQ": 5}, "count ~ u1 * time + (1 | id)"),
    ],
)
def test_it_is_the_mixed_model_with_the_leaves_as_a_factor(fit, data, changes, formula, tmp_path):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*grew the tree")
        other = fit.refit(**changes)
    function = g.glmer if "family" in changes else g.lmer
    direct = function(formula, data, **{k: v for k, v in changes.items() if k != "formula"})
    assert other.loglik == pytest.approx(direct.loglik, abs=1e-4)
    assert other.rules().equals(fit.rules())
    assert "ignore the tree search" in str(other.summary())
    assert "grew the tree" not in str(other.summary())
    other.save(tmp_path / "fit.json", data=True)
    loaded = g.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(other.summary())
    assert loaded.refit().loglik == pytest.approx(other.loglik, abs=1e-6)


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_without_changes_every_kind_gives_its_own_fit(kind):
    fit, _ = kind
    again = fit.refit()
    assert (again.nobs, again.df) == (fit.nobs, fit.df)
    assert again.loglik == pytest.approx(fit.loglik, abs=1e-3)


def test_anova_compares_the_two(fit):
    serial = fit.refit(correlation=AR1)
    row = g.anova(fit, serial).iloc[1]
    assert (row["df"], serial.df - fit.df) == (1, 1)
    assert row["p_value"] == pytest.approx(chi2.sf(2 * (serial.loglik - fit.loglik), 1))
    assert serial.refit(correlation=None).aic == pytest.approx(fit.aic)


def test_new_data_confirms_in_either_order(fit):
    new = g.simulate_growth(60, random_state=9).drop(columns="u2")
    together = fit.refit(new, correlation=AR1)
    for other in (fit.refit(new).refit(correlation=AR1), fit.refit(correlation=AR1).refit(new)):
        assert (other.loglik, other.df) == pytest.approx((together.loglik, together.df))
        assert other.moderation()["p_value"].notna().all()


def test_old_rows_given_as_new_still_get_their_warning(fit, data, tmp_path):
    fit.save(tmp_path / "fit.json")
    for each in (fit, g.load(tmp_path / "fit.json")):
        with pytest.warns(g.GLMMTreeWarning, match="also grew the tree"):
            each.refit(data, correlation=AR1)


def test_an_effect_tree_keeps_its_prognosis(data, tmp_path):
    tree = g.lmertree("y ~ time | id | u1 + u2 + u3", data, effect="time")
    other = tree.refit(formula=". ~ x + . | .", correlation=AR1)
    other.save(tmp_path / "fit.json")
    assert np.allclose(g.load(tmp_path / "fit.json").predict(data), other.fitted())
    assert g.anova(tree, tree.refit(correlation=AR1))["df"][1] == 1


def test_the_checks_keep_the_names_of_their_units(fit):
    nested = fit.refit(formula=". ~ . | (1 | site) + (1 | id)")
    assert nested.splits()["level"].tolist() == ["id"]
    assert fit.refit(formula=". ~ . | site").splits()["level"].isna().all()


def test_a_family_can_be_changed_back(fit):
    counts = fit.refit(formula="count ~ .", family="poisson")
    back = counts.refit(formula="y ~ .", family="gaussian", correlation=AR1)
    assert back.loglik == pytest.approx(fit.refit(correlation=AR1).loglik)
    assert fit.refit(REML=False).refit(family="gaussian").loglik == fit.refit(REML=False).loglik


def test_new_data_may_have_another_response(fit):
    new = g.simulate_growth(60, random_state=9)
    renamed = fit.refit(new.rename(columns={"y": "z"}), formula="z ~ .")
    assert renamed.loglik == pytest.approx(fit.refit(new).loglik)


def test_a_plain_tree_gains_global_effects_but_no_checks(data):
    tree = g.lmtree("y ~ time | u1", data).refit(formula="y ~ time | x | u1")
    direct = g.lmtree("y ~ time * u1 + x | u2", data, maxdepth=1)
    assert tree.loglik == pytest.approx(direct.loglik)
    assert tree.splits()["checked_p"].isna().all()
    assert "Global" in str(tree.summary())


def test_a_dot_keeps_its_variables(data):
    tree = g.lmtree("y ~ time | .", data[["y", "time", "x", "u1"]])
    assert tree.refit(formula=". ~ . + x").rules().equals(tree.rules())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alpha": 0.01}, "use update"),
        ({"corelation": AR1}, "'correlation'"),
        ({"formula": ". ~ . | . | u2"}, "must stay as they are"),
        ({"family": "poisson", "correlation": AR1}, "give correlation=None"),
        ({"variance": "u1:wave"}, "wave"),
    ],
)
def test_what_is_refused(fit, changes, message):
    with pytest.raises(GLMMTreeError, match=message):
        fit.refit(**changes)


@pytest.mark.filterwarnings("ignore:This model was saved without")
def test_an_interaction_of_variances_is_the_column_of_its_cells(data, tmp_path):
    cells = data.assign(**{"u1:time": data["u1"].astype(str) + ":" + data["time"].astype(str)})
    bounds = []
    for frame in (data, cells):
        g.lmer("y ~ time + (1 | id)", frame, variance="u1:time").save(tmp_path / "fit.json")
        bounds.append(g.load(tmp_path / "fit.json").predict(frame, interval="prediction"))
    assert np.allclose(*bounds)


@pytest.mark.parametrize(("rho", "jitter"), [(0.5, 0), (0, 0), (0.5, 0.3), (0.8, 0.3), (-0.3, 0.3)])
@pytest.mark.slow
def test_the_interval_of_rho_ends_where_the_deviance_has_risen_enough(rho, jitter):
    rng, (subjects, waves) = np.random.default_rng(1), (40, 5)
    time = np.arange(waves) + jitter * rng.random((subjects, waves))
    noise = rng.normal(size=(subjects, waves))
    for wave in range(1, waves):
        noise[:, wave] = rho * noise[:, wave - 1] + (1 - rho**2) ** 0.5 * noise[:, wave]
    y = noise + rng.normal(size=(subjects, 1))
    data = {"y": y.ravel(), "time": time.ravel(), "id": np.arange(subjects).repeat(waves)}
    fit = g.lmer("y ~ 1 + (1 | id)", data, correlation=AR1, REML=False)
    row = fit.varcorr(level=0.95).iloc[-1]
    lags = abs(time[:, :, None] - time[:, None]) / np.median(np.diff(time))

    def rise(ratio, rho):
        inverse = np.linalg.inv(rho**lags + ratio)
        e = y - (inverse.sum(axis=1) * y).sum() / inverse.sum()
        variance = np.einsum("si,sij,sj", e, inverse, e) / y.size
        log_det = np.linalg.slogdet(inverse)[1].sum()
        return y.size * (np.log(2 * np.pi * variance) + 1) - log_det + 2 * fit.loglik

    assert row["var1"] == "autocorrelation"
    assert row["lower"] <= row["sdcor"] < row["upper"]
    for end in (row["lower"], row["upper"]):
        least = minimize_scalar(rise, bounds=(0, 20), args=(end,)).fun
        if jitter and end == 0:  # the least that an irregular schedule allows
            assert least < chi2.ppf(0.95, 1)
        else:
            assert least == pytest.approx(chi2.ppf(0.95, 1), abs=0.01)
