"""What counts as a missing value."""

from contextlib import suppress

import pandas as pd

# Words such as "None" and "n/a" are left out, because they are also answers.
MISSING = frozenset({"", "NA", ".", "#N/A", "#NULL!", "NaN", "nan", "<NA>"})


def mask_codes(column: pd.Series, codes: tuple[str, ...]) -> pd.Series:
    """Set the user's codes to missing, matching numbers by value so that -99 finds -99.0."""
    if not codes or pd.api.types.is_bool_dtype(column) or column.dtype.kind in "mM":
        return column
    wanted: list[object] = list(codes)
    for code in codes:
        with suppress(ValueError):
            wanted.append(float(code.replace(",", ".")))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_categories([c for c in column.cat.categories if c in wanted])
    if column.dtype.kind in "iu" and (column.abs() >= 2**53).any():
        # A gap would turn plain integers into floats, which merge long ids.
        column = column.convert_dtypes()
    return column.mask(column.astype(object).isin(wanted))
