"""Correlated and unequal residuals, against the dense likelihood and the plain model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime, minimize, minimize_scalar
from statsmodels.tools.numdiff import approx_hess3

from glmmtree import lmer
from glmmtree.algorithms.mixed_model import MixedModel
from glmmtree.fit import contents
from glmmtree.mixed import system
from glmmtree.mixed.linear import LinearEngine, LinearPoint, Products
from glmmtree.mixed.structured import StructuredPoint
from glmmtree.models.marginal.hierarchy import Hierarchy
from glmmtree.models.marginal.node import MarginalModel
from glmmtree.partition.cuts import OrderedCuts
from glmmtree.partition.sample import Variables

pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")
BOTH = {"correlation": "ar1(time | id)", "variance": "arm", "weights": "w"}
RANDOM_PARTS = [
    "(time | id)",
    "(1 | school/id)",
    "(1 | id) + (1 | item)",  # crossed, and the larger factor parts a subject's rows
    "(1 | id/half)",
    "(1 | school)",
]


def simulate(rho=0.5, times=None, subjects=24, seed=0):
    """Shuffled rows with gaps, weights, and residual SDs of 1 and 2 in two arms."""
    rng = np.random.default_rng(seed)
    times = np.arange(7.0) if times is None else np.array(times)
    root = np.linalg.cholesky(rho ** np.abs(times[:, None] - times))
    subject, wave = np.divmod(np.arange(subjects * len(times)), len(times))
    n = len(subject)
    data = pd.DataFrame({"id": subject, "time": times[wave], "school": subject % 6})
    data = data.assign(half=wave // 4, item=rng.integers(30, size=n), arm=rng.integers(2, size=n))
    data = data.assign(w=rng.uniform(0.5, 2, n), x=rng.normal(size=n))
    noise = (rng.normal(size=(subjects, len(times))) @ root.T).ravel() * (1 + data["arm"])
    effects = sum(rng.normal(size=n)[data[name]] for name in ("id", "school", "item"))
    data["y"] = data["time"] + effects + noise / data["w"] ** 0.5
    return data.sample(frac=0.85, random_state=seed)


def dense_covariances(fit, data):
    """R and V, from what the fit reports."""
    record, training, _ = contents(fit)
    variances = fit.varcorr().query("grp == 'Residual'")["vcov"].to_numpy()
    sd = np.sqrt(variances[data["arm"]] / data["w"].to_numpy())
    time, subject = data["time"].to_numpy(), data["id"].to_numpy()
    serial = fit.autocorrelation ** np.abs(time[:, None] - time) * (subject[:, None] == subject)
    residual = serial * np.outer(sd, sd)
    pairs = zip(training.problem.factors, record.estimates.random, strict=True)
    return residual, residual + sum(
        f.values.T @ own.covariance @ f.values * (f.codes[:, None] == f.codes) for f, own in pairs
    )


def gls(x, y, covariance):
    solved = np.linalg.solve(covariance, x)
    information = x.T @ solved
    beta = np.linalg.solve(information, solved.T @ y)
    left = y - x @ beta
    return beta, information, left @ np.linalg.solve(covariance, left)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("random", RANDOM_PARTS)
def test_the_fit_is_the_dense_model_at_its_optimum(random, reml):
    data = simulate()
    fit = lmer(f"y ~ time + x + {random}", data, REML=reml, **BOTH)
    x, y = np.c_[np.ones(len(data)), data[["time", "x"]]], data["y"].to_numpy()
    residual, covariance = dense_covariances(fit, data)
    beta, information, rss = gls(x, y, covariance)
    deviance = rss + np.linalg.slogdet(covariance)[1] + (len(y) - 3 * reml) * np.log(2 * np.pi)
    assert fit.converged
    assert fit.loglik == pytest.approx(-(deviance + reml * np.linalg.slogdet(information)[1]) / 2)
    np.testing.assert_allclose(fit.coef(), beta, rtol=1e-8)
    np.testing.assert_allclose(fit.vcov(), np.linalg.inv(information), rtol=1e-7)
    left = residual @ np.linalg.solve(covariance, y - x @ beta)
    np.testing.assert_allclose(fit.residuals(), left, atol=1e-8)
    squares = (fit.residuals("normalized") ** 2).sum()
    assert squares == pytest.approx(left @ np.linalg.solve(residual, left))


def dense_model(fit, data):
    """The deviance and the covariance of β in (ln SD of id, ln SDs of the arms, ρ), and those."""
    x, y = np.c_[np.ones(len(data)), data["time"]], data["y"].to_numpy()
    time, subject, arm = data[["time", "id", "arm"]].to_numpy().T

    def at(parameters, reml):
        sd = np.exp(parameters[1:3])[arm.astype(int)] / np.sqrt(data["w"].to_numpy())
        serial = parameters[3] ** np.abs(time[:, None] - time) * np.outer(sd, sd)
        covariance = (np.exp(2 * parameters[0]) + serial) * (subject[:, None] == subject)
        _, information, rss = gls(x, y, covariance)
        deviance = rss + np.linalg.slogdet(covariance)[1] + reml * np.linalg.slogdet(information)[1]
        return deviance, np.linalg.inv(information).diagonal()

    return at, np.append(np.log(fit.varcorr()["sdcor"]), fit.autocorrelation)


def test_the_degrees_of_freedom_count_the_structures_parameters():
    data = simulate(subjects=16, seed=1)
    fit = lmer("y ~ time + (1 | id)", data, **BOTH)
    at, best = dense_model(fit, data)
    hessian = approx_hess3(best, lambda p: at(p, True)[0])
    slopes = approx_fprime(best, lambda p: at(p, True)[1], 1e-6)
    spread = np.einsum("ij,jk,ik->i", slopes, 2 * np.linalg.inv(hessian), slopes)
    np.testing.assert_allclose(fit.tidy()["df"], 2 * at(best, True)[1] ** 2 / spread, rtol=2e-3)


def test_each_stratums_interval_is_where_the_dense_profile_crosses():
    data = simulate(subjects=16, seed=1)
    fit = lmer("y ~ time + (1 | id)", data, REML=False, **BOTH)
    (at, best), table = dense_model(fit, data), fit.varcorr(level=0.95)
    for j, end in ((1, "lower"), (2, "upper")):
        held = np.log(table[end][j])
        least = minimize(
            lambda p, j=j, held=held: at(np.insert(p, j, held), False)[0],
            np.delete(best, j),
            bounds=[(None, None), (None, None), (-0.95, 0.95)],
        )
        assert least.fun - at(best, False)[0] == pytest.approx(3.8415, abs=2e-3)


def optimum(fit, leaf=None):
    """The engine's last point, on the given leaves."""
    record, training, _ = contents(fit)
    leaf = training.leaf if leaf is None else leaf
    return MixedModel(training.problem, record.settings).fit(leaf, leaf.max() + 1).point


