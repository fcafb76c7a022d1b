"""Calling the optional libraries that read and write binary formats."""

import importlib
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from glmmtree.errors import GLMMTreeError


def require(
    package: str, extra: str, purpose: str = "Reading this format", known_as: str | None = None
) -> ModuleType:
    """Import a package, or say which extra installs it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise GLMMTreeError(
            f"{purpose} needs the package {known_as or package}. Install it by running "
            f'pip install ".[{extra}]" in the glmmtree folder.'
        ) from error


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Report a library's failure in our own words."""
    try:
        yield
    except (GLMMTreeError, Warning, MemoryError):
        raise
    except Exception as error:  # Damaged files raise nearly every type there is.
        detail = textwrap.shorten(str(error), 100) or type(error).__name__
        raise GLMMTreeError(
            f"The file is damaged or is not in {kind} format ({detail}). Save it again."
        ) from error
