"""What all plots share: colours, type sizes, and a figure that needs no pyplot."""

import io

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

#: The colours of Okabe and Ito (2008), which stay distinct with every common colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION = PALETTE[:2]
INK, GREY, LIGHT = "#1A1A1A", "#666666", "#E6E6E6"
#: Type sizes in points: names and titles, and then ticks and notes.
FONT, SMALL = 9.0, 8.0
_DPI = 150


class StandaloneFigure(Figure):
    """A figure that pyplot does not know of, and that notebooks and scripts can still show."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        # IPython has a printer for figures only once pyplot has been used, and then prefers it.
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=self.dpi)
        return picture.getvalue(), {"width": round(100 * self.get_figwidth())}

    def show(self, warn: bool = True) -> None:
        """Hand the figure to pyplot, and open its window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def new_figure(width: float, height: float) -> Figure:
    """An empty white figure of the given inches, without a layout engine."""
    # A huge tree gets fewer dots per inch, so that its picture still fits in memory.
    dpi = min(_DPI, 30_000 / max(width, height), (6e7 / (width * height)) ** 0.5)
    figure = StandaloneFigure((width, height), dpi, facecolor="white", layout="none")  # type: ignore[arg-type]
    FigureCanvasAgg(figure)
    return figure


def escape(text: object) -> str:
    """Text that matplotlib prints as it stands, where it would read ``$x$`` as mathematics."""
    return str(text).replace("$", r"\$")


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
