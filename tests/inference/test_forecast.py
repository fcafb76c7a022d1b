import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.tools.numdiff import approx_hess

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning
from glmmtree.families import FAMILIES
from glmmtree.fit import contents
from glmmtree.inference.averages import population_mean
from glmmtree.inference.prediction_error import observation_bounds
from glmmtree.results.sampling import sampling_of

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "log", "sqrt"])
@pytest.mark.parametrize("sd", [0.3, 6])
def test_the_average_is_the_integral(link, sd):
    family = FAMILIES["poisson" if link in ("log", "sqrt") else "binomial"](link)
    z = np.linspace(-16, 16, 20001)
    expected = integrate.simpson(family.mean(-1.5 + sd * z) * stats.norm.pdf(z), x=z)
    assert_allclose(population_mean(family, np.array([-1.5]), np.array([sd**2])), expected, 1e-5)


def test_only_the_effects_that_are_not_conditioned_on_are_averaged(thin):
    fit = g.glmer("n ~ time + (1 + time | id) + (1 | site)", thin, family="poisson", offset="u4")
    a, b, c, site = fit.varcorr()["vcov"]
    own = a + b * thin["time"] ** 2 + 2 * c * thin["time"]
    for re_form, variance in [("~0", own + site), ("~(1 | site)", own), (None, 0)]:
        expected = fit.predict(re_form=re_form) * np.exp(variance / 2)
        assert_allclose(fit.predict(re_form=re_form, average=True), expected)
    new = thin.assign(id=0, site=9, u4=0)
    average = fit.predict(new, allow_new_levels=True, average=True).mean()
    assert_allclose(fit.means()["estimate"], average)


def test_an_averages_standard_error_includes_that_of_the_variance(models):
    fit, nodes = models["binary"], np.polynomial.hermite_e.hermegauss(40)
    found = sampling_of(contents(fit).record).sensitivity

    def average(x):
        return nodes[1] @ expit(x[0] + 2 * x[1] + x[2] ** 0.5 * nodes[0]) / nodes[1].sum()

    x = np.append(fit.coef(), fit.varcorr()["vcov"])
    directions = np.hstack([found.fixed, found.random[0][:, 0]])
    covariance = directions.T @ directions
    assert_allclose(covariance[:2, :2], fit.vcov(), 1e-3)
    slope = np.array([average(x + h) - average(x - h) for h in 1e-5 * np.eye(3)]) / 2e-5
    table = fit.means({"time": 2})
    assert_allclose(
        table[["estimate", "se"]].T, [[average(x)], [(slope @ covariance @ slope) ** 0.5]], 1e-3
    )
    predicted = fit.predict({"time": 2}, re_form="~0", average=True, interval="confidence")
    assert_allclose(predicted, table[["estimate", "lower", "upper"]], 1e-6)


def test_cross_validation_scores_population_averages(thin):
    fit, half = g.glmer("n ~ time + (1 | id)", thin, family="poisson"), thin["id"] % 2
    expected = [
        np.mean((held["n"] - other.predict(held, re_form="~0", average=True)) ** 2)
        for j, held in thin.groupby(half)
        for other in [fit.update(data=thin[half != j])]
    ]
    assert_allclose(sorted(g.cross_validate(fit, 2, by=half)["mse"]), sorted(expected), 1e-4)


def test_a_link_with_a_pole_has_no_average(thin):
    fit = g.glmer("I(y + 20) ~ time + (1 | id)", thin, family="Gamma")
    with pytest.raises(GLMMTreeError, match="does not exist"):
        fit.means()
    assert g.cross_validate(fit, 2, random_state=1)["mse"].notna().all()


def test_a_leafs_intervals_are_those_of_least_squares(thin):
    fit, rows = g.lmtree("y ~ time + dose | u1", thin, alpha=0.9), thin.query("u1 == 'b'")
    expected = smf.ols("y ~ time + dose", rows).fit().get_prediction(rows).summary_frame(0.1)
    for interval, name in (("confidence", "mean"), ("prediction", "obs")):
        found = fit.predict(rows, interval=interval, level=0.9)
        assert_allclose(found, expected[["mean", f"{name}_ci_lower", f"{name}_ci_upper"]])


@pytest.mark.parametrize("known", [(), ("site",), ("id", "site")])
def test_intervals_follow_hendersons_equations(known, thin, monkeypatch):
    monkeypatch.setattr("glmmtree.results.forecast.t_quantile", lambda df, level: 1)
    data = thin.assign(y=thin["y"] + thin["site"])
    fit = g.lmer("y ~ time + u4 + (1 | id) + (1 | site)", data, weights="w")
    *variances, noise = fit.varcorr()["vcov"]
    fixed = np.column_stack([np.ones(len(data)), data[["time", "u4"]]])
    random = {name: pd.get_dummies(data[name]).to_numpy(float) for name in ("id", "site")}
    whole = np.hstack([fixed, *random.values()])
    prior = np.repeat([0, *np.reciprocal(variances)], [3, *(z.shape[1] for z in random.values())])
    inverse = np.linalg.inv(whole.T * data["w"].to_numpy() @ whole / noise + np.diag(prior))
    rows = np.hstack([fixed, *(z * (name in known) for name, z in random.items())])
    mean = (rows @ inverse * rows).sum(axis=1)
    rest = noise + sum(v for v, name in zip(variances, random, strict=True) if name not in known)
    re_form = " + ".join(["~0", *(f"(1 | {name})" for name in known)])
    for interval, variance in (("confidence", mean), ("prediction", mean + rest)):
        found = fit.predict(re_form=re_form, interval=interval)
        assert_allclose(found["upper"] - found["fit"], variance**0.5, 1e-6)


