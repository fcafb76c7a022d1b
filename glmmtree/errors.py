"""The package's errors and warnings, and helpers for wording them."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE = os.path.dirname(__file__) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class GLMMTreeError(ValueError):
    """Base of every error that the package raises.

    Examples
    --------
    >>> from glmmtree import GLMMTreeError, load_dataset
    >>> try:
    ...     load_dataset("growth")
    ... except GLMMTreeError:
    ...     print("no such data set")
    no such data set
    """


class GLMMTreeWarning(UserWarning):
    """Base of every warning that the package gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", GLMMTreeWarning)
    """


def warn(message: str) -> None:
    """Give a `GLMMTreeWarning` that points at the caller's own line, however deep we are."""
    held = _HELD.get()
    if held is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, GLMMTreeWarning, stacklevel=level)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` in place of giving them.

    This concerns only the current thread, whereas `warnings.catch_warnings` changes the filters
    of all threads, and may leave them changed.
    """
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence, with a leading space, naming the nearest of `known`, or else listing them."""
    names = [str(each) for each in known]
    by_case = {each.casefold(): each for each in names}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1, cutoff=0.5)
    if close:
        return f" Did you mean {by_case[close[0]]!r}?"
    return f" Choose from {listing(names, most=12)}." if names else ""


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few items, quoted, and how many more there are."""
    names = [repr(str(item)) for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def check_choice(name: str, value: object, choices: Iterable[str | None]) -> None:
    """Raise unless the argument `name` has one of the allowed values."""
    allowed = list(choices)
    if not (value is None or isinstance(value, str)) or value not in allowed:
        options = ", ".join(map(repr, allowed))
        raise GLMMTreeError(f"{name}={value!r} is not possible. Choose from {options}.")
