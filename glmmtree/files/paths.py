"""Users' paths: reading them once, and writing to them whole or not at all."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from glmmtree.errors import GLMMTreeError


class Source(NamedTuple):
    """A file's bytes. A pipe gives them only once, so `file` is None unless it can be reread."""

    data: bytes
    file: Path | None


def as_path(path: object) -> Path:
    """The path, with ~ for the home folder even where no shell has expanded it."""
    if not isinstance(path, str | os.PathLike):
        raise GLMMTreeError(f"Give a file's path, and not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


@contextmanager
def replacing(path: object) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` only if the block succeeds.

    The draft has the same name in a folder of its own, as libraries choose formats by the name.
    """
    file = as_path(path)
    try:
        if _is_stream(file):
            yield file
            return
        target = Path(os.path.realpath(file))  # a link stays a link
        if target.exists() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
        with tempfile.TemporaryDirectory(".tmp", ".", target.parent) as folder:
            draft = Path(folder, file.name)
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, draft)  # a private file stays private
            draft.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise GLMMTreeError(f"Cannot save to '{path}': {error.strerror or error}.") from error


def _is_stream(file: Path) -> bool:
    """Pipes and devices cannot be replaced; nor can a file that a shell has opened for us."""
    is_descriptor = re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)", str(file))
    return bool(is_descriptor) or (file.exists() and not file.is_file())
