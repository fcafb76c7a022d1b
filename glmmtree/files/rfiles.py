"""R's .rds and .rda files.

The parsed file is converted a column at a time, because a workspace often also holds models and
functions that cannot be converted, and the library knows neither dates nor value labels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.files.choose import choose
from glmmtree.files.columns import row_index
from glmmtree.files.header import check_distinct
from glmmtree.files.labels import apply_labels
from glmmtree.files.libraries import reading, require
from glmmtree.files.options import Options, option


@dataclass(frozen=True)
class _Object:
    """A parsed R object whose parts are converted on demand."""

    node: Any
    converter: Any

    @property
    def kind(self) -> str:
        return str(self.node.info.type.name)

    def child(self, node: Any) -> "_Object":
        return _Object(getattr(node, "referenced_object", None) or node, self.converter)

    def members(self) -> dict[str, "_Object"]:
        """The entries of a pairlist, which is how R stores workspaces and attributes."""
        members, node = {}, self.node
        while node is not None and node.info.type.name == "LIST":
            members[str(self.converter.convert(node.tag))] = self.child(node.value[0])
            node = node.value[1]
        return members

    def part(self, name: str) -> "_Object | None":
        return _Object(self.node.attributes, self.converter).members().get(name)

    def attribute(self, name: str) -> list[Any]:
        part = self.part(name)
        return [] if part is None or part.kind == "NILVALUE" else part.values()

    def values(self) -> list[Any]:
        """The elements of an atomic vector, with None for NA."""
        if self.kind != "STR":
            return list(np.ma.asarray(self.node.value).tolist())
        texts = [self.converter.convert(item) for item in self.node.value]
        for undecoded in (text for text in texts if isinstance(text, bytes)):
            raise GLMMTreeError(
                f"The text {undecoded!r} is in an unknown encoding. Name it, as in "
                f"{option('encoding', 'cp1252')}."
            )
        return texts


def read_r(path: Path, options: Options) -> pd.DataFrame:
    """Read the data frame in an .rds file, or one of those in an .rda file."""
    rdata = require("rdata", "rdata")
    with reading("R"):
        parsed = rdata.parser.parse_data(path.read_bytes())
        converter = rdata.conversion.SimpleConverter(
            default_encoding=options.encoding or parsed.extra.encoding or "utf-8"
        )
        source = _choose_frame(_Object(parsed.object, converter), options.sheet)
        names = source.attribute("names")
        vectors = [source.child(node) for node in source.node.value]
        found = [
            (n, v, c) for pair in zip(names, vectors, strict=True) for n, v, c in _split(*pair)
        ]
        row_names = source.attribute("row.names")
    check_distinct(name for name, _, _ in found)
    frame = pd.DataFrame({name: _labelled(name, v, column, options) for name, v, column in found})
    # R stores the row names 1 to n as NA followed by n.
    if row_names and row_names[0] is not None and found:
        frame.index = row_index(row_names)
    return frame


def _choose_frame(root: _Object, wanted: str | int | None) -> _Object:
    if _is_frame(root):
        return root
    objects = root.members()
    # A fitted model is a list too, but its model frame is not the data.
    if root.kind == "VEC" and not root.attribute("class"):
        objects = dict(zip(root.attribute("names"), map(root.child, root.node.value), strict=False))
    frames = [name for name, each in objects.items() if _is_frame(each)]
    if not frames:
        raise GLMMTreeError("The file has no data frame. In R, save as.data.frame(x) instead.")
    return objects[choose(wanted, frames, frames, "data frame")]


def _is_frame(candidate: _Object) -> bool:
    return candidate.kind == "VEC" and "data.frame" in candidate.attribute("class")


def _split(name: str, vector: _Object) -> Iterator[tuple[str, _Object, pd.Series]]:
    """The columns in a vector; a matrix, as scale() and cbind() leave, may hold several."""
    if vector.kind not in ("LGL", "INT", "REAL", "STR"):
        raise GLMMTreeError(
            f"Column {name!r} is a list or another type that is not a plain vector. In R, remove "
            "or convert it and save the data again."
        )
    column = _column(vector)
    rows, *others = vector.attribute("dim") or [len(column)]
    count = int(np.prod(others))
    for j in range(count):
        part = column.iloc[j * rows : (j + 1) * rows].reset_index(drop=True)
        yield (name if count == 1 else f"{name}.{j + 1}"), vector, part


def _column(vector: _Object) -> pd.Series:
    classes = vector.attribute("class")
    if vector.kind == "STR":
        return pd.Series(vector.values())
    values = np.ma.asarray(vector.node.value)
    if "factor" in classes:
        return _factor(values.filled(0) - 1, vector.attribute("levels"), "ordered" in classes)
    if "integer64" in classes:
        bits = np.asarray(values, dtype=np.float64).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(bits, bits == np.iinfo(np.int64).min))
    column = _plain(values)
    if "Date" in classes:
        return pd.to_datetime(column.astype(float) * 86_400, unit="s")
    if "POSIXct" in classes:
        zone = next(iter(vector.attribute("tzone")), "") or "UTC"
        return pd.to_datetime(column, unit="s", utc=True).dt.tz_convert(zone)
    return column


def _plain(values: Any) -> pd.Series:
    gaps = np.ma.getmaskarray(values)
    if values.dtype == bool:
        return pd.Series(pd.arrays.BooleanArray(values.data, gaps) if gaps.any() else values.data)
    if values.dtype.kind == "i" and not gaps.any():
        return pd.Series(values.data.astype(np.int64))
    numbers = values.data.astype(float)
    # R's NA is a signalling NaN, on which NumPy arithmetic warns.
    return pd.Series(np.where(gaps | np.isnan(numbers), np.nan, numbers))


def _factor(codes: Any, levels: list[str | None], ordered: bool) -> pd.Series:
    """addNA() makes NA a level, which pandas does not allow."""
    names = ["NA" if level is None else level for level in levels]
    return pd.Series(pd.Categorical.from_codes(codes, names, ordered=ordered))


def _labelled(name: str, vector: _Object, column: pd.Series, options: Options) -> pd.Series:
    """Columns that haven imported keep the labels and missing codes of SPSS or Stata."""
    if not any("labelled" in each for each in vector.attribute("class")):
        return column
    column = column.mask(column.isin(vector.attribute("na_values")))
    if bounds := vector.attribute("na_range"):
        column = column.mask(column.between(*bounds))
    codes = vector.part("labels")
    if codes is None:
        return column
    labels = dict(zip(codes.values(), codes.attribute("names"), strict=False))
    return apply_labels(name, column, labels, options, ordered=False)
