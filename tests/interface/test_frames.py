"""Tables and columns of every kind give the fit of the clean form."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil.tz import tzoffset
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, glmer, glmertree, glmtree


def text(column):
    return column.map("s{:02}".format)


def dates(column):
    return pd.Timestamp("2024-01-01") + pd.to_timedelta(column, "D")


# Each takes whole numbers to another type, and keeps their order.
NUMERIC = {
    "uint8": lambda c: c.astype("uint8"),
    "float16": lambda c: c.astype("float16"),
    "big-endian": lambda c: c.astype(">f8"),
    "float32": lambda c: c.astype("float32"),
    "object": lambda c: c.astype(object),
    "decimal": lambda c: c.map(decimal.Decimal),
    "nullable": lambda c: c.astype("Int64"),
    "nullable float": lambda c: c.astype("Float64"),
    "arrow": lambda c: c.astype("int32[pyarrow]"),
    "arrow decimal": lambda c: c.map(decimal.Decimal).astype(pd.ArrowDtype(pa.decimal128(5))),
    "sparse": lambda c: c.astype(pd.SparseDtype(int)),
}
ORDERED = NUMERIC | {
    "ordered": lambda c: pd.Categorical(c, ordered=True),
    "datetime": dates,
    "zoned": lambda c: dates(c).dt.tz_localize("Asia/Tokyo"),
    "date objects": lambda c: dates(c).dt.date,
    "arrow date": lambda c: dates(c).dt.date.astype("date32[pyarrow]"),
    "arrow timestamp": lambda c: dates(c).astype("timestamp[ms][pyarrow]"),
    "period": lambda c: dates(c).dt.to_period("D"),
    "duration": lambda c: pd.to_timedelta(c, "h"),
}
LABELS = {
    "text": text,
    "text objects": lambda c: text(c).astype(object),
    "string": lambda c: text(c).astype("string"),
    "arrow string": lambda c: text(c).astype(pd.ArrowDtype(pa.string())),
    "arrow dictionary": lambda c: pd.arrays.ArrowExtensionArray(
        pa.array(text(c).tolist()).dictionary_encode()
    ),
    "bytes": lambda c: text(c).map(str.encode),
    "categorical": lambda c: pd.Categorical(c, range(-5, 99)),
    "intervals": lambda c: pd.cut(c, np.arange(-0.5, 50)),
}
IDENTIFIERS = ORDERED | LABELS
IDENTIFIERS |= {
    "digits": lambda c: c.astype(str),
    "long": lambda c: c + 2**60,
    "longer": lambda c: c.map(lambda i: i + 10**30),
    "mixed": lambda c: c.map(lambda i: i if i % 2 else f"s{i}"),
}
TWO_LEVELS = LABELS | {
    "bool": lambda c: c.astype(bool),
    "bool objects": lambda c: c.astype(bool).astype(object),
    "nullable bool": lambda c: c.astype("boolean"),
    "arrow bool": lambda c: c.astype(bool).astype("bool[pyarrow]"),
}


@pytest.mark.parametrize("kind", IDENTIFIERS)
def test_groups_and_clusters_of_any_type(linear, study, assert_same, kind):
    study["id"] = IDENTIFIERS[kind](study.id)
    fit = linear(study)
    assert_same(fit, linear.clean)
    assert_allclose(fit.sctest(), linear.clean.sctest(), rtol=1e-4)
    assert_allclose(fit.predict(study[20:30]), linear.clean.fitted()[20:30], atol=1e-4)


@pytest.mark.parametrize("kind", [*ORDERED, *TWO_LEVELS])
def test_partitioning_variables_of_any_type(entries, study, kind):
    high = study.u >= 20
    study["u"] = ORDERED[kind](study.u) if kind in ORDERED else TWO_LEVELS[kind](high.astype(int))
    fit = entries["lmtree"](study, by="u", ordinal="max")
    nodes = fit.predict(study, type="node")
    assert (nodes == nodes[high].iloc[0]).equals(high)
    study["u"] = study.u.where(study.index > 0)
    with pytest.warns(GLMMTreeWarning, match=r"Dropped 1 of 160 rows \(missing 'u': 1\)"):
        assert fit.refit(study).nobs == 159


@pytest.mark.parametrize("kind", NUMERIC)
def test_regressors_of_any_numeric_type(linear, study, assert_same, kind):
    study["time"] = NUMERIC[kind](study.time)
    assert_same(linear(study, "I(-time * 100 / -100)"), linear.clean)


def test_text_ids_and_dates_at_every_function(entry, study, assert_same):
    data = study.assign(id=text(study.id), u=dates(study.u)).convert_dtypes(dtype_backend="pyarrow")
    assert_same(entry(data), entry.clean)


def test_dates_split_and_print_as_dates(linear, study):
    study["u"] = dates(study.u)
    fit = linear(study)
    assert fit.splits()["threshold"].tolist() == [pd.Timestamp("2024-01-20")]
    assert "2024-01-20" in str(fit)
    assert len(study.query(fit.rules()[2])) == 80
    for new in (["2024-01-20", "2024-01-21"], [datetime.date(2024, 1, d) for d in (20, 21)]):
        assert fit.predict({"u": new}, type="node").tolist() == [2, 3]
    with pytest.raises(GLMMTreeError, match="held dates when the model was fitted"):
        fit.predict({"u": [19]}, type="node")


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", tzoffset("nameless", 3600)])
def test_time_zones_and_dates_compared_with_text(linear, study, assert_same, zone):
    study["day"] = dates(study.u).dt.tz_localize(zone)
    fit = linear(study, by="day")
    assert fit.splits()["threshold"].iloc[0] == pd.Timestamp("2024-01-20", tz=zone)
    if not isinstance(zone, tzoffset):  # which has no name, so text is read as UTC
        assert_same(linear(study, by="I(day >= '2024-01-21')"), fit)


def test_a_number_and_its_text_are_one_category(linear, study, assert_same):
    study["id"] = pd.Categorical(
        study.id.astype(object).where(study.time > 0, study.id.astype(str))
    )
    assert_same(linear(study), linear.clean)


CONTAINERS = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "lists": lambda d: d.to_dict("list"),
    "arrays": lambda d: {name: d[name].to_numpy() for name in d},
    "shuffled index": lambda d: d.set_axis(np.random.default_rng(0).permutation(len(d))),
    "duplicated index": lambda d: d.set_index("id", drop=False),
    "multi-level index": lambda d: d.set_index(["id", "time"], drop=False),
    "shuffled rows": lambda d: d.sample(frac=1, random_state=0),
    "other columns": lambda d: d.assign(notes=[[1]] * len(d), empty=None).rename(columns={"x": 7}),
}


@pytest.mark.parametrize("kind", CONTAINERS)
def test_any_container(linear, study, assert_same, kind):
    data = CONTAINERS[kind](study.assign(one=1))
    fit = linear(data, cluster=data["id"], weights=data["one"])
    assert_same(fit, linear.clean)
    assert_same(linear.clean.refit(data), linear.clean)
    assert_allclose(fit.predict(data), fit.fitted())
    if isinstance(data, pd.DataFrame):
        assert fit.predict(data).index.equals(data.index)
        assert fit.residuals().index.equals(data.index)


def test_polars_in_every_shape(shape, study, assert_same):
    assert_same(shape(pl.from_pandas(study)), shape.clean)


def test_polars_types(linear, study):
    data = pl.from_pandas(study.assign(u=dates(study.u).dt.tz_localize("Asia/Tokyo"))[::-1])
    ids = pl.when(pl.int_range(160) > 0).then(pl.col("id") + 2**60).alias("id")
    for dtype, name in [(pl.Categorical, "male"), (pl.Enum(["male", "female"]), "female")]:
        with pytest.warns(GLMMTreeWarning, match="missing 'id': 1"):
            fit = linear(data.with_columns(pl.col("sex").cast(dtype), ids), "sex")
        assert fit.coef().columns[1] == f"sex[T.{name}]"
        assert len(fit.ranef()["id"]) == 40
        assert fit.splits()["threshold"].iloc[0] == pd.Timestamp("2024-01-20", tz="Asia/Tokyo")


def test_the_callers_data_is_neither_changed_nor_kept(shape, study):
    study["w"], study["o"] = 1.0, study.x / 10
    before = study.copy()
    fit = shape(study, "scale(time) + offset(o)", weights="w")
    residuals = fit.residuals()
    fit.predict(study)
    pd.testing.assert_frame_equal(study, before)
    study.loc[:, ["time", "y", "count", "share", "w", "o"]] = 0
    assert fit.residuals().equals(residuals)
    assert fit.update().loglik == fit.loglik


def test_a_series_is_matched_by_its_index(linear, study, assert_same):
    weights = 1.0 + study.id % 3
    assert_same(linear(study, weights=weights[::-1]), linear(study, weights=weights.tolist()))
    assert_same(linear(study[8:], weights=weights), linear(study[8:], weights=weights.array[8:]))


def test_levels_ignore_case_and_unused_ones_are_dropped(shape, study):
    study["arm"] = np.resize(["drug", "Placebo", "Éclair", "Control", "control"], 160)
    expected = ["Control", "drug", "Éclair", "Placebo"]  # and "control" first, as R sorts them
    assert shape(study, "arm").vcov().index.get_level_values(-1)[1:5].tolist() == [
        f"arm[T.{level}]" for level in expected
    ]
    study["sex"] = pd.Categorical(study.sex, ["other", "male", "female"])
    assert shape(study, "sex").vcov().index.get_level_values(-1)[1] == "sex[T.female]"


@pytest.mark.parametrize(
    ("function", "model", "keywords"),
    [
        (glmer, "time + (1 | id)", {"nAGQ": 0}),
        (glmtree, "time | u", {"family": "binomial", "minsize": 76}),
        (glmertree, "time | id | u", {"cluster": "id", "nAGQ": 0, "minsize": 76}),
    ],
)
def test_binary_responses(study, assert_same, function, model, keywords):
    clean, happened = function(f"event ~ {model}", study, **keywords), study.event == 1
    for column, event in [
        (happened, "True"),
        (happened.astype("boolean"), "True"),
        (happened.map({False: "no", True: "Yes"}), "Yes"),
        (pd.Categorical.from_codes(study.event + 1, ["unused", "well", "ill"]), "ill"),
    ]:
        fit = function(f"event ~ {model}", study.assign(event=column), **keywords)
        assert_same(fit, clean)
        assert any(event in line and "event" in line for line in str(fit.summary()).splitlines())
    assert_same(function(f"cbind(event, 1 - event) ~ {model}", study, **keywords), clean)


def test_refit_keeps_the_event(study, assert_same):
    study["state"] = np.where(study.event, "yes", "no")
    fit = glmtree("state ~ time | u", study, family="binomial")
    study["state"] = pd.Categorical(study.state, ["yes", "no"])
    assert_same(fit.refit(study), fit)


def test_counts_equal_shares_with_trials(study, assert_same):
    study["n"] = study["count"] + 3
    counts = glmer("cbind(count, n - count) ~ time + (1 | id)", study)
    assert_same(counts, glmer("count / n ~ time + (1 | id)", study, weights="n"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("study.csv", r"use read_data\(path\)"),
        (np.zeros((3, 3)), "not a ndarray"),
        (None, "not a NoneType"),
        ({"y": [1, 2], "time": [1]}, "equally long columns"),
    ],
)
def test_what_is_not_a_table(entries, data, message):
    for entry in entries.values():
        with pytest.raises(GLMMTreeError, match=message):
            entry(data)
    if data is not None:
        with pytest.raises(GLMMTreeError, match=message):
            entries["lmertree"].clean.predict(data)


def test_a_column_in_the_index(linear, study):
    with pytest.raises(GLMMTreeError, match=r"'id' is in the index.*reset_index"):
        linear(study.set_index("id"))
