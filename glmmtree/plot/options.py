"""The arguments of `Fit.plot`, checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from matplotlib.figure import Figure, SubFigure

from glmmtree.errors import GLMMTreeError, check_choice, suggest

_AXES = ("time", "x", "by", "xticks", "xlabel", "ylabel", "xlim", "ylim", "xscale")
_FIT = ("fitted", "bands", "level")
_OUTLINE = ("orientation", "node", "depth", "nodesize_level", "digits")
_TREE = (*_OUTLINE, *_AXES, *_FIT, "type", "observed", "panel")
#: The options of every plot, and each one's own.
_ALWAYS = ("figure", "width", "labels")
_APPLY = {
    "tree": _TREE,
    "growth": tuple(name for name in _TREE if name != "x"),
    "curves": (*_AXES, *_FIT, "node", "digits"),
    "effects": (
        "variable",
        "at",
        "compare",
        "type",
        "level",
        "node",
        "nodesize_level",
        "xlabel",
        "digits",
        "xlim",
    ),
    "ranef": ("level",),
    "tree.coef": ("level", "node"),
    "global.coef": ("level",),
    "checks": ("time",),
    "residuals": ("time",),
}


@dataclass(frozen=True)
class PlotOptions:
    """See `Fit.plot`."""

    type: str = "extended"
    fitted: str = "typical"
    observed: bool = True
    nodesize_level: int | None = None
    time: str | None = None
    x: str | Sequence[str] | None = None
    by: str | None = None
    xticks: Mapping[float, str] | Sequence[float] | None = None
    xlabel: str | None = None
    ylabel: str | None = None
    xlim: tuple[Any, Any] | None = None
    ylim: tuple[float, float] | None = None
    xscale: str = "linear"
    panel: Callable[..., object] | None = None
    level: float = 0.95
    figure: Figure | SubFigure | None = None
    width: float | None = None
    orientation: str = "vertical"
    node: int | None = None
    depth: int | None = None
    labels: Mapping[Any, str] | None = None
    bands: bool = False
    variable: str | None = None
    at: Mapping[str, Any] | None = None
    compare: Sequence[Any] | None = None
    digits: int | None = None

    @property
    def asks_for_panels(self) -> bool:
        named = (self.time, self.x, self.by, self.xticks, self.xlim, self.ylim, self.panel)
        about_curves = self.bands or self.fitted in ("combined", "population")
        return about_curves or self.xscale != "linear" or any(value is not None for value in named)

    @property
    def x_names(self) -> list[str]:
        return [] if self.x is None else [self.x] if isinstance(self.x, str) else list(self.x)

    @property
    def marks(self) -> list[tuple[float, str]]:
        """`xticks` as positions and labels."""
        ticks: Any = () if self.xticks is None else self.xticks
        if hasattr(ticks, "items"):
            return [(float(at), str(text)) for at, text in ticks.items()]
        return [(float(at), f"{at:.10g}") for at in ticks]


def read_options(which: str, given: Mapping[str, Any]) -> PlotOptions:
    """Refuse unknown names, impossible values, and options that the plot would ignore."""
    check_choice("which", which, _APPLY)
    defaults = {field.name: field.default for field in fields(PlotOptions)}
    for name in given:
        if name not in defaults:
            hint = " Give a figure or subfigure as `figure`." if name in ("ax", "axes") else ""
            raise GLMMTreeError(
                f"plot() has no argument {name!r}.{hint or suggest(name, ['which', *defaults])}"
            )
    if given.get("fitted") == "marginal":  # R's name, though the curve is no marginal mean
        given = {**given, "fitted": "typical"}
    options = PlotOptions(**given)
    kinds = ("extended", "simple") if which != "effects" else ("link", "response")
    if options.type != PlotOptions.type:
        check_choice("type", options.type, kinds)
    check_values(options)
    applies, plot = _APPLY[which], f"which={which!r}"
    if "type" in applies and options.type == "simple":
        applies, plot = ("type", *_OUTLINE), "type='simple'"
    elif "panel" in applies and options.panel is not None:
        applies, plot = ("panel", *_OUTLINE), "your own `panel`"
    elif "x" in applies and options.time is not None:
        applies, plot = tuple(name for name in applies if name != "x"), "`time`"
    for name, value in given.items():
        changed = value is not None if defaults[name] is None else value != defaults[name]
        if changed and name not in (*applies, *_ALWAYS):
            raise GLMMTreeError(f"`{name}` has no effect with {plot}. Leave it out.")
    if "bands" in applies and options.level != PlotOptions.level and not options.bands:
        raise GLMMTreeError("`level` has no effect here without bands=True.")
    if options.bands and options.fitted in ("combined", "none"):
        raise GLMMTreeError("bands=True needs fitted='typical' or fitted='population'.")
    if which == "curves" and (options.fitted == "none" or len(options.x_names) > 1):
        raise GLMMTreeError("which='curves' is one panel of fitted curves, over one `x`.")
    return options


def check_values(options: PlotOptions) -> None:
    """Refuse a value that is impossible in any plot."""
    check_choice("fitted", options.fitted, ("typical", "population", "combined", "none"))
    check_choice("orientation", options.orientation, ("vertical", "horizontal"))
    check_choice("xscale", options.xscale, ("linear", "log", "sqrt"))
    for name, (holds, wanted) in _RULES.items():
        value = getattr(options, name)
        try:
            valid = (value is None and getattr(PlotOptions, name) is None) or holds(value)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise GLMMTreeError(f"{name}={value!r} is not possible. Give {wanted}.")
    if options.width is not None and options.figure is not None:
        raise GLMMTreeError("`figure` keeps its own size. Give either that or `width`.")
    if not options.observed and options.fitted == "none":
        raise GLMMTreeError(
            "observed=False with fitted='none' leaves the panels empty. Use type='simple'."
        )


def _are_labels(labels: Any) -> bool:
    return isinstance(labels, Mapping) and all(isinstance(text, str) for text in labels.values())


def _is_count(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= 1)


def _is_range(pair: Any) -> bool:
    low, high = pair
    return bool(-np.inf < low < high < np.inf)


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


#: For each option, a test of its value, and the words for what passes.
_RULES: dict[str, tuple[Callable[[Any], object], str]] = {
    "observed": (lambda flag: flag in (True, False), "True or False"),
    "bands": (lambda flag: flag in (True, False), "True or False"),
    "variable": (_is_text, "a column's name"),
    "at": (lambda at: isinstance(at, Mapping), "a dict such as {'time': [0, 4]}"),
    "nodesize_level": (lambda level: level in (1, 2), "1 for rows or 2 for subjects"),
    "time": (_is_text, "a column's name"),
    "by": (_is_text, "a column's name"),
    "x": (
        lambda x: set(map(type, PlotOptions(x=x).x_names)) == {str},
        "a column's name, or a list of them",
    ),
    "xlabel": (_is_text, "text"),
    "ylabel": (_is_text, "text"),
    "xticks": (
        lambda ticks: np.isfinite([at for at, _ in PlotOptions(xticks=ticks).marks]).all(),
        "a list of numbers, or a dict from numbers to labels",
    ),
    "xlim": (lambda ends: np.shape(ends) == (2,), "two numbers or dates, the lower first"),
    "ylim": (_is_range, "two numbers, the lower first"),
    "panel": (callable, "a function of (axes, rows, node)"),
    "level": (lambda level: 0 < level < 1, "a share, such as 0.95"),
    "figure": (lambda figure: isinstance(figure, Figure | SubFigure), "a Figure or a SubFigure"),
    "width": (lambda width: 1 <= width <= 200, "inches, from 1 to 200"),
    "node": (_is_count, "a node's number"),
    "depth": (_is_count, "a whole number; as for maxdepth, 1 is the top node"),
    "digits": (lambda digits: _is_count(digits + 1), "a whole number of decimals, from 0"),
    "labels": (_are_labels, "a dict from columns, levels or (column, level) pairs to text"),
}
