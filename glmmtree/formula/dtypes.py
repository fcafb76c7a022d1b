"""A pandas series of any dtype as `Numbers` or `Labels`."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from glmmtree.arrays import EXACT_INTEGERS
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.values import (
    Column,
    Labels,
    Numbers,
    dictionary_order,
    level_key,
)

# What a dtype's one-letter kind, or else pandas' look at the objects, says that a series holds.
_CONTENTS = {
    **dict.fromkeys(["b", "boolean"], "boolean"),
    **dict.fromkeys(["i", "u", "integer"], "integer"),
    **dict.fromkeys(["f", "floating", "mixed-integer-float", "decimal"], "number"),
    **dict.fromkeys(["M", "datetime64", "datetime", "date"], "date"),
    **dict.fromkeys(["m", "timedelta64", "timedelta"], "duration"),
    **dict.fromkeys(["c", "complex"], "complex"),
}


def read_column(series: pd.Series, name: str) -> Column:
    """A series of any dtype as numbers or labels."""
    dtype = series.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        # pandas cannot hash half floats, or numbers in another machine's byte order.
        plain = np.dtype(float) if dtype == np.float16 else dtype.newbyteorder("=")
        values = series.to_numpy(plain)
        return Numbers(values, "boolean" if dtype.kind == "b" else "number")
    series = _unpacked(series)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return _categories(series.array)
    match _content(series):
        case "date":
            return _times(pd.DatetimeIndex(_dates(series)), "date")
        case "duration":
            return _times(pd.TimedeltaIndex(series), "duration")
        case "integer":
            return _integers(series, name)
        case "number" | "boolean" as kind:
            return Numbers(_floats(series), kind)
        case "complex":
            raise GLMMTreeError(f"The column {name!r} holds complex numbers. Use real ones.")
    return _labels(series, name)


def plain_arrow(values: Any) -> Any:
    """An Arrow column as a pandas array, without the layouts that pandas cannot compute with."""
    import pyarrow as pa
    import pyarrow.compute

    array = values.__arrow_array__() if hasattr(values, "__arrow_array__") else values
    if pa.types.is_run_end_encoded(array.type):
        array = pyarrow.compute.run_end_decode(array)
    simpler = {"string_view": "large_string", "binary_view": "large_binary", "halffloat": "double"}
    kind = array.type
    if pa.types.is_dictionary(kind):
        labels = simpler.get(str(kind.value_type), kind.value_type)
        return array.cast(pa.dictionary(pa.int32(), labels, kind.ordered)).to_pandas().array
    if str(kind) in simpler:
        array = pa.array(array.to_numpy(False).tolist(), simpler[str(kind)], from_pandas=True)
    return pd.arrays.ArrowExtensionArray(array)


def _unpacked(series: pd.Series) -> pd.Series:
    """Without the dtypes that are another way to store categories, dates or numbers."""
    dtype = series.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return pd.Series(plain_arrow(series.array))
    if isinstance(dtype, pd.PeriodDtype):
        return series.dt.to_timestamp()
    return series.sparse.to_dense() if isinstance(dtype, pd.SparseDtype) else series


def _categories(held: pd.Categorical) -> Labels:
    codes, levels = held.codes.astype(np.intp), held.categories
    if levels.inferred_type.startswith("mixed"):  # 1 and "1" are one level
        merged, keys = pd.factorize(levels.map(level_key))
        if len(keys) < len(levels):
            codes, levels = np.append(merged, -1).take(codes), keys
    return Labels(codes, levels, bool(held.ordered))


def _content(series: pd.Series) -> str:
    if series.dtype.kind != "O":
        return _CONTENTS.get(series.dtype.kind, "text")
    if isinstance(series.dtype, pd.StringDtype):
        return "text"
    objects = series.astype(object)
    found = infer_dtype(objects, skipna=True)
    if found.startswith(("mixed", "unknown")):  # skipna does not skip every kind of missing value
        found = infer_dtype(objects.dropna())
    return _CONTENTS.get(found, "text")


def _floats(series: pd.Series) -> Any:
    if series.dtype.kind == "O":
        series = series.astype(object).where(series.notna(), np.nan)
    return series.to_numpy(float, na_value=np.nan)


def _integers(series: pd.Series, name: str) -> Column:
    if series.dtype.kind != "O" and not series.hasnans:
        return Numbers(series.to_numpy(series.dtype.kind + "8"))
    values = _floats(series)
    # Whole numbers too long for a float are identifiers, and must stay distinct.
    return _labels(series, name) if (np.abs(values) >= EXACT_INTEGERS).any() else Numbers(values)


def _dates(series: pd.Series) -> pd.Series:
    if series.dtype == object and any(getattr(value, "tzinfo", None) for value in series):
        return pd.to_datetime(series, utc=True)
    if isinstance(series.dtype, pd.ArrowDtype):
        return series.array.__arrow_array__().to_pandas(date_as_object=False)
    # pandas 2 would choose nanoseconds, which end in 2262; databases often write 9999-12-31.
    return series.where(series.notna(), None).astype("M8[us]") if series.dtype == object else series


def _times(index: Any, kind: str) -> Numbers:
    zone = getattr(index, "tz", None)
    if zone is not None:
        index = index.tz_convert("UTC").tz_localize(None)
    # Rounding up keeps "x <= cut" true for the value that the cut came from.
    values = (index.ceil("us") if index.unit == "ns" else index).as_unit("us").asi8
    return Numbers(np.where(index.isna(), np.nan, values), kind, zone and _zone_name(zone))


def _zone_name(zone: Any) -> str:
    """A name that can be saved. A zone without one, such as dateutil's, is shown as UTC."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (ValueError, LookupError):
        return "UTC"
    return str(zone)


def _labels(series: pd.Series, name: str) -> Column:
    """Text in dictionary order. Blank text is missing."""
    try:
        codes, unique = pd.factorize(series)
    except (TypeError, NotImplementedError):
        raise GLMMTreeError(
            f"The column {name!r} holds lists or other collections. Give one value in each cell."
        ) from None
    texts = list(map(level_key, unique.tolist()))
    levels = dictionary_order(filter(str.strip, dict.fromkeys(texts)))
    if not levels:
        return Numbers(np.full(len(codes), np.nan))
    index = pd.Index(levels, dtype=object)
    positions = np.append(index.get_indexer(pd.Index(texts, dtype=object)), -1)
    return Labels(positions.take(codes), index, from_text=True)
