"""Ordinal and zero-inflated families against integration, R's values and invariances."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp, ndtr

from glmmtree import GLMMTreeError, GLMMTreeWarning, cross_validate, glmer, glmertree, glmtree
from glmmtree.families import ZERO_INFLATED, Ordinal, Outcome
from glmmtree.partition.cuts import OrderedCuts
from glmmtree.partition.likelihood_node import LikelihoodNode
from glmmtree.sklearn import GLMMTreeClassifier, GLMMTreeRegressor

WORDS = ["poor", "fair", "good", "great"]
MODELS = {
    "logit": ("rating", {"family": "ordinal"}),
    "probit": ("rating", {"family": "ordinal(link='probit')"}),
    "poisson": ("count", {"family": "poisson", "zero_inflation": True}),
    "negbin": ("spread", {"family": "negbin", "zero_inflation": True}),
}


def simulate():
    """60 subjects at 5 times, whose linear predictor is higher by 1.6 where u > 0."""
    rng, subject, time = np.random.default_rng(2), np.arange(300) // 5, np.arange(300) % 5
    u, z, b = rng.normal(size=(3, 60))[:, subject]
    eta, kept = 0.2 * time + 1.6 * (u > 0) + 0.5 * b, rng.random(300) > 0.25
    rank = np.digitize(rng.logistic(eta), [0, 1.2, 2.5])
    columns = {
        "rating": pd.Categorical.from_codes(rank, WORDS, ordered=True),
        "score": rank,
        "count": rng.poisson(np.exp(eta)) * kept,
        "spread": rng.poisson(np.exp(eta) * rng.gamma(3, 1 / 3, 300)) * kept,
    }
    return pd.DataFrame({"id": subject, "time": time, "u": u, "z": z, **columns})


DATA = simulate()


def fit_model(name, data=DATA, **keywords):
    response, arguments = MODELS[name]
    return glmer(f"{response} ~ time + (1 | id)", data, **arguments, **keywords)


def probability(name, fit, y, eta):
    if fit.thresholds is not None:
        cdf, cuts = expit if name == "logit" else ndtr, np.r_[-np.inf, fit.thresholds, np.inf]
        return cdf(cuts[y + 1] - eta) - cdf(cuts[y] - eta)
    mean, theta, extra = np.exp(eta), fit.sigma, fit.zero_probability
    counts = (
        stats.poisson(mean) if name == "poisson" else stats.nbinom(theta, theta / (theta + mean))
    )
    return extra * (y == 0) + (1 - extra) * counts.pmf(y)


# The log-likelihood, and the slope with its SE, from ordinal's clmm and from glmmTMB.
R_VALUES = {
    "logit": (-403.3417, 0.2698, 0.0768),
    "probit": (-403.1665, 0.1596, 0.0452),
    "poisson": (-638.3073, 0.2061, 0.0231),
    "negbin": (-681.7013, 0.1615, 0.0436),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_estimates_are_rs_in_any_order_of_the_rows(name):
    fit, shuffled = fit_model(name), fit_model(name, DATA.sample(frac=1, random_state=0))
    assert_allclose([fit.loglik, fit.coef()["time"], fit.se()["time"]], R_VALUES[name], atol=5e-4)
    assert_allclose(shuffled.coef(), fit.coef(), atol=1e-7)
    assert_allclose(shuffled.fitted().sort_index(), fit.fitted(), rtol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_quadrature_gives_the_likelihood_and_predictions_the_mean(name):
    fit, grid = fit_model(name, nAGQ=15), np.linspace(-6, 6, 121)
    y = DATA[MODELS[name][0].replace("rating", "score")].to_numpy()[:, None]
    eta = fit.predict(type="link", re_form="~0").to_numpy()[:, None]
    rows = np.log(probability(name, fit, y, eta + fit.varcorr()["sdcor"][0] * grid) + 1e-300)
    groups = rows.reshape(60, 5, -1).sum(axis=1) + stats.norm.logpdf(grid)
    assert fit.loglik == pytest.approx(logsumexp(groups, axis=1, b=0.1).sum(), abs=2e-3)

    ordinal = fit.thresholds is not None
    values = np.arange(4 if ordinal else 1000)
    shares = probability(name, fit, values, fit.predict(type="link").to_numpy()[:5, None])
    mean, own = shares @ values, shares[range(5), y[:5, 0]]
    assert_allclose(fit.predict()[:5], mean + ordinal)
    pearson = (y[:5, 0] - mean) / np.sqrt(shares @ values**2 - mean**2)
    assert_allclose(fit.residuals("pearson")[:5], pearson)
    if ordinal:
        assert_allclose(fit.predict(type="probabilities")[WORDS][:5], shares)
        assert_allclose(fit.residuals("deviance")[:5] ** 2, -2 * np.log(own))


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_two_categories_are_the_binomial_model(link):
    data, formula = DATA.assign(y=DATA["score"] > 1), "y ~ time + (1 | id)"
    ordinal, binomial = (
        glmer(formula, data, family=f"{f}({link})") for f in ("ordinal", "binomial")
    )
    assert ordinal.loglik == pytest.approx(binomial.loglik, abs=1e-7)
    assert ordinal.df == binomial.df
    assert_allclose(ordinal.se(), binomial.se(), rtol=1e-4)


def test_groups_of_only_zeros_do_not_upset_the_fit():
    # glmmTMB ends without a likelihood here: the modes of such groups are flat.
    rng, subject, time = np.random.default_rng(9), np.arange(900) // 6, np.arange(900) % 6
    counts = rng.poisson(np.exp(1.5 + 0.2 * time + rng.normal(size=150)[subject]))
    data = {"id": subject, "time": time, "y": counts * (rng.random(900) > 0.6)}
    fit = glmer("y ~ time + (1 | id)", data, family="poisson", zero_inflation=True)
    exact = fit.update(nAGQ=15)
    assert fit.converged
    assert fit.zero_probability == pytest.approx(exact.zero_probability, abs=0.01)


def test_counts_without_extra_zeros_give_the_plain_model():
    data = DATA.assign(y=np.random.default_rng(0).binomial(3, expit(DATA["u"])))
    with pytest.warns(GLMMTreeWarning, match="extra zero is estimated as 0"):
        fit = glmer("y ~ time + (1 | id)", data, family="poisson", zero_inflation=True)
    plain = glmer("y ~ time + (1 | id)", data, family="poisson")
    assert fit.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert plain.zero_probability is plain.thresholds is None


@pytest.mark.parametrize("name", ["logit", "poisson"])
@pytest.mark.parametrize("settings", [{"method": "marginal"}, {"cluster": "id"}])
def test_a_tree_is_the_mixed_model_on_its_leaves(name, settings):
    response, arguments = MODELS[name]
    tree = glmertree(f"{response} ~ time | id | u + z", DATA, maxdepth=2, **arguments, **settings)
    split = tree.splits().loc[1]
    assert split["variable"] == "u"
    assert abs(split["threshold"]) < 0.3
    assert not split["checked_p"] > 0.05
    data = DATA.assign(node=tree.predict(type="node"))
    model = glmer(f"{response} ~ factor(node) * time + (1 | id)", data, **arguments)
    assert tree.loglik == pytest.approx(model.loglik, abs=1e-6)
    assert_allclose(tree.predict(DATA), model.fitted(), rtol=1e-3)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        (Ordinal("probit", (0, 0.7, 1.5)), DATA["score"] + 1),
        (ZERO_INFLATED["poisson"]("log", (0.25,)), DATA["count"]),
    ],
)
def test_the_bounds_keep_the_best_cut(family, y):
    columns, ones = np.array([np.ones(300), DATA["time"]]), np.ones(300)
    outcome, order = Outcome(y.to_numpy(float), ones, ones), DATA["z"].argsort().to_numpy()

    def node(rows):
        return LikelihoodNode(family, columns[:, rows], outcome.take(rows), 0 * ones[rows])

    ends = np.arange(29, 270, 10)
    exact = [
        node(order[: end + 1]).objective() + node(order[end + 1 :]).objective() for end in ends
    ]
    assert node(np.arange(300)).losses(OrderedCuts(0, order, ends)).argmin() == np.argmin(exact)


def test_a_fold_is_scored_with_its_own_thresholds():
    data = DATA.assign(early=DATA["time"] < 2)
    fit, losses = fit_model("logit", data), []
    for early, test in data.groupby("early"):
        shares = fit.refit(data[data["early"] != early]).predict(test, type="probabilities")
        losses.append(-2 * np.log(shares.to_numpy()[range(len(test)), test["score"]]).mean())
    found = cross_validate(fit, folds=2, by="early")["deviance"]
    assert_allclose(sorted(found), sorted(losses), rtol=1e-4)


def test_the_estimators_keep_the_categories_of_y():
    settings = {"family": "ordinal", "maxdepth": 1}
    words = GLMMTreeClassifier("y ~ time | id | u", **settings).fit(DATA, DATA["rating"])
    numbers = GLMMTreeRegressor("y ~ time | id | u", **settings).fit(DATA, 10 * DATA["score"])
    shares = pd.DataFrame(words.predict_proba(DATA), columns=words.classes_)
    assert_allclose(numbers.predict(DATA), shares[WORDS] @ [0, 10, 20, 30])
    assert (words.predict(DATA) == shares.idxmax(axis=1)).all()
    assert list(numbers.model_.predict(type="probabilities")) == [0, 10, 20, 30]


@pytest.mark.parametrize(("response", "gone"), [("rating", "'fair'"), ("score", "'1'")])
def test_an_empty_category_is_left_out_with_a_warning(response, gone):
    with pytest.warns(GLMMTreeWarning, match=f"no rows in the categories {gone}"):
        fit = glmer(f"{response} ~ time + (1 | id)", DATA.query("score != 1"), family="ordinal")
    assert len(fit.thresholds) == 2
    with pytest.raises(GLMMTreeError, match="thresholds need rows"):
        fit.refit(DATA)


def test_categories_that_a_regressor_tells_apart_are_pointed_out():
    with pytest.warns(GLMMTreeWarning, match="separation"):
        glmer("score ~ copy + (1 | id)", DATA.assign(copy=DATA["score"]), family="ordinal")


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (np.arange(300), {"family": "ordinal"}, "300 values"),
        (DATA["score"] / 2, {"family": "ordinal"}, "whole numbers"),
        (DATA["rating"].astype(str), {"family": "ordinal"}, "have no order"),
        (DATA["rating"], {"family": "poisson"}, "family='ordinal'"),
        (DATA["count"] + 1, {"family": "negbin", "zero_inflation": True}, "no zeros"),
        (DATA["count"], {"family": "ordinal", "zero_inflation": True}, "'poisson' or 'negbin'"),
        (DATA["count"], {"family": "poisson(sqrt)", "zero_inflation": True}, "log link"),
        (DATA["count"], {"family": "poisson", "zero_inflation": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_refused(y, keywords, message):
    with pytest.raises(GLMMTreeError, match=message):
        glmer("y ~ time + (1 | id)", DATA.assign(y=y), **keywords)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_a_tree_without_random_effects_refuses_by_name(name):
    with pytest.raises(GLMMTreeError, match=r"(ordinal|zero_inflation).*glmertree"):
        glmtree("score ~ time | u", DATA, **MODELS[name][1])
