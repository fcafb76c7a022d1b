"""Every public result is the same, or changes as it should, however the same data is written."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmmtree as g

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")]
MARGINAL = {"method": "marginal", "maxdepth": 2}
CURVE = "{y} ~ time + I(time^2) + arm"
#: Each model's function, response, the rest of its formula, and its keywords.
MODELS = {
    "lmer": (g.lmer, "y", " + (1 + time | id) + (1 | site)", {}),
    "ar1": (g.lmer, "y", " + (1 | id)", {"correlation": "ar1(time | id)"}),
    "glmer": (g.glmer, "event", " + (1 | id)", {}),
    "lmtree": (g.lmtree, "y", " | u + z", {"maxdepth": 2}),
    "glmtree": (g.glmtree, "count", " | u + z", {"family": "poisson", "maxdepth": 2}),
    "lmertree": (g.lmertree, "y", " | (1 + time | id) + (1 | site) | u + z", MARGINAL),
    "offset": (g.lmertree, "y", " | id | u + z", {"maxdepth": 2, "cluster": "id"}),
    "counts": (g.glmertree, "count", " | id | u + z", {"family": "poisson", **MARGINAL}),
    "ratings": (g.glmertree, "rating", " | id | u + z", {"family": "ordinal", **MARGINAL}),
    "effect": (g.lmertree, "y", " | (1 + time | id) | u + z", {"effect": "time", "alpha": 1e-9}),
    "semtree": (g.semtree, "y", " | id | u + z", {"residual": "common", "maxdepth": 2}),
}


def simulate(n=60):
    rng = np.random.default_rng(4)
    subject, time = np.repeat(np.arange(n), 5), np.tile(np.arange(5.0), n)
    u, arm = np.array(["a", "b"])[subject % 2], np.array(["control", "drug"])[subject // 2 % 2]
    own = rng.normal(size=(n, 2))[subject] * [0.6, 0.15]
    eta = own[:, 0] + (own[:, 1] + 0.1) * time + 0.3 * (arm == "drug") + 1.5 * (u == "b")
    eta += 0.5 * rng.normal(size=6)[subject // 10]
    return pd.DataFrame({"id": subject, "site": subject // 10, "time": time, "arm": arm}).assign(
        u=u,
        z=rng.normal(size=n)[subject],
        y=eta + 0.5 * rng.normal(size=5 * n),
        count=rng.poisson(np.exp(eta / 2 + 1)),
        event=(eta + rng.logistic(size=5 * n) > 1).astype(int),
        rating=np.digitize(2 * eta + rng.logistic(size=5 * n), [0, 2, 4]),
    )


DATA = simulate()


def fit_model(name, data, reverse=False):
    function, response, rest, keywords = MODELS[name]
    formula = CURVE.format(y=response) + rest
    if reverse:
        for terms in ("time + I(time^2) + arm", "u + z", "(1 + time | id) + (1 | site)"):
            parts = terms.replace(" + (", " & (").split(" & " if "|" in terms else " + ")
            formula = formula.replace(terms, " + ".join(reversed(parts)))
    return function(formula, data, **keywords)


def results(fit, data, clock=lambda time: time, per=1.0, y=(0.0, 1.0), arms=("control", "drug")):
    """A fit's results in the units of `DATA`, with its leaves in the order of their means."""
    origin, unit = y
    times = {"time": [clock(0.0), clock(3.0)]}
    means = fit.means(times)
    leaves = np.argsort(means["estimate"].to_numpy()[::2])

    def columns(table, scale, shift=0.0):
        located = (table[["estimate", "lower", "upper"]] - shift) / scale
        whole = np.column_stack([located, table["se"] / scale, 1 / table["df"]])
        return whole.reshape(len(leaves), -1)[leaves]

    rows = data.loc[DATA.index[::23]]
    found = {
        "means": columns(means, unit, origin),
        "slopes": columns(fit.effects("time", times), unit / per),
        "mean slope": columns(fit.effects("time"), unit / per),
        "change": columns(fit.effects("time", compare=times["time"]), unit),
        "arm": columns(fit.effects("arm", compare=arms), unit),
        "fitted": (fit.fitted().sort_index() - origin) / unit,
        "average": (fit.predict(rows, re_form="~0", average=True) - origin) / unit,
        "confidence": (fit.predict(rows, interval="confidence") - origin) / unit,
        "icc": fit.summary().icc.sort_index(),
        "tests": np.sort(fit.sctest(1)["statistic"]),
        "df": fit.df,
    }
    if "gaussian" in fit.family:
        found["prediction"] = (fit.predict(rows, interval="prediction") - origin) / unit
    return found


def assert_same(found, want, tolerance=2e-3):
    for name, values in want.items():
        assert np.isfinite(values).all(axis=None), name
        assert_allclose(found[name], values, rtol=tolerance, atol=tolerance / 10, err_msg=name)


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    fit = fit_model(request.param, DATA)
    assert len(fit.splits()) == (request.param not in ("lmer", "ar1", "glmer", "effect"))
    return request.param, results(fit, DATA)


