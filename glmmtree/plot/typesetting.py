"""Text measured in points, so that a figure can be sized before it is drawn."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from matplotlib.font_manager import FontProperties, findfont
from matplotlib.textpath import text_to_path

from glmmtree.plot.style import INK, SMALL

_LINE = 1.3  # a line's height, in type sizes
# Hinting makes rendered letters a little wider than their outlines.
_SLACK = 1.05
#: A space at which a line breaks only if it must.
GLUE = "\N{NO-BREAK SPACE}"
#: Where a line may break, from the best place to the worst.
_BREAKS = (
    "(?<=; )",
    "(?<=, )",
    "(?<=[^ ] )",
    f"(?<=[^≤>=]{GLUE})",
    rf"(?<=[^\W\d][_/.:(-])|(?<=[a-z])(?=[A-Z])|(?<={GLUE})(?=[^\W\d])",
)
_ANY_SPACE = 2  # the rank in `_BREAKS` at which prose starts
_LONGEST_WORD = 40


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

    @cached_property
    def width(self) -> float:
        font = FontProperties(size=self.size, weight="bold" if self.bold else "normal")
        lines = [line for line in self.text.split("\n") if line]
        return _SLACK * max((_measure(line, font, findfont(font)) for line in lines), default=0.0)

    @property
    def height(self) -> float:
        return _LINE * self.size * len(self.text.splitlines())

    def wrapped(self, width: float, prose: bool = False) -> "Label":
        """Broken at the best places that make it fit; `prose` at any space. Words stay whole."""
        if self.width <= width:
            return self
        lines: list[str] = []
        for paragraph in self.text.split("\n"):
            lines.append("")
            for piece in self._pieces(paragraph, width, _ANY_SPACE if prose else 0):
                if lines[-1].strip() and not self._fits(lines[-1] + piece, width):
                    lines.append("")
                lines[-1] += piece
        return replace(self, text="\n".join(line.rstrip() for line in lines))

    def _fits(self, text: str, width: float) -> bool:
        return replace(self, text=text.rstrip()).width <= width

    def _pieces(self, text: str, width: float, rank: int) -> Iterator[str]:
        if self._fits(text, width):
            yield text
        elif rank == len(_BREAKS):
            yield from (text[i : i + _LONGEST_WORD] for i in range(0, len(text), _LONGEST_WORD))
        else:
            for part in re.split(_BREAKS[rank], text):
                yield from self._pieces(part, width, rank + 1)


def width_of(labels: Iterable[Label]) -> float:
    """The width of labels that stand below one another."""
    return max((label.width for label in labels), default=0.0)


def height_of(labels: Iterable[Label]) -> float:
    """The height of labels that stand below one another."""
    return sum(label.height for label in labels)
