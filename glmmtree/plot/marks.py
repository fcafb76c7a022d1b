"""The marks inside a panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import boxplot_stats
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from glmmtree.arrays import Floats
from glmmtree.plot.series import evenly
from glmmtree.plot.style import GREY

#: Levels differ in dashes and markers as well as colour, for print in grey.
DASHES: tuple[Any, ...] = ("-", (0, (3, 1)), (0, (1, 1)), (0, (4, 1, 1, 1)), "-", (0, (3, 1)), ":")
MARKERS = "osD^vPX"
_MOST_OUTLIERS = 200


def lines(axes: Axes, paths: Sequence[Floats], colour: str, crowd: int) -> None:
    """Subjects' paths, the fainter the larger the panel's `crowd`. A single visit is a dot."""
    alpha = float(np.clip(2.4 / crowd**0.5, 0.14, 0.55))
    joined = [path for path in paths if path[0, 0] != path[-1, 0]]
    axes.add_collection(LineCollection(joined, colors=colour, linewidths=0.5, alpha=alpha), False)
    single = [path for path in paths if path[0, 0] == path[-1, 0]]
    if single:
        x, y = np.concatenate(single).T
        points(axes, x, y, colour, crowd)


def points(axes: Axes, x: Floats, y: Floats, colour: str, crowd: int, marker: str = "o") -> None:
    """Observations, the fainter the larger the panel's `crowd`."""
    alpha = float(np.clip(5 / crowd**0.5, 0.2, 0.6))
    axes.plot(
        x, y, marker, markersize=2.4, markeredgewidth=0, color=colour, alpha=alpha, zorder=1.5
    )


def box(axes: Axes, at: float, width: float, values: Floats, colour: str) -> None:
    """Tukey's box: the quartiles, and whiskers to the last values within 1.5 times their range."""
    stats = boxplot_stats(values)[0]
    height = stats["q3"] - stats["q1"]
    fill = to_rgba(colour, 0.18)
    axes.bar(at, height, width, stats["q1"], color=fill, edgecolor=colour, linewidth=0.7)
    strokes = [
        [(at, stats["whislo"]), (at, stats["q1"])],
        [(at, stats["q3"]), (at, stats["whishi"])],
        [(at - width / 2, stats["med"]), (at + width / 2, stats["med"])],
    ]
    axes.add_collection(LineCollection(strokes, colors=colour, linewidths=[0.7, 0.7, 1.3]), False)
    outliers = np.unique(stats["fliers"])
    outliers = outliers[evenly(len(outliers), _MOST_OUTLIERS)]
    points(axes, np.full(len(outliers), at), outliers, colour, 1)


def bar(axes: Axes, at: float, width: float, share: float, colour: str) -> None:
    """An observed proportion."""
    axes.bar(at, share, width, color=to_rgba(colour, 0.3), edgecolor=colour, linewidth=0.7)


def fit(axes: Axes, x: Floats, y: Floats, band: Floats, style: dict[str, Any], bars: bool) -> None:
    """Fitted values, and their (2, m) `band` unless it is empty: shaded, or as `bars`."""
    if x[0] == x[-1]:
        style = {"marker": "o"} | style
    if len(band) and (bars or x[0] == x[-1]):
        axes.vlines(x, band[0], band[1], style["color"], linewidth=1.1, zorder=3, gid="band")
    elif len(band):
        colour = to_rgba(style["color"], 0.18)
        axes.fill_between(x, *band, facecolor=colour, linewidth=0, zorder=3, gid="band")
    axes.plot(x, y, zorder=4, gid="fitted", **style)


def zero_line(axes: Axes, horizontal: bool, at: float = 0.0) -> None:
    """A dashed line of reference."""
    draw = axes.axhline if horizontal else axes.axvline
    draw(at, color=GREY, linewidth=0.6, linestyle=(0, (4, 3)), zorder=1)
