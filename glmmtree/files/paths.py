"""Users' paths: reading them once, and writing to them whole or not at all."""

import errno
import gzip
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from glmmtree.errors import GLMMTreeError

_ACCESS_LIST = "system.posix_acl_access"


class Source(NamedTuple):
    """A file's bytes. A pipe gives them only once, so `file` is None unless it can be reread."""

    data: bytes
    file: Path | None


def as_path(path: object) -> Path:
    """The path, with ~ for the home folder even where no shell has expanded it."""
    if not isinstance(path, str | os.PathLike):
        raise GLMMTreeError(f"Give a file's path, and not a {type(path).__name__}.")
    return Path(os.path.expanduser(path))


def suffix_of(path: object, known: Sequence[str]) -> str:
    """The ending of a file's name in lower case, which must be among the `known` ones."""
    suffix = as_path(path).suffix.lower()
    if suffix not in known:
        raise GLMMTreeError(f"The name '{path}' must end in one of {', '.join(known)}.")
    return suffix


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
            _move_linked_images(draft, file.parent)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            if not target.exists() or _copy_access(target, draft):
                draft.replace(target)
            else:
                shutil.copyfile(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise GLMMTreeError(f"Cannot save to '{path}': {error.strerror or error}.") from error


def _copy_access(old: Path, new: Path) -> bool:
    """Keep a private file private and a shared one shared. False if its group cannot be kept."""
    status = old.stat()
    if sys.platform != "win32":
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):  # only an administrator may give a file away
                os.chown(new, owner, group)
    if sys.platform == "linux":
        with suppress(OSError):  # most files have no access control list
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    shutil.copymode(old, new)
    return new.stat().st_gid == status.st_gid


def _move_linked_images(draft: Path, folder: Path) -> None:
    """Move the pictures that matplotlib wrote beside an SVG file, and link to them by name."""
    images = [path for path in draft.parent.iterdir() if path != draft]
    if not images:
        return
    opener: Any = gzip.open if draft.read_bytes().startswith(b"\x1f\x8b") else open
    with opener(draft, "rb") as svg:
        text = svg.read()
    to_draft = rb'(?<=href=")[^"]*%b[/\\]' % re.escape(draft.parent.name.encode())
    with opener(draft, "wb") as svg:
        svg.write(re.sub(to_draft, b"", text))
    for image in images:
        shutil.move(image, folder / image.name)


def _is_stream(file: Path) -> bool:
    """Pipes and devices cannot be replaced; nor can a file that a shell has opened for us."""
    is_descriptor = re.fullmatch(r"/dev/(stdout|stderr|fd/\d+)", str(file))
    return bool(is_descriptor) or (file.exists() and not file.is_file())
