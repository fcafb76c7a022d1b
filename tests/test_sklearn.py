import importlib
import inspect
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from glmmtree import GLMMTreeError, GLMMTreeWarning, betamertree, glmertree, glmtree, lmertree
from glmmtree.sklearn import (
    GLMMForestClassifier,
    GLMMForestRegressor,
    GLMMTreeClassifier,
    GLMMTreeRegressor,
)

GROWTH = "y ~ time | id | u1 + u2 + u3"
TRIAL = "recovered ~ treatment | clinic | anxiety + duration"


def test_the_parameters_are_the_fitting_functions():
    theirs = {**inspect.signature(lmertree).parameters, **inspect.signature(glmertree).parameters}
    ours = GLMMTreeClassifier(TRIAL).get_params()
    assert set(theirs) - set(ours) == {"data", "weights", "minsplit", "minbucket", "verbose"}
    assert all(ours[name] == theirs[name].default for name in set(ours) - {"formula", "re_form"})


def test_the_regressor_is_lmertree(growth):
    growth["u4"] /= 50
    X, weights = growth.drop(columns="y"), 1 - growth["id"] % 2 / 10
    tree = GLMMTreeRegressor(GROWTH, cluster="id", offset="u4").fit(X, growth["y"], weights)
    fit = lmertree(GROWTH, growth, cluster="id", offset="u4", weights=weights)
    assert is_regressor(tree) and "y" not in X
    assert pickle.loads(pickle.dumps(tree)).predict(X) == pytest.approx(fit.predict())
    assert tree.apply(X).tolist() == fit.predict(type="node").tolist()
    fixed = pytest.approx(fit.predict(re_form="~0"))
    assert tree.predict(X.assign(id=-1)) == fixed
    assert tree.set_params(re_form="~0").predict(X) == fixed
    with pytest.raises(NotFittedError):
        clone(tree).predict(X)


def test_a_formula_of_two_parts_has_no_random_effects(growth):
    growth["k"], formula = growth["y"].abs().round(), "k ~ time | u1"
    tree = GLMMTreeRegressor(formula, family="poisson").fit(growth[["time", "u1"]], growth["k"])
    expected = glmtree(formula, growth, family="poisson").predict()
    assert tree.predict(growth) == pytest.approx(expected)


def test_grid_search_over_a_pipeline_with_group_folds(growth):
    scale = make_column_transformer(
        (StandardScaler(), ["u2", "u3"]), remainder="passthrough", verbose_feature_names_out=False
    ).set_output(transform="pandas")
    pipeline = make_pipeline(scale, GLMMTreeRegressor(GROWTH, cluster="id"))
    search = GridSearchCV(
        pipeline, {"glmmtreeregressor__maxdepth": [1, 3]}, cv=GroupKFold(3), error_score="raise"
    ).fit(growth.drop(columns="y"), growth["y"], groups=growth["id"])
    assert search.best_estimator_[-1].model_.splits()["variable"].tolist() == ["u1", "u2", "u3"]


def test_the_classifier_is_glmertree(trial):
    X, y = trial.drop(columns="recovered"), np.where(trial["recovered"], "better", "same")
    tree = GLMMTreeClassifier(TRIAL, nAGQ=0).fit(X, y)
    better = glmertree(TRIAL, trial, nAGQ=0).predict()
    assert is_classifier(tree) and tree.classes_.tolist() == ["better", "same"]
    assert tree.predict_proba(X)[:, 0] == pytest.approx(better, abs=1e-5)
    assert ((tree.predict(X) == "better") == (better > 0.5)).all()
    scores = cross_val_score(tree, X, y, groups=X["clinic"], cv=GroupKFold(2), scoring="roc_auc")
    assert (scores > 0.5).all()
    with pytest.raises(GLMMTreeError, match="no probability"):
        tree.predict(X.assign(treatment=None))


def test_bad_input(growth):
    y, tree = growth["y"], GLMMTreeRegressor(GROWTH)
    cases = {
        "must be a data frame": (tree, growth.to_numpy(), y),
        "1250 rows but y has 3": (tree, growth, y[:3]),
        "shape": (tree, growth, growth[["y", "y"]]),
        "plain name": (GLMMTreeRegressor("log(y) ~ time | id | u1"), growth, y),
        "name a column": (GLMMTreeRegressor(GROWTH, cluster=growth["id"]), growth, y),
        "alpha=None": (GLMMTreeRegressor(GROWTH, alpha=None), growth, y),
        "two classes": (GLMMTreeClassifier(GROWTH), growth, growth["time"]),
        "is binomial": (GLMMTreeClassifier(GROWTH, family="poisson"), growth, y > 0),
    }
    for message, (estimator, X, target) in cases.items():
        with pytest.raises(GLMMTreeError, match=message):
            estimator.fit(X, target)


