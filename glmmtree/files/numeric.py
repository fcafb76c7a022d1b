"""Numbers as they are written in different countries."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmmtree.files.grid import Texts

_OTHER = {".": ",", ",": "."}
_SPACERS = " \xa0\u202f\u2009'’"
_SIGN = "[-+−–]?+"


def _number(mark: str) -> str:
    point, spacer = re.escape(mark), f"[{_OTHER[mark]}{_SPACERS}]"
    plain = rf"(?:[0-9]++(?:{point}[0-9]*+)?+|{point}[0-9]++)(?:[eE]{_SIGN}[0-9]++)?+"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{spacer}[0-9]{{3}})++(?:{point}[0-9]*+)?+"
    return rf"{_SIGN}(?:{plain}|{grouped}|Inf|inf)"


def _on_every_line(pattern: str) -> re.Pattern[str]:
    """One match over a whole column is several times as fast as one for each value."""
    return re.compile(rf"(?:(?:{pattern})\n)++")


_ANY_NUMBER = re.compile(f"{_number('.')}|{_number(',')}")
_ALL_NUMBERS = {mark: _on_every_line(_number(mark)) for mark in _OTHER}
_ALL_DIGITS = _on_every_line("[-+]?[0-9]++")
_ALL_NESTED_IDS = _on_every_line(r"[0-9]++\.[1-9][0-9]{0,2}")
# Past 15 digits, floating point no longer keeps whole numbers apart.
_CODE = re.compile(r"^(?:0[0-9]+|[-+]?[0-9]{16,})$", re.MULTILINE)


@dataclass(frozen=True)
class Numerals:
    """The distinct values of a column that could be numbers.

    Attributes
    ----------
    text : str
        The values, each ended by a newline.
    marks : str
        The decimal marks with which every value is a number.
    example : str
        The first value with a point or comma in it; empty if the mark makes no difference.
    """

    text: str
    marks: str
    example: str

    def parse(self, mark: str) -> NDArray[Any]:
        """The numbers, as integers if all are written as such."""
        text = self.text
        for character in _OTHER[mark] + _SPACERS:
            text = text.replace(character, "")
        text = text.replace(",", ".").replace("−", "-").replace("–", "-")
        numbers = np.fromiter(map(float, text.split()), dtype=float)
        exact = _ALL_DIGITS.fullmatch(text) and np.abs(numbers).max() < 2**53
        return numbers.astype(np.int64) if exact else numbers

    def may_be_ids(self) -> bool:
        """Whether all have the form of ids such as ward.patient."""
        return _ALL_NESTED_IDS.fullmatch(self.text) is not None

    def clashing_ids(self) -> tuple[str, str] | None:
        """Two ids like 1.1 and 1.10, which are one number."""
        if not self.may_be_ids():
            return None
        seen: dict[float, str] = {}
        for value in self.text.split():
            if seen.setdefault(float(value), value) != value:
                return seen[float(value)], value
        return None


def is_number(cell: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return _ANY_NUMBER.fullmatch(cell) is not None


def find_numerals(values: Texts) -> Numerals | None:
    """The values as numerals, or None for text and for codes that numbers would not preserve."""
    if not len(values) or not is_number(values[0]):
        return None
    text = "\n".join(values) + "\n"
    marks = "".join(mark for mark, pattern in _ALL_NUMBERS.items() if pattern.fullmatch(text))
    if not marks or text.count("\n") != len(values):
        return None
    if _ALL_DIGITS.fullmatch(text) and _CODE.search(text):
        return None
    marked = "." in text or "," in text
    example = next(value for value in values if "." in value or "," in value) if marked else ""
    return Numerals(text, marks, example)
