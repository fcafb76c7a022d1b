"""Numbers as they are written in different countries."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glmmtree.arrays import EXACT_INTEGERS
from glmmtree.files.cells import Texts

_OTHER = {".": ",", ",": "."}
_SPACERS = " \xa0\u202f\u2009'’"
_SIGN = "[-+−–]?+"


def _number(mark: str) -> str:
    """Only single characters are possessive, as Python before 3.11.5 gets such groups wrong."""
    point, spacer = re.escape(mark), f"[{_OTHER[mark]}{_SPACERS}]"
    plain = rf"(?:[0-9]++(?:{point}[0-9]*+|)|{point}[0-9]++)(?:[eE]{_SIGN}[0-9]++|)"
    grouped = rf"[1-9][0-9]{{0,2}}(?:{spacer}[0-9]{{3}})+(?:{point}[0-9]*+|)"
    return rf"{_SIGN}(?:{plain}|{grouped}|Inf|inf)"


def on_every_line(pattern: str) -> Callable[[str], bool]:
    """A test of whether all lines of a text match, each ended by a newline.

    One search of a whole column is several times as fast as a match for each value.
    """
    other_line = re.compile(rf"\n(?!(?:{pattern})\n|\Z)")
    return lambda text: other_line.search("\n" + text) is None


_ANY_NUMBER = re.compile(f"{_number('.')}|{_number(',')}")
_ALL_NUMBERS = {mark: on_every_line(_number(mark)) for mark in _OTHER}
_all_digits = on_every_line("[-+]?[0-9]++")
_all_nested_ids = on_every_line(r"[0-9]++\.[1-9][0-9]{0,2}")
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
        exact = _all_digits(text) and np.abs(numbers).max() < EXACT_INTEGERS
        return numbers.astype(np.int64) if exact else numbers

    def may_be_ids(self) -> bool:
        """Whether all have the form of ids such as ward.patient."""
        return _all_nested_ids(self.text)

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
    marks = "".join(mark for mark, holds in _ALL_NUMBERS.items() if holds(text))
    if not marks or text.count("\n") != len(values):
        return None
    if _all_digits(text) and _CODE.search(text):
        return None
    marked = "." in text or "," in text
    example = next(value for value in values if "." in value or "," in value) if marked else ""
    return Numerals(text, marks, example)
