"""Rubin's rules, against R's mice on simulated data; see pooling/make_pooled.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmmtree as g
from glmmtree import GLMMTreeError, GLMMTreeWarning

FOLDER = Path(__file__).parent / "pooling"
NUMBERS = ["estimate", "se", "df", "statistic", "p_value", "lower", "upper", "fmi"]


def completed():
    return [rows for _, rows in pd.read_csv(FOLDER / "completed.csv").groupby(".imp")]


def from_mice(model):
    return pd.read_csv(FOLDER / "pooled.csv").query("model == @model")[NUMBERS]


@pytest.fixture(scope="module")
def tables():
    return [g.lmtree("y ~ x + z | event", rows, maxdepth=1).tidy() for rows in completed()]


@pytest.fixture(scope="module")
def samples():
    return [g.simulate_growth(60, noise=0, random_state=seed) for seed in (1, 2)]


def test_a_linear_model_equals_mice(tables):
    np.testing.assert_allclose(g.pool(tables)[NUMBERS], from_mice("linear"), rtol=1e-8)


def test_odds_ratios_are_pooled_as_logs():
    fits = [
        g.glmtree("event ~ x + z | y", rows, family="binomial", maxdepth=1) for rows in completed()
    ]
    expected = from_mice("logistic")
    np.testing.assert_allclose(g.pool(f.tidy() for f in fits)[NUMBERS], expected, rtol=1e-4)
    ratios = g.pool([fit.tidy(exponentiate=True) for fit in fits])
    logged = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(ratios[logged], np.exp(expected[logged]), rtol=1e-4)


def test_rows_are_matched_by_their_labels(tables):
    shuffled = [tables[0], *(table[::-1] for table in tables[1:])]
    pd.testing.assert_frame_equal(g.pool(shuffled), g.pool(tables))
    indexed = [table.set_index("coefficient") for table in shuffled]
    np.testing.assert_allclose(g.pool(indexed)[NUMBERS], g.pool(tables)[NUMBERS])
    with pytest.raises(GLMMTreeError, match=r"only one of them has .*coefficient='z'"):
        g.pool([tables[0], tables[1][:2]])


def test_what_is_refused(tables):
    for wrong in (tables[0], tables[:1], [1, 2]):
        with pytest.raises(GLMMTreeError, match="two or more tables"):
            g.pool(wrong)
    with pytest.raises(GLMMTreeError, match="not from tidy"):
        g.pool([table.drop(columns="se") for table in tables])


@pytest.mark.filterwarnings("error::glmmtree.GLMMTreeWarning")
def test_refits_of_one_tree_pool_without_a_caution(growth, samples):
    tree = g.lmertree("y ~ time | id | u1", growth, cluster="id")
    fits = [tree.refit(rows) for rows in samples]
    means = [fit.means(at={"time": [0, 4]}) for fit in fits]
    pooled = g.pool(means)
    assert pooled.columns.tolist() == [*means[0], "fmi"]
    assert np.allclose(pooled["estimate"], (means[0]["estimate"] + means[1]["estimate"]) / 2)
    assert "Rubin" in pooled.as_html()


def test_separate_searches_get_a_caution_and_no_tests_between_leaves(samples):
    fits = [g.lmertree("y ~ time | id | u1", rows, method="marginal") for rows in samples]
    with pytest.warns(GLMMTreeWarning) as caught:
        pooled = g.pool([fit.effects("time", between=True) for fit in fits])
    assert any("searched separately" in str(each.message) for each in caught)
    assert pooled[["p_value", "lower", "upper"]].isna().all(axis=None)


def test_calibrated_tables_are_refused(samples):
    fit = g.calibrate(g.lmtree("y ~ time | u1", samples[0]), n=20, random_state=1)
    with pytest.raises(GLMMTreeError, match="from calibrate"):
        g.pool([fit.tidy(), fit.tidy()])
