"""Relabelling groups, or rescaling and shifting variables, leaves the tree as it was."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

TREES = ["lmtree", "glmtree", "lmertree", "glmertree"]
scales = st.integers(-8, 8).map(lambda power: 3.7 * 10.0**power)
shifts = st.floats(-1e4, 1e4)


@pytest.fixture(scope="module", params=TREES)
def grown(request, entries, _study):
    entry = entries[request.param]

    def grow(data):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "False splits")
            return entry(data, by="u + sex + noise", maxdepth=3, alpha=0.2)

    return entry, grow, grow(_study)


def assert_same_tree(fit, clean):
    assert len(clean.splits()) >= 1
    assert fit.splits()["variable"].equals(clean.splits()["variable"])
    assert fit.predict(type="node").equals(clean.predict(type="node"))
    assert_allclose(fit.splits()["statistic"], clean.splits()["statistic"], rtol=1e-3)
    assert_allclose(fit.splits()["checked_p"], clean.splits()["checked_p"], rtol=1e-2)


@settings(max_examples=2)
@given(order=st.permutations(range(40)), prefix=st.text(max_size=3))
def test_relabelling_groups(grown, _study, order, prefix):
    labels = [f"{prefix}{number}" for number in order]
    _, grow, clean = grown
    fit = grow(_study.assign(id=np.array(labels, object)[_study.id - 1]))
    assert_same_tree(fit, clean)
    assert_allclose(fit.fitted(), clean.fitted(), atol=1e-4)


@settings(max_examples=4)
@given(changes=st.lists(st.tuples(scales, shifts), min_size=4, max_size=4))
def test_rescaling_and_shifting(grown, _study, changes):
    entry, grow, clean = grown
    columns = zip(["time", "u", "noise", "y"], changes, strict=True)
    data = _study.assign(**{name: (_study[name] + b) * a for name, (a, b) in columns})
    fit = grow(data)
    assert_same_tree(fit, clean)
    scale, shift = changes[-1] if entry.response == "y" else (1, 0)
    assert_allclose(fit.fitted() / scale - shift, clean.fitted(), atol=1e-3)
