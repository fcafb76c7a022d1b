"""In place of boxes, which would collapse onto 0: sideways histograms of mostly-zero counts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from glmmtree.arrays import Floats
from glmmtree.families.outcome import is_count
from glmmtree.plot import scales
from glmmtree.plot.scales import Scale
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import Observed
from glmmtree.plot.spacing import SQRT
from glmmtree.plot.style import INK, SILVER, SMALL
from glmmtree.plot.typesetting import Label

NOTE = (
    "A bar's width is the share of rows at that height, and the frame at 0 is 100%. "
    "The y axis has a square-root scale."
)
_FEWEST_ROWS = 10  # a smaller box does not decide for the whole figure
#: Chosen by trial: the most bars above one another, and the part of its room that each fills.
_BARS, _FILLED = 20, 0.7
#: In points: the room under 0 for the share in words, and the smallest type.
_UNDER, _SMALLEST = 14.0, 6.0


def rows_counted(scene: Scene) -> Floats:
    """How many rows each stands for."""
    return scene.record.family.counts(scene.data.problem.outcome)


def are_mostly_zero(scene: Scene, series: Sequence[Observed]) -> bool:
    """Whether the response is a count, and its median is 0 in some box."""
    y = scene.data.problem.outcome.y
    if scene.record.family.has_trials or not is_count(y).all() or not y.any():
        return False
    counted = rows_counted(scene)
    boxes = [s.rows[s.x == at] for s in series for at in np.unique(s.x)]
    large = [rows for rows in boxes if counted[rows].sum() >= _FEWEST_ROWS]
    return any(np.average(y[rows] == 0, weights=counted[rows]) > 1 / 2 for rows in large)


def count_scale(low: float, high: float, height: float) -> Scale:
    """Square roots part a small mean from 0. If the axis reaches 0, it has room for words below."""
    if low <= 0 < high:
        under = SQRT.place(high) * _UNDER / max(height - _UNDER, _UNDER)
        low = min(low, SQRT.value(-under))
    return scales.uneven(low, high, height, SQRT, horizontal=False)


def histogram(
    axes: Axes, at: float, width: float, values: Floats, counted: Floats, colour: str
) -> None:
    """Bars as wide as their shares of `width`. Values too close to tell apart share a bar."""
    step = abs(SQRT.place(axes.get_ylim()[1])) / _BARS or 1.0
    half = _FILLED * step / 2  # of a bar's thickness
    distinct, codes = np.unique(values, return_inverse=True)
    roots = SQRT.place(distinct)
    stripes, first, stripe_of = np.unique(
        np.ceil(roots / step), return_index=True, return_inverse=True
    )
    shares = np.bincount(stripe_of[codes], counted) / counted.sum()
    middles = np.where(np.bincount(stripe_of) == 1, roots[first], (stripes - 0.5) * step)

    def bars(places: Floats, widths: Floats, **style: Any) -> None:
        bottoms, tops = (SQRT.value(places + side * half) for side in (-1, 1))
        axes.bar(np.full(len(places), at), tops - bottoms, widths, bottoms, **style)

    bars(np.zeros(1), np.array([width]), color="white", edgecolor=SILVER, linewidth=0.4)
    fill = to_rgba(colour, 0.55)
    bars(middles, shares * width, color=fill, edgecolor=colour, linewidth=0.5, gid="share")
    _write_share(axes, at, width, half, float(shares[0]) if distinct[0] == 0 else 0.0)


def _write_share(axes: Axes, at: float, width: float, half: float, share: float) -> None:
    """Under the frame, unless that is out of sight or too narrow for legible type."""
    text = f"{share:.0%}"
    if 0 < share < 1:  # rounding must not hide the exceptions
        text = {"0%": "<1%", "100%": ">99%"}.get(text, text)
    left, right = axes.get_xlim()
    room = width / (right - left) * axes.bbox.width * 72 / axes.figure.dpi
    usual = float(axes.xaxis.get_major_ticks(1)[0].label1.get_fontsize())  # it follows `width`
    size = min(usual, SMALL * room / max(Label(text).width, Label("00%").width))
    if size < min(usual, _SMALLEST) or axes.get_ylim()[0] > 0:
        return
    axes.annotate(
        text,
        (at, SQRT.value(-half)),
        (0, -1),
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize=size,
        color=INK,
        usetex=False,
    )
