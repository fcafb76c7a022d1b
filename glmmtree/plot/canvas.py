"""Painting at positions given in points from the top left corner, inside the margin."""

from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.plot.scales import ROUNDING, Scale
from glmmtree.plot.spacing import LINEAR, LOG
from glmmtree.plot.style import GREY, SMALL, VERMILION, escape, new_figure, tidy
from glmmtree.plot.typesetting import Label

#: The blank border of every figure, and the height that a journal's page has room for, in points.
MARGIN, PAGE = 6.0, 9.25 * 72
_LEGIBLE = 0.55  # text that shrinks below this share of its size gets a warning
#: What a prescribed width may do to the type: the small size becomes 8, 7 or 6 points.
_SCALES = (1.0, 7 / SMALL, 6 / SMALL)
#: The least width at which notes are wrapped.
NARROWEST = 200.0
Place = tuple[float, float, float, float]


class Drawing(NamedTuple):
    """A finished layout, without margins, and the function that paints it."""

    width: float
    height: float
    paint: Callable[["Canvas"], None]

    def fits(self, room: float) -> bool:
        return self.width <= room + ROUNDING


#: Lays a drawing out for a width in points, or for None at the width that suits it. The drawing
#: is wider than was asked if it cannot be narrower.
Plan = Callable[[float | None], Drawing]


