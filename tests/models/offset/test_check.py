"""The check of splits. All data is simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import glmmtree as g

TREE = "y ~ time | (1 + time | id) | u1 + u2 + u3 + u4 + u5"


def said(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(each.message) for each in caught]


def test_true_splits_hold_in_silence(growth):
    fit, messages = said(lambda: g.lmertree(TREE, growth, maxdepth=3))
    assert messages == []
    assert fit.splits()["level"].tolist() == ["id"] * 3
    assert fit.splits()["checked_p"].max() < 0.001
    assert "unsupported" not in str(fit.summary())


def test_false_splits_are_named_once_and_marked():
    data = g.simulate_growth(var_intercept=4, var_slope=0.4, random_state=2)
    fit, messages = said(lambda: g.lmertree(TREE, data, maxdepth=5))
    splits = fit.splits()
    failed = splits.index[splits["checked_p"] > 0.05].tolist()
    assert sorted(splits["variable"].drop(failed)) == ["u1", "u2", "u3"]
    (message,) = messages
    assert message.startswith("False splits are likely")
    assert f"does not support node {failed[0]};" in message
    assert 'prune("unsupported")' in message
    assert str(fit.summary()).count("unsupported: ") == len(failed)


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("parm", [None, "time"])
def test_it_is_the_marginal_test_under_the_variances_without_splits(growth, parm):
    fit = g.lmertree(TREE, growth, maxdepth=3, parm=parm)
    first = g.lmertree(TREE, growth, maxdepth=3, parm=parm, method="marginal", maxit=1)
    assert_allclose(fit.splits().loc[1, "checked_p"], first.splits().loc[1, "p_value"], rtol=1e-6)
    assert first.splits()["checked_p"].equals(first.splits()["p_value"])


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("options", [{}, {"parm": "time"}, {"weights": "w", "trim": 0.2}])
def test_nodes_tested_together_get_the_p_values_of_nodes_tested_alone(growth, options, monkeypatch):
    data = growth.sample(frac=0.8, random_state=1).assign(
        w=lambda d: 1 + d["id"] % 3,
        u4=lambda d: pd.cut(d["u4"], 4),
        u5=lambda d: (d["id"] % 5).astype(str),
        u6=lambda d: d["u6"] + d["time"],
    )
    together = g.lmertree(TREE + " + u6", data, alpha=0.9, maxit=1, **options).splits()
    monkeypatch.setattr("glmmtree.models.offset.check._all_at_once", lambda *_: {})
    alone = g.lmertree(TREE + " + u6", data, alpha=0.9, maxit=1, **options).splits()
    assert len(alone) > 8
    assert_allclose(together["checked_p"], alone["checked_p"], rtol=1e-6)


def test_a_check_that_cannot_run_says_why():
    rng, school = np.random.default_rng(0), np.arange(8).repeat(40)
    y = 3.0 * (school > 3) + rng.normal(size=8)[school] + rng.normal(size=320)
    data = pd.DataFrame({"school": school, "size": school * 50.0, "y": y})
    fit, messages = said(lambda: g.lmertree("y ~ 1 | school | size", data, maxdepth=2))
    assert fit.splits()["checked_p"].isna().all()
    assert "could not run in node 1: the variable is constant within 'school'" in messages[0]
    summary = " ".join(str(fit.summary()).split())
    assert "not run" in summary
    assert "Groups (school)" in summary
    assert "fewer than five groups of 'school'" in summary


def test_resamples_skip_the_check(tree, monkeypatch):
    monkeypatch.setattr("glmmtree.models.offset.check._test", pytest.fail)
    assert g.cross_validate(tree, 2, random_state=1)["converged"].all()
