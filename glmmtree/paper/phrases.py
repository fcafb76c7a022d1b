"""Small pieces of English."""

from collections.abc import Iterable

from glmmtree.report.numbers import p_value

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def series(items: Iterable[str], word: str = "and") -> str:
    """Such as "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def spelt(n: int) -> str:
    """A count in a sentence: a word below ten, and figures from there on."""
    return _NUMBERS[n] if n < len(_NUMBERS) else f"{n:,}"


def counted(n: int, noun: str) -> str:
    """Such as "one split", "three splits" or "1,200 rows"."""
    return f"{spelt(n)} {noun}" if n == 1 else f"{spelt(n)} {noun}s"


def p_equals(p: float) -> str:
    """Such as "p = 0.031" or "p < 0.001"."""
    text = p_value(p)
    return f"p {text}" if text.startswith("<") else f"p = {text}"