@settings(max_examples=2)
@given(seed=st.integers(0, 999))
def test_the_order_of_rows_and_of_terms(model, seed):
    name, want = model
    data = DATA.sample(frac=1, random_state=seed)
    assert_same(results(fit_model(name, data, reverse=True), data), want)


@settings(max_examples=2)
@given(ids=st.permutations(range(60)))
def test_relabelled_levels_and_groups(model, ids):
    name, want = model
    data = DATA.assign(
        id=[f"child {ids[i]}" for i in DATA["id"]],
        site=-DATA["site"],
        arm=DATA["arm"].map({"control": "waiting list", "drug": "active"}),
        u=DATA["u"] == "a",
    )
    assert_same(results(fit_model(name, data), data, arms=("waiting list", "active")), want)


@settings(max_examples=2)
@example(origin=2015, unit=1.0)
@example(origin=0, unit=3.15e7)
@given(origin=st.integers(-500, 500), unit=st.sampled_from([1e-6, 1 / 12, 365.25]))
def test_the_origin_and_unit_of_time(model, origin, unit):
    def clock(time):
        return (time + origin) * unit

    name, want = model
    data = DATA.assign(time=clock(DATA["time"]))
    assert_same(results(fit_model(name, data), data, clock, per=unit), want)


@settings(max_examples=2)
@given(origin=st.sampled_from([-1e4, 100.0]), unit=st.sampled_from([1e-5, 15.0, 1e6]))
def test_the_origin_and_unit_of_the_response(model, origin, unit):
    name, want = model
    if MODELS[name][1] == "y":
        data, y = DATA.assign(y=(DATA["y"] + origin) * unit), (origin * unit, unit)
    else:  # only a rating's labels have a unit, and its results are in ranks
        data, y = DATA.assign(rating=10 * DATA["rating"] + int(origin)), (0, 1)
    assert_same(results(fit_model(name, data), data, y=y), want)


@pytest.mark.parametrize("start", ["2024-01-01 08:00", "1970-01-01"])
@pytest.mark.parametrize(("step", "days"), [("h", 1 / 24), ("W", 7)])
def test_time_as_dates(start, step, days):
    def clock(time):
        return pd.Timestamp(start) + pd.to_timedelta(time, step)

    formula, data = "event ~ time + arm + (1 + time | id)", DATA.assign(time=clock(DATA["time"]))
    found = results(g.glmer(formula, data), data, lambda time: str(clock(time)), per=days)
    assert_same(found, results(g.glmer(formula, DATA), DATA))


@pytest.fixture(scope="module")
def cases():
    """Many trials of a common kind, which the drug helps, and few of a rare one, which it harms."""
    rng = np.random.default_rng(1)
    levels = [range(12), [0.0, 3.0], ["control", "drug"]]
    cells = pd.MultiIndex.from_product(levels, names=["site", "time", "arm"]).to_frame(index=False)
    rows = cells.loc[cells.index.repeat(np.where(cells["time"], 4, 40))].reset_index(drop=True)
    eta = 0.5 * rng.normal(size=12)[rows["site"]] + 2 * (rows["site"] % 2) - 1
    eta += np.where(rows["time"], -1.5, 0.5) * (rows["arm"] == "drug")
    return rows.assign(u=rows["site"] % 2, y=(eta + rng.logistic(size=len(rows)) > 0).astype(int))


@pytest.mark.parametrize("form", ["cbind(k, n - k)", "share"])
@pytest.mark.parametrize(
    ("function", "rest"),
    [(g.glmer, " + (1 + time || site)"), (g.glmtree, " | u"), (g.glmertree, " | site | u")],
)
def test_tallies_against_single_rows(cases, form, function, rest):
    def tables(fit):
        parts = [fit.means(), fit.effects("arm"), fit.effects("time"), fit.tidy()]
        numbers = {j: part[["estimate", "se", "lower"]] for j, part in enumerate(parts)}
        return numbers | {"icc": fit.summary().icc}

    by = ["site", "time", "arm", "u"]
    tally = cases.groupby(by)["y"].agg(k="sum", n="size").reset_index().eval("share = k / n")
    keywords = {} if function is g.glmer else {"family": "binomial", "minsize": 10, "alpha": 0.5}
    want = function(f"y ~ time * arm{rest}", cases, **keywords)
    weights = "n" if form == "share" else None
    fit = function(f"{form} ~ time * arm{rest}", tally, weights=weights, **keywords)
    assert len(fit.splits()) == len(want.splits())
    assert_same(tables(fit), tables(want))


def test_a_frequency_table_is_told_how_to_count_its_trials(cases):
    table = cases.groupby(["site", "time", "arm", "y"]).size().reset_index(name="n")
    with pytest.warns(g.GLMMTreeWarning, match="counts each row once.*cbind"):
        g.glmer("y ~ time * arm + (1 | site)", table, weights="n").effects("arm")
