"""Links that can leave the mean's range, against a general constrained optimiser."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from benchmarks.links import simulate
from glmmtree import GLMMTreeWarning, glmer, glmertree, glmtree
from glmmtree.interface.family import read_family

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")

# The log density of y at η, and the range of η.
MODELS = {
    "binomial(log)": (lambda y, eta: stats.bernoulli.logpmf(y, np.exp(eta)), -np.inf, 0),
    "binomial(identity)": (stats.bernoulli.logpmf, 0, 1),
    "poisson(identity)": (stats.poisson.logpmf, 0, np.inf),
}


def steep(family):
    """Simulated outcomes whose mean meets its bound well inside the range of x."""
    rng = np.random.default_rng(1)
    x, subject = rng.random(200), np.arange(200) // 5
    mu = (2 * x - 0.5 + 0.1 * rng.normal(size=40)[subject]).clip(0, 1)
    y = rng.poisson(3 * mu) if "poisson" in family else rng.binomial(1, mu)
    return pd.DataFrame({"id": subject, "x": x, "y": y, "z": rng.normal(size=200)})


@pytest.mark.parametrize("family", MODELS)
def test_a_glm_reaches_the_constrained_maximum_and_says_so(family):
    data, (density, low, high) = steep(family), MODELS[family]
    design = np.column_stack([np.ones(200), data["x"]])
    best = optimize.minimize(
        lambda b: -density(data["y"], (design @ b).clip(low + 1e-12, high - 1e-12)).mean(),
        [-1 if high == 0 else 0.5, 0],
        method="SLSQP",
        constraints=optimize.LinearConstraint(design, max(low, -50), min(high, 50)),
        options={"ftol": 1e-12},
    )
    with pytest.warns(GLMMTreeWarning, match="on the boundary .* in node 1"):
        fit = glmtree("y ~ x | z", data, family=family, maxdepth=1)
    assert fit.converged
    assert fit.loglik == pytest.approx(-200 * best.fun, abs=1e-3)
    assert_allclose(fit.coef().iloc[0], best.x, atol=1e-3)


@pytest.mark.parametrize(
    ("family", "design", "formula", "keywords"),
    [
        ("binomial(log)", "common", "y ~ x + (1 | id)", {}),
        ("binomial(log)", "edge", "y ~ x + (1 | id)", {"nAGQ": 5}),
        ("binomial(log)", "common", "y ~ x | id | u", {"method": "marginal"}),
        ("binomial(log)", "edge", "y ~ x | id | u", {"maxdepth": 2}),
        ("binomial(identity)", "spread", "y ~ x + (1 | id)", {}),
        ("poisson(identity)", "common", "y ~ x + (1 + x | id)", {}),
        ("poisson(identity)", "edge", "y ~ x + (1 | id)", {"nAGQ": 0}),
        ("negbin(identity)", "spread", "y ~ x + (1 | id)", {}),
        ("Gamma(identity)", "common", "y ~ x + (1 | id)", {}),
        ("inverse.gaussian(identity)", "spread", "y ~ x + (1 | id)", {}),
    ],
)
def test_a_mixed_model_is_valid_and_not_below_the_glm(family, design, formula, keywords):
    data = simulate(read_family(family), design, 0).head(250)
    fit = (glmer if "(" in formula else glmertree)(formula, data, family=family, **keywords)
    assert fit.converged
    assert fit.loglik > glmtree("y ~ x | z", data, family=family, maxdepth=1).loglik - 1e-5
    assert fit.predict().between(0, 1 if "binomial" in family else np.inf).all()


def test_a_leaf_whose_mean_is_not_positive_can_have_the_log_link():
    data = simulate(read_family("gaussian(log)"), "edge", 0)
    fit = glmertree("y ~ x | id | u + z", data, family="gaussian(log)", cluster="id")
    assert fit.loglik > glmtree("y ~ x | z", data, family="gaussian(log)", maxdepth=1).loglik


def test_an_arm_with_only_events_has_a_risk_of_one():
    data = simulate(read_family("binomial(log)"), "mild", 0)
    data.loc[data["x"] == 1, "y"] = 1
    with pytest.warns(GLMMTreeWarning, match="on the boundary"):
        fit = glmer("y ~ x + (1 | id)", data, family="binomial(log)")
    assert_allclose(np.exp(fit.coef().cumsum()), data.groupby("x")["y"].mean(), atol=1e-4)
    assert "on the boundary" in str(fit.summary())


def test_the_search_by_halving_finds_the_best_cut():
    data = steep("poisson").assign(z=lambda d: d["z"].round(1))
    data["y"] *= 1 + (data["z"] > 0.3)
    settings = {"family": "poisson(identity)", "minsize": 50}

    def loglik(cut):
        sides = data.groupby(data["z"] <= cut)
        return sum(glmtree("y ~ x | z", d, maxdepth=1, **settings).loglik for _, d in sides)

    cuts = [cut for cut in data["z"].unique() if 50 <= (data["z"] <= cut).sum() <= 150]
    fit = glmtree("y ~ x | z", data, maxdepth=2, alpha=1, **settings)
    assert fit.splits()["threshold"][1] == max(cuts, key=loglik)
