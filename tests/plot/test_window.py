"""`xlim` and `xscale` change what is seen, and never the fit. The data is simulated."""

import numpy as np
import pandas as pd
import pytest

from glmmtree import GLMMTreeError, glmer, glmtree, lmtree


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    week, g = np.tile([0, 1, 2, 4, 8, 16, 52], 40), np.repeat([0, 1], 140)
    frame = pd.DataFrame({"week": week, "g": g, "id": np.arange(280) // 7})
    frame["dose"] = np.exp(rng.uniform(-3, 6, 280))
    frame["y"] = 5 * g + np.log(frame["dose"]) - np.sqrt(week) + rng.normal(size=280)
    frame["date"] = pd.Timestamp("2021-01-01") + pd.to_timedelta(7 * week, "D")
    return frame.assign(arm=rng.choice(["a", "b"], 280), change=week - 4)


@pytest.fixture(scope="module")
def fit(data):
    return lmtree("y ~ log(dose) | g", data)


def curves(figure):
    lines = [line for axes in figure.axes for line in axes.lines]
    return [line.get_xydata().T for line in lines if line.get_gid() == "fitted"]


@pytest.mark.parametrize("which", ["tree", "curves"])
@pytest.mark.parametrize(
    ("xscale", "place", "fitted"),
    [("log", np.log, "typical"), ("sqrt", np.sqrt, "population"), ("linear", np.array, "typical")],
)
def test_curves_are_smooth_predictions_inside_the_limits(which, xscale, place, fitted, fit, check):
    figure = fit.plot(which, xscale=xscale, xlim=(0.1, 30), fitted=fitted, bands=True)
    check(figure)
    for g, (x, y) in zip((0, 1), curves(figure), strict=True):
        assert (x[0], x[-1]) == (0.1, 30)
        assert np.diff(place(x)).max() < np.ptp(place(x)) / 30
        np.testing.assert_allclose(y, fit.predict(pd.DataFrame({"dose": x, "g": g})))
    axes = figure.axes[0]
    ticks = axes.get_xticks()
    assert axes.get_xlim() == (0.1, 30) and len(ticks) > 2
    assert [float(text.get_text()) for text in axes.get_xticklabels()] == list(ticks)
    shares = (axes.transData.transform(np.c_[ticks, ticks])[:, 0] - axes.bbox.x0) / axes.bbox.width
    np.testing.assert_allclose(shares, (place(ticks) - place(0.1)) / np.ptp(place(x)), atol=1e-9)


def test_rows_beyond_the_limits_are_clipped_and_counted(data, words):
    figure = lmtree("y ~ week | g", data, cluster="id").plot("growth", xlim=(0, 10))
    assert {path[-1, 0] for path in figure.axes[0].collections[0].get_segments()} == {52}
    assert figure.axes[0].get_ylim()[0] > data["y"].min()
    assert "leaves out 80 rows; the fit uses all" in " ".join(words(figure))


def test_a_leaf_beyond_the_limits_is_named(data, words):
    fit = lmtree("y ~ week | g", data.assign(week=data["week"] + 100 * data["g"]))
    figure = fit.plot("curves", xlim=(0, 60))
    assert len(curves(figure)) == 1 and "No curve in this range: Node 3." in " ".join(words(figure))


def test_dates_as_limits(data):
    figure = lmtree("y ~ date | g", data).plot(xlim=("2021-01-01", pd.Timestamp("2021-03-01")))
    assert figure.axes[0].get_xlim() == (18628, 18687)


def test_ordinal_bars_stay_apart_under_a_scale(data):
    graded = data.assign(y=pd.qcut(data["y"], 3, labels=False) + 1)
    axes = glmer("y ~ week + (1 | id)", graded, family="ordinal").plot(xscale="sqrt").axes[0]
    sides = sorted({(bar.get_x(), bar.get_x() + bar.get_width()) for bar in axes.patches})
    assert (np.diff(np.ravel(sides)) > 0).all()
    assert all(a < week < b for (a, b), week in zip(sides, data["week"][:7], strict=True))


def test_limits_of_effects(data, check):
    fit = glmtree("high ~ arm | g", data.assign(high=data["y"] > 1), family="binomial")
    figure = fit.plot("effects", xlim=(0.25, 4))
    check(figure)
    assert figure.axes[0].get_xlim() == (0.25, 4) and figure.axes[0].get_xscale() == "log"
    with pytest.raises(GLMMTreeError, match="above 0"):
        fit.plot("effects", xlim=(0, 4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "week", "xscale": "log"}, "'week' goes down to 0. Use xscale='sqrt'"),
        ({"x": "change", "xscale": "sqrt"}, "goes down to -4. Leave out `xscale`"),
        ({"x": "date", "xscale": "sqrt"}, "holds dates"),
        ({"x": "date", "xlim": (0, 1)}, "Give two dates"),
        ({"x": "arm", "xlim": (0, 1)}, "`xlim` has no effect.*categories of 'arm'"),
        ({"x": "arm", "xscale": "log"}, "`xscale` has no effect"),
        ({"xlim": (0, 1), "xscale": "log"}, "`xlim` goes down to 0"),
        ({"xticks": [0, 1], "xscale": "log"}, "`xticks` goes down to 0"),
        ({"xticks": [1, 20], "xlim": (0, 10)}, "beyond `xlim`"),
        ({"xlim": (-2, -1)}, "holds no value of 'dose'"),
        ({"xlim": (2, 1)}, "lower first"),
        ({"xlim": (None, 1)}, "two numbers"),
        ({"xlim": 3}, "two numbers"),
        ({"xscale": "logit"}, "xscale"),
        ({"xscale": "log", "type": "simple"}, "no effect"),
        ({"xscale": "log", "which": "effects"}, "no effect"),
    ],
)
def test_what_would_be_ignored_is_refused(options, message, fit):
    with pytest.raises(GLMMTreeError, match=message):
        fit.plot(**options)


def test_a_wide_log_axis_has_powers_of_ten_at_equal_steps(data):
    figure = lmtree("y ~ log(dose) | g", data.assign(dose=data["dose"] ** 3)).plot(xscale="log")
    powers = np.log10(figure.axes[0].get_xticks())
    assert (
        len(powers) > 2
        and np.allclose(powers, powers.round())
        and np.allclose(np.diff(powers, 2), 0)
    )
