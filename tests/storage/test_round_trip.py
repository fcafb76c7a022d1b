import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeError, lmer, lmertree, lmtree, load

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


def tables(fit):
    found = [fit.coef(), fit.se("global"), fit.vcov(), fit.confint(), fit.varcorr(), fit.splits()]
    return [*found, fit.sctest(1), fit.rules(), *fit.ranef(cond_var=True).values()]


def assert_same(first, second):
    for a, b in zip(first, second, strict=True):
        assert a.equals(b), (a, b)
        assert (a.index.names, a.index.dtype) == (b.index.names, b.index.dtype)


def predictions(fit, data):
    own = fit.predict(data, allow_new_levels=True)
    return [own, fit.predict(data, "link", "~0"), fit.predict(data, "node")]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def test_a_loaded_model_is_identical(kind, sample, path):
    fit, functions = kind
    # So few rows would give other knots and levels, were those not stored.
    new = sample.iloc[[7, 301, 152]].assign(time=[0.5, 3.7, 2.2])
    expected, texts = tables(fit) + predictions(fit, new), (str(fit), str(fit.summary()))
    for data in (False, True):
        fit.save(path, data=data)
        loaded = load(path, functions=functions)
        assert_same(tables(loaded) + predictions(loaded, new), expected)
        assert (str(loaded), str(loaded.summary())) == texts
        assert ("row 177" in path.read_text()) == data
    again = [[each.residuals(), each.update().coef()] for each in (loaded, fit)]
    assert_same(*again)


def test_what_needs_the_data_says_so(tree, path):
    tree.save(path)
    for method in ("residuals", "fitted", "predict", "update"):
        with pytest.raises(GLMMTreeError, match="data=True"):
            getattr(load(path), method)()


def test_a_pickled_model_is_identical(kind):
    fit, functions = kind
    if functions:
        fit = fit.update(functions={"bend": np.sqrt})
    copy = pickle.loads(pickle.dumps(fit))
    assert_same([copy.confint(), copy.fitted()], [fit.confint(), fit.fitted()])


def test_a_fit_is_immutable(growth):
    fit = lmertree("y ~ time | u4 + (time | id) | u1 + u2", growth, cluster="id")

    def everything():
        summary = fit.summary()
        own = [summary.leaves, summary.coefficients, summary.variances]
        return [*tables(fit), *own, fit.fitted(), fit.predict(type="node")]

    before = [table.copy(deep=True) for table in everything()]
    for table in everything():
        table.iloc[:] = table.iloc[::-1].to_numpy()
        table.index.names = [f"renamed {i}" for i in range(table.index.nlevels)]
    assert_same(everything(), before)
    with pytest.raises(AttributeError):
        fit.loglik = 0


def test_later_changes_to_the_data_do_not_reach_the_fit(growth):
    weights = np.ones(len(growth))
    fit = lmtree("y ~ time | u1", growth, weights=weights)
    before = [fit.residuals(), fit.coef()]
    growth.loc[:, "y"], weights[:600] = 0.0, 5
    assert_same([fit.residuals(), fit.update().coef()], before)


def test_a_refitted_model_with_an_empty_leaf_is_saved(tree, growth, path):
    fit = tree.refit(growth.query("u1 == 'a' or u3 < -1"))
    fit.save(path, data=True)
    assert_same([*tables(load(path)), load(path).fitted()], [*tables(fit), fit.fitted()])


@pytest.mark.parametrize(
    "labels",
    [
        lambda n: n / 4,
        lambda n: n + 2**60,
        lambda n: pd.Timestamp("2020-01-01") + pd.to_timedelta(n * 12, "h"),
        lambda n: pd.cut(n, 20),
    ],
)
def test_groups_of_any_dtype_are_recognised_after_loading(growth, path, labels):
    data = growth.assign(id=labels(growth["id"]))
    fit = lmer("y ~ time + (1 | id)", data)
    fit.save(path, data=True)
    assert_same([load(path).predict(data), load(path).fitted()], [fit.predict(data), fit.fitted()])


def test_only_the_columns_used_are_stored(growth, path):
    lmtree("y ~ time | u1", growth.assign(name="Jo Private")).save(path, data=True)
    assert "Private" not in path.read_text()


def test_own_functions_are_asked_for(growth, path):
    lmtree("y ~ bend(time) | u1", growth, functions={"bend": np.sqrt}).save(path)
    with pytest.raises(GLMMTreeError, match=r"functions=\{'bend'"):
        load(path)
    with pytest.raises(GLMMTreeError, match="dict from names to functions"):
        load(path, functions=[np.sqrt])


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_file(tree, path, monkeypatch, failure):
    def fail(_):
        raise failure

    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((GLMMTreeError, KeyboardInterrupt)):
        tree.save(path)
    assert path.read_text() == "earlier"
    assert list(path.parent.iterdir()) == [path]


def test_impossible_paths(tree, tmp_path):
    for target in (tmp_path, tmp_path / "no folder" / "model.json", None):
        with pytest.raises(GLMMTreeError, match=r"Cannot save|file's path"):
            tree.save(target)
        with pytest.raises(GLMMTreeError, match=r"Cannot read|file's path"):
            load(target)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "", "not valid JSON"),
        (lambda text: "[1, 2]", "not a model"),
        (lambda text: text.replace('"alpha":0.05', '"alpha":0.01'), "'call' was changed"),
        (lambda text: text.replace('"threshold"', '"cut"'), "'nodes' was changed"),
        (lambda text: text.replace('"dispersion"', '"d"'), "'variances.dispersion' is missing"),
        (
            lambda text: text.replace('"modes":[[', '"modes":[[0,'),
            r"'random_effects\[0].modes' should",
        ),
        (lambda text: text.replace('"maxit":100', '"maxit":"a"'), "'call.settings.maxit' has the"),
        (lambda text: text.replace('"children":[2,', '"children":[1,'), r"'nodes\[0].children'"),
        (lambda text: text.replace('"identity"', '"other"'), "'family.link' has an impossible"),
        (lambda text: text.replace('"version":3', '"version":4'), "version 4.*Upgrade"),
        (lambda text: text.replace('"version":3', '"version":"3"'), "no valid format version"),
    ],
)
def test_damaged_and_newer_files(tree, path, change, message):
    tree.save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(GLMMTreeError, match=message):
        load(path)


def test_an_indented_file_still_loads(tree, path):
    tree.save(path)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True))
    assert_same(tables(load(path)), tables(tree))
