"""Value labels, as SPSS, Stata and R's haven attach them to codes."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from glmmtree.errors import listing, warn
from glmmtree.files.missing import mask_codes
from glmmtree.files.read_options import ReadOptions, option


def apply_labels(
    name: str, column: pd.Series, labels: Mapping[Any, str], options: ReadOptions, *, ordered: bool
) -> pd.Series:
    """Categories in the order of their codes, unless only some of the numbers have labels."""
    unwanted = [code for code, label in labels.items() if label in options.na_values]
    column = mask_codes(column.mask(column.isin(unwanted)), options.na_values)
    codes = sorted(column.dropna().unique())
    labelled = [code for code in codes if labels.get(code)]
    if not labelled:
        return column
    is_scale = pd.api.types.is_numeric_dtype(column) and len(labelled) < len(codes)
    if is_scale and name not in options.categorical:
        found = listing((f"{_plain(code)} = {labels[code]}" for code in labelled), most=3)
        warn(
            f"Column {name!r} stays numeric because only some values have labels ({found}). List "
            f"codes for missing in {option('na_values')}, or pass {option('categorical', [name])}."
        )
        return column
    categories = pd.Categorical(column, categories=codes, ordered=ordered)
    return pd.Series(categories.rename_categories(_level_names(codes, labels)), index=column.index)


def _level_names(codes: list[Any], labels: Mapping[Any, str]) -> list[str]:
    """Codes that share a label must not merge."""
    names = [labels.get(code) or _plain(code) for code in codes]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name} ({_plain(code)})"
        for name, code in zip(names, codes, strict=True)
    ]


def _plain(code: object) -> str:
    return code if isinstance(code, str) else str(code).removesuffix(".0")