@pytest.mark.parametrize("times", [None, [0, 2, 5, 7, 9, 12], [0, 0.3, 1.1, 2, 2.5, 4]])
@pytest.mark.parametrize("random", RANDOM_PARTS[:3])
def test_the_gradient_is_exact_where_leaves_part_a_subjects_rows(random, times):
    data = simulate(times=times)
    fit = lmer(f"y ~ time + {random}", data, REML=times is None, **BOTH)
    point = optimum(fit, (data["x"] > 0).to_numpy(np.intp))
    away = StructuredPoint(point.engine, point.products, 0.1 - point.x * 0.8)
    numeric = approx_fprime(
        away.x, lambda x: StructuredPoint(point.engine, point.products, x).value, 1e-7
    )
    np.testing.assert_allclose(away.gradient(), numeric, rtol=1e-4, atol=1e-4)


def test_sparse_elimination_gives_the_same_fit(monkeypatch):
    data, formula = simulate(), "y ~ time + (1 | school/id)"
    expected = lmer(formula, data, **BOTH)
    monkeypatch.setattr(system, "_DENSE_FACTOR", 0)
    pd.testing.assert_frame_equal(lmer(formula, data, **BOTH).varcorr(), expected.varcorr())


def test_no_correlation_and_equal_variances_give_the_plain_likelihood():
    data, formula = simulate(), "y ~ time + (time | id)"
    fit = lmer(formula, data, **BOTH)
    point, problem = optimum(fit), contents(fit).training.problem
    theta, sds = np.array([0.9, 0.1, 0.4]), point.engine.scales**-0.5
    sds /= sds.mean()
    null = StructuredPoint(point.engine, point.products, np.r_[theta, 0, sds[1:]])
    engine = LinearEngine(problem.outcome, problem.factors, True)
    products = Products(engine, point.products.fixed, problem.outcome.y)
    plain = LinearPoint(products, theta / null.ratios[0] ** 0.5)
    assert null.value + point.products.constant == pytest.approx(plain.value + products.constant)
    single = lmer(formula, data.assign(one="a"), variance="one")
    assert single.loglik == pytest.approx(lmer(formula, data).loglik, abs=1e-7)