def test_without_data_known_groups_get_wider_intervals_and_a_warning(models, thin, tmp_path):
    fit = models["slopes"]
    fit.save(tmp_path / "model.json")
    loaded, new = g.load(tmp_path / "model.json"), {"re_form": "~0", "interval": "prediction"}
    assert_allclose(loaded.predict(thin, **new), fit.predict(**new))
    with pytest.warns(GLMMTreeWarning, match="too wide"):
        rough = loaded.predict(thin, interval="confidence")
    assert (rough["upper"] > fit.predict(interval="confidence")["upper"]).all()


@pytest.mark.parametrize(
    ("name", "link", "draw"),
    [
        ("poisson", "log", lambda rng, mu: rng.poisson(mu)),
        ("negbin", "log", lambda rng, mu: rng.poisson(rng.gamma(5, mu / 5))),
        ("Gamma", "log", lambda rng, mu: rng.gamma(5, mu / 5)),
        ("inverse.gaussian", "log", lambda rng, mu: rng.wald(mu, 5)),
        ("beta", "logit", lambda rng, mu: rng.beta(5 * mu, 5 - 5 * mu)),
    ],
)
def test_an_observations_bounds_are_its_quantiles(name, link, draw):
    family, rng = FAMILIES[name](link), np.random.default_rng(0)
    y = draw(rng, family.mean(rng.normal(1.5, 0.5, 100_000)))
    found = observation_bounds(family, *np.array([[1.5], [0.5], [0.2]]), 0.7)
    assert_allclose(np.ravel(found), np.quantile(y, [0.15, 0.85]), 0.02)


def test_every_kind_of_fit_has_intervals_or_refuses_by_name(kind, sample):
    fit, new = kind[0], sample.iloc[5:8]
    mean = fit.predict(new, interval="confidence")
    assert_allclose(mean["fit"], fit.predict(new))
    assert ((mean["lower"] <= mean["fit"]) & (mean["fit"] <= mean["upper"])).all()
    if fit.formula.startswith("cbind"):
        single = fit.predict(new, interval="prediction")
        assert ((single["lower"] <= mean["lower"]) & (single["upper"] >= mean["upper"])).all()
    elif "binomial" in fit.family or "ordinal" in fit.family:
        with pytest.raises(GLMMTreeError, match=r"not available for (binomial|ordinal)"):
            fit.predict(new, interval="prediction")
    else:
        single = fit.predict(new, interval="prediction")
        assert ((single["lower"] < mean["lower"]) & (single["upper"] > mean["upper"])).all()


def test_two_ordered_categories_give_the_binary_models_averages(models, thin):
    binary, fit = models["binary"], g.glmer("high ~ time + (1 | id)", thin, family="ordinal")
    ends, new = ["estimate", "lower", "upper"], {"re_form": "~0", "average": True}
    assert_allclose(fit.means()[ends] - 1, binary.means()[ends], 1e-3)
    assert_allclose(fit.predict(type="probabilities", **new)[1], binary.predict(**new), 1e-3)
    scores = [g.cross_validate(each, 2, random_state=1)["deviance"] for each in (fit, binary)]
    assert_allclose(*scores, 1e-3)


def test_the_error_of_the_zero_probability_reaches_the_mean():
    rng = np.random.default_rng(3)
    # The groups are all alike, so the model is one of independent counts.
    y = np.tile(rng.poisson(4, 50) * (rng.random(50) > 0.3), 6)
    data = {"y": y, "id": np.arange(300) // 50}
    fit = g.glmer("y ~ 1 + (1 | id)", data, family="poisson", zero_inflation=True)
    other = ZeroInflatedPoisson(y, np.ones(300)).fit(disp=0, gtol=1e-9)
    zeros, rate = expit(other.params[0]), np.exp(other.params[1])
    found = fit.summary().family_parameters.loc["zero_probability"]
    assert_allclose(found[["lower", "upper"]], expit(other.conf_int()[0]), 1e-3)
    slope = (1 - zeros) * rate * np.array([-zeros, 1])
    # The covariance that statsmodels reports is not quite that of its own likelihood.
    covariance = np.linalg.inv(-approx_hess(other.params, other.model.loglike))
    assert_allclose(fit.means()["se"], (slope @ covariance @ slope) ** 0.5, 1e-3)
    single = fit.predict({"id": [0]}, interval="prediction", level=0.8)
    upper = stats.poisson.ppf(1 - 0.1 / (1 - zeros), rate)
    assert single[["lower", "upper"]].to_numpy().tolist() == [[0, upper]]
    assert g.anova(fit.update(zero_inflation=False), fit)["p_value"][1] < 1e-6
