"""Rendered text boxes, for trees that are hard to lay out."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from glmmtree import GLMMTreeError, GLMMTreeWarning, lmtree

LOPSIDED = tuple(4.0 ** np.arange(9))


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
    check(staircase(9, LOPSIDED).plot(type="simple"))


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
    check(tree.plot(panel=panel, orientation="horizontal", width=4))
    assert seen == {node: growth.query(rule).index.tolist() for node, rule in tree.rules().items()}


@pytest.mark.parametrize(("depth", "times"), [(3, 4), (4, 1)])
def test_many_leaves_share_their_coefficients_names(depth, times, growth, check, words):
    fit = lmtree("y ~ time | u2 + u3 + id", growth, alpha=0.999, bonferroni=False, maxdepth=depth)
    figure = fit.plot(type="simple")
    check(figure)
    assert words(figure).count("Intercept") == times


LONG = {
    "standardised_reading_score_WWW": "Standardised reading comprehension (z, adjusted for age)",
    "socioeconomicstatusofhousehold": "Income of the household at the first assessment, in euros",
    "id": "participating schoolchildren",
}
SIDEWAYS = {"orientation": "horizontal"}


def test_thirty_leaves_fit_a_page_s_width(staircase, check, words):
    fit = staircase(30)
    panels, table = (fit.plot(width=7, type=kind, **SIDEWAYS) for kind in ("extended", "simple"))
    for figure in (panels, table):
        check(figure)
        assert figure.get_figwidth() == 7
        assert {f"Node {node}" for node in fit.coef().index} <= set(words(figure))
    assert len({(a.get_xlim(), a.get_ylim(), a.get_position().x0) for a in panels.axes}) == 1


@pytest.mark.parametrize(
    ("shape", "width", "options"),
    [
        (1, 2, {}),
        (2, 3.3, {"labels": LONG}),
        (2, 5, SIDEWAYS),
        (5, 5, {"labels": LONG}),
        (5, 4.5, {"labels": LONG, "type": "simple", **SIDEWAYS}),
        (5, 12, {"type": "simple"}),
        (5, 5, {"which": "curves", "labels": LONG}),
        (5, 3.3, {"which": "tree.coef", "labels": LONG}),
        (5, 3.3, {"which": "residuals"}),
        ("lopsided", 5.5, {"type": "simple", **SIDEWAYS}),
        ("lopsided", 7, {"depth": 4, "labels": LONG}),
        ("lopsided", None, {"depth": 4, "type": "simple", **SIDEWAYS}),
        ("binary", 3.3, {}),
        ("binary", 3.3, SIDEWAYS),
        ("multiway", 7, {"type": "simple", **SIDEWAYS}),
    ],
)
def test_text_stays_apart_at_any_width(shape, width, options, staircase, regions, check):
    if shape == "lopsided":
        fit = staircase(9, LOPSIDED)
    else:
        fit = staircase(shape) if isinstance(shape, int) else regions(catsplit=shape)
    figure = fit.plot(width=width, **options)
    check(figure)
    assert width in (None, figure.get_figwidth())


def test_the_advice_for_a_tree_too_wide_holds(staircase):
    fit = staircase(12)
    with pytest.raises(GLMMTreeError, match='fits with orientation="horizontal"') as caught:
        fit.plot(type="simple", width=6)
    inches, depth = re.search(r"about (\S+) inches.*depth=(\d)", str(caught.value)).groups()
    fit.plot(type="simple", width=float(inches))
    fit.plot(type="simple", width=6, depth=int(depth))
    with pytest.raises(GLMMTreeError, match="does not fit"):
        fit.plot(type="simple", width=6, depth=int(depth) + 1)


@pytest.mark.parametrize("width", [None, 3.3])
def test_long_visits_stay_apart(width, growth, check, words):
    visits = [f"Follow-up after {months} months" for months in (0, 3, 6, 12, 24)]
    growth["visit"] = pd.Categorical.from_codes(growth["time"].astype(int), visits)
    figure = lmtree("y ~ visit | u1", growth, cluster="id").plot(width=width)
    check(figure)
    assert " ".join(words(figure)).replace("- ", "-").count("Follow-up after") == 10


def test_a_branch_has_its_own_leaves_and_its_rule(tree, words):
    figure, whole = tree.plot(node=5), tree.plot()
    assert {"Node 6", "Node 7", "The branch of node 5: u1 = b."} <= set(words(figure))
    assert "u2" not in words(figure)
    for part, same in zip(figure.axes, whole.axes[2:], strict=True):
        np.testing.assert_allclose(part.lines[-1].get_xydata(), same.lines[-1].get_xydata())


def test_a_collapsed_branch_stands_for_its_leaves(tree, growth, words):
    figure, rows = tree.plot(depth=2), growth[growth["u1"] == "a"]
    assert {"Node 2", "▸ 2 leaves", f"{rows['id'].nunique()} ids"} <= set(words(figure))
    assert len(figure.axes[0].collections[0].get_segments()) == rows["id"].nunique()
    assert [line.get_gid() for line in figure.axes[0].lines] == ["fitted", "fitted"]
    low, high = tree.coef().loc[[6, 7], "time"]
    assert f"{low:.3f} to {high:.3f}" in words(tree.plot(depth=2, type="simple"))
