"""Text measured in points, so that a figure can be sized before it is drawn."""

import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from matplotlib.font_manager import FontProperties, findfont
from matplotlib.textpath import text_to_path

from glmmtree.plot.style import INK, SMALL

_LINE = 1.3
# Hinting makes rendered letters a little wider than their outlines.
_SLACK = 1.05
_PIECES = re.compile(r"[^ _]{1,40}[ _]*|[ _]+")


@lru_cache(4096)
def _measure(line: str, font: FontProperties, file: str) -> float:
    """The `file` is part of the cache's key, as a family such as "serif" can be redefined."""
    return text_to_path.get_text_width_height_descent(line, font, False)[0]


@dataclass(frozen=True)
class Label:
    """Plain text of one or more lines. An empty one takes no room."""

    text: str
    size: float = SMALL
    bold: bool = False
    colour: str = INK

    @property
    def font(self) -> FontProperties:
        return FontProperties(size=self.size, weight="bold" if self.bold else "normal")

    @cached_property
    def width(self) -> float:
        font, lines = self.font, [line for line in self.text.split("\n") if line]
        return _SLACK * max((_measure(line, font, findfont(font)) for line in lines), default=0.0)

    @property
    def height(self) -> float:
        return _LINE * self.size * len(self.text.splitlines())

    def wrapped(self, width: float) -> "Label":
        """Broken after commas, or else spaces and underscores. A longer word stays whole."""

        def fits(text: str) -> bool:
            return replace(self, text=text.rstrip()).width <= width

        if self.width <= width:
            return self
        lines: list[str] = []
        for paragraph in self.text.split("\n"):
            lines.append("")
            for phrase in re.split(r"(?<=, )", paragraph):
                short = len(phrase) < 30 and fits(phrase)
                for piece in [phrase] if short else _PIECES.findall(phrase):
                    if len(lines[-1].strip()) > 1 and not fits(lines[-1] + piece):
                        lines.append("")
                    lines[-1] += piece
        return replace(self, text="\n".join(line.rstrip() for line in lines))


def minus(text: str) -> str:
    """A number's text with a true minus sign."""
    return text.replace("-", "−")


def count(n: int, noun: str) -> str:
    """For instance "1 row" or "1,250 rows"."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"
