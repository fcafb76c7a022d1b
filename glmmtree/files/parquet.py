"""Parquet files."""

import io
import re

import numpy as np
import pandas as pd

from glmmtree.arrays import EXACT_INTEGERS
from glmmtree.files.dates import beyond_calendar
from glmmtree.files.header import check_distinct
from glmmtree.files.libraries import reading, require
from glmmtree.files.paths import Source
from glmmtree.files.read_options import ReadOptions


def read_parquet(source: Source, options: ReadOptions) -> pd.DataFrame:
    """Read a Parquet file; a named index that pandas stored in it becomes columns."""
    require("pyarrow", "parquet")
    with reading("Parquet"):
        table = require("pyarrow.parquet", "parquet").ParquetFile(io.BytesIO(source.data)).read()
        check_distinct(table.column_names)
        frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    return pd.DataFrame({str(name): _typed(str(name), column) for name, column in frame.items()})


def _typed(name: str, column: pd.Series) -> pd.Series:
    """Integers with gaps arrive as objects, since floats would merge long ids."""
    # pandas cannot compute with Arrow's views, and only in part with its dates.
    if isinstance(column.dtype, pd.ArrowDtype) and re.search("view|date|stamp", str(column.dtype)):
        column = (
            column.array.__arrow_array__().to_pandas(date_as_object=False).set_axis(column.index)
        )
    if column.dtype.kind == "M":  # databases store infinity as the largest date
        ticks = column.array.asi8 / (np.timedelta64(1, "s") / np.timedelta64(1, column.dt.unit))
        return column.mask(beyond_calendar(name, np.where(column.isna(), np.nan, ticks)))
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind == "decimal" and not any(abs(value) >= EXACT_INTEGERS for value in column.dropna()):
        return column.astype(float)
    if kind == "decimal":
        return column.map(str, na_action="ignore")
    if kind in ("integer", "boolean"):
        return pd.Series(pd.array(column.tolist()), index=column.index)
    return column
