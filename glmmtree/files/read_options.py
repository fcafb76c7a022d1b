"""The options that settle what a file leaves open."""

import io
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from glmmtree.errors import GLMMTreeError, check_choice, suggest
from glmmtree.files.missing import MISSING

_SEPARATOR_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_data`, checked."""

    sep: str | None
    decimal: str | None
    encoding: str | None
    skip_rows: int | None
    sheet: str | int | None
    na_values: tuple[str, ...]
    dayfirst: bool | None
    categorical: tuple[str, ...]
    names: tuple[str, ...] | None
    fill: bool

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [".", ",", None])
        try:
            io.TextIOWrapper(io.BytesIO(), "utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError):
            given = option("encoding", self.encoding)
            raise GLMMTreeError(f"{given} is unknown. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
        skip = self.skip_rows
        if skip is not None and (not isinstance(skip, Integral) or skip < 0):
            raise GLMMTreeError(f"{option('skip_rows', skip)} must be a whole number, 0 or more.")
        if self.dayfirst not in (True, False, None):
            raise GLMMTreeError(f"dayfirst must be True, False or None, not {self.dayfirst!r}.")
        if self.fill not in (True, False):
            raise GLMMTreeError(f"fill must be True or False, not {self.fill!r}.")

    @property
    def missing(self) -> frozenset[str]:
        """Every text that stands for a missing value."""
        return MISSING.union(self.na_values)

    def check_categorical(self, columns: Iterable[str]) -> None:
        """Raise unless every name in `categorical` is among the columns."""
        known = list(columns)
        for name in self.categorical:
            if name not in known:
                raise GLMMTreeError(
                    f"There is no column {name!r} to read as categorical.{suggest(name, known)}"
                )


def option(name: str, value: object = ...) -> str:
    """An option spelt both for Python and for the command line."""
    flag = "--" + name.replace("_", "-")
    if value is ...:
        return f"{name}= ({flag})"
    if value is True:
        return f"{name}=True ({flag})"
    typed = value[0] if isinstance(value, list) else value
    return f"{name}={value!r} ({flag} {typed!r})"


def separator(sep: str | None) -> str | None:
    """The character that `sep` stands for; names spare users from typing a tab in a shell."""
    if sep is None:
        return None
    character = _SEPARATOR_NAMES.get(str(sep), str(sep))
    if len(character) != 1 or character in '"\r\n':
        raise GLMMTreeError(
            f"{option('sep', sep)} is not possible. Give one character, 'tab' or 'space'."
        )
    return character


def strings(values: object) -> tuple[str, ...]:
    """None, one value or several, as a tuple of text."""
    if values is None:
        return ()
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (str(values),)
    return tuple(map(str, values))


def column_names(names: object) -> tuple[str, ...] | None:
    """The argument `names`, trimmed."""
    if names is None:
        return None
    if isinstance(names, str):
        names = names.split("," if "," in names else None)
    found = tuple(name.strip() for name in strings(names))
    if not found or not all(found):
        raise GLMMTreeError(f"{option('names')} needs a name for every column.")
    return found
