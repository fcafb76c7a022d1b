import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmmtree as gt
from glmmtree.models.forest.growing import Plan
from glmmtree.resampling import comparison, model

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.fixture(autouse=True)
def few_trees(monkeypatch):
    monkeypatch.setattr(comparison, "Plan", partial(Plan, n_trees=6))


def simulate(shape):
    rng = np.random.default_rng(1)
    subject, time = np.divmod(np.arange(600), 4)
    a, b, level = rng.standard_normal((3, 150))[:, subject]
    y = shape(a, b) + time + level / 2 + rng.standard_normal(600)
    return pd.DataFrame({"id": subject, "time": time, "a": a, "b": b, "y": y})


def test_a_tree_that_cuts_a_slope_into_steps_loses():
    fit = gt.lmertree("y ~ time | id | a + b", simulate(np.add), method="marginal")
    table = gt.compare(fit, folds=3, random_state=1)
    assert table.index.tolist() == ["no subgroups", "additive", "tree", "forest"]
    assert (table["difference"] < -2 * table["se"]).tolist() == [False, True, False, True]
    assert table.loc["additive", "mse"] == pytest.approx(1.25, rel=0.15)
    tree, root = (
        gt.cross_validate(each, folds=3, random_state=1)["mse"]
        for each in (fit, fit.update(maxdepth=1))
    )
    expected = [root.mean(), root.mean(), (root - tree).mean(), (root - tree).sem()]
    assert table.loc["no subgroups"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("keywords", [{"cluster": "id"}, {}])
def test_true_steps_defeat_the_additive_model(keywords):
    fit = gt.lmtree("y ~ time | a + b", simulate(lambda a, b: 5 * (a > 0)), **keywords)
    error = gt.compare(fit, folds=2, random_state=1)["mse"]
    assert max(error["tree"], error["forest"]) < 0.8 * error["additive"]


def test_a_model_without_a_tree_is_refused():
    with pytest.raises(gt.GLMMTreeError, match="takes a tree"):
        gt.compare(gt.lmer("y ~ time + (1 | id)", simulate(np.add)))


def test_a_tree_without_a_forest_gets_the_other_rows():
    data = gt.load_dataset("growth_curve").query("id <= 40")
    data = data.assign(rating=np.digitize(data["y"], [-2, 2]))
    fit = gt.glmertree("rating ~ time | id | u1", data, family="ordinal", method="marginal")
    table = gt.compare(fit, folds=2, random_state=1)
    assert table.index.tolist() == ["no subgroups", "tree"]
    assert "ordinal" in table.as_html()
    alone = gt.cross_validate(fit, folds=2, random_state=1)
    assert table.loc["tree", "deviance"] == pytest.approx(alone["deviance"].mean())


def test_a_model_that_fails_in_a_fold_costs_the_others_nothing(monkeypatch):
    fit = gt.lmertree("y ~ time | id | a + b", simulate(np.add), method="marginal", maxdepth=2)
    whole = gt.compare(fit, folds=3, random_state=1)
    root, calls = fit.update(maxdepth=1), iter(range(3))
    solve = model.solve

    def failing(problem, settings):
        if settings.control.maxdepth == 1 and next(calls) == 0:
            raise gt.GLMMTreeError("too hard")
        return solve(problem, settings)

    pooled, tree = (gt.cross_validate(m, folds=3, random_state=1)["mse"] for m in (root, fit))
    monkeypatch.setattr(model, "solve", failing)
    with pytest.warns(gt.GLMMTreeWarning, match="3 folds, 'no subgroups' failed in 1"):
        table = gt.compare(fit, folds=3, random_state=1)
    assert np.array_equal(table[1:], whole[1:])
    shared = (pooled - tree)[1:]
    expected = [np.nan, np.nan, shared.mean(), shared.sem()]
    assert table.loc["no subgroups"].tolist() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("function", "named"),
    [
        (gt.compare, {"folds"}),
        (gt.calibrate, {"by"}),
        (gt.stability, {"by"}),
        (gt.cross_validate, {"by", "folds"}),
        (partial(gt.tune, grid={"maxdepth": [1]}), {"by", "folds"}),
    ],
)
def test_advice_names_only_arguments_that_the_function_has(function, named):
    fit = gt.lmertree("y ~ time | site | a", simulate(np.add).eval("site = id % 3"), maxdepth=1)
    with pytest.raises(gt.GLMMTreeError, match="only 3 groups") as caught:
        function(fit)
    assert set(re.findall(r"`(\w+)`", str(caught.value))) == named


def test_tallies_are_scored_as_their_single_trials():
    data = simulate(np.add)[:240]
    n = 1 + 5 * (data["time"] == 3)
    data = data.assign(n=n, k=np.random.default_rng(0).binomial(n, 1 / (1 + np.exp(1 - data["y"]))))
    single = data.loc[data.index.repeat(n)]
    single = single.assign(event=1 * (single.groupby(level=0).cumcount() < single["k"]))
    tallied, expected = (
        gt.compare(gt.glmertree(f"{y} ~ time | id | a + b", rows, maxdepth=1), 2, random_state=1)
        for y, rows in [("cbind(k, n - k)", data), ("event", single)]
    )
    np.testing.assert_allclose(tallied, expected, atol=1e-4)
