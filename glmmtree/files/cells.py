"""The cells of a text file or sheet, before any is known to be a name or a value."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Texts = NDArray[np.object_]
Integers = NDArray[np.intp]


@dataclass(frozen=True)
class Cells:
    """Rows of trimmed text, padded with empty cells to one width.

    Attributes
    ----------
    cells : (rows, columns) array of str
    lines : (rows,) array
        Where each row starts in the file, counting from 1.
    widths : (rows,) array
        How many cells each row had before padding.
    unit : str
        What users call a row of this format, for messages.
    """

    cells: Texts
    lines: Integers
    widths: Integers
    unit: str

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: slice | NDArray[np.bool_]) -> Self:
        """Some of the rows, without copying when that is all of them."""
        if not isinstance(rows, slice) and rows.all():
            return self
        return replace(
            self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows]
        )

    def place(self, row: int | np.integer) -> str:
        """Where a user finds the row, such as 'line 12'."""
        return f"{self.unit} {self.lines[row]}"


def make_grid(cells: list[str], widths: list[int], lines: list[int], unit: str) -> Cells:
    """Fold the cells of all rows, given end to end, into a grid."""
    counts = np.array(widths, dtype=np.intp)
    present = np.arange(counts.max(initial=1)) < counts[:, None]
    flat = np.fromiter(cells, dtype=object, count=len(cells))
    if present.all():
        padded = flat.reshape(present.shape)
    else:
        padded = np.full(present.shape, "", dtype=object)
        padded[present] = flat
    return Cells(padded, np.array(lines, dtype=np.intp), counts, unit)
