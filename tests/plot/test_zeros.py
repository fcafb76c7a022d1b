"""The panel of mostly-zero counts agrees with a table of them. The data is simulated."""

import numpy as np
import pandas as pd
import pytest

from glmmtree import glmtree


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    arm = np.tile(["a", "b"], 150)
    return pd.DataFrame({"n": rng.poisson(np.where(arm == "a", 0.2, 1.5)), "arm": arm, "u": 0})


def plot(data, weights=None, **options):
    data = data.assign(u=np.arange(len(data)))
    return glmtree("n ~ arm | u", data, family="poisson", maxdepth=1, weights=weights).plot(
        **options
    )


def widths(axes):
    return np.array([bar.get_width() for bar in axes.patches if bar.get_gid() == "share"])


def test_bars_words_and_means(data, check):
    figure = plot(data)
    check(figure)
    [axes] = figure.axes
    shares = data.groupby("arm")["n"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(widths(axes) / axes.patches[0].get_width(), shares)
    bars = [bar for bar in axes.patches if bar.get_gid() == "share"]
    for bar, (_, count) in zip(bars, shares.index, strict=True):
        assert bar.get_y() < count < bar.get_y() + bar.get_height()
    assert [text.get_text() for text in axes.texts] == [f"{shares[arm, 0]:.0%}" for arm in "ab"]
    assert all(axes.bbox.y0 <= text.get_window_extent().y0 for text in axes.texts)
    np.testing.assert_allclose(axes.lines[0].get_ydata(), data.groupby("arm")["n"].mean(), 1e-6)


@pytest.mark.filterwarnings("ignore:The weights")
def test_weights_count_as_rows(data):
    table = data.value_counts().rename("w").reset_index()
    np.testing.assert_allclose(widths(plot(table, "w").axes[0]), widths(plot(data).axes[0]))


def test_other_counts_keep_their_boxes(data):
    for figure in (plot(data.assign(n=data["n"] + 1)), plot(data, observed=False)):
        assert not len(widths(figure.axes[0])) and figure.axes[0].get_yscale() == "linear"
