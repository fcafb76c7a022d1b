"""The generalized engine against differences, numerical integration and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logsumexp
from statsmodels.tools.numdiff import approx_hess

from glmmtree import glmer, glmtree
from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.fit import contents
from tests.reference.stored import panel

pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")


@pytest.mark.parametrize(
    ("formula", "family", "points"),
    [
        ("event ~ time + (time | id)", "binomial(link='probit')", 1),
        ("event ~ time + (1 | id) + (1 | rater)", "binomial", 0),
        ("event ~ time + (0 + time | id)", "binomial(link='cloglog')", 5),
        ("spread ~ time + (1 | school/id)", "negbin", 1),
        ("spread ~ time + (1 | id)", "negbin", 5),
        ("cost ~ time + (1 | id)", "inverse.gaussian(link='log')", 1),
        ("level ~ time + (1 | id)", "Gamma", 1),
        ("share ~ time + (1 | id)", "beta", 3),
    ],
)
def test_the_gradient_is_the_deviances(formula, family, points):
    fit = glmer(formula, panel(), family=family, nAGQ=points, weights="w")
    problem = contents(fit).training.problem
    with np.errstate(all="ignore"):
        optimum = MixedModel(problem, contents(fit).record.settings).fit(
            np.zeros(problem.n, int), 1
        )
        evaluate, x = optimum._evaluate, optimum.point.x * 1.03 + 0.02
        steps = 1e-5 * np.eye(len(x))
        differences = [(evaluate(x + h).value - evaluate(x - h).value) / 2e-5 for h in steps]
        assert_allclose(evaluate(x).gradient(), differences, rtol=1e-4, atol=1e-3)


DENSITIES = {
    "binomial": ("event", lambda y, eta, s: stats.bernoulli.logpmf(y, expit(eta))),
    "negbin": ("spread", lambda y, eta, s: stats.nbinom.logpmf(y, s, s / (s + np.exp(eta)))),
    "inverse.gaussian(link='log')": (
        "level",
        lambda y, eta, s: stats.invgauss.logpdf(y, np.exp(eta) * s**2, scale=s**-2),
    ),
}


@pytest.mark.parametrize("family", DENSITIES)
def test_quadrature_gives_the_full_log_likelihood(family):
    data, (response, density) = panel(), DENSITIES[family]
    fit = glmer(f"{response} ~ time + (1 | id)", data, family=family, nAGQ=21)
    grid, eta = np.linspace(-7, 7, 281), fit.predict(type="link", re_form="~0").to_numpy()
    rows = density(
        data[[response]].to_numpy(), eta[:, None] + fit.varcorr()["sdcor"][0] * grid, fit.sigma
    )
    groups = np.array([rows[data["id"] == g].sum(axis=0) for g in data["id"].unique()])
    expected = logsumexp(groups + stats.norm.logpdf(grid), axis=1, b=grid[1] - grid[0]).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("event", sm.families.Binomial(sm.families.links.Cauchy())),
        ("count", sm.families.Poisson(sm.families.links.Sqrt())),
        ("level", sm.families.Gamma()),
        ("level", sm.families.Gamma(sm.families.links.Identity())),
        ("level", sm.families.InverseGaussian()),
        ("level", sm.families.Gaussian(sm.families.links.InversePower())),
    ],
)
def test_a_node_model_is_statsmodels_glm(response, family):
    data = panel()
    fit = glmtree(f"{response} ~ time + x | age", data, family=family, maxdepth=1)
    theirs = sm.GLM(data[response], sm.add_constant(data[["time", "x"]]), family).fit(tol=1e-12)
    assert_allclose(fit.coef().iloc[0], theirs.params, rtol=1e-5)
    assert_allclose(fit.se().iloc[0], theirs.bse, rtol=1e-4)


def test_a_negative_binomial_without_overdispersion_is_poisson():
    data = panel()
    data["few"] = np.random.default_rng(0).binomial(4, expit(data["age"] / 10 - 4))
    negbin, poisson = (
        glmer("few ~ time + (1 | id)", data, family=f) for f in ("negbin", "poisson")
    )
    assert negbin.converged
    assert negbin.sigma > 1e4
    assert_allclose(negbin.coef(), poisson.coef(), atol=1e-4)
    assert_allclose(negbin.se(), poisson.se(), rtol=1e-2)


@pytest.mark.parametrize(
    ("formula", "family", "points"),
    [
        ("event ~ time + x + (1 | id)", "binomial", 1),
        ("event ~ time + I(2 * time) + (0 + time | id)", "binomial(link='probit')", 1),
        ("count ~ time + (1 | id)", "poisson", 1),
        ("count ~ time + (1 | school/id)", "poisson", 1),
        ("event ~ time + (1 | id)", "binomial", 5),
    ],
)
@pytest.mark.filterwarnings("ignore:Some regressors are constant")
def test_standard_errors_come_from_the_deviances_second_differences(formula, family, points):
    fit = glmer(formula, panel(), family=family, nAGQ=points, weights="w")
    problem = contents(fit).training.problem
    with np.errstate(all="ignore"):
        model = MixedModel(problem, contents(fit).record.settings)
        optimum = model.fit(np.arange(problem.n) // 7 % 2, 2)
        found, point = optimum.estimates().vcov, optimum.point
        hessian = approx_hess(point.x, lambda x: optimum.at(x).point.value, 1e-3)
    beta, fixed = point.problem.beta_part, point.problem.fixed
    inverse = 2 * problem.n * np.linalg.pinv(hessian, 1e-8)[beta, beta]
    assert_allclose(found.diagonal(), fixed.restore(point.beta, inverse)[1].diagonal(), rtol=2e-4)
