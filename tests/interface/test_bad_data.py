"""Incomplete, faulty and awkward data: the right fit with a warning, or an error that says why."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, glmtree, lmtree


def spoil(data, column, value, row=3):
    values = data[column].astype(object if isinstance(value, str) else float)
    return data.assign(**{column: values.mask(data.index == row, value)})


def routes(entry):
    """Every way in which training data reaches a function."""
    return [entry, entry.clean.refit, lambda data: entry.clean.update(data=data)]


def test_incomplete_rows_are_dropped_everywhere_with_one_warning(entry, study, assert_same):
    study = study.assign(w=1.0 + study.id % 2, o=study.x / 10, c=study.id, unused=np.nan)
    keywords = {"weights": "w", "offset": "o"}
    keywords |= {"cluster": "c", "maxdepth": 1} if entry.is_tree else {}
    columns = [entry.response, "time", "w", "o"] + ["id"] * entry.is_mixed
    columns += ["u", "sex", "c"] * entry.is_tree
    data, rows = study.copy(), 5 * np.arange(len(columns))
    for row, column in zip(rows, columns, strict=True):
        data[column] = data[column].mask(data.index == row)
    with pytest.warns(GLMMTreeWarning) as caught:
        fit = entry(data, "scale(time)", **keywords)
    (message,) = [str(w.message) for w in caught if "singular" not in str(w.message)]
    assert f"Dropped {len(rows)} of 160 rows" in message
    assert all(f"missing '{column}': 1" in message for column in columns)
    assert_same(fit, entry(study.drop(rows), "scale(time)", **keywords))
    assert fit.fitted().index.equals(study.index.drop(rows))


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, pd.NaT, "", "  "])
def test_every_mark_of_a_missing_value(linear, study, missing):
    columns = ["sex"] if isinstance(missing, str) else ["sex", "u", "y"]
    for column in columns:
        study[column] = pd.Series([missing, *study[column][1:]], dtype=object)
    with pytest.warns(GLMMTreeWarning, match="Dropped 1 of 160"):
        assert linear(study).nobs == 159


def test_arrays_lose_the_same_rows(linear, study, assert_same):
    weights, start = 1.0 + study.id.to_numpy() % 3, study.noise.to_numpy() / 10
    masked = np.ma.masked_array(weights, study.index == 0)
    with pytest.warns(GLMMTreeWarning, match=r"missing 'y': 1, missing 'weights': 1"):
        fit = linear(spoil(study, "y", np.nan, 1), weights=masked, ranefstart=start)
    assert_same(fit, linear(study[2:], weights=weights[2:], ranefstart=start[2:]))


def test_zero_weights_equal_no_rows(shape, study, assert_same):
    with pytest.warns(GLMMTreeWarning, match="zero weight: 6"):
        fit = shape(study, weights=study.index >= 6)
    assert_same(fit, shape(study[6:]))


def test_numbers_held_as_text(entry, study):
    study["time"] = study.time + 0.5
    commas = study.assign(time=study.time.astype(str).str.replace(".", ","))
    cases = [(commas, "time", "0,5"), (spoil(study, "time", "n/a"), "time", "n/a")]
    cases += [(spoil(study, entry.response, "?"), entry.response, "?")]
    cases += [(spoil(study, "u", "<5"), "u", "<5")] * entry.is_tree
    for data, column, value in cases:
        message = re.escape(f"'{column}' holds numbers as text, with the value '{value}'")
        for route in routes(entry):
            with pytest.raises(GLMMTreeError, match=message):
                route(data)
        if column != entry.response:
            with pytest.raises(GLMMTreeError, match=message):
                entry.clean.predict(data)


def test_text_inside_a_function_or_an_argument(linear, study):
    data = spoil(study, "u", "n/a")
    for keywords in ({"node": "log(u)"}, {"weights": "u"}, {"offset": "u"}):
        with pytest.raises(GLMMTreeError, match=r"'u' holds numbers as text.*'n/a'"):
            linear(data, by="sex", **keywords)


def test_a_few_digits_can_be_categories(linear, study):
    study["time"] = study.time.astype(str)
    with pytest.warns(GLMMTreeWarning, match="digits as text"):
        assert linear(study).coef().shape[1] == 4
    assert linear(study, "factor(time)").coef().shape[1] == 4
    assert linear(study.replace({"time": {"3": "3+"}})).coef().shape[1] == 4


def test_dates_held_as_text(linear, study):
    study["u"] = pd.to_datetime(study.u, unit="D").dt.strftime("%d.%m.%Y")
    with pytest.raises(GLMMTreeError, match=r"'u' holds dates as text.*to_datetime"):
        linear(study)


def test_refit_keeps_numbers_numbers(linear, study):
    with pytest.raises(GLMMTreeError, match="'time' must be numeric"):
        linear.clean.refit(study.astype({"time": "category"}))


def test_faulty_data_by_every_route(entry, study):
    y = entry.response
    cases = [
        (spoil(study, y, np.inf), f"'{y}' is infinite or undefined in 1 rows"),
        (spoil(study, "time", -np.inf), "'time' is infinite"),
        (spoil(study, "time", 1e200), "'time' reach 1e+200"),
        (spoil(study, "id", np.inf), "infinite"),
        (study.assign(**{y: study[y].iloc[0]}), f"'{y}' is constant"),
        (study[:0], "no rows"),
        (study.assign(time=np.nan), "No rows are left of 160 (missing 'time': 160)"),
        (pd.concat([study, study.time], axis=1), "duplicate column names: 'time'"),
        (study.assign(time=study.time * 1j), "'time' holds complex numbers"),
        (study.assign(time=[[1]] * 160), "'time' holds lists"),
    ]
    cases += [(spoil(study, "u", np.inf), "'u' is infinite")] * entry.is_tree
    cases += [(study.assign(id=1), "'id' has only one group")] * entry.is_mixed
    if entry.is_mixed and y == "y":
        cases += [(study.assign(id=range(160)), "Every group of 'id' has one row")]
    for data, message in cases:
        for route in routes(entry):
            with pytest.raises(GLMMTreeError, match=re.escape(message)):
                route(data)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"weights": "x"}, "`weights` ('x') has the negative value"),
        ({"weights": [np.inf] * 160}, "`weights` has infinite values"),
        ({"weights": [0] * 160}, "No rows are left"),
        ({"weights": [1, 2]}, "`weights` has 2 values but the data has 160 rows"),
        ({"weights": 2}, "`weights` must be a column name, or one value for each row"),
        ({"weights": np.ones((160, 1))}, "`weights` must be a column name"),
        ({"weights": [[1], [1, 2]] * 80}, "'weights' holds lists"),
        ({"offset": [np.inf] * 160}, "`offset` has infinite values"),
        ({"offset": "sex"}, "'sex' must be numeric"),
    ],
)
def test_faulty_per_row_arguments(entries, study, keywords, message):
    for entry in entries.values():
        with pytest.raises(GLMMTreeError, match=re.escape(message)):
            entry(study, **keywords)


@pytest.mark.parametrize(
    ("response", "family", "message"),
    [
        ("share", "poisson", "must be counts"),
        ("-count", "negbin", "must be counts"),
        ("count", "Gamma", "must be above 0"),
        ("y", "inverse.gaussian", "must be above 0"),
        ("event", "beta", "strictly between 0 and 1"),
        ("event + 1", "binomial", "must be from 0 to 1"),
        ("share", "binomial", "use betamertree"),
        ("factor(time)", "binomial", "a binomial response has two"),
        ("cbind(count, 2 - count)", "binomial", "must be counts"),
        ("cbind(count, 1 + event, time)", "binomial", "must have two columns"),
        ("cbind(count, 1 + event)", "gaussian", "has several columns"),
        ("sex", "gaussian", "family='binomial'"),
    ],
)
def test_a_response_that_the_family_does_not_allow(entries, study, response, family, message):
    for name in ("glmer", "glmtree", "glmertree"):
        with pytest.raises(GLMMTreeError, match=message):
            entries[name](study, by="u", y=response, family=family)


def test_time_in_days_since_1970(shape, study):
    days = study.time + 19_800
    for time in (days, pd.to_datetime(days, unit="D")):
        assert_allclose(shape(study.assign(time=time)).fitted(), shape.clean.fitted(), atol=1e-4)


@pytest.mark.parametrize("name", ["lmtree", "lmertree"])
@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_a_huge_or_tiny_response(entries, study, name, scale, shift):
    clean = entries[name](study, maxdepth=None)
    fit = entries[name](study.assign(y=study.y * scale + shift), maxdepth=None)
    assert fit.rules().equals(clean.rules())
    assert_allclose((fit.fitted() - shift) / scale, clean.fitted(), atol=1e-4)


@pytest.mark.parametrize("slope", [0, 2], ids=["constant", "collinear"])
def test_a_regressor_that_is_aliased_in_a_leaf(tree, study, slope):
    study["x"] = study.x.where(study.u < 20, 1 + slope * study.time)
    study["high"] = study.u >= 20
    with pytest.warns(GLMMTreeWarning, match="constant or collinear.*'x' in node 3"):
        fit = tree(study, "time + x", by="high")
    assert fit.coef()["x"].isna().tolist() == [False, True]
    assert_allclose(fit.predict(study), fit.fitted(), equal_nan=False)


@pytest.mark.parametrize(("n_levels", "exact"), [(10, True), (30, False), (500, False)])
@pytest.mark.parametrize("function", [lmtree, glmtree])
def test_an_unordered_variable_with_many_levels(function, n_levels, exact):
    rng = np.random.default_rng(0)
    level = np.arange(n_levels).repeat(8)
    high = rng.permutation(n_levels)[level] % 2 == 1
    data = {"y": rng.poisson(2 + 30 * high), "region": [f"r{i}" for i in level]}
    keywords = {"maxdepth": 2} | ({"family": "poisson"} if function is glmtree else {})
    if exact:
        fit = function("y ~ 1 | region", data, **keywords)
    else:
        with pytest.warns(GLMMTreeWarning, match="'region' has too many levels.*heuristic"):
            fit = function("y ~ 1 | region", data, **keywords)
    nodes = fit.predict(type="node").to_numpy()
    assert ((nodes == nodes[high][0]) == high).all()


def test_no_more_clusters_than_coefficients(tree, study):
    with pytest.warns(GLMMTreeWarning) as caught:
        fit = tree(study, by="sex", cluster="sex")
    assert any("tests could not run" in str(w.message) for w in caught)
    assert fit.splits().empty


@pytest.mark.parametrize("name", ["lmtree", "glmtree"])
def test_cluster_with_variables_that_vary_inside(entries, study, name):
    with pytest.warns(GLMMTreeWarning, match="False splits.*inside them: 'x'.*marginal"):
        entries[name](study, by="u + x")
