"""Trees with `effect`, on simulated trials whose covariates predict the outcome."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from glmmtree.cli import main

FORMULA = "y ~ arm | site | u1 + u2 + u3 + sex"


def trial(seed, step=1.0, confounded=False, n=500):
    rng = np.random.default_rng(seed)
    u, site = rng.normal(size=(3, n)), np.arange(n) % 20
    arm = rng.random(n) < (expit(u[1]) if confounded else 0.5)
    eta = 2 * np.tanh(u[1]) + u[1] * u[2] + arm * (0.3 + step * (u[0] > 0))
    eta += rng.normal(0, 0.5, 20)[site]
    return pd.DataFrame(u.T, columns=["u1", "u2", "u3"]).assign(
        site=site,
        sex=rng.choice(["f", "m"], n),
        arm=np.where(arm, "drug", "control"),
        y=eta + rng.normal(size=n),
        event=(2 * eta + rng.logistic(size=n) > 1).astype(int),
        count=rng.poisson(np.exp(1 + eta / 3)),
        rating=np.digitize(2 * eta + rng.logistic(size=n), [-2, 1, 4]),
        cost=rng.gamma(10, np.exp(eta / 3)),
        share=expit(eta / 2 + rng.normal(0, 0.4, n)),
    )


DATA = trial(0, step=1.5)


def text_of(fit):
    return " ".join(str(fit.summary()).split())


@pytest.fixture(scope="module")
def fit():
    return g.lmertree(FORMULA, DATA, effect="arm")


def test_it_finds_the_moderator_and_not_the_prognosis(fit):
    assert fit.splits()["variable"].tolist() == ["u1"] and "arm" in fit.splits()["differs_in"][1]
    table = fit.effects("arm")
    assert ((table["lower"] < [0.3, 1.8]) & (table["upper"] > [0.3, 1.8])).all()
    assert g.lmertree(FORMULA, DATA, method="marginal").splits()["variable"][1] == "u2"
    assert "in the effect of 'arm' only" in text_of(fit)
    assert "random assignment" not in text_of(fit)
    assert len(fit.tidy()) == len(fit.vcov()) == 4 and fit.coef("global").empty


def test_confounding_makes_no_moderators_and_is_named():
    fits = [g.lmertree(FORMULA, trial(s, 0, True), effect="arm", maxdepth=2) for s in range(20)]
    assert sum(len(each.splits()) for each in fits) <= 3
    assert abs(np.mean([each.coef().iloc[:, 1].mean() for each in fits]) - 0.3) < 0.08
    assert "predict 'arm', as they would not after random assignment" in text_of(fits[0])


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("y", "gaussian"),
        ("event", "binomial"),
        ("count", "poisson"),
        ("count", "negbin"),
        ("rating", "ordinal"),
        ("cost", "Gamma(link='log')"),
        ("share", "beta"),
    ],
)
def test_means_are_averages_over_the_leaf_s_own_prognosis(response, family):
    fit = g.glmertree(FORMULA.replace("y", response, 1), DATA, family=family, effect="arm")
    assert fit.splits()["variable"][1] == "u1"
    leaf, treated = fit.predict(type="node"), DATA.assign(arm="drug")
    by_hand = fit.predict(treated, re_form="~0", average=True).groupby(leaf).mean()
    assert_allclose(fit.means({"arm": "drug"})["estimate"], by_hand, rtol=1e-6)
    observed = DATA[response].groupby(leaf).mean() + (family == "ordinal")
    assert_allclose(fit.means()["estimate"], observed, atol=0.1 * DATA[response].std())


def test_predictions_include_the_prognosis_and_its_error(fit, tmp_path):
    new = trial(1, step=1.5)
    assert np.var(new["y"] - fit.predict(new, re_form="~0")) < 0.45 * new["y"].var()
    bounds = fit.predict(new, re_form="~0", interval="prediction")
    assert 0.92 < new["y"].between(bounds["lower"], bounds["upper"]).mean() < 0.98
    fit.save(tmp_path / "fit.json")
    again = g.load(tmp_path / "fit.json")
    assert_allclose(again.predict(new, re_form="~0", interval="prediction"), bounds)
    pd.testing.assert_frame_equal(again.effects("arm"), fit.effects("arm"))
    assert_allclose(again.means({"arm": "drug"})["se"], fit.means({"arm": "drug"})["se"])
    with pytest.warns(GLMMTreeWarning, match=r"average in the prognosis \('u2': 1\)"):
        fit.predict(new[:1].assign(u2=np.nan))


def test_other_units_orders_and_codings(fit):
    other = DATA.sample(frac=1, random_state=1).eval("y = 1000 * y + 1e5").eval("u2 = 50 - u2 / 7")
    found = fit.update(data=other.assign(arm=other["arm"] == "control"))
    assert found.predict(type="node").sort_index().equals(fit.predict(type="node"))
    assert_allclose(found.effects("arm")["estimate"] / -1000, fit.coef().iloc[:, 1], atol=0.01)


def test_resampling_and_new_data(fit):
    assert g.stability(fit, 4, random_state=1).variables["selected"].idxmax() == "u1"
    assert g.cross_validate(fit, 3, random_state=1)["mse"].mean() < 0.5 * DATA["y"].var()
    with pytest.warns(GLMMTreeWarning, match="too few"):
        honest = g.calibrate(fit, 6, 1)
    assert (honest.effects("arm")["lower"] <= fit.effects("arm")["lower"]).all()
    assert fit.refit(trial(2, step=1.5)).moderation()["p_value"].iloc[1] < 1e-6
    assert len(fit.prune(1).coef()) == 1 and fit.nodes()["gain"][1] > 20


@pytest.mark.parametrize(
    ("effect", "tested"),
    [
        ("u1", ["u1[T.b]", "ns(time, 2)[1]:u1[T.b]", "ns(time, 2)[2]:u1[T.b]"]),
        ("time:u1", ["ns(time, 2)[1]:u1[T.b]", "ns(time, 2)[2]:u1[T.b]"]),
        (["u1:time"], ["ns(time, 2)[1]:u1[T.b]", "ns(time, 2)[2]:u1[T.b]"]),
    ],
)
def test_the_coefficients_that_it_covers(growth, effect, tested):
    fit = g.lmertree("y ~ ns(time, 2) * u1 | id | u4", growth, effect=effect, maxdepth=1)
    varying = text_of(fit).partition("prognosis: ")[2].partition(" may vary")[0]
    assert [name for name in fit.coef() if repr(name) not in varying] == tested


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        (FORMULA, {"effect": "arms"}, "Did you mean 'arm'"),
        (FORMULA, {"effect": 3}, "Give a variable"),
        (FORMULA, {"effect": "arm", "parm": "arm"}, "Give only `effect`"),
        ("y ~ arm + u1 | site | u2", {"effect": "arm:u1"}, "Add their interaction"),
        ("y ~ 0 + arm | site | u2", {"effect": "arm"}, "needs an intercept"),
        ("y ~ arm | site | u2 + arm", {"effect": "arm"}, "partitioning variable too"),
    ],
)
def test_refusals(formula, keywords, message):
    with pytest.raises(GLMMTreeError, match=message):
        g.lmertree(formula, DATA, **keywords)


def test_gaps_and_residual_structures(growth):
    data = growth.assign(u4=growth["u4"].mask(growth["id"] % 5 == 0))
    formula = "y ~ time | (1 + time | id) | u1 + u2 + u3 + u4"
    keywords = {"correlation": "ar1(time | id)", "variance": "time", "missing": "keep"}
    fit = g.lmertree(formula, data, effect="time", **keywords)
    assert fit.nobs == 1250 and set(fit.splits()["variable"]) == {"u1", "u2", "u3"}


def test_the_command_line(tmp_path, capsys):
    DATA.to_csv(tmp_path / "trial.csv", index=False)
    assert main(["fit", str(tmp_path / "trial.csv"), FORMULA, "--effect", "arm"]) == 0
    assert "prognosis" in capsys.readouterr().out


@pytest.mark.parametrize(("response", "family"), [("y", "Gaussian"), ("count", "Poisson")])
def test_global_effects_without_random_ones_are_statsmodels(response, family):
    data = DATA.assign(site=DATA["site"] % 4)
    formula = f"{response} ~ arm | factor(site) + u2 * u3 | u1"
    fit = g.glmtree(formula, data, family=family.lower(), maxdepth=2)
    leaves = data.assign(leaf=fit.predict(type="node"))
    model = f"{response} ~ 0 + C(leaf) + C(leaf):arm + C(site) + u2 * u3"
    peer = smf.glm(model, leaves, family=getattr(sm.families, family)()).fit(use_t=response == "y")
    names = [f"C(leaf)[{leaf}]:arm[T.drug]" for leaf in (2, 3)]
    table = fit.effects("arm", type="link")
    assert_allclose(table[["lower", "upper"]], peer.conf_int().loc[names], atol=1e-5)
    assert_allclose(fit.coef("global")["u2:u3"], peer.params["u2:u3"], rtol=1e-5)
    assert_allclose(fit.fitted(), peer.fittedvalues, atol=1e-4)


def test_one_centre():
    fit = g.lmtree("y ~ arm | u1 + u2 + u3", DATA, effect="arm")
    assert fit.splits()["variable"].tolist() == ["u1"]
    with pytest.raises(GLMMTreeError, match="cannot use `cluster`"):
        fit.update(cluster="site")
    with pytest.warns(GLMMTreeWarning, match=r"write factor\(site\)"):
        fit.update("y ~ arm | site | u1")


@pytest.mark.parametrize("origin", [0, 2015])
def test_a_tree_without_effect_says_in_what_its_splits_differ(origin):
    data = trial(3, step=0).eval(f"u3 = u3 + {origin}")
    fit = g.lmertree("y ~ arm | site | u2", data, method="marginal", maxdepth=2)
    assert fit.splits()["differs_in"].tolist() == ["Intercept"]
    assert "differ in level only" in text_of(fit) and "effect='arm'" in text_of(fit)
    slopes = fit.update("y ~ u3 | site | u2")
    assert slopes.splits()["differs_in"].tolist() == ["Intercept, u3"]
    assert "effect=" not in text_of(slopes)
