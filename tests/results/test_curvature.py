"""The note on curvature. All data is simulated."""

import numpy as np
import pytest

import glmmtree as g

pytestmark = pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
TREE = "y ~ time | id | u1 + u2 + u3"


def notes(fit):
    return " ".join(str(fit.summary()).split())


def test_straight_lines_get_no_note(tree):
    assert "curved" not in notes(tree)


@pytest.mark.parametrize("signs", [{"a": 1, "b": 1}, {"a": 1, "b": -1}])
@pytest.mark.parametrize("function", [g.lmertree, g.semtree])
def test_a_bend_is_noted_and_saved(growth, signs, function, tmp_path):
    growth["y"] += 0.3 * (growth["time"] - 2) ** 2 * growth["u1"].map(signs).astype(float)
    fit = function(TREE, growth, maxdepth=3)
    assert "curved in 'time' within the leaves" in notes(fit)
    assert "poly(time, 2) in its place, or ns(time, 3) if it has many values" in notes(fit)
    fit.save(tmp_path / "model.json")
    assert "curved" in notes(g.load(tmp_path / "model.json"))


@pytest.mark.parametrize(
    "curve", ["poly(time, 2)", "time + I(time^2)", "factor(time)", "I(time > 1)"]
)
def test_a_model_that_bends_gets_no_note(growth, curve):
    growth["y"] += (growth["time"] - 2) ** 2
    assert "curved" not in notes(g.lmertree(TREE.replace("time", curve), growth, maxdepth=2))


def test_with_a_link_the_bend_is_on_its_scale(growth):
    rng, time = np.random.default_rng(0), growth["time"]
    for mean, bends in ((np.exp(time / 2), False), (1 + 3 * time, True)):
        fit = g.glmer("n ~ time + (1 | id)", growth.assign(n=rng.poisson(mean)), family="poisson")
        assert ("curved" in notes(fit)) == bends
