"""Work on runs of rows against the same work row by row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from glmmtree import lmtree, simulate_growth
from glmmtree.partition.runs import Runs, ScoreProcess


def test_a_run_ends_where_any_variable_changes():
    values = np.array([np.arange(6000) // 6, np.arange(6000) // 4])
    assert Runs.find(values).lengths.tolist() == [4, 2, 2, 4] * 500
    assert Runs.find(np.vstack([values, np.arange(6000)])) is None


@settings(max_examples=200)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.sampled_from([1, 2, 7, 300]),
    st.sampled_from([1, 5, 60]),
    st.sampled_from([1, 30]),
)
def test_the_peak_is_that_of_all_rows(seed, k, count, longest, df):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, longest + 1, count)
    lengths[0] += 1
    n, order = lengths.sum(), rng.permutation(count)
    scores = rng.standard_t(df, (k, n)) + rng.normal(size=(k, count)).repeat(lengths, axis=1)
    scores -= scores.mean(axis=1, keepdims=True)
    first, last = np.sort(rng.integers(1, n, 2))

    by_run = np.split(scores, lengths.cumsum()[:-1], axis=1)
    sums = np.hstack([by_run[run] for run in order]).cumsum(axis=1)
    expected = max(sums[:, i - 1] @ sums[:, i - 1] / (i * (n - i)) for i in range(first, last + 1))
    assert_allclose(ScoreProcess(scores, Runs(lengths)).peak(order, first, last), expected, 1e-9)


@pytest.mark.parametrize(
    "options",
    [{}, {"cluster": "id"}, {"ties": "values"}, {"weights": "w"}, {"catsplit": "multiway"}],
    ids=str,
)
def test_runs_do_not_change_the_tree(options, monkeypatch):
    rng = np.random.default_rng(1)
    data = simulate_growth(3000, random_state=1).sample(frac=0.8, random_state=1).sort_index()
    data["w"] = rng.integers(1, 3, len(data))
    data["site"] = pd.Categorical(pd.factorize(data["id"])[0] % 3)
    data["y"] += 2.0 * data["site"].cat.codes

    def grow():
        return lmtree("y ~ time | u1 + u2 + u3 + u4 + site", data, maxdepth=5, **options)

    by_runs = grow()
    monkeypatch.setattr(Runs, "find", lambda values: None)
    by_rows = grow()
    assert by_runs.rules().equals(by_rows.rules())
    assert "site" in set(by_runs.splits()["variable"])
    pd.testing.assert_frame_equal(by_runs.splits(), by_rows.splits(), rtol=1e-9)
    assert_allclose(by_runs.sctest(1), by_rows.sctest(1), rtol=1e-9)
