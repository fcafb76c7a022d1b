"""One test for each defect of R's glmertree that docs/guides/coming-from-r.md lists."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from glmmtree import betamertree, glmertree, glmtree, lmer, lmertree, lmtree
from glmmtree.models.offset import alternation as offset
from glmmtree.partition.tree import Node, Split, Tests, Tree
from tests.reference.stored import panel

GROWTH = "y ~ time | id | u1 + u2 + u3"


@pytest.mark.parametrize(
    ("formula", "argument"),
    [
        (GROWTH, "u4"),
        ("y ~ time + offset(u4) | id | u1 + u2 + u3", None),
        ("y ~ time | offset(u4) + (1 | id) | u1 + u2 + u3", None),
        ("y ~ time + offset(u4) | id | u1 + u2 + u3", "u4"),
    ],
)
def test_an_offset_counts_once_wherever_it_is_given(growth, formula, argument):
    plain = lmertree(GROWTH, growth, cluster="id")
    fit = lmertree(formula, growth.eval("y = y + u4"), cluster="id", offset=argument)
    assert fit.rules().equals(plain.rules())
    assert_allclose(fit.predict(), plain.predict() + growth["u4"], atol=1e-6)
    assert_allclose(fit.predict(growth), fit.predict(), atol=1e-12)


def test_joint_false_gives_estimates(trial):
    formula = "depression ~ treatment | age + (1 | clinic) | duration + anxiety"
    joint, apart = (lmertree(formula, trial, joint=joint, abstol=1e-7) for joint in (True, False))
    assert apart.converged
    assert apart.rules().equals(joint.rules())
    assert_allclose(apart.coef(), joint.coef(), atol=0.01)
    assert_allclose(apart.coef("global"), joint.coef("global"), atol=0.001)
    assert_allclose(apart.varcorr()["vcov"], joint.varcorr()["vcov"], rtol=0.05)


def test_maxit_is_reported(growth):
    with pytest.warns(match="did not converge in maxit=1"):
        assert not lmertree(GROWTH, growth, cluster="id", maxit=1).converged


@pytest.mark.parametrize("cuts", [[0, 5], [5, 0], [-5, 0, 5], [0, 8, -5, 5]])
def test_a_cycle_is_reported_and_ends_at_its_best_member(growth, monkeypatch, cuts):
    turns = iter(cuts * 3)

    def grow(model, test, sample, control):
        root = Node(1, 2, Tests(*np.zeros((3, 1))), Split(0, float(next(turns))), (1, 2))
        tree = Tree((root, Node(2, 1), Node(2, 1)))
        return tree, tree.route(sample.variables.values.__getitem__, len(sample.rows))[0]

    monkeypatch.setattr(offset, "grow", grow)
    with pytest.warns(match=f"cycles between {len(cuts)} trees"):
        fit = lmertree("y ~ time | id | u3", growth, cluster="id")
    logliks = {cut: lmer(f"y ~ time * I(u3 > {cut}) + (1 | id)", growth).loglik for cut in cuts}
    assert not fit.converged
    assert fit.splits()["threshold"][1] == max(logliks, key=logliks.get)
    assert fit.loglik == pytest.approx(max(logliks.values()))


def test_a_node_model_without_intercept_keeps_its_columns(growth):
    fit = lmertree("y ~ 0 + time | id | u1", growth, cluster="id")
    assert fit.coef().columns.tolist() == ["time"]
    assert_allclose(
        fit.coef()["time"], lmer("y ~ 0 + u1:time + (1 | id)", growth).coef(), rtol=1e-5
    )


def test_the_sandwich_is_the_outer_product_unless_parm_is_set(growth):
    def statistic(**options):
        return lmtree("y ~ time | u1", growth, **options).sctest(1)["statistic"].item()

    assert statistic(vcov="sandwich") == pytest.approx(statistic(vcov="opg"))
    x = np.column_stack([np.ones(len(growth)), growth["time"]])
    scores = (
        x * (growth["y"] - x @ np.linalg.lstsq(x, growth["y"], rcond=None)[0]).to_numpy()[:, None]
    )
    influence, left = scores @ np.linalg.inv(x.T @ x), (growth["u1"] == "a").to_numpy()
    values, vectors = np.linalg.eigh(influence.T @ influence)
    slope = (influence @ (vectors / values**0.5) @ vectors.T)[left, 1].sum()
    expected = slope**2 / left.var()
    assert statistic(vcov="sandwich", parm="time") == pytest.approx(expected)
    assert statistic(vcov="opg", parm="time") != pytest.approx(expected, rel=0.01)


def test_trials_are_never_case_weights():
    data, rest = panel().eval("rate = hits / m"), "~ time | id | age + stage"
    counts = glmertree(f"cbind(hits, m - hits) {rest}", data, cluster="id")
    shares = glmertree(f"rate {rest}", data, cluster="id", weights="m")
    assert len(counts.splits()) > 0
    assert shares.rules().equals(counts.rules())
    assert_allclose(shares.sctest(1), counts.sctest(1))
    assert shares.loglik == pytest.approx(counts.loglik)


@pytest.mark.parametrize("value", [None, "c"])
def test_a_missing_or_unseen_value_goes_to_the_larger_child(growth, value):
    fit = lmertree("y ~ time | id | u1", growth, cluster="id")
    with pytest.warns(match="larger child"):
        nodes = fit.predict({"u1": [value] * 20}, type="node")
    assert set(nodes) == {fit.predict(type="node").mode().item()}


@pytest.mark.parametrize("options", [{}, {"nAGQ": 0}, {"nAGQ": 5}, {"method": "marginal"}, None])
def test_a_node_with_one_outcome_is_a_leaf_and_is_reported(trial, options):
    data = trial.assign(recovered=trial["recovered"] * (trial["age"] > 35))
    with pytest.warns(match="separation in node 2"):
        if options is None:
            fit = glmtree("recovered ~ treatment | age + sex", data, family="binomial")
        else:
            fit = glmertree("recovered ~ treatment | clinic | age + sex", data, **options)
    assert fit.rules()[2] == "age <= 35"
    assert fit.coef().abs().max().max() < 100
    assert fit.predict()[data["age"] <= 35].max() < 1e-6


def test_betamertree_takes_the_best_cut_and_uses_cluster():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    mean = expit(2 * (subject >= 22) - 1 + rng.normal(0, 0.3, 60)[subject])
    data = pd.DataFrame({"id": subject, "u": subject, "y": rng.beta(30 * mean, 30 * (1 - mean))})
    clustered = betamertree("y ~ 1 | id | u", data, cluster="id", maxdepth=2)
    by_row = betamertree("y ~ 1 | id | u", data, maxdepth=2)
    assert clustered.splits()["threshold"][1] == by_row.splits()["threshold"][1] == 21
    assert clustered.splits()["statistic"][1] < by_row.splits()["statistic"][1] / 2
