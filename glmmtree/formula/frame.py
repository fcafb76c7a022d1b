"""Users' tables and columns, of any library and dtype, in one plain form."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.values import Column, Labels, Numbers, dictionary_order, level_key

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3
_NUMBER = re.compile(r"\s*[-+−]?[$€£]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}\1\d{1,4}([ T].*)?")
_MISSING = {"na", "n/a", "n.a.", "nan", "null", "none", "missing", "#n/a", ".", "-", "--", "?"}
_FEW_LEVELS = 12


def as_frame(data: Any) -> pd.DataFrame:
    """A data frame of our own, with text column names. The caller's is never changed."""
    if isinstance(data, pd.DataFrame):
        frame = data.copy(deep=not _COPY_ON_WRITE)
    elif isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise GLMMTreeError(
                f"The dict is not a table of equally long columns: {error}."
            ) from None
    elif hasattr(data, "to_pandas"):
        try:
            frame = data.to_pandas()
        except ImportError:  # polars converts through pyarrow, which may be missing
            frame = pd.DataFrame(data.to_dict(as_series=False))
    else:
        frame = None
    if not isinstance(frame, pd.DataFrame):
        hint = " To load a file, use read_data(path)." if isinstance(data, str) else ""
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
    return frame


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
        raise GLMMTreeError(f"The data has no column {name!r}.{suggest(name, self.names)}")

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
            if np.ndim(value) != 1:
                raise GLMMTreeError(
                    f"`{argument}` must be a column name, or one value for each row."
                )
            value = pd.Series(value.to_numpy() if hasattr(value, "to_pandas") else value)
        elif (
            not value.index.equals(index)
            and value.index.is_unique
            and index.isin(value.index).all()
        ):
            value = value.reindex(index)  # the same rows in another order: go by their labels
        if len(value) != len(index):
            raise GLMMTreeError(
                f"`{argument}` has {len(value)} values but the data has {len(index)} rows. "
                "Give one value for each row, or a column name."
            )
        column = read_column(value, argument)
        return column if self.rows is None else column.take(self.rows)


def read_column(series: pd.Series, name: str) -> Column:
    """A series of any dtype as numbers or labels."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return Numbers(series.to_numpy(), "boolean" if dtype.kind == "b" else "number")
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        series = series.array.__arrow_array__().to_pandas()
    if isinstance(series.dtype, pd.CategoricalDtype):
        held = series.array
        return Labels(held.codes.astype(np.intp), held.categories, bool(held.ordered))
    if isinstance(dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    elif isinstance(dtype, pd.SparseDtype):
        return read_column(series.sparse.to_dense(), name)
    kind = types.infer_dtype(series.astype(object) if dtype.kind == "O" else series, skipna=True)
    if kind in ("datetime64", "datetime", "date") or dtype.kind == "M":
        return _times(pd.DatetimeIndex(pd.to_datetime(series, utc=_has_zones(series))), "date")
    if kind in ("timedelta64", "timedelta") or dtype.kind == "m":
        return _times(pd.TimedeltaIndex(series), "duration")
    if dtype.kind in "iu" and not series.hasnans:
        return Numbers(series.to_numpy(dtype.kind + "8"))
    if (
        kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
        or not series.count()
    ):
        values = (
            series.astype(object).where(series.notna(), np.nan) if dtype.kind == "O" else series
        )
        floats = values.to_numpy(float, na_value=np.nan)
        # Whole numbers too long for a float are identifiers, and must stay distinct.
        if kind != "integer" or not (np.abs(floats) >= 2**53).any():
            return Numbers(floats, "boolean" if kind == "boolean" else "number")
    if kind == "complex":
        raise GLMMTreeError(f"The column {name!r} holds complex numbers. Use real ones.")
    return _labels(series, name)


def _has_zones(series: pd.Series) -> bool:
    return series.dtype == object and any(getattr(value, "tzinfo", None) for value in series)


def _times(index: Any, kind: str) -> Numbers:
    zone = getattr(index, "tz", None)
    if zone is not None:
        index = index.tz_convert("UTC").tz_localize(None)
    # Rounding up keeps "x <= cut" true for the value that the cut came from.
    values = (index.ceil("us") if index.unit == "ns" else index).as_unit("us").asi8
    return Numbers(np.where(index.isna(), np.nan, values), kind, zone and str(zone))


def _labels(series: pd.Series, name: str) -> Labels:
    try:
        codes, unique = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise GLMMTreeError(
            f"The column {name!r} holds lists or other collections. Give one value in each cell."
        ) from None
    texts = [level_key(level) for level in unique.tolist()]
    levels = sorted({text for text in texts if text.strip()}, key=dictionary_order)
    position = {text: i for i, text in enumerate(levels)}
    mapped = np.array([*(position.get(text, -1) for text in texts), -1])
    return Labels(mapped.take(codes), pd.Index(levels, dtype=object), from_text=True)


def check_text(labels: Labels, name: str) -> bool:
    """Refuse numbers and dates that are held as text. Returns whether all labels are digits.

    A few whole numbers can be the codes of categories, and are let through.
    """
    if not labels.from_text:
        return False
    levels = labels.levels.tolist()
    dates = [level for level in levels if _DATE.fullmatch(level)]
    if len(dates) > max(_FEW_LEVELS, len(levels) / 2):
        raise GLMMTreeError(
            f"The column {name!r} holds dates as text, such as {dates[0]!r}. Convert it with "
            f"pandas.to_datetime, or write factor({name}) if they are categories."
        )
    numeric = np.array([bool(_NUMBER.fullmatch(level)) for level in levels], bool)
    strays = [level for level, is_number in zip(levels, numeric, strict=True) if not is_number]
    fractions = [level for level in labels.levels[numeric] if re.search(r"[.,]\d", level)]
    n_strays = np.count_nonzero(~numeric.take(labels.codes[labels.codes >= 0]))
    mostly = numeric.sum() > len(strays)
    by_mistake = n_strays < 0.02 * len(labels.codes) or any(
        s.strip().lower() in _MISSING for s in strays
    )
    if mostly and (numeric.sum() > _FEW_LEVELS or fractions or (strays and by_mistake)):
        example = (strays or [f for f in fractions if "," in f] or fractions or levels)[0]
        raise GLMMTreeError(
            f"The column {name!r} holds numbers as text, with the value {example!r}. Convert it to "
            f"numbers (with missing values as NaN), or write factor({name}) if they are categories."
        )
    return bool(levels) and not strays
