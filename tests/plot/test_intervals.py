"""Bands, the population's curve and the forest plot show the numbers of the fit's tables."""

import numpy as np
import pytest
from scipy.special import expit

import glmmtree as gt


def lines(axes, gid):
    return [line.get_xydata() for line in axes.lines if line.get_gid() == gid]


def band(axes):
    """(3, m): x, and the bounds there."""
    [shape] = [each for each in axes.collections if each.get_gid() == "band"]
    x, y = shape.get_paths()[0].vertices.T
    return np.transpose([(at, y[x == at].min(), y[x == at].max()) for at in np.unique(x)])


def intervals(figure):
    """(rows, 2), from the top down."""
    segments = np.concatenate([each.get_segments() for each in figure.axes[0].collections])
    return segments[np.argsort(segments[:, 0, 1]), :, 0]


@pytest.fixture(scope="module")
def binary():
    data = gt.load_dataset("growth_curve").query("id <= 120")
    data = data.assign(yes=data["y"] > 0, arm=np.array(["a", "b", "c"])[data["id"] % 3])
    return gt.glmertree("yes ~ time * arm | id | u1", data, cluster="id")


def test_bands_are_the_intervals_of_the_means(tree, check, words):
    figure = tree.plot(bands=True, level=0.8)
    check(figure)
    x, *bounds = band(figure.axes[2])
    table = tree.means(at={"time": x}, level=0.8).query("node == 6")
    np.testing.assert_allclose(bounds, table[["lower", "upper"]].T)
    assert "80% pointwise confidence bands, which ignore the search" in " ".join(words(figure))


def test_calibration_widens_every_interval(growth, words):
    fit = gt.lmertree("y ~ time | id | u1 + u2", growth.query("id <= 80"), cluster="id", maxdepth=2)
    honest = gt.calibrate(fit, n=20, random_state=0)
    figure = honest.plot("curves", bands=True, node=int(fit.coef().index[0]))
    x, *bounds = band(figure.axes[0])
    np.testing.assert_allclose(bounds, honest.means({"time": x})[: len(x)][["lower", "upper"]].T)
    wide, narrow = (np.diff(intervals(each.plot("effects"))) for each in (honest, fit))
    assert (wide >= narrow).all() and (wide > narrow).any()
    for each in (figure, honest.plot("tree.coef")):
        assert "calibrated" in " ".join(words(each))


@pytest.mark.parametrize(("fitted", "kind"), [("typical", "link"), ("population", "response")])
def test_with_a_link_the_curve_is_a_subject_s_or_the_population_s(fitted, kind, binary):
    axes = binary.plot(fitted=fitted, bands=True).axes[1]
    x, y = lines(axes, "fitted")[2].T
    table = binary.means({"arm": "c", "time": x}, type=kind).query("node == 3")
    expected = table[["estimate", "lower", "upper"]].to_numpy().T
    expected = expit(expected) if kind == "link" else expected
    np.testing.assert_allclose(y, expected[0])
    heights = (
        [c for c in axes.collections if c.get_gid() == "band"][2].get_paths()[0].vertices[:, 1]
    )
    np.testing.assert_allclose([heights.min(), heights.max()], [expected.min(), expected.max()])


def test_effects_are_drawn_and_printed_with_their_rules(trial, check, words):
    fit = gt.lmertree("depression ~ treatment | clinic | duration + anxiety", trial)
    figure, table = fit.plot("effects", width=5), fit.effects("treatment")
    check(figure)
    np.testing.assert_allclose(intervals(figure), table[["lower", "upper"]])
    printed = "{estimate:.2f} [{lower:.2f}, {upper:.2f}]".format(**table.iloc[1]).replace("-", "−")
    assert {printed, "duration ≤ 14; anxiety > 10", "30 clinics, 259 rows"} <= set(words(figure))
    assert "Difference in depression, therapy vs control" in words(figure)


@pytest.mark.parametrize("width", [None, 3.4])
def test_ratios_stand_on_a_log_axis(width, binary, check, words):
    at = {"time": [0, 4]}
    figure = binary.plot("effects", variable="arm", at=at, width=width, labels={"c": "Both"})
    check(figure)
    table = binary.effects("arm", at, type="link", exponentiate=True)
    np.testing.assert_allclose(intervals(figure), table[["lower", "upper"]])
    assert figure.axes[0].get_xscale() == "log" and "1" in words(figure)
    assert words(figure).count("time = 4, Both vs a") == 2


def test_differences_in_probability_on_request(binary, words):
    figure = binary.plot("effects", variable="time", type="response", node=3)
    table = binary.effects("time").query("node == 3")
    np.testing.assert_allclose(intervals(figure), table[["lower", "upper"]])
    assert figure.axes[0].get_xscale() == "linear"
    assert "Averaged over each leaf's values of time, arm." in " ".join(words(figure))
    with pytest.raises(gt.GLMMTreeError, match="one of 'time', 'arm'"):
        binary.plot("effects")


@pytest.mark.filterwarnings("ignore::glmmtree.GLMMTreeWarning")
def test_separated_and_empty_leaves_leave_the_others_readable(growth, check, words):
    growth["treated"] = growth["id"] % 2
    growth["yes"] = (growth["y"] > 0) & ((growth["u1"] == "a") | (growth["treated"] == 1))
    fit = gt.glmtree("yes ~ treated | u1", growth, family="binomial")
    check(figure := fit.plot("effects"))
    assert 0.1 < figure.axes[0].get_xlim()[0] < figure.axes[0].get_xlim()[1] < 10
    assert "Odds ratio of yes = True, treated = 1 vs 0" in words(figure)
    assert "not estimable" in words(fit.refit(growth.query("u1 == 'a'")).plot("effects"))
