"""The data frames in R's .rds and .rda files."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError, warn
from glmmtree.files import serialized as r
from glmmtree.files.choose import choose
from glmmtree.files.conversion import row_index
from glmmtree.files.dates import DAY, dates_from
from glmmtree.files.header import check_distinct
from glmmtree.files.labels import apply_labels
from glmmtree.files.libraries import reading
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions


def read_r(source: Source, options: ReadOptions) -> pd.DataFrame:
    """Read the data frame in an .rds file, or one of those in an .rda file."""
    with reading("R"):
        file = _File(source.data, options.encoding)
        table = file.choose_frame(options.sheet)
        pairs = zip(file.attribute(table, "names"), table.value, strict=True)
        found = [part for pair in pairs for part in file.columns(*pair, options)]
        check_distinct(name for name, _ in found)
        frame = pd.DataFrame(dict(found))
        row_names = file.attribute(table, "row.names")
        # R stores the row names 1 to n as NA followed by n.
        if row_names and row_names[0] != r.NA_INTEGER and found:
            frame.index = row_index(row_names)
    return frame


class _File(r.Parser):
    def values(self, vector: r.RObject) -> list[Any]:
        if vector.kind == r.TEXT:
            return [self.text(*element) for element in vector.value]
        return [] if vector.value is None else list(vector.value.tolist())

    def attribute(self, node: r.RObject, name: str) -> list[Any]:
        return self.values(node.attributes[name]) if name in node.attributes else []

    def is_frame(self, node: r.RObject) -> bool:
        return node.kind == r.LIST and "data.frame" in self.attribute(node, "class")

    def choose_frame(self, wanted: str | int | None) -> r.RObject:
        root = self.root
        if self.is_frame(root):
            return root
        objects: dict[str, r.RObject] = root.value if root.kind == r.PAIRS else {}
        # A fitted model is a list too, but its model frame is not the data.
        if root.kind == r.LIST and "class" not in root.attributes:
            objects = dict(zip(self.attribute(root, "names"), root.value, strict=False))
        frames = [name for name, each in objects.items() if self.is_frame(each)]
        if not frames:
            raise GLMMTreeError("The file has no data frame. In R, save as.data.frame(x) instead.")
        return objects[choose(wanted, frames, frames, "data frame")]

    def columns(
        self, name: str, vector: r.RObject, options: ReadOptions
    ) -> Iterator[tuple[str, Any]]:
        """The columns in a vector; a matrix, as scale() and cbind() leave, may hold several."""
        if vector.kind not in (r.LOGICAL, r.INTEGER, r.REAL, r.TEXT):
            raise GLMMTreeError(
                f"Column {name!r} is a list or another type that is not a plain vector. In R, "
                "remove or convert it and save the data again."
            )
        column = self.column(name, vector)
        if any("labelled" in each for each in self.attribute(vector, "class")):
            column = self.labelled(name, vector, column, options)
        rows, *others = self.attribute(vector, "dim") or [len(column)]
        count = int(np.prod(others))
        for j in range(count):
            part = column.iloc[j * rows : (j + 1) * rows].reset_index(drop=True)
            yield (name if count == 1 else f"{name}.{j + 1}"), part

    def column(self, name: str, vector: r.RObject) -> pd.Series:
        classes, values = self.attribute(vector, "class"), vector.value
        if vector.kind == r.TEXT:
            return pd.Series(self.values(vector))
        if "integer64" in classes:
            bits = values.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min))
        gaps = np.isnan(values) if vector.kind == r.REAL else values == r.NA_INTEGER
        if "factor" in classes:
            # addNA() makes NA a level, which pandas does not allow.
            levels = ["NA" if x is None else x for x in self.attribute(vector, "levels")]
            codes = np.where(gaps, 0, values) - 1
            return pd.Series(pd.Categorical.from_codes(codes, levels, "ordered" in classes))
        if vector.kind == r.LOGICAL:
            flags = values != 0
            return pd.Series(pd.arrays.BooleanArray(flags, gaps) if gaps.any() else flags)
        # R's NA is a signalling NaN, on which NumPy arithmetic warns.
        column = pd.Series(np.where(gaps, np.nan, values))
        if "Date" in classes:
            return dates_from(name, column * DAY)
        if "POSIXct" in classes:
            zone = _zone(name, next(iter(self.attribute(vector, "tzone")), "") or "UTC")
            return dates_from(name, column).dt.tz_localize("UTC").dt.tz_convert(zone)
        return column.astype(np.int64) if vector.kind == r.INTEGER and not gaps.any() else column

    def labelled(
        self, name: str, vector: r.RObject, column: pd.Series, options: ReadOptions
    ) -> pd.Series:
        """Columns that haven imported keep the labels and missing codes of SPSS or Stata."""
        column = column.mask(column.isin(self.attribute(vector, "na_values")))
        if bounds := self.attribute(vector, "na_range"):
            column = column.mask(column.between(*bounds))
        if (codes := vector.attributes.get("labels")) is None:
            return column
        labels = dict(zip(self.values(codes), self.attribute(codes, "names"), strict=False))
        return apply_labels(name, column, labels, options, ordered=False)


def _zone(column: str, name: str) -> str | timezone:
    with suppress(LookupError, ValueError, OSError):
        return ZoneInfo(name).key
    # R follows POSIX, in which GMT+1 is an hour behind UTC. pandas would put it ahead.
    if match := re.fullmatch(r"(?:[A-Za-z]{3,}|<.+>)([-+]?)([01]?\d)(?::(\d\d))?", name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "-" else -offset)
    warn(f"Column {column!r} has the unknown time zone {name!r}, so its times are shown in UTC.")
    return "UTC"
