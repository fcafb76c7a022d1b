import numpy as np
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, lmer, lmtree


@pytest.fixture(scope="module")
def crossed(sample):
    data = sample.dropna().assign(rater=lambda d: np.arange(len(d)) % 7)
    data["y"] += data["rater"]
    return lmer("y ~ time + (1 + time | id) + (1 | rater)", data), data


def test_training_rows_as_new_data(kind, sample):
    fit, _ = kind
    rows = sample.dropna().iloc[::-3]
    for options in ({}, {"type": "link", "re_form": "~0"}, {"type": "node"}):
        assert_allclose(fit.predict(rows, **options), fit.predict(**options)[rows.index], atol=1e-9)


@pytest.mark.parametrize(
    ("re_form", "wanted"),
    [
        (None, [1, 1, 1]),
        ("~0", [0, 0, 0]),
        ("NA", [0, 0, 0]),
        ("~(1 | rater)", [0, 0, 1]),
        ("~(1 | id)", [1, 0, 0]),
        ("~(0 + time | id)", [0, 1, 0]),
        ("~(time | id) + (1 | rater)", [1, 1, 1]),
    ],
)
def test_re_form_chooses_the_random_effects(crossed, re_form, wanted):
    fit, data = crossed
    own, rater = (fit.ranef()[name].loc[data[name]].to_numpy().T for name in ("id", "rater"))
    expected = fit.coef()["Intercept"] + fit.coef()["time"] * data["time"]
    expected += np.dot(wanted, [own[0], own[1] * data["time"], rater[0]])
    assert_allclose(fit.predict(re_form=re_form), expected)
    assert_allclose(fit.predict(data, re_form=re_form), expected)


@pytest.mark.parametrize("re_form", ["~time", "~(1 | site)", "~(u2 | id)", 0, "", "~1"])
def test_an_impossible_re_form_is_refused(crossed, re_form):
    fit, data = crossed
    for newdata in (None, data):
        with pytest.raises(GLMMTreeError, match="re_form"):
            fit.predict(newdata, re_form=re_form)


def test_new_groups(crossed):
    fit, data = crossed
    new = data.assign(id=-1)
    with pytest.raises(GLMMTreeError, match="allow_new_levels"):
        fit.predict(new)
    assert_allclose(fit.predict(new, allow_new_levels=True), fit.predict(re_form="~(1 | rater)"))


def test_missing_values(tree, growth):
    new = growth.head(2).assign(time=[np.nan, 1], u1=["a", None])
    with pytest.warns(GLMMTreeWarning, match="larger child"):
        predicted = tree.predict(new)
    assert np.isnan(predicted[0])
    assert predicted[1] == tree.predict(new.assign(u1=growth["u1"].mode()[0]))[1]
    assert tree.predict(growth.head(0)).empty


def test_an_array_offset_is_needed_again(growth):
    fit = lmtree("y ~ time | u1", growth, offset=growth["u4"].to_numpy())
    with pytest.raises(GLMMTreeError, match="offset="):
        fit.predict(growth)
    assert_allclose(fit.predict(growth, offset="u4"), fit.fitted())


def test_mistaken_arguments_are_refused_where_they_play_no_part(crossed):
    fit, data = crossed
    with pytest.raises(GLMMTreeError, match="re_form='time' is not possible"):
        fit.predict(type="node", re_form="time")
    with pytest.raises(GLMMTreeError, match="level=95 is not possible"):
        fit.predict(average=True, level=95)
    with pytest.raises(GLMMTreeError, match="`re_form` asks for 'time'"):
        fit.predict(data.assign(rater=99), re_form="~(time | rater)", allow_new_levels=True)
