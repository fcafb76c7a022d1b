"""Results on disk, in a form that survives an interruption at any moment.

The file has one JSON document a line: first the settings, then one for each finished data set.
A line counts only once its line end is written.
"""

import json
from pathlib import Path

from glmmtree import GLMMTreeError

#: The rows of results for each (cell, repetition).
Results = dict[tuple[int, int], list[dict]]


def resume(path: Path, settings: dict) -> Results:
    """The results so far, with the file made ready for more."""
    content = path.read_bytes() if path.exists() else b""
    whole = content[: content.rfind(b"\n") + 1]
    if not whole:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(_line(settings))
        return {}
    remedy = "Choose another --output folder, or delete the file to start again."
    try:
        stored, *entries = map(json.loads, whole.splitlines())
        changed = [
            key for key, now in json.loads(_line(settings)).items() if stored.get(key) != now
        ]
        results = {(entry["cell"], entry["repetition"]): entry["rows"] for entry in entries}
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise GLMMTreeError(f"{path} is damaged, or is not a file of results. {remedy}") from error
    if changed:
        raise GLMMTreeError(
            f"{path} holds results from other settings (of {', '.join(changed)}). {remedy}"
        )
    if whole != content:
        with path.open("r+b") as file:
            file.truncate(len(whole))
    return results


def append(path: Path, cell: int, repetition: int, rows: list[dict]) -> None:
    """Add one data set's results."""
    with path.open("ab") as file:
        file.write(_line({"cell": cell, "repetition": repetition, "rows": rows}))


def _line(document: dict) -> bytes:
    return json.dumps(document).encode() + b"\n"
