"""Saving and reading models as versioned JSON."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from glmmtree.errors import GLMMTreeError, listing
from glmmtree.files.paths import as_path, replacing
from glmmtree.results.arguments import check_functions
from glmmtree.results.kind import Kind
from glmmtree.results.record import Record, Training
from glmmtree.storage.json_values import Damaged, Part, plain
from glmmtree.storage.migrations import MIGRATIONS
from glmmtree.storage.reader import read_record
from glmmtree.storage.training import pack, unpack
from glmmtree.storage.writer import model_sections

FORMAT, VERSION = "glmmtree", 3
T = TypeVar("T")


def write(
    path: str | os.PathLike[str],
    record: Record,
    training: Training | None,
    own: Mapping[str, dict[str, Any]],
) -> None:
    """Write a model whole or not at all; an earlier file at `path` survives any failure.

    `own` has further fields, by section.
    """
    sections = model_sections(record)
    for name, fields in own.items():
        sections[name] = sections.get(name, {}) | fields
    sections = plain(sections)
    sections["data"] = training and plain(pack(record, training))
    checksums = {name: _digest(section) for name, section in sections.items()}
    document = {"format": FORMAT, "version": VERSION, **sections, "checksums": checksums}
    with replacing(path) as draft:
        text = json.dumps(document, allow_nan=False, separators=(",", ":"))
        draft.write_text(text + "\n", encoding="utf-8")


def read(
    path: str | os.PathLike[str],
    functions: Mapping[str, Callable[..., Any]],
    kinds: Mapping[str, Kind],
    finish: Callable[[Record, Part], T],
) -> tuple[T, Training | None]:
    """Read a model of one of the `kinds`, to which `finish` may add. Nothing in the file is run."""
    check_functions(functions)
    document = _document(path)
    try:
        sections = document
        for version in range(document["version"], VERSION):
            sections = MIGRATIONS[version](sections)
        file = Part(sections)
        record = read_record(file, functions, kinds)
        model = finish(record, file)
        stored = file("data", Part) if sections.get("data") else None
        missing = [n for n in file("formula", Part)("own_functions", [str]) if n not in functions]
        training = unpack(record, stored) if stored and not missing else None
        if sections is document:  # a migration changes what the checksums were taken of
            for name, checksum in file("checksums", dict).items():
                if checksum != _digest(sections.get(name)):
                    raise file.wrong(name, "was changed after saving, as its checksum shows")
    except (Damaged, LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise GLMMTreeError(
            f"The model in '{path}' is damaged or was edited: {reason}. Use a backup, or save it "
            "again."
        ) from error
    if missing:
        raise GLMMTreeError(
            f"The model's formula calls your own {listing(missing)}, and code is never saved. "
            f"Load it with load(path, functions={{{missing[0]!r}: ...}})."
        )
    return model, training


def _document(path: str | os.PathLike[str]) -> dict[str, Any]:
    file = as_path(path)
    try:
        document = json.loads(file.read_bytes())
    except OSError as error:
        raise GLMMTreeError(f"Cannot read '{path}': {error.strerror or error}.") from error
    except (ValueError, RecursionError):
        raise GLMMTreeError(
            f"'{path}' is damaged, or is not a saved model: it is not valid JSON."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise GLMMTreeError(f"'{path}' is not a model saved by glmmtree.")
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise GLMMTreeError(f"The model in '{path}' is damaged: it has no valid format version.")
    if version > VERSION:
        raise GLMMTreeError(
            f"'{path}' has format version {version}, from a newer glmmtree; this one reads up to "
            f"version {VERSION}. Upgrade the package."
        )
    return document


def _digest(section: Any) -> str:
    """Of the values rather than the bytes, so that re-indenting the file does no harm."""
    return hashlib.sha256(json.dumps(section, sort_keys=True).encode()).hexdigest()
