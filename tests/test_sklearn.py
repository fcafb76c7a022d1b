import importlib
import inspect
import pickle
import sys

import numpy as np
import pytest
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from glmmtree import GLMMTreeError, glmertree, glmtree, lmertree
from glmmtree.sklearn import GLMMTreeClassifier, GLMMTreeRegressor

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