def test_the_order_of_the_rows_changes_nothing():
    data, formula = simulate(), "y ~ time + (1 | school/id)"
    one, other = (lmer(formula, rows, **BOTH) for rows in (data, data.sort_index()))
    assert one.autocorrelation == pytest.approx(other.autocorrelation, rel=1e-8)
    pd.testing.assert_frame_equal(one.varcorr(), other.varcorr(), rtol=1e-7)
    pd.testing.assert_series_equal(one.fitted().sort_index(), other.fitted(), rtol=1e-7)


@pytest.mark.parametrize("unit", [0.05, 2, 7, 86400])
def test_the_unit_of_time_changes_only_the_unit_of_rho(unit):
    data, formula = simulate(), "y ~ time + (1 | id)"
    one = lmer(formula, data, correlation="ar1(time | id)")
    other = lmer(formula, data.assign(t=data["time"] * unit + 0.3), correlation="ar1(t | id)")
    assert other.loglik == pytest.approx(one.loglik, abs=1e-7)
    assert other.autocorrelation**unit == pytest.approx(one.autocorrelation, abs=1e-4)


@pytest.mark.parametrize("times", [[0, 1, 2, 3, 4], [0, 2, 5, 7, 10], [0, 2, 4, 5, 7, 9]])
def test_rho_is_negative_only_on_a_regular_schedule(times):
    data = simulate(-0.7, times, subjects=150)
    formula = "y ~ time + (1 | id) + (1 | item)"
    assert lmer(formula, data, **BOTH).autocorrelation == pytest.approx(-0.7, abs=0.08)
    uneven = lmer(formula, data.assign(time=data["time"] * 90 + data["item"] % 7), **BOTH)
    assert uneven.converged and uneven.autocorrelation >= 0


@pytest.mark.parametrize("seed", range(6))
def test_on_visit_dates_rho_is_the_best_that_is_not_negative(seed):
    rng = np.random.default_rng(seed)
    days = np.arange(5) * 30 + rng.integers(-12, 13, (40, 5))
    y = rng.normal(size=(40, 1)) + rng.normal(size=(40, 5))
    data = pd.DataFrame({"id": np.arange(200) // 5, "day": days.ravel(), "y": y.ravel()})
    fit = lmer("y ~ 0 + (1 | id)", data, REML=False, correlation="ar1(day | id)")
    plain = lmer("y ~ 0 + (1 | id)", data, REML=False)

    def deviance(ratio, rho):
        v = ratio + rho ** np.abs(days[:, :, None] - days[:, None])
        rss = np.sum(y * np.linalg.solve(v, y[:, :, None])[:, :, 0])
        return np.linalg.slogdet(v)[1].sum() + y.size * (1 + np.log(2 * np.pi * rss / y.size))

    grid = np.linspace(0, 0.98, 25)
    best = min(minimize_scalar(deviance, bounds=(0, 5), args=(rho,)).fun for rho in grid)
    assert best - 0.1 < -2 * fit.loglik < best + 1e-6
    assert fit.autocorrelation >= 0
    assert (fit.autocorrelation == 0) == (fit.loglik < plain.loglik + 1e-4)


@pytest.mark.parametrize("random", [*RANDOM_PARTS[:2], "(1 | school)"])
@pytest.mark.parametrize("variable", ["x", "id"])
def test_a_nodes_losses_are_the_falls_in_the_generalized_rss(random, variable):
    data = simulate()
    fit = lmer(f"y ~ time + {random}", data, **BOTH)
    record, training, _ = contents(fit)
    variables = Variables(data[[variable]].to_numpy(float).T, (0,), (False,))
    problem = replace(training.problem, variables=variables)
    model = MixedModel(problem, record.settings)
    roots, phi = model.fit(training.leaf, 1).roots, fit.sigma**2
    arrays = problem.family, problem.outcome, problem.offset, problem.local, model.factors
    hierarchy, structure = Hierarchy.of(problem.factors, variables), problem.structure
    rows = np.flatnonzero(data["item"] > 5)  # which leaves gaps in the series
    node = MarginalModel(
        *arrays, roots, phi, None, variables, hierarchy, structure.at(record.estimates)
    )(rows)
    values, x, y = variables.values[0, rows], problem.local.T[rows], problem.outcome.y[rows]
    cuts = np.quantile(values, [0.35, 0.6], method="lower")
    ends = np.sort(values).searchsorted(cuts, "right") - 1
    covariance = dense_covariances(fit, data)[1][np.ix_(rows, rows)] / phi
    split = [gls(np.c_[x, x * (values <= cut)[:, None]], y, covariance)[2] for cut in cuts]
    expected = np.array(split) - gls(x, y, covariance)[2]
    np.testing.assert_allclose(node.losses(OrderedCuts(0, values.argsort(), ends)), expected, 1e-6)
