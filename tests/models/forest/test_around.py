"""A forest saved, drawn, run in parallel, as an estimator, and from the command line."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_val_score

import glmmtree as gt
from glmmtree.cli import main
from glmmtree.cli.wording import as_flags
from glmmtree.sklearn import GLMMForestClassifier, GLMMForestRegressor

FORMULA = "y ~ time | id | a + b"
PAGE = (Path(__file__).parents[3] / "docs/reference/format.md").read_text("utf-8")


def test_it_survives_saving(forest, study, tmp_path):
    forest.save(tmp_path / "whole.json", data=True)
    whole = gt.load(tmp_path / "whole.json")
    assert str(whole.summary()) == str(forest.summary())
    assert whole.effects("arm").equals(forest.effects("arm"))
    whole.save(tmp_path / "bare.json")
    bare = gt.load(tmp_path / "bare.json")
    assert bare.predict(study).equals(forest.predict(study))
    assert bare.importance().equals(forest.importance())
    with pytest.raises(gt.GLMMTreeError, match="saved without it"):
        bare.effects("arm")


def test_the_page_on_the_format_is_enough_to_predict(small, unseen, tmp_path):
    forest = gt.lmerforest(FORMULA, small, 6, random_state=1)
    forest.save(tmp_path / "forest.json")
    saved = json.loads((tmp_path / "forest.json").read_text())["forest"]

    def functions(tables, xs):
        pairs = zip(tables, xs, strict=True)
        return [np.interp(x, table["knots"], row) for table, x in pairs for row in table["values"]]

    def predict(row):
        x = [1, row["time"]]
        psi = np.array([*(x @ np.array(saved["transform"])), *functions(saved["bends"], x)])
        phi = np.array([1, *functions(saved["features"], [row["a"], row["b"]])])
        total = 0
        for bag in saved["bags"]:
            i, j, a = bag["terms"]
            total += bag["coefficients"] @ (phi[i] * phi[j] * psi[a])
            for tree in bag["trees"]:
                node = tree["nodes"][0]
                while split := node.get("split"):
                    side = int(row[split["variable"]] > split["threshold"])
                    node = tree["nodes"][node["children"][side] - 1]
                leaf = [each for each in tree["nodes"] if not each["children"]].index(node)
                total += psi[saved["varying"]] @ np.array(tree["leaves"])[:, leaf]
        return total / len(saved["bags"])

    new = unseen[:40:3].eval("time = 1.7 * time")
    assert_allclose(list(map(predict, new.to_dict("records"))), forest.predict(new, re_form="~0"))
    keys = set(re.findall(r'"(\w+)":', json.dumps(saved)))
    assert [key for key in keys if f"`{key}`" not in PAGE] == []


def test_plots_show_the_forests_numbers(forest, study):
    (axes,) = forest.plot(labels={"a": "Age"}).axes
    assert_allclose(axes.lines[-1].get_xdata(), forest.importance()["importance"])
    assert "Age" in [label.get_text() for label in axes.get_yticklabels()]
    control, drug = forest.plot("dependence", variable="c", values=[-1, 1]).axes
    low, high = (line.get_ydata() for line in drug.lines)
    expected = forest.predict(study.assign(c=1, time=3, arm="drug"), re_form="~0").mean()
    assert high[-1] == pytest.approx(expected, abs=0.15)
    assert high[-1] - low[-1] > 2 > np.ptp([line.get_ydata()[-1] for line in control.lines])
    with pytest.raises(gt.GLMMTreeError, match="not a partitioning variable"):
        forest.plot("dependence", variable="time")
    with pytest.raises(gt.GLMMTreeError, match="no effect with which='importance'"):
        forest.plot(variable="a")


def test_estimators_give_the_librarys_forest(small):
    x, model = small.drop(columns="y"), GLMMForestRegressor(FORMULA, n_trees=3, random_state=1)
    expected = gt.lmerforest(FORMULA, small, 3, random_state=1).predict()
    assert_allclose(clone(model).fit(x, small["y"]).predict(x), expected)
    assert cross_val_score(model, x, small["y"], groups=x["id"], cv=GroupKFold(2)).mean() > 0
    labels = np.where(small["y"] > 2.5, "high", "low")
    classifier = GLMMForestClassifier(FORMULA, n_trees=3, random_state=1).fit(x, labels)
    assert classifier.score(x, labels) > 0.7


def test_the_command_line_gives_the_librarys_forest(small, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small.round(4).to_csv("study.csv", index=False)
    forest = gt.lmerforest(FORMULA, small.round(4), 3, random_state=5)
    fit = ["fit", "study.csv", FORMULA, "--n-trees", "3"]
    more = ["--function", "lmerforest", "--seed", "5", "--save", "f.json", "--plot", "f.svg"]
    assert main(fit + more) == 0
    assert capsys.readouterr().out == f"{as_flags(str(forest.summary()))}\n"
    assert "Importance" in Path("f.svg").read_text("utf-8")
    for command, column, expected in [
        (["predict", "f.json", "study.csv", "--id"], "prediction", forest.predict()),
        (["table", "importance", "f.json"], "importance", forest.importance()["importance"]),
    ]:
        assert main(command) == 0
        assert_allclose(pd.read_csv(io.StringIO(capsys.readouterr().out))[column], expected)
    assert (main(fit), main(["table", "tidy", "f.json"])) == (1, 1)
    assert "is for a forest" in capsys.readouterr().err
