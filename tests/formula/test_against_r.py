"""Columns and random terms equal R's, in the fit and at prediction. See reference/make.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import lmer, lmertree
from glmmtree.families import LINEAR
from glmmtree.formula.design import build_design
from glmmtree.formula.encoding import fixed_columns
from glmmtree.formula.frame import Table
from glmmtree.formula.parts import parse_formula

pytestmark = pytest.mark.filterwarnings("ignore:The fit is singular")

FOLDER = Path(__file__).parent / "reference"
R = json.loads((FOLDER / "values.json").read_text())
DATA = pd.read_csv(FOLDER / "data.csv")
NEW = DATA[:3].assign(x=[-4, 0.1, 5], z=[0.5, 4, 12])


def design_of(model):
    return build_design(parse_formula(f"y ~ {model} | id", 2), DATA, LINEAR, {}, {})


@pytest.mark.parametrize("model", R["columns"])
def test_columns_equal_model_matrix(model):
    design, expected = design_of(model), R["columns"][model]
    weights = np.c_[np.ones(len(DATA)), np.sin(np.arange(len(DATA)) + 1)]
    assert_allclose(design.local @ weights, expected["sums"], rtol=1e-8, atol=1e-9)

    def columns(frame):
        encoding = design.encoding
        return fixed_columns(encoding.formula, encoding.evaluator(Table(frame)))[0].values

    assert_allclose(columns(NEW).T, expected["new"], rtol=1e-8, atol=1e-9)
    assert columns(NEW[:0]).shape == (len(design.local), 0)
    assert np.isnan(columns(NEW.reindex([0, -1]))).any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("a * x", "Intercept; a[T.q]; a[T.r]; x; a[T.q]:x; a[T.r]:x"),
        ("0 + b + b:x", "b[no]; b[yes]; b[no]:x; b[yes]:x"),
        ("ordered(o)", "Intercept; ordered(o)[.L]; ordered(o)[.Q]; ordered(o)[.C]"),
        ("C(a, Sum)", "Intercept; C(a, Sum)[S.p]; C(a, Sum)[S.q]"),
        ("C(b, contr.helmert)", "Intercept; C(b, contr.helmert)[H.yes]"),
        ("relevel(b, ref='yes')", "Intercept; relevel(b, ref='yes')[T.no]"),
        ("poly(x,2)", "Intercept; poly(x, 2)[1]; poly(x, 2)[2]"),
        ("flag + flag:x", "Intercept; flag; flag[False]:x; flag[True]:x"),
    ],
)
def test_coefficient_names(model, names):
    assert "; ".join(design_of(model).encoding.local_names) == names


@pytest.mark.parametrize("random", R["mixed"])
def test_random_terms_equal_lme4s(random):
    fit, expected = lmer(f"y ~ x + time + {random}", DATA), R["mixed"][random]
    assert fit.df == expected["df"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert_allclose(fit.coef(), expected["fixef"], atol=1e-4)
    assert_allclose(fit.predict(NEW), expected["new"], atol=1e-3)


@pytest.mark.parametrize(
    ("parts", "random"),
    [
        ("x + time | id", "(1 | id)"),
        ("x + time | (id)", "(1 | id)"),
        ("x + time | factor(id)", "(1 | id)"),
        ("x + time | school:child", "(1 | id)"),
        ("x + time | school/child", "(1 | school/child)"),
        ("x + time | ((1 + time) | id)", "(time | id)"),
        ("x + time | (time || id)", "(time || id)"),
        ("x + time | (1 | id) + (1 | rater)", "(1 | id) + (1 | rater)"),
        ("x | time + (1 | id)", "(1 | id)"),
        ("x | (time + (1 | id))", "(1 | id)"),
        ("1 | x + time + (1 | id)", "(1 | id)"),
        ("0 + x | 1 + time + (1 | id)", "(1 | id)"),
        ("x + time + offset(z) | id", "offset(z) + (1 | id)"),
        ("x + time | offset(z) + (1 | id)", "offset(z) + (1 | id)"),
    ],
)
def test_global_part_spellings_equal_lme4s(parts, random):
    fit, expected = lmertree(f"y ~ {parts} | o", DATA, maxdepth=1), R["mixed"][random]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-5)
    assert_allclose(fit.predict(NEW), expected["new"], atol=1e-3)


@pytest.mark.parametrize(
    ("parts", "names"),
    [
        ("x | b + b:x", ["b[T.yes]", "b[T.yes]:x"]),
        ("0 + a | b", ["b[T.yes]"]),
        ("0 + x | b", ["b[no]", "b[yes]"]),
    ],
)
def test_global_categories_are_coded_after_the_node_model(parts, names):
    fit = lmertree(f"y ~ {parts} + (1 | id) | o", DATA, maxdepth=1)
    assert fit.coef("global").dropna().index.tolist() == names