class Canvas:
    """A new figure of `width` inches, or of the drawing's size; or the user's, which keeps its own.

    The `alert` is written under whatever is drawn.
    """

    def __init__(
        self, given: Figure | SubFigure | None, width: float | None = None, alert: str = ""
    ) -> None:
        self._own, self._inches = given is None, width
        self._alert = Label(alert, bold=True, colour=VERMILION)
        self.target = new_figure(4, 3) if given is None else given
        self.figure: Figure = self.target.figure
        self.width: float = self.target.bbox.width * 72 / self.figure.dpi
        self.height: float = self.target.bbox.height * 72 / self.figure.dpi
        self.scale = 1.0
        self._left = 0.0

    def show(
        self, plan: Plan, advice: Callable[[], str] = lambda: "Shorter labels= would help."
    ) -> None:
        """Lay the drawing out and paint it. `advice` says what helps if it is too wide."""
        if self._inches is None:
            drawing = plan(None)
            room = max(drawing.width, min(self._alert.width, NARROWEST))
        else:
            drawing = self._choose(plan, advice)
            room = self._room(self.scale)
        alert = self._alert.wrapped(room, prose=True)
        bottom = drawing.height + (3 if alert.text else 0)
        self._resize(room + 2 * MARGIN, bottom + alert.height + 2 * MARGIN)
        self._left = MARGIN
        self.text(alert, 0, bottom, "left")
        self.shifted((room - drawing.width) / 2, drawing.paint)

    def shifted(self, by: float, paint: Callable[["Canvas"], None]) -> None:
        """Paint further to the right."""
        self._left += by
        paint(self)
        self._left -= by

    def _room(self, scale: float) -> float:
        assert self._inches is not None
        return self._inches * 72 / scale - 2 * MARGIN

    def can_hold(self, plan: Plan) -> bool:
        """Whether a drawing fits the prescribed width in the smallest type."""
        room = self._room(_SCALES[-1])
        return plan(room).fits(room)

    def _choose(self, plan: Plan, advice: Callable[[], str]) -> Drawing:
        """The largest type that fits a page. For a figure too tall in any, the middle size."""
        too_tall = []
        for scale in _SCALES:
            self.scale, room = scale, self._room(scale)
            drawing = plan(room)
            if drawing.fits(room):
                if (drawing.height + 2 * MARGIN) * scale <= PAGE:
                    return drawing
                if scale < 1:
                    too_tall.append((scale, drawing))
        if too_tall:
            self.scale, drawing = too_tall[0]
            return drawing
        while not drawing.fits(room):  # with more room, labels wrap later
            room = drawing.width * 1.02
            drawing = plan(room)
        needed = ceil((room + 2 * MARGIN) * self.scale / 7.2) / 10  # inches, up to the next tenth
        raise GLMMTreeError(
            f"The plot does not fit in width={self._inches:g}: with text of 6 points it needs "
            f"about {needed:g} inches. {advice()}"
        )

    def _resize(self, width: float, height: float) -> None:
        if self._own:
            inches = self._inches or width / 72, height * self.scale / 72
            self.figure.set_size_inches(inches)
            self.figure.set_dpi(new_figure(*inches).dpi)
        else:
            self.scale = min(1.0, self.width / width, self.height / height)
        if self.scale < _LEGIBLE:
            warn(
                f"The plot needs {width / 72:.1f} by {height / 72:.1f} inches, so its text shrank "
                f"to {self.scale:.0%} to fit `figure`. Give a larger figure, or none."
            )
        self.width, self.height = width, height

    def _at(self, x: float, y: float) -> tuple[float, float]:
        return (self._left + x) / self.width, 1 - (MARGIN + y) / self.height

    def rectangle(self, left: float, top: float, width: float, height: float) -> Place:
        """In the figure's own coordinates."""
        return *self._at(left, top + height), width / self.width, height / self.height

    def text(self, label: Label, x: float, top: float, align: str = "center", **more: Any) -> None:
        """Write a label whose top is at `top`."""
        if label.text:
            self.target.text(
                *self._at(x, top + label.height / 2),
                escape(label.text),
                fontsize=label.size * self.scale,
                fontweight="bold" if label.bold else "normal",
                color=label.colour,
                ha=align,
                va="center",
                usetex=False,
                parse_math=True,
                **more,
            )

    def stack(self, labels: Sequence[Label], x: float, top: float, align: str = "center") -> None:
        """Write labels below one another."""
        for label in labels:
            self.text(label, x, top, align)
            top += label.height

    def upwards(self, label: Label, left: float, middle: float) -> None:
        """Write the name of a vertical axis."""
        self.text(label, left + label.height / 2, middle - label.height / 2, rotation=90)

    def line(self, points: Sequence[tuple[float, float]], **style: Any) -> None:
        """Join points, by default with a thin grey line."""
        x, y = zip(*(self._at(*point) for point in points), strict=True)
        style = {"color": GREY, "linewidth": 0.8, "markersize": 4, "zorder": 1, **style}
        style |= {size: style[size] * self.scale for size in ("linewidth", "markersize")}
        self.target.add_artist(Line2D(x, y, transform=self.target.transSubfigure, **style))

    def box(self, x: float, top: float, width: float, height: float, fill: str, edge: str) -> None:
        """A rounded box centred on `x`."""
        left, bottom, wide, high = self.rectangle(x - width / 2, top, width, height)
        patch = FancyBboxPatch(
            (left, bottom),
            wide,
            high,
            f"round,pad=0,rounding_size={3 / self.width:.9f}",
            mutation_aspect=self.width / self.height,
            transform=self.target.transSubfigure,
            facecolor=fill,
            edgecolor=edge,
            linewidth=0.7 * self.scale,
            zorder=2,
        )
        self.target.add_artist(patch)

    def axes(self, place: Place, x: Scale, y: Scale) -> Axes:
        """A panel at (left, top, width, height), with fixed limits and ticks."""
        axes = self.target.add_axes(self.rectangle(*place))
        tidy(axes, self.scale)
        for name, axis, scale in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
            spacing, set_scale = scale.spacing, getattr(axes, f"set_{name}scale")
            if spacing is LOG:
                set_scale("log")
            elif spacing is not LINEAR:
                set_scale("function", functions=(spacing.place, spacing.value))
            texts = [escape(label.text) for label in scale.labels]
            axis.set_ticks(scale.in_units(scale.ticks), texts, usetex=False, parse_math=True)
        if x.flush:
            for text, side in zip(axes.get_xticklabels(), x.alignments(), strict=True):
                text.set(horizontalalignment=side)
        axes.minorticks_off()
        axes.tick_params("x", labelrotation=90 if x.turned else 0)
        axes.set(xlim=x.in_units([x.low, x.high]), ylim=y.in_units([y.low, y.high]))
        return axes
