"""power(). benchmarks/power.py sets it against a direct simulation of the paper's design."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import glmmtree as g
from glmmtree import GLMMTreeError

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def test_one_binary_variable_has_the_power_of_a_two_sample_test():
    rng, group = np.random.default_rng(0), np.arange(2000) % 2
    data = {"y": 0.3 * group + rng.normal(size=2000), "u": group == 1}
    fit = g.lmtree("y ~ 1 | u", data)
    difference = np.ptp(fit.coef()["Intercept"].to_numpy()) / fit.sigma
    table = g.power(fit, [100, 400], n=200, random_state=1)
    expected = norm.sf(1.96 - difference * np.sqrt(table["subjects"]) / 2)
    assert (abs(table["any_split"] - expected) < 3 * np.sqrt(expected * (1 - expected) / 200)).all()
    assert table["same_tree"].equals(table["any_split"])
    assert "too large on average" in table.as_html()


def test_every_kind_of_tree_can_be_simulated(kind):
    fit, _ = kind
    if "|" not in fit.formula.split("(1")[0] or "efitted" in str(fit.summary()):
        with pytest.raises(GLMMTreeError, match=r"seeks none|came from refit"):
            g.power(fit)
    else:
        assert g.power(fit, n=1, random_state=1)["studies"].tolist() == [1]


def test_a_size_does_not_depend_on_the_others(growth):
    fit = g.lmertree("y ~ time | id | u1 + u2 + u3", growth, cluster="id")
    both, one = (g.power(fit, sizes, n=6, random_state=3) for sizes in ([30, 60], 60))
    pd.testing.assert_series_equal(both.iloc[1], one.iloc[0], check_names=False)


def test_a_tree_without_splits_has_no_first_split(growth):
    table = g.power(g.lmtree("y ~ time | u1", growth, maxdepth=1), 50, n=2)
    assert table["first_split"].isna().all()
    assert "false splits" in table.as_html()


@pytest.mark.parametrize("sizes", [[], 1, [50.5], "many"])
def test_sizes_are_whole_numbers(growth, sizes):
    with pytest.raises(GLMMTreeError, match="subjects"):
        g.power(g.lmtree("y ~ time | u1", growth), sizes)
