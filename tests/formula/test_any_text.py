"""Any formula text gives a fit or a GLMMTreeError. A RuntimeWarning fails too."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, lmer, lmertree, lmtree
from glmmtree.formula.functions import FUNCTIONS
from glmmtree.formula.syntax import parse

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "id": np.arange(15).repeat(4),
        "t": np.tile(np.arange(4), 15),
        "x": RNG.normal(size=60),
        "a": RNG.choice(["p", "q", "r"], 60),
        "b": RNG.random(60) < 0.5,
        "day": pd.to_datetime(RNG.integers(19_000, 19_100, 60), unit="D"),
        "gaps": np.where(RNG.random(60) < 0.1, np.nan, RNG.random(60)),
        "one": 1,
    }
).assign(y=lambda d: 4 * d.b + RNG.normal(size=60))

columns = st.sampled_from(DATA.columns.tolist())
constants = st.sampled_from(
    ["0", "1", "2", "3", "-1", "0.5", "1e308", "1e-300", "'p'", "TRUE", "c(1, 2)", "0:3", "sum"]
)
keywords = st.sampled_from(["", "", "", "df=", "knots=", "levels=", "labels=", "scale=", "raw="])


def joined(parts, signs):
    return st.builds("({} {} {})".format, parts, st.sampled_from(signs.split()), parts)


def calls(values):
    more = st.lists(st.builds(", {}{}".format, keywords, constants), max_size=2).map("".join)
    return st.builds("{}({}{})".format, st.sampled_from(sorted(FUNCTIONS)), values, more)


values = st.recursive(
    columns | constants, lambda v: calls(v) | joined(v, "+ - * / ^ : > == & %in% %%"), max_leaves=3
)
terms = st.recursive(
    columns | calls(columns) | calls(values) | st.sampled_from(["0", "1", "."]),
    lambda t: joined(t, "+ + - * : / %in% ^"),
    max_leaves=3,
)
bars = joined(terms, "| ||") | terms.map("({} | id)".format)
formulas = st.one_of(
    st.tuples(st.just(lmtree), st.builds("y ~ {} | {}".format, terms, terms)),
    st.tuples(st.just(lmtree), values.map("{} ~ t | b + x".format)),
    st.tuples(st.just(lmer), bars.map("y ~ t + {}".format)),
    st.tuples(st.just(lmertree), terms.map("y ~ {} | id | a + b".format)),
    st.tuples(st.just(lmertree), terms.map("y ~ t | {} + (1 | id) | b".format)),
)


def fit_or_refuse(function, formula):
    try:
        fit = function(formula, DATA)
    except GLMMTreeError:
        return
    fitted = fit.fitted()
    tolerance = 1e-6 * fitted.abs().max()
    assert_allclose(fit.predict(DATA.loc[fitted.index]), fitted, atol=tolerance, equal_nan=False)
    assert parse(fit.formula) == parse(formula)


@settings(max_examples=80)
@given(formulas)
def test_formulas_from_the_grammar(case):
    fit_or_refuse(*case)


@settings(max_examples=60)
@given(st.integers(0, 40), st.integers(0, 3), st.text("~|()+-*:^.,`'\"#01 tx\n", max_size=3))
def test_slips_of_the_keyboard(start, length, typed):
    formula = "y ~ poly(t, 2) | x + (1 | id) | a + `b`"
    fit_or_refuse(lmertree, formula[:start] + typed + formula[start + length :])


@settings(max_examples=60)
@given(st.text())
def test_raw_text(text):
    with contextlib.suppress(GLMMTreeError):
        assert parse(parse(text).text) == parse(text)
    fit_or_refuse(lmtree, f"y ~ {text} | b")
