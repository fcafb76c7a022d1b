"""What counts as a missing value."""

from contextlib import suppress

import numpy as np
import pandas as pd

from glmmtree.arrays import EXACT_INTEGERS

# Words such as "None" and "n/a" are left out, because they are also answers.
MISSING = frozenset({"", "NA", ".", "#N/A", "#NULL!", "NaN", "nan", "<NA>"})


def numbers_in(codes: tuple[str, ...]) -> list[float]:
    """The codes that are numbers."""
    numbers = []
    for code in codes:
        with suppress(ValueError):
            numbers.append(float(code.replace(",", ".")))
    return numbers


def mask_codes(column: pd.Series, codes: tuple[str, ...]) -> pd.Series:
    """Set the user's codes to missing, matching numbers by value so that -99 finds -99.0."""
    if not codes or pd.api.types.is_bool_dtype(column) or column.dtype.kind in "mM":
        return column
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    held = (column.cat.categories if is_categorical else column).dtype
    numbers = numbers_in(codes)
    if held.kind == "f":
        # 99.9 is another number in single precision, also after a program has widened it.
        is_narrow = held.itemsize < 8
        with np.errstate(over="ignore"):
            rounded = np.array(numbers).astype(f"f{held.itemsize}" if is_narrow else np.float32)
        pairs = zip(numbers, rounded.tolist(), strict=True)
        numbers += [near for code, near in pairs if np.isfinite(near) and (is_narrow or code % 1)]
    wanted = [*codes, *numbers]
    if is_categorical:
        return column.cat.remove_categories([c for c in column.cat.categories if c in wanted])
    if column.dtype.kind in "iu" and (column.abs() >= EXACT_INTEGERS).any():
        # A gap would turn plain integers into floats, which merge long ids.
        column = column.convert_dtypes()
    if column.dtype in (np.float64, np.int64):  # as objects, a file takes a quarter longer
        return column.mask(column.isin(numbers))
    return column.mask(column.astype(object).isin(wanted))
