"""Models that the data cannot identify, and weights that are not counts. The data is simulated."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, glmer, glmertree, glmtree, lmer, lmertree, lmtree

TREE = "y ~ time | id | u + z"


@pytest.fixture(scope="module")
def data():
    rng, subject, time = np.random.default_rng(0), np.repeat(np.arange(40), 5), np.arange(200) % 5
    u, z = rng.choice(["a", "b"], 40)[subject], rng.normal(size=40)[subject]
    y = rng.normal(size=40)[subject] + (1 + (u == "b")) * time + rng.normal(size=200)
    frame = pd.DataFrame({"id": subject, "time": time, "u": u, "z": z, "y": y})
    return frame.assign(
        site=subject // 8,
        name=[f"site {i}" for i in subject // 8],
        room=100 - subject,
        phase=np.where(time > 1, "late", "early"),
        row=range(200),
        event=1 * (y > 3),
        once=1 * (z > 0),
        count=rng.poisson(3, 200),
    )


def said(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            function(*arguments, **keywords)
        except GLMMTreeError as error:
            warnings.warn(str(error), stacklevel=1)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("function", "formula", "words"),
    [
        (lmer, "y ~ name + (1 | site)", "'name.T.site 1.'.*'site'.*fixed term"),
        (lmer, "y ~ factor(id) + (1 | site)", "'site'.*fixed term"),
        (lmer, "y ~ time:name + (0 + time | site)", "'site' its own 'time'"),
        (glmer, "event ~ time + u + (1 | u)", "'u'.*fixed term"),
        (lmertree, "y ~ time | name + (1 | site) | u", "'site'.*fixed term"),
        (lmertree, "y ~ time | site | name + u", "'name' has a value for each group of 'site'"),
        (lmertree, "y ~ time | site | site + u", "'site' has a value for each group"),
        (lmer, "y ~ time + (1 | id) + (1 + time | room)", "'id', 'room' group the rows"),
        (glmertree, "event ~ time | (1 | site) + (1 | name) | u", "'site', 'name' group"),
        (lmer, "y ~ u + (1 + u | id)", "'u.T.b.' in 'id'.*constant within groups"),
        (lmer, "y ~ time + (1 | id) + (0 + phase | id)", "in 'id'.*overlap"),
        (glmer, "once ~ time + (1 | id)", "'once' is constant within every group of 'id'"),
        (lmer, "z ~ time + (1 | site/id)", "'z' is constant within"),
        (glmer, "event ~ time + (1 | row)", "'row' has one row"),
    ],
)
def test_the_warning_names_the_columns(data, function, formula, words):
    assert re.search(words, said(function, formula, data))


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ name + (1 | id)", "gaussian"),
        ("y ~ name + (0 + time | site)", "gaussian"),
        ("y ~ time + (1 | id) + (0 + time | room)", "gaussian"),
        ("y ~ time + (1 + z | id) + (1 + phase | site)", "gaussian"),
        ("count ~ time + (1 | row) + (1 | id)", "poisson"),
    ],
)
def test_an_identified_model_gets_no_such_warning(data, formula, family):
    assert "cannot" not in said(glmer, formula, data, family=family)


def test_an_error_names_the_columns_too_and_so_does_a_refit(data):
    with pytest.warns(UserWarning), pytest.raises(GLMMTreeError, match=r"'z' is constant .* 'id'"):
        lmer("z ~ time + (1 | id)", data)
    fit = lmer("y ~ time + (1 | site/id)", data.assign(y=data["y"] + 3 * data["site"]))
    assert "group the rows in the same way" in said(fit.refit, data.query("id % 8 == 0"))


@pytest.mark.parametrize("scale", [1 / 200, 0.7, 500])
def test_weights_that_are_not_counts_are_pointed_out(data, scale):
    weights = scale * (1 + data["id"] % 3)
    assert "caseweights=False" in said(lmtree, "y ~ time | u", data, weights=weights)
    assert "caseweights=False" in said(lmertree, "y ~ time | id | u", data, weights=weights)
    assert not said(lmtree, "y ~ time | u", data, weights=weights, caseweights=False)
    assert not said(lmer, "y ~ time + (1 | id)", data, weights=weights)
    text = said(glmer, "event ~ time + (1 | site)", data, weights=weights)
    assert ("by their mean" in text) == (scale != 0.7)


def test_counts_and_frequency_tables_pass(data):
    assert not said(lmtree, "y ~ time | u", data, weights=1 + data["id"] % 3)
    table = data.value_counts(["event", "phase", "u"]).reset_index(name="n")
    assert "weights" not in said(glmtree, "event ~ phase | u", table, weights="n")


def test_the_marginal_method_ignores_the_scale_of_gaussian_weights(data):
    weights = 1 + data["id"] % 3
    first, *others = (
        lmertree(TREE, data, weights=weights * scale, method="marginal", prune="BIC")
        for scale in (1, 1e-4, 1e3)
    )
    assert list(first.splits()["variable"]) == ["u"]
    for fit in others:
        assert_allclose(fit.sctest(1)["p_value"], first.sctest(1)["p_value"], rtol=1e-4)
        assert_allclose(fit.coef(), first.coef(), rtol=1e-5)
