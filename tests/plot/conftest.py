import warnings
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg

from glmmtree import GLMMTreeWarning, lmertree, lmtree, load_dataset
from glmmtree.plot.style import StandaloneFigure

SCORE, TIME, RISK, SITE = (
    "standardised_reading_score_WWW",
    "months_since_first_assessments",
    "socioeconomicstatusofhousehold",
    "region_of_residence_at_onset_X",
)


def _labels(figure):
    texts = [*figure.texts, *(text for part in figure.subfigs for text in part.texts)]
    for axes in figure.axes:
        texts.append(axes.title)
        for axis in (axes.xaxis, axes.yaxis):
            if axis.label.get_text():
                axis.get_tightbbox()  # which puts the name in its place
            low, high = axis.get_view_interval()
            ticks = axis.get_majorticklabels()
            along = [tick.get_position()[axis is axes.yaxis] for tick in ticks]
            texts += [tick for tick, at in zip(ticks, along, strict=True) if low <= at <= high]
            texts.append(axis.label)
    return [text for text in texts if text.get_visible() and text.get_text()]


def _check(figure):
    """No rendered text leaves the figure, or touches other text, a panel or an edge."""
    renderer = RendererAgg(1, 1, figure.dpi)
    boxes = [(text.get_text(), text.get_window_extent(renderer)) for text in _labels(figure)]
    assert boxes
    assert not isinstance(figure, StandaloneFigure) or all(
        text.get_fontsize() >= 6 for text in _labels(figure)
    )
    boxes += [("<panel>", axes.get_window_extent()) for axes in figure.axes]
    corners = np.array([box.extents for _, box in boxes])
    assert (corners >= 0).all() and (corners[:, 2:] <= figure.bbox.size).all()
    starts_before_end = (corners[:, None, :2] < corners[None, :, 2:]).all(axis=2)
    overlaps = np.argwhere(np.triu(starts_before_end & starts_before_end.T, 1))
    assert not [(boxes[i][0], boxes[j][0]) for i, j in overlaps]
    for line in figure.artists:
        if hasattr(line, "get_xydata"):
            points = line.get_transform().transform(line.get_xydata())
            for ends in pairwise(points):
                low, high = np.min(ends, axis=0), np.max(ends, axis=0)
                hit = ((low < corners[:, 2:]) & (high > corners[:, :2])).all(axis=1)
                # A node's number lies on its own patch, over the end of the edge.
                assert not [boxes[i] for i in np.flatnonzero(hit) if not boxes[i][0].isdigit()]


@cache
def _staircase(n_leaves, heights=None):
    """A tree with long names whose leaves are the steps of one variable."""
    rng = np.random.default_rng(1)
    step, time = np.repeat(np.arange(n_leaves), 24), np.tile(np.arange(4), 6 * n_leaves)
    height = step if heights is None else np.asarray(heights)[step]
    # The same noise in every step leaves nothing more to find.
    y = height + 0.2 * time + np.tile(rng.normal(0, 0.1, 24), n_leaves)
    data = {SCORE: y, TIME: time, RISK: step * 1234.567 - 5000, "id": np.arange(len(y)) // 4}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GLMMTreeWarning)
        fit = lmtree(f"{SCORE} ~ {TIME} | {RISK}", data, cluster="id", alpha=0.999, minsize=24)
    assert len(fit.coef()) == n_leaves
    return fit


@cache
def _regions(**keywords):
    """A tree with a split on twelve levels."""
    rng = np.random.default_rng(2)
    code = np.arange(480) % 12
    names = np.array([f"District number {i:02} of the coast" for i in range(12)])
    arms = ["cognitive_behavioural_therapy_", "waiting list with weekly calls"]
    y = 3.0 * (code % 3 == 0) + rng.normal(size=480)
    data = pd.DataFrame({SCORE: y, SITE: names[code], "arm": rng.choice(arms, 480)})
    return lmtree(f"{SCORE} ~ arm | {SITE}", data, **keywords)


@pytest.fixture
def check():
    return _check


@pytest.fixture
def words():
    return lambda figure: [" ".join(text.get_text().split()) for text in _labels(figure)]


@pytest.fixture
def staircase():
    return _staircase


@pytest.fixture
def regions():
    return _regions


@pytest.fixture(scope="session")
def tree():
    formula = "y ~ time | (1 + time | id) | u1 + u2 + u3"
    return lmertree(formula, load_dataset("growth_curve"), cluster="id")
