"""Users' tables, of any library, in one plain form."""

import re
from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd
from pandas.api.types import is_list_like, is_scalar

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.dtypes import plain_arrow, read_column
from glmmtree.formula.values import Column, dictionary_order

__all__ = ["Table", "as_frame", "read_column", "with_columns"]

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


def as_frame(data: Any) -> pd.DataFrame:
    """A data frame of our own, with text column names. The caller's is never changed."""
    frame = _to_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        hint = " To load a file, use read_data(path)." if isinstance(data, str | PathLike) else ""
        raise GLMMTreeError(
            "The data must be a pandas or polars data frame, or a dict of columns, "
            f"not a {type(data).__name__}.{hint}"
        )
    names = frame.columns.tolist()
    if not all(isinstance(name, str) for name in names):
        frame.columns = names = [str(name) for name in names]
    if len(set(names)) < len(names):
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise GLMMTreeError(
            f"The data has duplicate column names: {listing(repeated)}. Rename them."
        )
    for name, dtype in zip(names, frame.dtypes.tolist(), strict=True):
        if isinstance(dtype, pd.ArrowDtype):
            frame[name] = plain_arrow(frame[name].array)
    return frame


def with_columns(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame with some columns set. Unlike `DataFrame.assign`, it takes a column named "self"."""
    changed = frame.copy(deep=False)
    for name, values in columns.items():
        changed[name] = values
    return changed


def _to_pandas(data: Any) -> Any:
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=not _COPY_ON_WRITE)
    if isinstance(data, Mapping):
        return _from_dict(dict(data))
    if type(data).__module__.startswith("polars") and hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    return data.to_pandas() if hasattr(data, "to_pandas") else None


def _from_dict(columns: dict[Any, Any]) -> pd.DataFrame:
    is_one_row = bool(columns) and all(map(is_scalar, columns.values()))
    try:
        if is_one_row:
            return pd.DataFrame([columns])
        return pd.DataFrame({name: _native(column) for name, column in columns.items()})
    except (ValueError, TypeError) as error:
        raise GLMMTreeError(f"The dict is not a table of equally long columns: {error}.") from None


def _native(column: Any) -> Any:
    """A polars or Arrow column as an array. pandas would lose its time zone, levels or long ids."""
    library = type(column).__module__.partition(".")[0]
    if library == "polars" and hasattr(column, "dtype"):
        return _from_polars(column).array
    if library == "pyarrow" and hasattr(column, "null_count"):
        return plain_arrow(column)
    return column


def _from_polars(column: Any) -> pd.Series:
    """One column. Its own `to_pandas` needs pyarrow, and lists categories as they first occur."""
    kind = column.dtype.base_type().__name__
    if kind in ("Categorical", "Enum"):
        texts = column.cast(str)
        if kind == "Enum":
            levels = column.dtype.categories.to_list()
        else:
            levels = dictionary_order(texts.drop_nulls().unique().to_list())
        return pd.Series(pd.Categorical(texts.to_numpy(), levels))
    if column.dtype.is_integer() and column.null_count():  # floats would merge long identifiers
        values = pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
        return pd.Series(values, copy=True)
    series = pd.Series(column.to_list() if column.dtype.is_nested() else column.to_numpy())
    zone = getattr(column.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


class Table:
    """The columns of a frame, converted on first use, on all its rows or on `rows`."""

    def __init__(self, frame: pd.DataFrame, rows: Ints | None = None) -> None:
        self.frame, self.rows = frame, rows
        self.names = dict.fromkeys(frame.columns.tolist())
        self.n = len(frame) if rows is None else len(rows)
        self._columns: dict[str, Column] = {}

    def require(self, name: str) -> None:
        """Raise unless there is such a column."""
        if name in self.names:
            return
        if name in self.frame.index.names:
            raise GLMMTreeError(f"{name!r} is in the index, not a column. Use data.reset_index().")
        # The formula may have taken the sign in a name such as "pre-test" for an operator.
        longer = [other for other in self.names if re.match(rf"{re.escape(name)} ?[-+/(:]", other)]
        if longer:
            hint = f" In a formula, write `{longer[0]}` in backticks."
        else:
            hint = suggest(name, self.names)
        raise GLMMTreeError(f"The data has no column {name!r}.{hint}")

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.require(name)
            column = read_column(self.frame[name], name)
            self._columns[name] = column if self.rows is None else column.take(self.rows)
        return self._columns[name]

    def take(self, rows: Ints) -> "Table":
        """The table on some of its rows."""
        table = Table(self.frame, rows if self.rows is None else self.rows.take(rows))
        table._columns = {name: column.take(rows) for name, column in self._columns.items()}
        return table

    def per_row(self, argument: str, value: Any) -> Column:
        """An argument that is a column's name, or has one value for each row of the frame."""
        if isinstance(value, str):
            return self[value]
        index = self.frame.index
        if not isinstance(value, pd.Series):
            value = _as_series(argument, value)
        elif _is_reordered(value.index, index):
            value = value.reindex(index)
        if len(value) != len(index):
            raise GLMMTreeError(
                f"`{argument}` has {len(value)} values but the data has {len(index)} rows. "
                "Give one value for each row, or a column name."
            )
        column = read_column(value, argument)
        return column if self.rows is None else column.take(self.rows)


def _as_series(argument: str, value: Any) -> pd.Series:
    value = _native(value)
    is_sequence = is_list_like(value, allow_sets=False) and not isinstance(value, Mapping)
    if not is_sequence or len(getattr(value, "shape", [0])) != 1:
        raise GLMMTreeError(f"`{argument}` must be a column name, or one value for each row.")
    return pd.Series(value)


def _is_reordered(labels: pd.Index, index: pd.Index) -> bool:
    """Whether a series has the frame's rows in another order, or has more rows than it."""
    if labels.equals(index) or labels.nlevels != index.nlevels:
        return False
    return bool(labels.is_unique and index.isin(labels).all())
