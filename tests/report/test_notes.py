"""Notes and advice: they appear when they are true, and can be followed. All data is simulated."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, glmer, glmertree, glmtree, lmertree, lmtree, load

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.fixture
def pupils():
    rng, pupil, time = np.random.default_rng(0), np.arange(240) // 4, np.arange(240) % 4
    stress, income, own = rng.normal(size=240), *rng.normal(size=(2, 60))[:, pupil]
    y = own / 2 + 2 * time * (income > 0) - 3 * (stress > 0) + rng.normal(size=240)
    days = rng.uniform(1, 300, 240)
    return pd.DataFrame(
        {"pupil": pupil, "school": pupil // 5, "site": pupil % 4, "time": time, "y": y}
        | {"stress": stress, "income": income, "days": days, "arm": np.array(["a", "b"])[pupil % 2]}
        | {"count": rng.poisson(days / 30 * np.exp(own / 3)), "event": (y > 0).astype(int)}
        | {"rating": np.digitize(y, [-2, 0, 2]) + 1}
    )


def text_of(fit):
    return " ".join(str(fit.summary()).split())


def said(function, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = function(*arguments, **keywords)
    return fit, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("method", ["offset", "marginal"])
@pytest.mark.parametrize(
    ("limit", "value"), [("mingroups", 5), ("minsize", 130), ("minbucket", 130), ("maxdepth", 1)]
)
def test_the_summary_names_the_limit_that_stopped_the_tree(pupils, method, limit, value):
    fit = lmertree("y ~ time | site | stress", pupils, method=method, **{limit: value})
    assert fit.splits().empty
    assert f"{limit}={value}" in text_of(fit)


def test_a_variable_that_gave_way_is_named(pupils):
    data = pupils.assign(rare=pupils["pupil"] < 8, y=pupils["y"] + 30 * (pupils["pupil"] < 8))
    fit = lmtree("y ~ time | rare + income", data, cluster="pupil", mingroups=10, alpha=0.9)
    assert fit.splits()["variable"].iloc[0] == "income"
    assert "'rare' is significant, but no usable cut leaves mingroups=10" in text_of(fit)


def test_an_ordinary_fit_has_none_of_these_notes(pupils):
    fit = lmertree("y ~ time | pupil | income", pupils, method="marginal")
    for each in (fit, fit.prune([1])):
        assert not re.search("minsize|mingroups|maxdepth|more than one leaf|missing", text_of(each))


def test_mingroups_is_advised_only_if_there_are_enough_groups(pupils):
    text = text_of(lmertree("y ~ time | site | stress", pupils, method="marginal"))
    assert "only 4 in all" in text
    assert "mingroups" not in text
    data = pupils.assign(rare=pupils["pupil"] < 3, y=pupils["y"] + 30 * (pupils["pupil"] < 3))
    assert "Raise `mingroups`" in text_of(lmtree("y ~ 1 | rare", data, cluster="pupil", alpha=0.5))


def test_subjects_in_several_leaves_are_noted_even_without_the_rows(pupils, tmp_path):
    mixed = lmertree("y ~ time | pupil | stress", pupils, method="marginal")
    for fit in (mixed, lmtree("y ~ time | stress", pupils, cluster=pupils["pupil"].to_numpy())):
        fit.save(tmp_path / "fit.json")
        assert re.search("more than one leaf.* 60 groups", text_of(load(tmp_path / "fit.json")))


@pytest.mark.parametrize("kind", ["float", "category"])
def test_a_leaf_of_gaps_is_noted(pupils, kind):
    gaps = pupils["pupil"] % 3 == 0
    data = pupils.assign(u=(pupils["pupil"] % 2).mask(gaps).astype(kind), y=pupils["y"] + 20 * gaps)
    fit = lmertree("y ~ time | pupil | u", data, method="marginal", missing="keep")
    assert "'u' is missing in every row of node 3" in text_of(fit)


@pytest.mark.parametrize(
    "part", ["school + income", "school * income", "time + school", "1 + site"]
)
def test_every_suggested_global_part_can_be_fitted(pupils, part):
    with pytest.raises(GLMMTreeError, match="one group name") as caught:
        lmertree(f"y ~ time | {part} | stress", pupils)
    guesses = re.findall("'(.*?)'", str(caught.value))[1:]
    assert guesses
    for guess in guesses:
        names = re.findall("[a-z]+", guess)
        assert len(names) == len(set(names))
        lmertree(f"y ~ time | {guess} | stress", pupils, maxdepth=1)


@pytest.mark.parametrize("random", ["(1 | school/pupil)", "(1 | school) + (1 | school:pupil)"])
def test_a_plot_counts_nested_groups_by_their_own_column(pupils, random):
    fit = lmertree(f"y ~ time | {random} | income", pupils, method="marginal")
    for labels, word in (({}, "pupils"), ({"pupil": "children", "school": "schools"}, "children")):
        texts = [each.get_text() for each in fit.plot(labels=labels).findobj(Text)]
        assert any(re.match(rf"\d+ {word}", text) for text in texts)


@pytest.mark.parametrize("write", ["as_html", "as_latex"])
def test_a_rounded_table_gains_no_digits(pupils, write):
    table = lmertree("y ~ time | pupil | income", pupils, method="marginal").tidy()
    table = table.drop(columns="node")  # a rule's cut is not among the rounded numbers
    for decimals in (1, 2):
        text = getattr(table.round(decimals), write)().replace("$-$", "-").replace("−", "-")
        assert not re.search(rf"\.\d{{{decimals + 1}}}", text)
        assert all(f"{value:.{decimals}f}" in text for value in table["se"])
    one = getattr(table.assign(se=table["se"].round(1)), write)()
    assert f"{table['se'].round(1).iloc[0]:.3f}" not in one
    assert f"{table['upper'].abs().iloc[0]:.3f}" in one


@pytest.mark.parametrize("scale", [1, 20])
def test_an_offset_that_is_not_logged_is_blamed(pupils, scale):
    data = pupils.assign(days=pupils["days"] / scale)
    for fit, text in (
        said(glmer, "count ~ time + offset(days) + (1 | pupil)", data, family="poisson"),
        said(glmer, "event ~ time + (1 | pupil)", data, offset="days"),
        said(glmtree, "count ~ time | income", data, family="poisson", offset="days"),
    ):
        assert "The offset runs from" in text
        assert "The offset runs from" in text_of(fit)
        assert "are valid" not in text
        assert fit.formula.endswith("income") or "minsize" not in text


def test_a_wide_offset_that_suits_the_response_is_not_blamed(pupils):
    rng = np.random.default_rng(0)
    wide = rng.normal(0, 3, 240)
    event = wide + rng.logistic(size=240) > 0
    data = pupils.assign(wide=wide, count=rng.poisson(np.exp(wide)), event=event)
    for response, family in (("count", "poisson"), ("event", "binomial")):
        text = said(glmer, f"{response} ~ time + (1 | pupil)", data, family=family, offset="wide")[
            1
        ]
        assert "offset" not in text


@pytest.mark.parametrize("terms", ["0 + time", "time - 1", "0 + arm * time"])
@pytest.mark.parametrize(
    ("function", "rest"), [(glmer, "+ (1 | pupil)"), (glmertree, "| pupil | arm")]
)
def test_an_ordinal_model_keeps_its_intercept(pupils, function, rest, terms, tmp_path):
    fit, text = said(function, f"rating ~ {terms} {rest}", pupils, family="ordinal")
    assert "needs an intercept" in text
    plain = terms.removeprefix("0 + ").removesuffix(" - 1")
    want = function(f"rating ~ {plain} {rest}", pupils, family="ordinal")
    assert_allclose(fit.coef(), want.coef())
    fit.save(tmp_path / "fit.json")
    assert_allclose(load(tmp_path / "fit.json").predict(pupils), want.predict(pupils))
