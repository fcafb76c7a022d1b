"""A forest must not depend on how the same simulated data, or the same model, is written.

Two things are drawn by position: the bags among the sorted ids, and `mtry` among the partitioning
variables, for each side of a split. So ids in another order are like another seed, and give nearly
the same forest only. The order of the partitioning variables, and of their levels, is exactly
immaterial when all variables are tried.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from glmmtree import glmerforest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")]

FAMILIES = {"y": "gaussian", "count": "poisson", "event": "binomial"}
NESTED = "(1 | id) + (1 | school)"


def simulate(seed=0):
    """Pupils in schools of unequal size. `task` is crossed with them, and has as many levels."""
    rng = np.random.default_rng(seed)
    pupil, time = np.divmod(np.arange(240), 4)
    school = np.sqrt(pupil).astype(int)
    a, b, level, slope = rng.standard_normal((4, 60))[:, pupil]
    arm, kind = rng.choice(["control", "drug"], 60)[pupil], rng.choice(list("pqr"), 60)[pupil]
    load, task = rng.standard_normal(240), rng.permutation(pupil)
    eta = 0.8 * (a > 0) + 0.3 * time * (arm == "drug") + 0.4 * (kind == "q") + 0.2 * b * load
    eta += 0.5 * level + 0.15 * slope * time + 0.2 * school + 0.3 * np.sin(task) - 1.5
    n = 1 + rng.poisson(1 + 4 * (a > 0))
    columns = {"id": pupil, "school": school, "task": task, "time": time, "load": load, "arm": arm}
    return pd.DataFrame(columns).assign(
        a=a,
        b=b,
        kind=kind,
        y=eta + 0.5 * rng.standard_normal(240),
        count=rng.poisson(np.exp(eta + 1)),
        event=rng.binomial(1, expit(eta)),
        n=n,
        k=rng.binomial(n, expit(eta)),
    )


DATA = simulate()


def grow(data, response, fixed="time * arm", random=NESTED, partition="a + b + kind", **more):
    formula = f"{response} ~ {fixed} | {random} | {partition}"
    family = FAMILIES.get(response, "binomial")
    return glmerforest(formula, data, 6, family=family, random_state=1, **more)


def results(forest, data=DATA):
    """Each public number, for the rows of `data` and under labels that no rewriting changes."""
    variances = forest.varcorr().query("var2.isna()").sort_values(["grp", "var1"])
    ranks = forest.importance().sort_values("variable")
    return {
        "known": forest.predict(data),
        "new pupil": forest.predict(data.drop(columns="id"), allow_new_levels=True),
        "overall": forest.predict(data, re_form="~0"),
        "slope": forest.effects("time", data)["estimate"],
        "effect": forest.effects("arm", data)["estimate"],
        "importance": ranks[["importance", "se"]],
        "variances": variances["vcov"],
        "error": forest.oob_error,
    }


@cache
def plain(response):
    return results(grow(DATA, response))


def assert_same(found, expected):
    """The tolerance is that of the searches for variances."""
    for name, values in expected.items():
        size = np.abs(np.asarray(values)).max()
        assert_allclose(found[name], values, atol=1e-3 * size, err_msg=name)


@pytest.mark.parametrize("response", FAMILIES)
def test_the_order_of_rows(response):
    shuffled = DATA.sample(frac=1, random_state=1)
    assert_same(results(grow(shuffled, response)), plain(response))


@pytest.mark.parametrize("response", FAMILIES)
def test_the_order_of_nested_random_terms(response):
    assert_same(results(grow(DATA, response, random="(1 | school) + (1 | id)")), plain(response))


def test_the_order_of_crossed_factors_with_as_many_groups():
    orders = ("(1 | id) + (1 | task)", "(1 | task) + (1 | id)")
    assert_same(*(results(grow(DATA, "count", random=each)) for each in orders))


def test_the_order_of_fixed_terms():
    orders = ("time * arm + load", "load + arm * time")
    assert_same(*(results(grow(DATA, "y", fixed=each)) for each in orders))


def test_the_order_of_partitioning_variables_when_all_are_tried():
    orders = ("a + b + kind", "kind + b + a")
    found, expected = (results(grow(DATA, "y", partition=each, mtry=3)) for each in orders)
    assert_same(found, expected)


def test_relabelled_levels_and_ids():
    data = DATA.assign(
        id=DATA["id"].map("pupil {:03}".format),
        school=100 - DATA["school"],
        kind=DATA["kind"].map({"p": "z", "q": "x", "r": "y"}),
        arm=DATA["arm"].map({"control": "placebo", "drug": "drug"}),
    )
    expected = results(grow(DATA, "y", mtry=3))
    expected["effect"] *= -1  # the reference is now the drug
    assert_same(results(grow(data, "y", mtry=3), data), expected)


def test_ids_in_another_order_change_no_more_than_the_bags():
    data = DATA.assign(id=DATA["id"] * 7 % 60)
    found, expected = results(grow(data, "y"), data), plain("y")
    assert found["known"].corr(expected["known"]) > 0.98
    assert found["overall"].corr(expected["overall"]) > 0.9
    assert found["error"] == pytest.approx(expected["error"], rel=0.15)


@pytest.mark.parametrize("response", ["y", "count"])
@pytest.mark.parametrize(
    ("time", "unit"),
    [
        (2015 + DATA["time"], 1),
        (1.6e9 + 600 * DATA["time"], 600),
        (pd.Timestamp("2020-01-01") + pd.to_timedelta(30 * DATA["time"], "D"), 30),
    ],
    ids=["years", "seconds", "dates"],
)
def test_the_origin_and_unit_of_time(response, time, unit):
    data = DATA.assign(time=time)
    expected = plain(response) | {"slope": plain(response)["slope"] / unit}
    assert_same(results(grow(data, response), data), expected)


def test_the_origin_of_time_under_random_slopes_and_a_square():
    found, expected = (
        results(grow(data, "count", "time * arm + I(time^2)", "(1 + time | id)"), data)
        for data in (DATA.eval("time = 12 * time + 60"), DATA)
    )
    del expected["variances"]  # the intercept's is that at another time
    assert_same(found, expected | {"slope": expected["slope"] / 12})


def test_the_origin_and_unit_of_the_response():
    found = results(grow(DATA.eval("y = 500 + 100 * y"), "y"))
    for name in ("known", "new pupil", "overall"):
        found[name] = (found[name] - 500) / 100
    powers = {"slope": 1, "effect": 1, "importance": 2, "variances": 2, "error": 2}
    assert_same(found | {name: found[name] / 100**p for name, p in powers.items()}, plain("y"))


@pytest.mark.parametrize(
    ("response", "keywords"), [("cbind(k, n - k)", {}), ("I(k / n)", {"weights": "n"})]
)
def test_tallies_against_single_trials(response, keywords):
    single = DATA.loc[DATA.index.repeat(DATA["n"])]
    single = single.assign(event=1 * (single.groupby(level=0).cumcount() < single["k"]))
    forests = grow(DATA, response, **keywords), grow(single, "event")
    assert_same(*map(results, forests))
    found, expected = (
        [
            line.get_ydata()
            for axes in f.plot("dependence", variable="b").axes
            for line in axes.lines
        ]
        for f in forests
    )
    assert_allclose(found, expected, atol=1e-3)
