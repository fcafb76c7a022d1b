from functools import partial

import numpy as np
import pandas as pd
import pytest

import glmmtree as gt
from glmmtree.forest.fit import Plan
from glmmtree.resampling import comparison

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
        gt.cross_validate(model, folds=3, random_state=1)["mse"]
        for model in (fit, fit.update(maxdepth=1))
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


def test_a_tree_without_a_forest_is_sent_to_cross_validation():
    data = gt.load_dataset("growth_curve").query("id <= 40")
    data = data.assign(rating=np.digitize(data["y"], [-2, 2]))
    fit = gt.glmertree("rating ~ time | id | u1", data, family="ordinal", method="marginal")
    with pytest.raises(gt.GLMMTreeError, match=r"compare\(\) needs a forest.*cross_validate"):
        gt.compare(fit)
