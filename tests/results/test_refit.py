import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from glmmtree import (
    GLMMTreeError,
    GLMMTreeWarning,
    glmertree,
    glmtree,
    lmer,
    lmertree,
    lmtree,
    load,
    simulate_growth,
)

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")


@pytest.mark.slow
def test_intervals_cover_the_truth_in_95_percent_of_new_samples():
    formula = "y ~ time | (1 + time | id) | u1 + I(u2 >= 0) + I(u3 >= 0)"
    fit = lmertree(formula, simulate_growth(400, random_state=0), cluster="id", alpha=0.001)
    truth = np.array([-1, -1, -1, 0, 1, 0, 1, 1])
    covered = []
    for seed in range(1, 101):
        bounds = fit.refit(simulate_growth(200, noise=0, random_state=seed)).confint()
        covered.append((bounds["lower"] <= truth) & (truth <= bounds["upper"]))
    assert 0.93 <= np.mean(covered) <= 0.97


def test_refit_is_the_mixed_model_on_the_leaves(tree):
    new = simulate_growth(100, random_state=3)
    honest = tree.refit(new)
    leaves = new.assign(leaf=tree.predict(new, type="node").astype("category"))
    model = lmer("y ~ 0 + leaf + leaf:time + (1 | id)", leaves)
    assert_allclose(honest.coef().T.to_numpy().ravel(), model.coef(), atol=1e-6)
    assert_allclose(honest.se().T.to_numpy().ravel(), model.se(), rtol=1e-5)
    assert (honest.df, honest.nobs) == (model.df, 500)
    pd.testing.assert_frame_equal(honest.splits(), tree.splits())
    assert "ignore the tree search" not in str(honest.summary())


def test_refit_on_the_training_data_changes_no_estimate(kind, sample):
    fit, _ = kind
    try:
        again = fit.refit(sample)
    except GLMMTreeError as error:
        assert "array as `weights`" in str(error)
        again = fit.refit(sample, weights=sample["w"], cluster="id")
    assert_allclose(again.coef(), fit.coef(), atol=2e-3)


def test_clustered_leaves_get_sandwich_errors(growth):
    import statsmodels.formula.api as smf

    fit = lmtree("y ~ time | u1", growth, cluster="id").refit(growth)
    rows = growth.query(fit.rules()[2])
    options = {"groups": rows["id"], "use_correction": False}
    peer = smf.ols("y ~ time", rows).fit(cov_type="cluster", cov_kwds=options)
    n = rows["id"].nunique()
    assert_allclose(fit.se().loc[2], peer.bse * (n / (n - 1)) ** 0.5)


@pytest.mark.parametrize("mixed", [True, False])
def test_an_empty_leaf_is_reported(tree, growth, mixed):
    fit = tree if mixed else lmtree("y ~ time | u1 + u2 + u3", growth, cluster="id")
    with pytest.warns(GLMMTreeWarning, match="empty in node 7"):
        honest = fit.refit(growth.query(f"not ({fit.rules()[7]})"))
    assert honest.coef().isna().any(axis=1).tolist() == [False, False, False, True]
    assert honest.confint().isna().sum().tolist() == [2, 2]
    assert "empty in node 7" in str(honest.summary())
    with pytest.warns(GLMMTreeWarning, match="without estimates"):
        predicted = honest.predict(growth, re_form="~0")
    assert predicted.isna().equals(fit.predict(type="node") == 7)


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        (lambda old, new: old.sample(frac=1, random_state=1), 500),
        (lambda old, new: old.query("id % 4 == 0"), 125),
        (lambda old, new: old.assign(id=old["id"] + 1000), 500),
        (lambda old, new: pd.concat([old.query("id <= 20"), new.assign(id=new["id"] + 100)]), 100),
        (lambda old, new: new, 0),
        (lambda old, new: old.assign(y=new["y"]), 0),
    ],
)
@pytest.mark.parametrize("binary", [False, True])
def test_rows_that_grew_the_tree_cannot_confirm_it(rows, count, binary, tmp_path):
    old, new = (simulate_growth(100, random_state=seed) for seed in (1, 2))
    if binary:
        old, new = (data.assign(y=data["y"] > 0) for data in (old, new))
    fit = (glmertree if binary else lmertree)("y ~ time | id | u1 + u4", old, method="marginal")
    fit.refit(rows(old, new)).save(tmp_path / "again.json")
    again = load(tmp_path / "again.json")
    text = " ".join(str(again.summary()).split())
    assert (f"{count} of these {again.nobs} rows also grew the tree" in text) == bool(count)
    assert ("on new data ==" in text) != bool(count)
    assert again.moderation()["p_value"].isna().all() == bool(count)


def test_a_model_without_its_data_knows_the_whole_of_it(tree, growth, tmp_path):
    tree.save(tmp_path / "tree.json")
    with pytest.warns(GLMMTreeWarning, match="1,250 of these 1,250 rows also grew"):
        load(tmp_path / "tree.json").refit(growth[::-1])


def test_new_rows_of_few_patterns_are_not_taken_for_old_ones():
    def draw(seed, n):
        rng = np.random.default_rng(seed)
        arm, sex = rng.integers(0, 2, (2, n))
        return {"arm": arm, "sex": sex, "y": rng.random(n) < 0.2 + 0.6 * arm * sex}

    fit = glmtree("y ~ arm | sex", draw(0, 600), family="binomial")
    for seed, n in enumerate([100, 600, 600, 3000], 1):
        assert fit.refit(draw(seed, n)).moderation()["p_value"].notna().all()
