"""Dates, Arrow's types and indicator columns, against their plain forms."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from numpy.testing import assert_allclose

from glmmtree import GLMMTreeError, GLMMTreeWarning, cross_validate, lmer, lmtree, load

pytestmark = pytest.mark.filterwarnings("error::glmmtree.GLMMTreeWarning")


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    k = rng.integers(0, 4, 120)
    frame = pd.DataFrame({"k": k, "x": rng.normal(size=120), "id": np.arange(120) // 6})
    frame["arm"] = np.array(list("abcd"))[k]
    frame["wait"] = pd.to_timedelta(k, unit="D")
    frame["day"] = pd.Timestamp("2024-01-01") + frame["wait"]
    frame["at"] = frame["day"].dt.tz_localize("Asia/Tokyo")
    frame["y"] = 6.0 * (k > 1) + frame["x"] + rng.normal(size=120)
    return frame


@pytest.mark.parametrize("term", ["v", "scale(v)", "x:v", "offset(v)"])
@pytest.mark.parametrize(
    ("then", "now"), [("day", "k"), ("k", "day"), ("wait", "day"), ("at", "day")]
)
def test_numbers_dates_and_durations_do_not_pass_for_one_another(term, then, now, data):
    fit = lmtree(f"y ~ {term} | x", data.assign(v=data[then]), maxdepth=1)
    with pytest.warns(GLMMTreeWarning, match="'v' held .* but now holds") as caught:
        fit.predict(data.assign(v=data[now]))
    assert len(caught) == 1
    assert fit.predict(data.assign(v=np.nan)).isna().all()


def test_a_saved_model_remembers_the_units(data, tmp_path):
    lmtree("y ~ day | x", data).save(tmp_path / "model.json")
    with pytest.warns(GLMMTreeWarning, match="'day' held dates"):
        load(tmp_path / "model.json").predict(data.assign(day=5))


def test_a_date_regressor_is_drawn_and_averaged_without_a_warning(data):
    fit = lmtree("y ~ day | x", data, maxdepth=1)
    fit.plot()
    assert len(fit.effects("day"))


def view(array):
    if not hasattr(pa, "string_view"):
        pytest.skip("this Arrow has no views")
    return pa.array(array.to_pylist(), pa.string_view())


@pytest.mark.parametrize(
    ("name", "convert"),
    [
        ("day", lambda a: a.cast("date32")),
        ("day", lambda a: a.cast("date64")),
        ("day", lambda a: a.cast("timestamp[s]")),
        ("at", lambda a: a),
        ("wait", lambda a: a.cast("duration[s]")),
        ("arm", lambda a: a.dictionary_encode()),
        ("arm", view),
        ("k", pc.run_end_encode),
        ("k", lambda a: a.cast(pa.decimal128(25, 2))),
        ("k", lambda a: pa.array(a.to_numpy().astype("float16"))),
    ],
)
def test_arrow_columns_give_the_same_tree(name, convert, data):
    array, formula = convert(pa.array(data[name])), f"y ~ x | {name}"
    expected = lmtree(formula, data)
    frame = data.assign(**{name: pd.arrays.ArrowExtensionArray(array)})
    for given in (frame, {"y": data["y"], "x": data["x"].to_numpy(), name: array}):
        fit = lmtree(formula, given)
        assert_allclose(fit.predict(given), expected.fitted())
    assert cross_validate(fit, folds=2, random_state=1).notna().all(axis=None)
    if name != "k":
        assert sorted(fit.rules().index) == [2, 3]
    if name in ("day", "at", "wait"):
        assert frame.query(fit.rules()[2]).index.equals(data.index[data["k"] < 2])


@pytest.mark.parametrize("make", [pa.array, lambda s: pa.chunked_array([pa.array(s)]), pl.Series])
def test_a_dict_keeps_time_zones(make, data):
    fit = lmtree("y ~ x | at", {name: make(data[name]) for name in ("y", "x", "at")})
    assert fit.splits().equals(lmtree("y ~ x | at", data).splits())
    assert_allclose(fit.predict(data), fit.fitted())


def test_python_s_own_dates_and_durations(data):
    far = [datetime.date(9999 if k > 1 else 2024, 1, 1 + k) for k in data["k"]]
    for column in (far, data["wait"].astype(object)):
        frame = data.assign(v=column)
        assert len(frame.query(lmtree("y ~ x | v", frame).rules()[2])) == (data["k"] < 2).sum()


@pytest.mark.parametrize(
    ("term", "plain"),
    [("dummy(arm, 'b')", "b"), ("dummy(k, c(3, 1))", "b + d"), ("dummy(arm)", "b + c + d")],
)
def test_dummy_gives_indicators(term, plain, data):
    data = data.join(pd.get_dummies(data["arm"], dtype=float))
    fit, expected = (lmtree(f"y ~ {each} | x", data, maxdepth=1) for each in (term, plain))
    assert_allclose(fit.coef(), expected.coef())
    new = data.head(2).assign(arm=["a", None], k=[0, None])
    assert_allclose(fit.predict(new), [expected.coef().iloc[0, 0], np.nan])
    with pytest.raises(GLMMTreeError, match="has not seen the level"):
        fit.predict(new.assign(arm="z", k=9))


@pytest.mark.filterwarnings("ignore:.*singular")
def test_dummy_gives_one_level_a_random_slope(data):
    data["b"] = 1.0 * (data["arm"] == "b")
    data["y"] += data["b"] * (data["id"] % 5)
    fit, expected = (lmer(f"y ~ arm + (0 + {z} | id)", data) for z in ("dummy(arm, 'b')", "b"))
    assert_allclose(fit.predict(data), expected.fitted())
    with pytest.raises(GLMMTreeError, match="levels 'a', 'b', 'c', 'd'"):
        lmer("y ~ (0 + dummy(arm, 'B') | id)", data)


@pytest.mark.parametrize(("term", "suffix"), [("arm", ""), ("arm:x", ":x")])
def test_parm_takes_a_term_for_its_coefficients(term, suffix, data):
    parms = (term, [f"arm[T.{level}]{suffix}" for level in "bcd"])
    found, expected = (lmtree("y ~ arm * x | id", data, parm=p, minsize=20).sctest() for p in parms)
    assert found.equals(expected) and found.notna().all(axis=None)


@pytest.mark.parametrize("slip", ["A", "a.", "a ", "\uff41"])
def test_a_rare_other_spelling_of_a_level_is_pointed_out(slip, data):
    data.loc[0, "arm"] = slip
    with pytest.warns(GLMMTreeWarning, match="'arm' has both 'a' and, in 1 rows"):
        lmtree("y ~ x | arm", data)
    lmtree("y ~ x | factor(arm)", data)
    lmtree("y ~ x | arm", data.replace({"arm": {"b": slip}}))
