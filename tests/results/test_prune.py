"""Pruning by hand, against trees grown smaller and against models fitted to the leaves."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmmtree as g

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
TREE = "y ~ time | id | u1 + u2 + u3 + u4"
FITS = {
    "lmtree": lambda d, **k: g.lmtree("y ~ time | u1 + u2 + u3 + u4", d, cluster="id", **k),
    "glmtree": lambda d, **k: g.glmtree(
        "I(y > 0) ~ time | u1 + u2 + u4", d, family="binomial", **k
    ),
    "offset": lambda d, **k: g.lmertree(TREE, d, **k),
    "marginal": lambda d, **k: g.lmertree(TREE, d, method="marginal", **k),
    "semtree": lambda d, **k: g.semtree(TREE, d, **k),
    "longcart": lambda d, **k: g.longcart(TREE, d, **k),
}


@pytest.mark.parametrize("name", FITS)
def test_pruning_gives_the_smaller_tree(name, growth, tmp_path):
    fit, small = FITS[name](growth, maxdepth=3), FITS[name](growth, maxdepth=2)
    pruned = fit.prune(fit.splits().index[1:])
    assert pruned.rules().equals(small.rules())
    assert_allclose(pruned.confint(), small.confint(), atol=1e-4)
    assert_allclose([pruned.aic, *pruned.fitted()], [small.aic, *small.fitted()], atol=1e-4)
    assert "ignore the tree search" in " ".join(str(pruned.summary()).split())
    pruned.save(tmp_path / "model.json")
    assert str(g.load(tmp_path / "model.json").summary()) == str(pruned.summary())


def test_unsupported_splits_go():
    data = g.simulate_growth(var_intercept=4, var_slope=0.4, random_state=2)
    pruned = g.lmertree(TREE, data, maxdepth=5).prune("unsupported")
    assert sorted(pruned.splits()["variable"]) == ["u1", "u2", "u3"]
    assert "False splits" not in str(pruned.summary())
    leaves = data.assign(leaf=pruned.predict(type="node").astype("category"))
    assert_allclose(pruned.loglik, g.lmer("y ~ 0 + leaf / time + (1 | id)", leaves).loglik)
    with pytest.warns(g.GLMMTreeWarning, match="before pruning"):
        g.stability(pruned, 2)


def test_a_file_from_before_the_check_is_checked_first():
    fit = g.load(Path(__file__).parents[1] / "storage/saved/version_1/multiway-with-data.json")
    assert fit.splits()["checked_p"].isna().all()
    assert fit.prune("unsupported").splits()["checked_p"].max() < 0.05


@pytest.mark.parametrize("nodes", [3, [1, 99], "BIC", True, 1.5])
def test_only_inner_nodes_are_taken(tree, nodes):
    with pytest.raises(g.GLMMTreeError, match=r"inner nodes are \[1, 2, 5\]"):
        tree.prune(nodes)


def test_what_cannot_be_pruned_is_refused(tree, growth, tmp_path):
    with pytest.raises(g.GLMMTreeError, match=r"lmtree\(\) does not check"):
        FITS["lmtree"](growth).prune("unsupported")
    tree.save(tmp_path / "model.json")
    with pytest.raises(g.GLMMTreeError, match="data=True"):
        g.load(tmp_path / "model.json").prune(2)


def test_a_linear_objective_is_the_residual_sum_of_squares(growth):
    fit = FITS["lmtree"](growth)
    squares = (fit.residuals() ** 2).groupby(fit.predict(type="node")).sum()
    assert_allclose(fit.nodes().loc[squares.index, "objective"], squares)


@pytest.mark.parametrize("name", ["lmtree", "glmtree", "semtree", "longcart"])
def test_pruning_by_bic_can_be_followed_by_hand(name, growth):
    fit = FITS[name](growth, alpha=1, maxdepth=4)
    nodes, collapsed = fit.nodes(), []
    for i, node in nodes.dropna()[::-1].iterrows():
        below = nodes.loc[node["children"], "objective"].sum()
        gain = node["objective"] - below
        if name == "lmtree":
            gain = node["size"] * np.log(node["objective"] / below)
        assert_allclose(node["gain"], gain)
        last = all(c in collapsed or not nodes.loc[c, "children"] for c in node["children"])
        if last and gain < np.log(nodes.loc[1, "size"]) * (node["parameters"] + 1):
            collapsed.append(i)
    assert collapsed
    assert fit.prune(collapsed).rules().equals(fit.update(prune="BIC").rules())


@pytest.mark.parametrize("name", ["offset", "marginal"])
def test_the_objectives_of_a_mixed_tree(name, growth):
    fit = FITS[name](growth, maxdepth=3)
    nodes = fit.nodes()
    total = nodes.loc[fit.rules().index, "objective"].sum()
    # At the REML estimates, r'V⁻¹r is the residual degrees of freedom.
    assert_allclose(total, (fit.residuals() ** 2).sum() if name == "offset" else 1250 - 8, 1e-5)


@pytest.fixture(scope="module")
def stump():
    data = g.load_dataset("growth_curve").query("id <= 60")
    return g.lmertree("y ~ time | id | u1", data, method="marginal")


def test_a_model_without_its_data_is_not_sent_to_refit(stump, tmp_path):
    stump.save(tmp_path / "model.json")
    with pytest.raises(g.GLMMTreeError, match="Fit it again and save with data=True") as error:
        g.load(tmp_path / "model.json").prune([1])
    assert "refit" not in str(error.value)


def test_a_loaded_tree_counts_its_nodes_in_whole_numbers(stump, tmp_path):
    stump.save(tmp_path / "model.json", data=True)
    assert g.load(tmp_path / "model.json").nodes()["size"].equals(stump.nodes()["size"])
