"""Keyword arguments, families, and what `help` shows."""

import inspect
import pydoc
import re

import numpy as np
import pandas as pd
import pytest

import glmmtree
from glmmtree import GLMMTreeError, GLMMTreeWarning, lmertree
from glmmtree.interface.family import read_family

IMPOSSIBLE = {
    "maxdepth": [0, -1, 1.5, "2", True],
    "alpha": [None, 5, 0, np.nan, "0.05", [0.05], 10**400],
    "minsize": [0, np.inf, "10"],
    "minbucket": [-1],
    "trim": [-0.1, 0.7, None],
    "mtry": [0, 1.5],
    "bonferroni": ["FALSE", None, 0],
    "caseweights": ["no"],
    "dfsplit": [-1, None],
    "random_state": [-1, "seed", 0.5],
    "prune": ["aicc", True],
    "numsplit": ["right"],
    "catsplit": [None],
    "ordinal": ["l1"],
    "vcov": [np.eye(2)],
    "ties": [1],
    "method": ["reml"],
    "joint": [None],
    "abstol": [-1],
    "maxit": [0, None],
    "verbose": ["yes"],
    "REML": ["TRUE", None],
    "nAGQ": [-1, 1.5, 101, None],
}


def test_impossible_values_are_named(entry, study):
    names = inspect.signature(getattr(glmmtree, entry.name)).parameters.keys() & IMPOSSIBLE.keys()
    assert names
    for name in sorted(names):
        for value in IMPOSSIBLE[name]:
            with pytest.raises(GLMMTreeError, match=f"(?s)^{name}=.* is not possible"):
                entry(study, **{name: value})


def test_maxdepth_1_is_no_split(tree, study):
    assert len(tree.clean.coef()) == 2
    assert len(tree(study, maxdepth=1).coef()) == 1
    assert "1 means no split" in getattr(glmmtree, tree.name).__doc__


def test_numpy_scalars_and_rs_infinity_are_numbers(linear, study, assert_same):
    fit = linear(study, alpha=np.float32(0.05), maxdepth=np.int8(2), bonferroni=np.True_, maxit=9.0)
    assert_same(fit, linear.clean)
    assert_same(linear(study, maxdepth=np.inf), linear(study, maxdepth=None))


@pytest.mark.parametrize("name", ["minsize", "minsplit", "minbucket"])
def test_three_names_for_minsize(linear, study, name):
    fit = linear(study, **{name: 81})
    assert fit.splits().empty
    assert len(fit.update(minsize=80).splits()) == 1


def test_contradictory_minsizes(linear, study):
    with pytest.raises(GLMMTreeError, match="minsize and minbucket are names for the same"):
        linear(study, minsize=20, minbucket=30)


def test_parm(linear, study):
    expected = linear(study, parm="Intercept").sctest()
    assert not expected.equals(linear.clean.sctest())
    for parm in (["(Intercept)"], ("Intercept",), pd.Index(["Intercept"]), {"Intercept"}):
        assert linear(study, parm=parm).sctest().equals(expected)
    for parm in ("tme", [], [1], 2, [["time"], "x"]):
        with pytest.raises(GLMMTreeError, match="`parm` takes names"):
            linear(study, parm=parm)


def test_a_generator_is_a_seed_that_update_keeps(linear, study):
    fit = linear(study, by="u + sex + noise", mtry=1, random_state=np.random.default_rng(1))
    assert fit.sctest()["p_value"].count() == 1
    assert fit.update().sctest().equals(fit.sctest())


def test_quadrature_needs_one_scalar_term(study):
    with pytest.raises(GLMMTreeError, match="nAGQ=5 needs one scalar random term"):
        glmmtree.glmer("event ~ time + (time | id)", study, nAGQ=5)


def test_verbose_prints_each_iteration(linear, study, capsys):
    fit = linear(study, verbose=True)
    assert capsys.readouterr().out.count("Iteration") == fit.iterations


def test_a_misspelt_argument_names_the_nearest(entry, study):
    with pytest.raises(
        GLMMTreeError, match=rf"{entry.name}\(\) has no argument 'weigths'.*'weights'"
    ):
        entry(study, weigths="x")
    with pytest.raises(GLMMTreeError, match="Did you mean 'offset'"):
        entry.clean.update(ofset="x")


