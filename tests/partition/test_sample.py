"""The orders of a node's rows against sorting afresh."""

import numpy as np
import pytest

from glmmtree.partition.sample import Sample, Variables
from glmmtree.partition.tree import Split


def sorted_afresh(sample):
    return [sample.values(j).argsort(kind="stable").tolist() for j in sample.variables.numeric]


@pytest.mark.parametrize("subjects", [1, 30, 3000, 20_000])
def test_the_root_is_in_stable_order(subjects):
    rng = np.random.default_rng(subjects)
    visits = rng.integers(1, 8, subjects)
    baseline = rng.normal(size=subjects).round(2).repeat(visits)
    values = np.array([baseline, rng.permutation(baseline), np.zeros(len(baseline))])
    root = Sample.whole(Variables(values, (0, 0, 0), (False,) * 3), None)
    assert root.order.tolist() == sorted_afresh(root)


@pytest.mark.parametrize("least", [0, 150, 1000])
@pytest.mark.parametrize("split", [Split(0, -0.7), Split(2, None, (0, 1, 2), (0, 1, 2))])
def test_children_that_may_split_inherit_the_order(split, least):
    rng = np.random.default_rng(1)
    values = np.array([*rng.normal(size=(2, 500)).round(1), rng.choice(3, 500, p=[0.4, 0.2, 0.4])])
    root = Sample.whole(Variables(values, (0, 0, 3), (False,) * 3), None)
    children = root.children(split, least)
    assert sorted(np.concatenate([child.rows for child in children])) == list(range(500))
    for child in children:
        assert child.order.tolist() == (sorted_afresh(child) if child.size >= least else [])


@pytest.mark.parametrize("n_levels", [(0, 0, 3), (3, 3, 3)])
def test_runs_are_kept_in_large_children_and_undone_in_small_ones(n_levels):
    rng = np.random.default_rng(1)
    values = rng.choice(3, (3, 4000), p=[0.1, 0.3, 0.6]).repeat(rng.integers(1, 6, 4000), axis=1)
    root = Sample.whole(Variables(values.astype(float), n_levels, (False,) * 3), None)
    children = root.children(Split(2, None, (0, 1, 2), (0, 1, 2)), 0)
    assert [child.runs is not None for child in children] == [False, False, True]
    for level, child in enumerate(children):
        assert child.rows.tolist() == np.flatnonzero(values[2] == level).tolist()
        assert child.orders(np.arange(n_levels.count(0))).tolist() == sorted_afresh(child)
        assert child.varying().tolist() == [True, True, False]
