"""Whole trees against R's glmertree, semtree and LongCART."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmmtree
from tests.reference.stored import CASES, case_data

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def assert_close(got, want, tolerance):
    want = np.asarray(want, float)
    assert_allclose(np.asarray(got, float), want, tolerance, 0.1 * tolerance * np.abs(want).max())


def assert_same_tree(fit, want):
    splits, sizes = fit.splits(), fit.predict(type="node").value_counts()
    if "splits" in want:
        assert list(splits.index) == [split["node"] for split in want["splits"]]
        assert {str(node): size for node, size in sizes.items()} == want["leaf_sizes"]
    for split in want.get("splits", []):
        row = splits.loc[split["node"]]
        assert row["variable"] == split["variable"]
        if "threshold" in split:
            assert row["threshold"] == pytest.approx(split["threshold"])
        else:
            assert set(row["left_levels"]) == set(split["left_levels"])
    if "split_variables" in want:
        assert sorted(splits["variable"]) == want["split_variables"]
        assert sorted(sizes) == want["sorted_leaf_sizes"]


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case, want = CASES[name], CASES[name]["expected"]
    function = getattr(glmmtree, case["function"])
    fit = function(case["formula"], case_data(case["data"]), **(case["args"] or {}))
    tolerance = 1e-2 if case["group"] == "glm" else 2e-3
    assert_same_tree(fit, want)
    if "root_tests" in want:
        assert_close(fit.sctest(1)["statistic"], want["root_tests"]["statistic"], tolerance)
    if "coef" in want:
        assert_close(fit.coef(), want["coef"], tolerance)
    if "se" in want:
        assert_close(fit.se(), want["se"], 3 * tolerance)
    if "variances" in want:
        assert_close(sorted(fit.varcorr()["vcov"]), sorted(want["variances"]), 3 * tolerance)
    if "loglik" in want:
        assert -tolerance < fit.loglik - want["loglik"] < 25 * tolerance
    if "iterations" in want:
        assert fit.iterations == want["iterations"]
