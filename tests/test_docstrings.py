"""Every example in a docstring runs. Those of `Fit`'s members start from the class's own."""

import doctest
import importlib
import inspect
import pkgutil

import pytest

import glmmtree

MODULES = [m.name for m in pkgutil.walk_packages(glmmtree.__path__, "glmmtree.")]


@pytest.fixture(scope="module")
def names():
    data = glmmtree.load_dataset("growth_curve")
    formula = "y ~ time | (1 + time | id) | u1 + u2 + u3"
    fit = glmmtree.lmertree(formula, data, method="marginal")
    forest = glmmtree.lmerforest("y ~ time | id | u1 + u2 + u3 + u4", data, 24, random_state=1)
    return {"data": data, "fit": fit, "forest": forest}


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_examples_give_what_they_show(names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = [importlib.import_module(name) for name in MODULES]
    results = [doctest.testmod(module, extraglobs=names) for module in modules]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 50


@pytest.mark.parametrize("name", glmmtree.__all__)
def test_public_names_have_an_example(name):
    assert ">>>" in inspect.getdoc(getattr(glmmtree, name))
