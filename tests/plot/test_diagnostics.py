"""The plot of checks. All data is simulated."""

import numpy as np
import pytest

from benchmarks.checks import RIGHT, WRONG, fit, make


def observed(axes):
    return next(line for line in axes.lines if line.get_gid() == "observed").get_ydata()


@pytest.mark.parametrize(("design", "inside"), [(RIGHT["ar1"], True), (WRONG["correlated"], False)])
def test_the_first_lag_leaves_its_band_only_in_a_wrong_model(design, inside, check, words):
    model = fit(design, make(design, 1))
    figure = model.plot("checks")
    check(figure)
    band = figure.axes[2].patches[0].get_bbox()
    assert (band.y0 < observed(figure.axes[2])[0] < band.y1) == inside
    assert words(figure) == words(model.plot("residuals"))


def test_a_binary_outcome_has_its_shares(check):
    data = make(RIGHT["binary"], 1)
    figure = fit(RIGHT["binary"], data).plot("checks")
    check(figure)
    np.testing.assert_allclose(observed(figure.axes[1]), data.groupby("time")["y"].mean())
