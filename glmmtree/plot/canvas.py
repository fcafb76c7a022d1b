"""Painting at positions given in points from the top left corner."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyBboxPatch

from glmmtree.errors import warn
from glmmtree.plot.scales import Scale
from glmmtree.plot.style import GREY, escape, new_figure, tidy
from glmmtree.plot.text import Label

#: The blank border of every figure, in points.
MARGIN = 8.0
_LEGIBLE = 0.55


class Canvas:
    """A new figure, which takes the drawing's size, or the user's, to which the drawing adapts."""

    def __init__(self, given: Figure | SubFigure | None) -> None:
        self._own = given is None
        self.target = new_figure(4, 3) if given is None else given
        self.figure: Figure = self.target.figure
        self.width: float = self.target.bbox.width * 72 / self.figure.dpi
        self.height: float = self.target.bbox.height * 72 / self.figure.dpi
        self.scale = 1.0

    def resize(self, width: float, height: float) -> None:
        """Make room for a drawing of this size. Call it before painting."""
        if self._own:
            self.figure.set_size_inches(width / 72, height / 72)
            self.figure.set_dpi(new_figure(width / 72, height / 72).dpi)
        else:
            self.scale = min(1.0, self.width / width, self.height / height)
        if self.scale < _LEGIBLE:
            warn(
                f"The plot needs {width / 72:.1f} by {height / 72:.1f} inches, so its text shrank "
                f"to {self.scale:.0%} to fit `figure`. Give a larger figure, or none."
            )
        self.width, self.height = width, height

    def _at(self, x: float, y: float) -> tuple[float, float]:
        return x / self.width, 1 - y / self.height

    def rectangle(
        self, left: float, top: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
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

    def stack(self, labels: Sequence[Label], x: float, top: float) -> None:
        """Write labels below one another."""
        for label in labels:
            self.text(label, x, top)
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

    def axes(self, place: tuple[float, float, float, float], x: Scale, y: Scale) -> Axes:
        """A panel at (left, top, width, height), with fixed limits and ticks."""
        axes = self.target.add_axes(self.rectangle(*place))
        tidy(axes, self.scale)
        for axis, scale in ((axes.xaxis, x), (axes.yaxis, y)):
            texts = [escape(label.text) for label in scale.labels]
            axis.set_ticks(scale.ticks, texts, usetex=False, parse_math=True)
        axes.minorticks_off()
        axes.tick_params("x", labelrotation=90 * x.turned)
        axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
        return axes
