"""Parquet files."""

from pathlib import Path

import pandas as pd

from glmmtree.files.header import check_distinct
from glmmtree.files.libraries import reading, require
from glmmtree.files.options import Options


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    """Read a Parquet file; a named index that pandas stored in it becomes columns."""
    require("pyarrow", "parquet")
    with reading("Parquet"), path.open("rb") as file:
        table = require("pyarrow.parquet", "parquet").ParquetFile(file).read()
        check_distinct(table.column_names)
        frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    return pd.DataFrame({str(name): _typed(column) for name, column in frame.items()})


def _typed(column: pd.Series) -> pd.Series:
    """Integers with gaps arrive as objects, since floats would merge long ids."""
    if column.dtype != object:
        return column
    kind = pd.api.types.infer_dtype(column)
    if kind == "decimal" and not any(abs(value) >= 2**53 for value in column.dropna()):
        return column.astype(float)
    if kind == "decimal":
        return column.map(str, na_action="ignore")
    if kind in ("integer", "boolean"):
        return pd.Series(pd.array(column.tolist()), index=column.index)
    return column
