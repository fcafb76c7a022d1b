import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree as g

FORMULA = "y ~ time | id | u1 + u2"


@pytest.fixture(scope="module")
def data():
    full = g.load_dataset("growth_curve")
    return full.sample(frac=0.8, random_state=1)  # subjects have unequal numbers of rows


@pytest.fixture(scope="module")
def fit(data):
    return g.lmertree(FORMULA, data, method="marginal")


@pytest.mark.parametrize(("name", "by_subject"), [("u2", True), ("u5", True), ("y", False)])
def test_numbers_are_those_of_pandas(fit, data, name, by_subject):
    rows = data.assign(node=fit.predict(type="node"))
    rows = rows.drop_duplicates("id") if by_subject else rows
    expected = (
        pd.concat([rows.assign(node="all"), rows]).groupby("node", sort=False)[name].describe()
    )
    table = fit.describe(name).set_index("node").loc[expected.index]
    ours, theirs = (
        ["n", "mean", "sd", "q1", "median", "q3"],
        ["count", "mean", "std", "25%", "50%", "75%"],
    )
    assert_allclose(table[ours].to_numpy(float), expected[theirs])
    assert set(table["unit"]) == {"id" if by_subject else "row"}


def test_categories_are_counted_as_by_pandas_and_gaps_apart(fit, data):
    people = data.assign(node=fit.predict(type="node")).drop_duplicates("id")
    people["band"] = pd.cut(people["u5"], [-5, 0, 5], labels=["low", "high"])
    table = fit.describe("band", people[["id", "band"]].iloc[::-1]).query("node != 'all'")
    counts = pd.crosstab(people["band"], people["node"])
    assert table["count"].tolist() == counts.to_numpy().ravel().tolist()
    assert_allclose(table["share"], (counts / counts.sum()).to_numpy().ravel())
    gaps = people["band"].isna().groupby(people["node"]).sum()
    assert table["missing"].tolist() == 2 * gaps.tolist()


def test_a_baseline_value_in_one_row_is_the_subjects(fit, data):
    once = data.assign(base=data["u2"].where(~data["id"].duplicated()))
    table, whole = fit.describe("base", once), fit.describe("u2")
    assert_allclose(table[["n", "missing", "mean"]], whole[["n", "missing", "mean"]])


def test_more_columns_follow_their_index_and_a_mismatch_is_refused(fit, data):
    more = data.assign(copy=data["y"])
    assert_allclose(fit.describe("copy", more.sort_index())["sd"], fit.describe("y")["sd"])
    shuffled = more.sample(frac=1, random_state=2).set_axis(more.index)
    with pytest.raises(g.GLMMTreeError, match="does not match the fitted rows"):
        fit.describe("copy", shuffled)
    with pytest.raises(g.GLMMTreeError, match="has nothing for 5 of the rows"):
        fit.describe("copy", more.iloc[5:])
    with pytest.raises(g.GLMMTreeError, match="no column 'cop'"):
        fit.describe("cop", more)


def test_dropped_rows_are_left_out_and_a_saved_model_agrees(data, tmp_path):
    gappy = data.assign(y=data["y"].mask(np.arange(len(data)) % 7 == 0))
    with pytest.warns(match="Dropped"):
        fit = g.lmertree(FORMULA, gappy, method="marginal")
    assert fit.describe("time")["n"].iloc[0] == gappy["y"].count()
    fit.save(tmp_path / "m.json", data=True)
    pd.testing.assert_frame_equal(g.load(tmp_path / "m.json").describe(), fit.describe())


def test_written_out_it_has_a_column_for_each_subgroup(fit):
    lines = fit.describe(["u1", "u2"]).as_markdown(labels={"id": "children"}).splitlines()
    assert lines[2].split(" | ")[1:3] == ["All", "u1 = a and u2 ≤ 0"]
    assert lines[2].count(" | ") == len(fit.coef()) + 1
    assert lines[4].startswith("| Number of children | 250 |")