def test_a_missing_scikit_learn_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    monkeypatch.delitem(sys.modules, "glmmtree.sklearn")
    with pytest.raises(GLMMTreeError, match=r"\[sklearn\]") as caught:
        importlib.import_module("glmmtree.sklearn")
    assert isinstance(caught.value, ImportError)


@pytest.mark.parametrize("reml", [True, False])
def test_a_beta_model_is_betamertree(growth, reml):
    data = growth.query("id <= 40").eval("y = 1 / (1 + exp(-y / 5))")
    tree = GLMMTreeRegressor(GROWTH, family="beta", maxdepth=1, REML=reml).fit(data, data["y"])
    assert tree.model_.loglik == pytest.approx(
        betamertree(GROWTH, data, maxdepth=1, REML=reml).loglik
    )
    if reml:
        with pytest.warns(GLMMTreeWarning, match="by maximum likelihood"):
            tree.set_params(nAGQ=0).fit(data, data["y"])


@pytest.mark.parametrize("absent", [0, 1, 3])
def test_a_class_without_weight_has_no_probability(growth, absent):
    data = growth.query("id <= 40")
    y = pd.qcut(data["y"], 4, labels=False)
    tree, kept = GLMMTreeClassifier(GROWTH, family="ordinal", maxdepth=1), y != absent
    shares = tree.fit(data, y, sample_weight=1.0 * kept).predict_proba(data)
    without = tree.fit(data[kept], y[kept]).predict_proba(data)
    assert shares == pytest.approx(np.insert(without, absent, 0, axis=1), abs=1e-6)


def test_an_array_has_the_columns_x0_and_so_on(growth):
    X, y = growth[["time", "id", "u1"]], growth["y"]
    named = GLMMTreeRegressor("y ~ time | id | u1").fit(X, y)
    plain = GLMMTreeRegressor("y ~ x0 | x1 | x2").fit(X.to_numpy(), y)
    assert plain.predict(X.to_numpy()) == pytest.approx(named.predict(X))
    with pytest.raises(GLMMTreeError, match="must be a data frame"):
        named.predict(X.to_numpy())
    tags = get_tags(named).input_tags
    assert tags.allow_nan and tags.categorical


class Batch:
    """A function whose name in the tests' ids has no address, which differs between workers."""

    def __repr__(self):
        return "batch"

    def __call__(self, column):
        """scikit-learn's test data has no groups, and a forest needs some."""
        return np.arange(len(column)) % 5


def expected_failures(estimator):
    reasons = {
        "check_sample_weight_equivalence_on_sparse_data": "Version 1.6 runs it although the tags "
        "say that sparse data is refused."
    }
    if is_classifier(estimator) and sklearn.__version__.startswith("1.6."):
        reasons["check_sample_weight_equivalence_on_dense_data"] = (
            "Version 1.6 merges three classes into two differently for its two fits."
        )
    if not hasattr(estimator, "n_trees"):
        return reasons
    unnamed = "Its data frame has no column x0, from which the formula here makes its groups."
    return reasons | {
        "check_sample_weight_equivalence_on_dense_data": "Repeated rows fall in other batches.",
        "check_sample_weights_pandas_series": unnamed,
        "check_regressor_data_not_an_array": unnamed,
        "check_classifier_data_not_an_array": unnamed,
    }


FOREST = {"functions": {"batch": Batch()}, "re_form": "~0", "n_trees": 3, "trend": False}


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@parametrize_with_checks(
    [
        GLMMTreeRegressor("y ~ 1 | ."),
        GLMMTreeClassifier("y ~ 1 | ."),
        GLMMForestRegressor("y ~ 1 | batch(x0) | . + x0", **FOREST),
        GLMMForestClassifier("y ~ 1 | batch(x0) | . + x0", **FOREST),
    ],
    expected_failed_checks=expected_failures,
)
@pytest.mark.slow
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)
