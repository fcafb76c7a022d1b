"""missing="keep", against brute force and `DataFrame.query`. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import glmmtree as g

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
TREE = "y ~ time | id | u1 + u2 + u3"
COLUMNS = {
    "x": lambda v: v,
    "log(x)": np.exp,
    "scale(x)": lambda v: v,
    "I(x > 0)": lambda v: v,
    "nullable": lambda v: (v * 3).round().astype("Int64"),
    "flag": lambda v: (v > 0).astype("boolean").mask(v.isna()),
    "text": lambda v: pd.cut(v, [-9, -0.5, 0.5, 9], labels=list("abc")).astype(object),
    "blank": lambda v: COLUMNS["text"](v).fillna(" ").mask(v.isna() & (v.index % 2 == 0)),
    "grade": lambda v: pd.cut(v, [-9, -1, 0, 1, 9], labels=["z", "b", "m", "a"]),
    "band": lambda v: pd.cut(v, [-9, -1, 0, 1, 9]),
    "day": lambda v: pd.Timestamp("2024-01-01") + pd.to_timedelta((v * 30).round(), "D"),
}


def with_gaps(seed, effect, n=150):
    """The mean rises at v > 0, and is `effect` where v is missing."""
    rng = np.random.default_rng(seed)
    v, z = (pd.Series(rng.normal(size=n)).mask(rng.random(n) < 0.3) for _ in range(2))
    y = np.where(v.isna(), effect, 3.0 * (v > 0)) + 2 * z.isna() + rng.normal(size=n)
    return pd.DataFrame({"v": v, "z": z, "y": y})


@settings(max_examples=50)
@given(
    st.integers(0, 10**6),
    st.sampled_from(list(COLUMNS)),
    st.sampled_from([-4, 0, 3, 7]),
    st.sampled_from(["binary", "multiway"]),
)
def test_each_rule_selects_exactly_its_leaf(seed, term, effect, catsplit):
    data = with_gaps(seed, effect)
    data["x" if "(" in term else term] = COLUMNS[term](data["v"])
    options = {"alpha": 1, "minsize": 8, "maxdepth": 4, "catsplit": catsplit}
    fit = g.lmtree(f"y ~ 1 | {term} + z", data, missing="keep", **options)
    nodes = fit.predict(type="node")
    assert fit.nobs == len(data)
    assert fit.predict(data, type="node").equals(nodes)
    for node, rule in fit.rules().items():
        assert data.query(rule).index.equals(data.index[nodes == node]), rule


@pytest.mark.parametrize(
    ("effect", "side", "rule"),
    [(0, "left", "v <= {} or v.isna()"), (3, "right", "v <= {}"), (9, "right", "v.notna()")],
)
def test_gaps_go_where_they_fit_best(effect, side, rule):
    data = with_gaps(1, effect)
    fit = g.lmtree("y ~ 1 | v", data, missing="keep", maxdepth=2)
    sides = [(data["v"] <= cut) | data["v"].isna() & gaps for cut in data["v"] for gaps in (0, 1)]
    losses = [
        ((data["y"] - data["y"].groupby(left).transform("mean")) ** 2).sum()
        for left in sides
        if 10 <= left.sum() <= len(data) - 10
    ]
    assert_allclose((fit.residuals() ** 2).sum(), min(losses))
    assert fit.splits().loc[1, "missing"] == side
    assert fit.rules()[2] == rule.format(fit.splits().loc[1, "threshold"])
    assert "missing" in str(fit)


def test_for_a_category_missing_is_one_more_level():
    data = with_gaps(2, 7).assign(text=lambda d: COLUMNS["text"](d["v"]))
    kept = g.lmtree("y ~ 1 | text", data, missing="keep")
    filled = g.lmtree("y ~ 1 | text", data.fillna({"text": "none"}))
    assert kept.sctest(1).equals(filled.sctest(1))
    assert kept.fitted().equals(filled.fitted())
    with pytest.warns(g.GLMMTreeWarning, match="larger child"):
        assert kept.predict({"text": "new"}).item() != kept.predict({"text": None}).item()


@pytest.mark.parametrize("method", ["offset", "marginal"])
def test_without_gaps_the_tree_is_the_same(growth, method):
    fit = g.lmertree(TREE, growth, method=method)
    kept = fit.update(missing="keep")
    assert kept.splits().equals(fit.splits())
    assert kept.coef().equals(fit.coef())


@pytest.mark.parametrize("method", ["offset", "marginal"])
def test_gaps_go_through_refit_resampling_and_saving(growth, method, tmp_path):
    data = growth.assign(u2=growth["u2"].mask(growth["id"] % 4 == 0))
    fit = g.lmertree(TREE, data, method=method, missing="keep", maxdepth=3)
    assert fit.nobs == fit.refit(data).nobs == 1250
    assert_allclose(fit.refit(data).coef(), fit.coef(), atol=1e-4)
    assert g.cross_validate(fit, 2, random_state=1)["n_test"].sum() == 1250
    assert g.stability(fit, 3, random_state=1).splits["missing"].notna().any()
    fit.save(tmp_path / "model.json", data=True)
    loaded = g.load(tmp_path / "model.json")
    assert loaded.rules().equals(fit.rules())
    assert loaded.predict(data).equals(fit.predict(data))
    assert loaded.fitted().equals(fit.fitted())


@pytest.mark.parametrize("column", ["u1", "number"])
def test_the_marginal_method_parts_gaps_that_mix_both_sides_first(column):
    data = g.simulate_growth(600, random_state=1).assign(number=lambda d: (d["u1"] == "b") * 1.0)
    data[column] = data[column].mask(data["id"] % 4 == 0)
    fit = g.lmertree(TREE.replace("u1", column), data, method="marginal", missing="keep")
    by_leaf = data[column].isna().groupby(fit.predict(type="node")).mean()
    assert set(by_leaf) == {0, 1}
    assert fit.splits()["p_value"].max() <= 0.05
    for node, rule in fit.rules().items():
        assert set(fit.predict(data.query(rule), type="node")) == {node}


def test_the_order_of_the_rows_among_the_gaps_is_not_tested():
    data = with_gaps(3, 0).assign(y=np.random.default_rng(0).normal(size=150))
    gaps = data[data["v"].isna()].sort_values("y")
    fits = [
        g.lmtree("y ~ 1 | v", rows, missing="keep")
        for rows in (data, pd.concat([data.dropna(subset="v"), gaps]))
    ]
    assert_allclose(fits[0].sctest(1), fits[1].sctest(1))


def test_dropping_counts_the_lost_subjects_and_names_the_other_choice(growth):
    data = growth.assign(u2=growth["u2"].mask(growth["id"] <= 30))
    data.loc[data["id"] == 1, "y"] = np.nan
    with pytest.warns(g.GLMMTreeWarning, match=r"30 of the 250 groups of 'id'.*\"keep\", the 145"):
        g.lmertree(TREE, data)
    with pytest.warns(g.GLMMTreeWarning, match=r"Dropped 5 of 1250 rows \(missing 'y': 5\)"):
        g.lmertree(TREE, data, missing="keep")
    with pytest.raises(g.GLMMTreeError, match=r"semtree.*'missing'"):
        g.semtree(TREE, data, missing="keep")
    with pytest.raises(g.GLMMTreeError, match="'drop', 'keep'"):
        g.lmertree(TREE, data, missing="impute")


def test_a_variable_without_values_is_named(growth):
    with pytest.warns(g.GLMMTreeWarning, match="'u3' is missing in every row"):
        fit = g.lmertree(TREE, growth.assign(u3=np.nan), missing="keep", method="marginal")
    assert set(fit.splits()["variable"]) == {"u1", "u2"}
