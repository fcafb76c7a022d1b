"""Choosing one of the tables in a file that can hold several."""

from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.files.read_options import option


def choose(wanted: str | int | None, names: list[str], candidates: list[str], noun: str) -> str:
    """The table with the wanted name or position (from 1), or else the only candidate."""
    if wanted is None:
        if not candidates:
            raise GLMMTreeError(f"The file has no {noun} with data.")
        if len(candidates) > 1:
            raise GLMMTreeError(
                f"The file has several {noun}s: {listing(candidates, most=12)}. Choose one, as in "
                f"{option('sheet', candidates[0])}."
            )
        return candidates[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    by_position = {str(position): name for position, name in enumerate(names, 1)}
    if str(wanted) in by_position:
        return by_position[str(wanted)]
    counting = " Positions count from 1." if str(wanted) == "0" else ""
    raise GLMMTreeError(f"The file has no {noun} {wanted!r}.{counting}{suggest(wanted, names)}")
