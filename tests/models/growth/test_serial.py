"""SEM trees with autoregressive residuals, against the linear mixed model on the same rows."""

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeError, GLMMTreeWarning, lmer, semtree

AR1, TREE = {"correlation": "ar1(time | id)"}, "y ~ time | id | noise + kind"


def simulate(times, rhos):
    """Two kinds of subject that differ only in ρ, with some occasions missed."""
    rng, times = np.random.default_rng(2), np.array(times, float)
    roots = np.array([np.linalg.cholesky(rho ** np.abs(times[:, None] - times)) for rho in rhos])
    subject, wave = np.indices((240, len(times))).reshape(2, -1)
    errors = (roots[np.arange(240) % 2] @ rng.normal(size=(240, len(times), 1))).ravel()
    y = times[wave] + 1.5 * rng.normal(size=240)[subject] + errors
    columns = {"id": subject, "time": times[wave], "kind": subject % 2, "noise": subject // 2 % 4}
    return pd.DataFrame({**columns, "y": y}).sample(frac=0.93, random_state=0)


@pytest.mark.parametrize("residual", ["common", "occasion"])
@pytest.mark.parametrize(
    ("times", "rhos"), [([0, 1, 2, 3, 5], [-0.4, 0.5]), ([0, 0.6, 1.5, 2.2, 4], [0, 0.6])]
)
def test_the_tree_splits_on_rho_and_each_node_is_the_mixed_model(times, rhos, residual):
    data = simulate(times, rhos)
    tree = semtree(TREE, data, method="lrt", residual=residual, **AR1)
    assert tree.splits()["variable"].tolist() == ["kind"]
    options = AR1 | {"REML": False, "variance": "time" if residual == "occasion" else None}
    whole, *leaves = (
        lmer("y ~ time + (1 | id)", rows, **options)
        for rows in (data, data.query("kind == 0"), data.query("kind == 1"))
    )
    assert tree.loglik == pytest.approx(sum(leaf.loglik for leaf in leaves), abs=1e-5)
    assert tree.splits()["statistic"][1] == pytest.approx(
        2 * (tree.loglik - whole.loglik), abs=1e-3
    )
    expected = [leaf.autocorrelation for leaf in leaves]
    np.testing.assert_allclose(tree.autocorrelation[[2, 3]], expected, atol=1e-3)
    fitted = pd.concat([leaf.fitted() for leaf in leaves])
    np.testing.assert_allclose(tree.fitted(), fitted[data.index], atol=1e-3)


def test_the_unit_of_time_changes_no_tree():
    data, options = simulate(range(5), [-0.4, 0.5]), {"method": "lrt", "residual": "common"}
    want = semtree(TREE, data, **options, **AR1)
    with pytest.warns(GLMMTreeWarning, match="over 90 units of 't' is negative"):
        found = semtree(TREE, data.eval("t = 90 * time"), correlation="ar1(t | id)", **options)
    pd.testing.assert_frame_equal(found.splits(), want.splits())
    rho = found.autocorrelation
    np.testing.assert_allclose(np.sign(rho) * rho**90, want.autocorrelation)


def test_on_an_irregular_schedule_the_best_rho_can_be_exactly_zero():
    data = simulate(range(5), [-0.3, -0.3]).eval("t = 90 * time + time**2")
    tree = semtree(TREE, data, method="lrt", residual="common", correlation="ar1(t | id)")
    assert tree.autocorrelation.tolist() == [0]


def test_what_the_search_cannot_do_is_refused():
    data = simulate(range(4), [0.3, 0.3])
    with pytest.raises(GLMMTreeError, match='only with method="lrt"'):
        semtree(TREE, data, **AR1)
    own = data.assign(time=data["time"] + data["id"] / 500)
    with pytest.raises(GLMMTreeError, match="occasions that the subjects share"):
        semtree(TREE, own, method="lrt", residual="common", **AR1)
    with pytest.raises(GLMMTreeError, match="must name the subjects"):
        semtree(TREE, data.eval("half = time > 1"), method="lrt", correlation="ar1(time | id:half)")


def test_a_subjects_interval_allows_for_the_correlation():
    data = simulate(range(5), [0.6, 0.6])
    tree = semtree(TREE, data, method="lrt", residual="common", maxdepth=1, **AR1)
    model = lmer("y ~ time + (1 | id)", data, REML=False, **AR1)
    ours, expected = (fit.predict(data[:9], interval="confidence") for fit in (tree, model))
    np.testing.assert_allclose(ours.eval("upper - lower"), expected.eval("upper - lower"), 0.01)
