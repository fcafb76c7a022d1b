import datetime

import numpy as np
import pandas as pd
import pytest

from glmmtree import lmtree, load

STEP = np.arange(240) % 12
NOON = pd.Timestamp("2021-03-25 12:00")
DAYS = pd.Series(NOON + pd.to_timedelta(STEP, "D"))


def labelled(levels, **options):
    return pd.Categorical.from_codes(STEP // 2, levels, **options)


COLUMNS = {
    "float": STEP / 7 - 1,
    "tiny": STEP * 1e-17,
    "neighbours": 1 + STEP * np.finfo(float).eps,
    "integer": STEP - 5,
    "large": STEP + 10**15,
    "float32": (STEP / 10 + 0.1).astype("float32"),
    "nullable": pd.array(STEP, "Int64"),
    "nullable32": pd.array(STEP / 10 + 0.1, "Float32"),
    "boolean": STEP > 5,
    "nullable boolean": pd.array(STEP > 5, "boolean"),
    "ordered": labelled(list("fbdace"), ordered=True),
    "numbered": labelled([5, 3, 1, 2, 4, 6]),
    "fractions": labelled([0.1, 0.2, 0.3, 1.0, 2.5, np.inf]),
    "text": np.array(list("abcdef"))[STEP // 2],
    "quotes": labelled(["it's", 'a "b"', "back\\slash", "`tick`", "a & b | @c", "#é\nx"]),
    "mixed": pd.Series([1, "a", 2.5, "b", 3, "c"], dtype=object).take(STEP // 2).to_numpy(),
    "intervals": pd.cut(STEP / 3, 6),
    "whole intervals": pd.cut(STEP, [-1, 1, 3, 5, 7, 9, 11]),
    "dates": DAYS.dt.normalize(),
    "times": DAYS + pd.Timedelta("1us"),
    "nanoseconds": DAYS.dt.as_unit("ns") + pd.Timedelta("1ns"),
    "zoned": DAYS.dt.tz_localize("Europe/Amsterdam"),
    "fixed zone": DAYS.dt.tz_localize(datetime.timezone(datetime.timedelta(hours=-3.5))),
    "date objects": DAYS.dt.date,
    "periods": DAYS.dt.to_period("D"),
    "date levels": DAYS.dt.normalize().astype("category"),
    "time levels": (NOON + pd.to_timedelta(pd.Series(STEP * 12), "h")).astype("category"),
    "zoned levels": DAYS.dt.normalize().dt.tz_localize("UTC").astype("category"),
    "date intervals": pd.cut(
        DAYS.dt.normalize(), pd.date_range("2021-03-24", periods=7, freq="2D")
    ),
    "durations": DAYS - NOON,
}


def frame(name, values):
    noise = np.random.default_rng(0).normal(0, 0.1, len(STEP))
    return pd.DataFrame({"y": np.array([0, 5, 9, 20])[STEP // 3] + noise, name: values})


def check(fit, data, folder):
    fit.save(folder / "model.json", data=True)
    nodes, loaded = fit.predict(type="node"), load(folder / "model.json")
    for node, rule in fit.rules().items():
        assert data.query(rule).index.equals(nodes.index[nodes == node]), rule
    assert loaded.rules().equals(fit.rules())
    assert loaded.predict(data, type="node").equals(nodes)
    assert loaded.predict(type="node").equals(nodes)


@pytest.mark.parametrize(
    ("column", "numsplit"),
    [(column, "left") for column in COLUMNS]
    + [(column, "center") for column in ("neighbours", "float32", "times", "zoned", "durations")],
)
def test_rules_select_their_leaves_for_every_kind_of_column(column, numsplit, tmp_path):
    data = frame("x", COLUMNS[column])
    fit = lmtree("y ~ 1 | x", data, numsplit=numsplit)
    assert len(fit.rules()) > 1
    check(fit, data, tmp_path)


@pytest.mark.parametrize(
    "name", ["two words", "class", "a.b", "50%", "größe", "1st", "it's", "a-b", "index"]
)
def test_odd_column_names(name, tmp_path):
    data = frame(name, STEP)
    check(lmtree(f"y ~ 1 | `{name}`", data), data, tmp_path)


@pytest.mark.parametrize(
    "term",
    [
        *("log(x)", "sqrt(x)", "I(x^2 - 3)", "I(-x / 3)", "scale(x)", "I(x > 6)"),
        *("factor(x)", "ordered(x)", "I(x - mean(x))", "I(x %% 7)", "I(x > 3 & x < 10)"),
    ],
)
def test_transformed_variables(term, tmp_path):
    data = frame("x", STEP + 1)
    fit = lmtree(f"y ~ 1 | {term}", data)
    assert len(fit.rules()) > 1
    check(fit, data, tmp_path)


def test_multiway_splits(tmp_path):
    data = frame("x", COLUMNS["text"])
    fit = lmtree("y ~ 1 | x", data, catsplit="multiway")
    assert len(fit.rules()) == 6
    check(fit, data, tmp_path)


@pytest.mark.parametrize("column", ["float", "text", "intervals", "zoned"])
def test_a_stump_selects_every_row(column, tmp_path):
    data = frame("x", COLUMNS[column])
    check(lmtree("y ~ 1 | x", data, maxdepth=1), data, tmp_path)


def test_conditions_on_one_variable_are_merged():
    rules = lmtree("y ~ 1 | x", frame("x", STEP), alpha=1e-6).rules()
    assert rules.tolist() == ["x <= 2", "2 < x <= 5", "5 < x <= 8", "x > 8"]
