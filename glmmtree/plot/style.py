"""What all plots share: colours, type sizes, and a figure that needs no pyplot."""

import io
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from glmmtree.files.paths import replacing

#: Any two differ by at least 9 in CIE lightness, and the first four by 20, so that they stay
#: apart in grey. They also differ with each kind of colour blindness.
PALETTE = ("#003F88", "#E69F00", "#C8502A", "#000000", "#8FD0F0", "#3A9F95", "#8B4585")
BLUE, VERMILION, SKY = PALETTE[0], PALETTE[2], PALETTE[4]
#: Text, lesser text and lines, crowds of observations, and grid lines.
INK, GREY, SILVER, LIGHT = "#1A1A1A", "#666666", "#8C8C8C", "#E6E6E6"
#: Type sizes in points: names and titles, and then ticks and notes.
FONT, SMALL = 9.0, 8.0
_DPI = 150
_LONGEST_SIDE, _MOST_PIXELS = 30_000, 6e7
_TRUETYPE = 42  # matplotlib's code for embedding such fonts


class StandaloneFigure(Figure):
    """A figure that pyplot does not know of, and that notebooks and scripts can still show."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        # IPython has a printer for figures only once pyplot has been used, and then prefers it.
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=self.dpi)
        return picture.getvalue(), {"width": round(100 * self.get_figwidth())}

    def savefig(self, fname: Any, **keywords: Any) -> None:
        """Save whole or not at all, with text that can be edited, in fonts that publishers take."""
        # `PdfPages` embeds its fonts when it closes, and they must be of the type used here.
        in_pages = hasattr(fname, "get_pagecount")
        fonts: Any = {"pdf.fonttype": _TRUETYPE, "ps.fonttype": _TRUETYPE, "svg.fonttype": "none"}
        is_path = isinstance(fname, str | PathLike)
        if is_path and not keywords.get("format") and not Path(fname).suffix:  # as matplotlib does
            fname = f"{str(fname).rstrip('.')}.{self.canvas.get_default_filetype()}"
        target = replacing(fname) if is_path else nullcontext(fname)
        with rc_context({} if in_pages else fonts), target as draft:
            super().savefig(draft, **keywords)

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def new_figure(width: float, height: float) -> Figure:
    """An empty white figure of the given inches, without a layout engine."""
    # A huge tree gets fewer dots per inch, so that its picture still fits in memory.
    dpi = min(_DPI, _LONGEST_SIDE / max(width, height), (_MOST_PIXELS / (width * height)) ** 0.5)
    figure = StandaloneFigure((width, height), dpi, facecolor="white", layout="none")  # type: ignore[arg-type]
    FigureCanvasAgg(figure)
    return figure


def escape(text: object) -> str:
    """Text that matplotlib prints as it stands, where it would read ``$x$`` as mathematics."""
    return str(text).replace("$", r"\$").replace("\N{NO-BREAK SPACE}", " ")


def tidy(axes: Axes, scale: float = 1.0) -> None:
    """Give axes the package's look: two thin spines and small ticks, times `scale`."""
    axes.set_facecolor("white")
    axes.grid(False)
    axes.set_axisbelow(True)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), linewidth=0.6 * scale, color=GREY)
    axes.tick_params(
        direction="out",
        length=2.5 * scale,
        width=0.6 * scale,
        pad=2 * scale,
        color=GREY,
        labelcolor=INK,
        labelsize=SMALL * scale,
        top=False,
        right=False,
    )
