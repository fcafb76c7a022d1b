"""Warnings and errors, as lines on standard error."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

from glmmtree.cli.wording import FLAGS, as_flags
from glmmtree.errors import GLMMTreeError, GLMMTreeWarning


class _Reworded(GLMMTreeError):
    """An error that is already in the words of the command line."""


def report(kind: str, message: str) -> None:
    """Write one line."""
    with suppress(OSError, AttributeError):  # a closed standard error must not stop the fit
        sys.stderr.write(f"glmmtree: {kind}: {' '.join(message.split())}\n")


@contextmanager
def speaking_of(flags: Mapping[str, str] = FLAGS) -> Iterator[None]:
    """Report the block's warnings, and reword them and its error with these flags."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", GLMMTreeWarning)
        warnings.showwarning = lambda text, *_, **__: report("warning", as_flags(str(text), flags))
        try:
            yield
        except _Reworded:
            raise
        except GLMMTreeError as error:
            raise _Reworded(as_flags(str(error), flags)) from error
