"""Rendered text boxes, for trees that are hard to lay out."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from glmmtree import GLMMTreeWarning, lmtree


@pytest.mark.parametrize("n_leaves", [1, 2, 5, 17])
def test_long_names_stay_apart(n_leaves, staircase, check):
    fit = staircase(n_leaves)
    check(fit.plot())
    check(fit.plot(type="simple"))
    if n_leaves == 17:
        check(fit.plot("tree.coef"))
        check(fit.plot("residuals"))


@pytest.mark.parametrize("catsplit", ["binary", "multiway"])
def test_every_one_of_twelve_levels_is_named(catsplit, regions, check, words):
    figure = regions(catsplit=catsplit).plot()
    check(figure)
    text = " ".join(words(figure))
    assert all(text.count(f"District number {i:02} of the coast") == 1 for i in range(12))


def test_a_lopsided_tree(staircase, check):
    check(staircase(9, 4.0 ** np.arange(9)).plot(type="simple"))


def test_seventy_leaves(staircase, check):
    check(staircase(70).plot(type="simple"))


def test_dates_as_threshold_and_as_time(growth, check, words):
    growth["seen"] = pd.Timestamp("2020-03-01") + pd.to_timedelta(growth["time"] * 90, "D")
    growth["born"] = pd.to_datetime(np.where(growth["u1"] == "a", "2001-05-17", "2003-01-01"))
    figure = lmtree("y ~ seen | born", growth, cluster="id").plot()
    check(figure)
    assert {"≤ 2001-05-17", "> 2001-05-17", "2021-01"} <= set(words(figure))


def test_leaves_are_aligned_on_the_same_axes(tree):
    panels = tree.plot().axes
    assert len({(a.get_xlim(), a.get_ylim(), *a.get_position().intervaly) for a in panels}) == 1


def test_a_given_figure_keeps_its_size(tree, check):
    figure = Figure((10, 3.5))
    left, right = figure.subfigures(1, 2)
    assert tree.plot(figure=left) is figure
    tree.plot("ranef", figure=right)
    assert figure.get_size_inches().tolist() == [10, 3.5]
    assert (len(left.axes), len(right.axes)) == (4, 2)
    check(figure)
    with pytest.warns(GLMMTreeWarning, match="larger figure"):
        tree.plot(figure=Figure((2, 2)))


def test_own_panels_get_their_rows_and_room(tree, growth, check):
    seen = {}

    def panel(axes, rows, node):
        seen[node] = rows.index.tolist()
        axes.hist(rows["y"] * 1000)
        axes.set(xlabel="score", ylabel="children", title=f"mean {rows['y'].mean():.1f}")

    check(tree.plot(panel=panel))
    assert seen == {node: growth.query(rule).index.tolist() for node, rule in tree.rules().items()}


@pytest.mark.parametrize(("depth", "times"), [(3, 4), (4, 1)])
def test_many_leaves_share_their_coefficients_names(depth, times, growth, check, words):
    fit = lmtree("y ~ time | u2 + u3 + id", growth, alpha=0.999, bonferroni=False, maxdepth=depth)
    figure = fit.plot(type="simple")
    check(figure)
    assert words(figure).count("Intercept") == times
