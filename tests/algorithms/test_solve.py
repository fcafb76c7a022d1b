"""Bringing each subject's rows together changes no result. The data is simulated."""

import pytest
from numpy.testing import assert_allclose

import glmmtree as g


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
@pytest.mark.parametrize("variables", ["u1 + u2 + u3", "u1 + floor(u2) + u3", "u2 + I(u3 + time)"])
def test_scattered_rows_give_the_same_tests_with_ties_too(variables, monkeypatch):
    data = g.simulate_growth(1100, noise=0, random_state=1).sample(frac=1, random_state=1)
    scattered = g.lmertree(f"y ~ time | id | {variables}", data, maxdepth=3)
    monkeypatch.setattr("glmmtree.algorithms.solve._SCATTERED", 0)
    together = scattered.update()
    for node in scattered.splits().index:
        assert_allclose(together.sctest(node), scattered.sctest(node), rtol=1e-6)
    assert_allclose(together.splits()["checked_p"], scattered.splits()["checked_p"], rtol=1e-5)
    assert_allclose(together.fitted(), scattered.fitted(), atol=1e-6)