def test_arguments_that_belong_elsewhere(linear, study):
    with pytest.raises(GLMMTreeError, match="use glmertree"):
        linear(study, family="binomial")
    with pytest.raises(GLMMTreeError, match="Select the rows first"):
        linear(study, subset=study.u > 3)


def test_swapped_formula_and_data(study):
    with pytest.raises(GLMMTreeError, match="The formula comes first"):
        lmertree(study, "y ~ time | id | u")


def test_help_shows_every_argument_typed_and_described(entry):
    function = getattr(glmmtree, entry.name)
    parameters = list(inspect.signature(function).parameters.values())
    assert [p.name for p in parameters if p.kind != p.KEYWORD_ONLY] == ["formula", "data"]
    described = function.__doc__.split("Parameters\n")[1].split("Returns\n")[0]
    for parameter in parameters:
        assert parameter.annotation is not parameter.empty
        assert re.search(rf"^(\w+, )*{parameter.name}\b", described, re.MULTILINE)
    shown = pydoc.plain(pydoc.render_doc(function))
    assert ("alpha: float = 0.05" in shown) == entry.is_tree
    assert "_SupportsArray" not in shown


def test_the_defaults_shown_are_the_ones_used(shape, study, assert_same):
    parameters = inspect.signature(getattr(glmmtree, shape.name)).parameters
    own = ("formula", "data", "family", "cluster", "maxdepth")
    defaults = {name: p.default for name, p in parameters.items() if name not in own}
    assert_same(shape(study, **defaults), shape.clean)


@pytest.mark.parametrize(
    ("text", "name", "link"),
    [
        ("binomial", "binomial", "logit"),
        (" Binomial() ", "binomial", "logit"),
        ("binomial(link='probit')", "binomial", "probit"),
        ('binomial(link = "cloglog")', "binomial", "cloglog"),
        ("binomial(probit)", "binomial", "probit"),
        ("poisson('sqrt')", "poisson", "sqrt"),
        ("gamma", "Gamma", "inverse"),
        ("Gamma(link=log)", "Gamma", "log"),
        ("inverse_gaussian", "inverse.gaussian", "1/mu^2"),
        ("inverse.gaussian(link='1/mu^2')", "inverse.gaussian", "1/mu^2"),
        ("negative.binomial", "negbin", "log"),
        ("nbinom2", "negbin", "log"),
        ("beta_family()", "beta", "logit"),
        ("gaussian(link='log')", "gaussian", "log"),
    ],
)
def test_family_spellings(text, name, link):
    family = read_family(text)
    assert (family.name, family.link) == (name, link)
    assert str(read_family(str(family))) == str(family)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ("binomal", "Did you mean 'binomial'"),
        ("poisson(link='logit')", "has no link 'logit'. Choose from log"),
        ("binomial(lnk='probit')", "Cannot read family"),
        ("", "Cannot read family"),
        (None, "Give text"),
        (np.random.poisson, "Give text"),
    ],
)
def test_unknown_families(entries, study, family, message):
    for name in ("glmer", "glmtree", "glmertree"):
        with pytest.raises(GLMMTreeError, match=message):
            entries[name](study, family=family)


def test_statsmodels_families(entries, study, assert_same):
    from statsmodels.genmod import families
    from statsmodels.genmod.families import links

    for family, text in [
        (families.Binomial, "binomial"),
        (families.Binomial(links.Probit()), "binomial(probit)"),
        (families.Binomial(links.CLogLog()), "binomial(cloglog)"),
        (families.Gaussian(), "gaussian"),
        (families.Gamma(links.Log()), "Gamma(log)"),
        (families.InverseGaussian(), "inverse.gaussian"),
        (families.NegativeBinomial(alpha=1.0), "negbin"),
    ]:
        assert str(read_family(family)) == str(read_family(text))
    for name in ("glmer", "glmtree", "glmertree"):
        assert_same(entries[name](study, family=families.Poisson()), entries[name].clean)
    with pytest.warns(GLMMTreeWarning, match="`alpha` is not used"):
        read_family(families.NegativeBinomial(alpha=2.0))
    with pytest.raises(GLMMTreeError, match="no family 'Tweedie'"):
        read_family(families.Tweedie())
