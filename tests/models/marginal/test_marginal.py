"""method="marginal" against dense generalized least squares, simulation and invariances."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2

from benchmarks import designs
from glmmtree import glmertree, lmertree
from glmmtree.models.marginal.tails import log_p_maximum

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
ALL_DESIGNS = designs.GROWTH_DESIGNS | designs.FURTHER_DESIGNS


def fit_case(case, data=None, **options):
    data = case.data if data is None else data
    return glmertree(case.formula, data, family=case.family, method="marginal", **options)


@pytest.mark.parametrize("design", ALL_DESIGNS)
@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_the_tree_does_not_depend_on_the_order_of_rows(design, seed):
    case = ALL_DESIGNS[design](np.random.default_rng(seed))
    shuffled = case.data.sample(frac=1, random_state=seed)
    first, second = (
        fit_case(case, d, alpha=0.9, maxdepth=3, maxit=2) for d in (case.data, shuffled)
    )
    assert first.rules().equals(second.rules())
    assert_allclose(first.sctest(1)["p_value"], second.sctest(1)["p_value"], rtol=1e-4)


def test_each_variable_is_tested_at_its_own_level():
    fit = fit_case(designs.three_level(np.random.default_rng(0)))
    assert fit.sctest(1)["level"].tolist() == ["school", "id:school", "row"] * 2
    assert "Tested at the level of 'school': u1, u4" in str(fit.summary())
    fit = fit_case(designs.crossed(np.random.default_rng(0)))
    assert fit.sctest(1)["level"].tolist() == ["id", "rater", "row"] * 2


@pytest.mark.parametrize("kind", ["numeric", "unordered"])
@pytest.mark.parametrize("variable", ["u1", "u2", "u3"])
def test_the_cut_minimises_the_generalized_rss(variable, kind):
    data = designs.three_level(np.random.default_rng(1)).data.query("id % 8 < 3")
    data = data.sample(frac=0.8, random_state=0)
    u = (
        (data[variable] * 1.5).round().clip(-2, 2)
        if kind == "unordered"
        else data[variable].round(1)
    )
    data = data.assign(u=pd.Categorical(u) if kind == "unordered" else u)
    formula = "y ~ time | (1 | school/id) | u"
    fit = lmertree(formula, data, method="marginal", alpha=1, maxdepth=2, maxit=1)
    child, school, residual = lmertree(formula, data, maxdepth=1).varcorr()["vcov"]
    same = {name: np.equal.outer(*[data[name].to_numpy()] * 2) for name in ("id", "school")}
    v = residual * np.eye(len(data)) + child * same["id"] + school * same["school"]
    whiten, x = (
        np.linalg.inv(np.linalg.cholesky(v)),
        np.column_stack([np.ones(len(u)), data["time"]]),
    )

    def rss(left):
        both = whiten @ np.hstack([x, x * left.to_numpy()[:, None]])
        return np.linalg.lstsq(both, whiten @ data["y"], rcond=None)[1].item()

    levels = np.unique(u)
    lefts = [u <= level for level in levels]
    if kind == "unordered":
        lefts = [u.isin(levels[[i >> j & 1 == 1 for j in range(len(levels))]]) for i in range(32)]
    unit = data[{"u1": "school", "u2": "id", "u3": "time"}[variable]]
    sides = [(left, ~left) for left in lefts]
    allowed = [a for a, b in sides if min(a.sum(), b.sum()) >= 20]
    if variable != "u3":
        allowed = [
            left for left in allowed if min(unit[left].nunique(), unit[~left].nunique()) >= 5
        ]
    assert rss(fit.predict(type="node") == 2) == pytest.approx(min(map(rss, allowed)))


@pytest.mark.parametrize(("units", "every"), [(20, 1), (200, 1), (200, 40)])
def test_the_tail_formula_matches_simulation(units, every):
    scores = np.random.default_rng(0).standard_normal((10_000, units, 2))
    white = np.linalg.qr(scores - scores.mean(axis=1, keepdims=True))[0]
    cuts = np.arange(max(5, units // 10), units - max(5, units // 10) + 1, every)
    t = cuts / units
    process = (white.cumsum(axis=1)[:, cuts - 1] ** 2).sum(axis=2) / (t * (1 - t))
    x = np.quantile(process.max(axis=1) * (units - 1) / units, [0.9, 0.99])
    steps = np.tile(np.diff(np.log(t / (1 - t))), (2, 1))
    p = np.exp(log_p_maximum(x, np.full(2, 2.0), np.full(2, units - 1.0), steps))
    assert_allclose(p, [0.1, 0.01], rtol=0.2)


@pytest.mark.parametrize("design", ["few", "drifting", "omitted slope", "categories"])
def test_p_values_are_uniform_without_subgroups(design):
    cases = (ALL_DESIGNS[design](np.random.default_rng(seed)) for seed in range(50))
    tests = [fit_case(case, alpha=1e-9, bonferroni=False).sctest(1)["p_value"] for case in cases]
    assert 0.05 < (np.array(tests) < 0.1).mean() < 0.15


def test_parm_tests_some_coefficients_and_lets_the_others_change(growth):
    data = growth.assign(y=growth["y"] + 6 * (growth["u4"] > 0))
    formula = "y ~ time | (time | id) | u4"
    assert len(lmertree(formula, data, method="marginal").splits()) == 1
    assert lmertree(formula, data, method="marginal", parm="time").splits().empty


@pytest.mark.parametrize("variable", ["u", "factor(u > 0)"])
@pytest.mark.parametrize(("slope", "least", "most"), [(0, 0, 0.15), (0.6, 0.9, 1)])
def test_a_large_change_outside_parm_neither_hides_nor_fakes_one_inside(
    variable, slope, least, most
):
    subject, time, found = np.arange(100).repeat(4), np.tile(np.arange(4), 100), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        u, own = rng.standard_normal((2, 100))[:, subject]
        y = own + 4 * (u > 0) + (0.3 * own + slope * (u > 0)) * time + rng.standard_normal(400)
        data = {"id": subject, "time": time, "u": u, "y": y}
        fit = lmertree(
            f"y ~ time | id | {variable}", data, method="marginal", parm="time", maxdepth=2
        )
        found.append(len(fit.splits()))
    assert least <= np.mean(found) <= most


def test_pruning_removes_the_splits_that_a_loose_alpha_adds(growth):
    fit = lmertree(
        "y ~ time | id | .", growth, method="marginal", alpha=0.5, bonferroni=False, maxdepth=4
    )
    assert len(fit.splits()) > 3
    assert fit.update(prune="BIC").splits()["variable"].tolist() == ["u1", "u2", "u3"]


def test_a_node_with_a_constant_response_is_a_leaf(growth):
    data = growth.assign(y=growth["y"].where(growth["u1"] == "b", -7.3))
    fit = lmertree("y ~ time | id | u1 + u4 + time", data, method="marginal", alpha=0.9, maxdepth=3)
    assert fit.rules()[2] == "u1 == 'a'"
    assert fit.sctest(2)["statistic"].isna().all()


@pytest.mark.parametrize("parm", [None, "arm"])
@pytest.mark.parametrize("kind", ["numeric", "gaps", "ordered", "unordered"])
def test_p_is_never_below_the_chi_square_tail_of_one_cut(kind, parm):
    # The variable differs between a few sites, which leaves few degrees of freedom.
    rng, site = np.random.default_rng(0), np.arange(600) % 6
    u, arm = rng.normal(size=600) + np.linspace(-1.5, 1.5, 6)[site], rng.integers(0, 2, 600)
    y = (u > 0) * (1 + 2 * arm) + rng.normal(0, 0.5, 6)[site] + rng.normal(size=600)
    if kind == "gaps":
        u[::17] = np.nan
    elif kind != "numeric":
        u = pd.Categorical(np.digitize(u, [0, 1]), ordered=kind == "ordered")
    data = pd.DataFrame({"site": site, "u": u, "arm": arm, "y": y})
    k = (1 if parm else 2) * (2 if kind == "unordered" else 1)
    fit = lmertree("y ~ arm | site | u", data, method="marginal", parm=parm, missing="keep")
    test = fit.sctest(1).iloc[0]
    assert 0.999 * chi2.sf(test["statistic"], k) <= test["p_value"] < 1e-4


@pytest.mark.parametrize("n", [9.0, 50.0, 1000.0])
def test_p_falls_with_the_statistic_and_pays_for_more_cuts(n):
    x = np.linspace(5, 2000, 4000)
    one, many = (
        log_p_maximum(x, np.full_like(x, 2), np.full_like(x, n), np.full((len(x), 40), step))
        for step in (0.0, 0.1)
    )
    assert (np.diff(many) < 0).all()
    assert (one >= -x / 2 - 1e-9).all()  # the log of χ²'s tail on two degrees of freedom
    assert (many > one + 1)[x > 30].all()
