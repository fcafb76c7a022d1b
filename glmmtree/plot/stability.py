"""The plot of `stability`: how often each variable is chosen, and where it is cut."""

import textwrap
from math import ceil
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from glmmtree.errors import GLMMTreeError
from glmmtree.formula.encoding import Variable
from glmmtree.formula.values import level_key
from glmmtree.plot import style
from glmmtree.plot.options import PlotOptions, check_values
from glmmtree.plot.style import BLUE, FONT, INK, LIGHT, SKY, SMALL, VERMILION, tidy
from glmmtree.report.names import Names

_MOST_BARS, _MOST_PANELS, _NARROWEST = 25, 6, 6
_RARE = 0.1  # a variable selected less often gets a panel only if the fit itself cuts it


class Cuts(NamedTuple):
    """A variable's cut in each tree, their interval, and the fit's `own`; levels are codes."""

    variable: Variable
    values: list[float]
    lower: float
    upper: float
    own: list[float]


def draw_stability(
    shares: pd.DataFrame, cuts: list[Cuts], n: int, level: float, options: PlotOptions
) -> Figure:
    """Bars for the `shares` of n trees, and beside them a histogram of each variable's cuts."""
    check_values(options)
    names, width = Names(options.labels), options.width
    if width is not None and width < _NARROWEST:
        raise GLMMTreeError(f"This plot needs a width of at least {_NARROWEST} inches.")
    shown = [each for each in cuts if each.own or len(each.values) >= _RARE * n]
    shown = sorted(shown, key=lambda each: -len(each.values))[:_MOST_PANELS]
    n_columns = min(ceil(len(shown) / 3), 2 if width is None or width >= 9 else 1)
    n_rows = ceil(len(shown) / n_columns) if shown else 1
    height = max(0.24 * min(len(shares), _MOST_BARS), 1.45 * n_rows) + 1.1
    figure = style.new_figure(width or 4.2 + 2.8 * n_columns, height)
    figure.set_layout_engine("constrained")
    grid = figure.add_gridspec(n_rows, 1 + n_columns, width_ratios=[1.2] + [1] * n_columns)
    _bars(figure.add_subplot(grid[:, 0]), shares.rename(index=names), n)
    for i, each in enumerate(shown):
        _histogram(figure.add_subplot(grid[i // n_columns, 1 + i % n_columns]), each, names)
    key: list[Patch | Line2D] = [Patch(color=SKY, label="Anywhere in the tree")]
    key.append(Patch(color=INK, label="At the root"))
    if shown:
        key.append(Patch(color=LIGHT, label=f"Central {100 * level:g}% of cuts"))
        key.append(Line2D([], [], color=VERMILION, label="The fit's own cut"))
    figure.legend(
        handles=key,
        loc="outside lower center",
        ncols=4 if figure.get_figwidth() >= 7 else 2,
        frameon=False,
        fontsize=SMALL,
    )
    return figure


def _name(text: object, width: int) -> str:
    return style.escape(textwrap.fill(str(text), width, max_lines=3, placeholder="…"))


def _bars(axes: Axes, shares: pd.DataFrame, n: int) -> None:
    top = shares.sort_values("selected", ascending=False, kind="stable").head(_MOST_BARS)
    places = np.arange(len(top))
    tidy(axes)
    bars = axes.barh(places, top["selected"], 0.7, color=SKY)
    axes.barh(places, top["root"], 0.3, color=INK)
    axes.bar_label(bars, [f"{s:.0%}" for s in top["selected"]], padding=2, fontsize=SMALL)
    axes.set_yticks(places, [_name(name, 24) for name in top.index])
    for label, used in zip(axes.get_yticklabels(), top["in_fit"], strict=True):
        label.set_fontweight("bold" if used else "normal")
    axes.set(xlim=(0, 1.15), ylim=(max(len(top), 3) - 0.4, -0.6), xticks=np.linspace(0, 1, 5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel(f"Share of {n} trees", fontsize=FONT)
    title = "Variables" if len(top) == len(shares) else f"Top {len(top)} of {len(shares)}"
    axes.set_title(f"{title} (bold: in the fit)", fontsize=FONT, loc="left")


def _histogram(axes: Axes, cuts: Cuts, names: Names) -> None:
    tidy(axes)
    every = np.array([*cuts.values, *cuts.own], float)
    low, high = every.min(), every.max()
    countable = bool((every % 1 == 0).all()) and high - low <= 30
    if countable:
        edges = np.arange(low - 1.5, high + 2)
    else:
        margin = 0.05 * (high - low or abs(high) or 1)
        edges = np.linspace(low - margin, high + margin, 26)
    half = 0.5 if countable else 0.0
    axes.axvspan(cuts.lower - half, cuts.upper + half, color=LIGHT, linewidth=0)
    axes.hist(cuts.values, edges.tolist(), color=BLUE, rwidth=0.9)
    for cut in cuts.own:
        axes.axvline(cut, color=VERMILION, linewidth=1.2)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.set_ylabel("Trees", fontsize=FONT)
    axes.set_xlabel(_name(f"Cut in {names(cuts.variable.name)}", 24), fontsize=FONT)
    if cuts.variable.levels is None and cuts.variable.kind == "number":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=countable))
    else:
        _label_cuts(axes, cuts.variable, sorted(set(every.tolist())), names)


def _label_cuts(axes: Axes, variable: Variable, cuts: list[float], names: Names) -> None:
    """Levels, dates and durations are long, so only a few get a tick."""
    if variable.levels is None:
        ticks = sorted({cuts[0], cuts[-1]})
        texts = [level_key(variable.shown(tick)) for tick in ticks]
    else:
        ticks = np.arange(cuts[0], cuts[-1] + 1, (cuts[-1] - cuts[0]) // 4 + 1).tolist()
        texts = [f"≤ {names.level(variable.name, variable.levels[int(tick)])}" for tick in ticks]
    axes.set_xticks(ticks, [_name(text, 12) for text in texts])
