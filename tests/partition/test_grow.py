"""Controls of the grower, and invariances of its trees."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, lmertree, lmtree, simulate_growth
from glmmtree.fit import contents
from glmmtree.partition.control import Control
from glmmtree.partition.grow import grow
from glmmtree.partition.instability import InstabilityTest
from glmmtree.partition.linear_node import LinearNode
from glmmtree.partition.sample import Sample, Variables

FORMULA = "y ~ time | u1 + u2 + u3 + u4"


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(20, 150), st.integers(2, 5))
def test_leaves_respect_minsize_and_maxdepth(seed, minsize, maxdepth):
    data = simulate_growth(80, random_state=seed)
    fit = lmtree(FORMULA, data, minsize=minsize, maxdepth=maxdepth, alpha=0.5)
    assert fit.predict(type="node").value_counts().min() >= minsize
    assert max(line.count("|   ") for line in str(fit).splitlines()) < maxdepth
    assert fit.predict(data, type="node").equals(fit.predict(type="node"))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_case_weights_are_repeated_rows(seed):
    data = simulate_growth(60, random_state=seed)
    data["w"] = np.random.default_rng(seed).integers(1, 4, len(data))
    weighted = lmtree(FORMULA, data, weights="w", ties="values")
    repeated = lmtree(FORMULA, data.loc[data.index.repeat(data["w"])], ties="values")
    assert weighted.rules().equals(repeated.rules())
    assert_allclose(weighted.sctest(1), repeated.sctest(1))


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_ties_by_value_ignore_the_order_of_rows(seed):
    data = simulate_growth(60, random_state=seed).round({"u2": 0, "u3": 0})
    shuffled = data.sample(frac=1, random_state=seed)
    first, second = (lmtree(FORMULA, d, cluster="id", ties="values") for d in (data, shuffled))
    assert first.rules().equals(second.rules())
    assert_allclose(first.sctest(1), second.sctest(1))


def test_mtry_is_seeded_and_lets_the_alternation_settle(growth):
    def fit(seed):
        return lmertree("y ~ time | id | .", growth, cluster="id", mtry=3, random_state=seed)

    assert fit(1).converged
    assert fit(1).sctest(1)["statistic"].count() == 3
    assert fit(1).sctest(1).equals(fit(1).sctest(1))
    assert len({tuple(fit(seed).sctest(1).dropna().index) for seed in range(4)}) > 1


def test_a_constant_variable_is_neither_tested_nor_counted(growth):
    tests = lmtree(f"{FORMULA} + same", growth.assign(same=1.0), cluster="id").sctest(1)
    assert tests.loc["same"].isna().all()
    assert tests.drop("same").equals(lmtree(FORMULA, growth, cluster="id").sctest(1))


def test_the_first_of_two_equal_variables_wins(growth):
    fit = lmtree("y ~ time | twin + u2", growth.eval("twin = 3 * u2 + 1"), cluster="id")
    assert set(fit.splits()["variable"]) == {"twin"}


def test_too_few_clusters_make_a_leaf_and_a_warning(growth):
    with pytest.warns(match="tests could not run in node 1.*clusters"):
        assert lmtree("y ~ time | u1", growth, cluster="u1").splits().empty


def test_a_deep_tree_needs_no_recursion():
    u = np.arange(2100.0)
    data = {"u": u, "y": np.where(u % 4 < 2, 1, -1) * (1 + u / 1e6) + u % 2 / 1e3}
    fit = lmtree("y ~ 1 | u", data, alpha=1, minsize=2, trim=0)
    assert max(node.depth for node in contents(fit).record.tree.nodes) > 1000
    assert len(fit.rules()) == len(fit.splits()) + 1


def test_a_variable_with_no_position_to_test_is_left_out():
    # No whole number of rows leaves 10.5 of these 21 on both sides.
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=21), "u": rng.normal(size=21), "g": list("abc") * 7})
    tests = lmtree("y ~ 1 | u + g", data, minsize=10.5).sctest(1)
    assert tests.loc["u"].isna().all()
    assert_allclose(tests.loc["g"], lmtree("y ~ 1 | g", data, minsize=10.5).sctest(1).loc["g"])


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("catsplit", ["binary", "multiway"])
def test_every_leaf_has_mingroups_subjects(growth, catsplit):
    rng = np.random.default_rng(0)
    data = growth.assign(
        few=(growth["id"] % 6).astype("category"),
        many=(growth["id"] % 25).astype("category"),
        by_row=rng.normal(size=1250),
        kind=rng.choice(list("abcd"), 1250, p=[0.9, 0.06, 0.02, 0.02]),
    )
    formula = "y ~ time | u2 + u4 + few + many + by_row + kind"
    free = lmtree(formula, data, cluster="id", alpha=1, maxdepth=5, catsplit=catsplit)
    assert free.summary().leaves["subjects"].min() < 30
    fit = free.update(mingroups=30)
    assert len(fit.splits()) > 3
    assert data.groupby(fit.predict(type="node"))["id"].nunique().min() >= 30
    with pytest.raises(GLMMTreeError, match="groups of `cluster`"):
        fit.update(cluster=None)


def test_a_weak_split_can_be_the_last_of_its_branch():
    rng, control = np.random.default_rng(0), Control(10, alpha=1)
    u = rng.normal(size=(3, 400))
    y = 2 * (u[0] > 0) + (u[0] > 0) * (u[1] > 0) + rng.normal(size=400)
    root = Sample.whole(Variables(u, (0,) * 3, (False,) * 3), None)

    def model(rows):
        return LinearNode(np.ones((1, len(rows))), y[rows], None)

    # The second tree meets the children that the first left unsorted.
    short, full = (grow(model, InstabilityTest(control), root, control, p)[0] for p in (0.01, 1))
    weak = [i for i, s in full.splits.items() if full.nodes[i].tests.p_value[s.variable] > 0.01]
    expected = full.collapse({child for i in weak for child in full.nodes[i].children})
    assert short.splits == expected.splits
    assert 3 < len(short.leaves) < len(full.leaves)
