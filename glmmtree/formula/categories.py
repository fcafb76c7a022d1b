"""The formula functions that make, reorder and code categories."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Ints
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula.operators import floats, wrap
from glmmtree.formula.values import Basis, Labels, Memory, Numbers, as_labels, level_key

_CODINGS = ("treatment", "sum", "poly", "helmert")


def factor(
    memory: Memory, x: Any, levels: Any = None, labels: Any = None, ordered: Any = None
) -> Labels:
    """R's `factor`, except that a value outside `levels` is an error, not a missing value."""
    if not isinstance(x, Numbers | Labels):
        raise GLMMTreeError("it needs a column")
    result = as_labels(x)
    if levels is not None:
        index = _distinct(levels, "levels")
        codes = result.codes_in(index)
        if other := result.unmatched(codes):
            raise GLMMTreeError(f"the values {listing(other)} are not among its `levels`")
        result = replace(result, codes=codes, levels=index)
    if labels is not None:
        # Remembered, because new data may hold only some of the levels that the labels stand for.
        known = memory.setdefault("levels", list(map(level_key, result.levels)))
        index, codes = _distinct(labels, "labels"), result.codes_in(known)
        if len(index) != len(known) or result.unmatched(codes):
            raise GLMMTreeError(f"it needs one label for each of {listing(result.levels)}")
        result = replace(result, codes=codes, levels=index)
    return result if ordered is None else replace(result, ordered=bool(floats(ordered)))


def _distinct(values: Any, argument: str) -> pd.Index:
    if not isinstance(values, tuple):
        raise GLMMTreeError(f"its `{argument}` must be listed, as in c('low', 'high')")
    if len(set(map(level_key, values))) < len(values):
        raise GLMMTreeError(f"its `{argument}` must be distinct")
    return pd.Index([int(v) if isinstance(v, float) and v.is_integer() else v for v in values])


def ordered(memory: Memory, x: Any, levels: Any = None, labels: Any = None) -> Labels:
    """R's `ordered`."""
    return factor(memory, x, levels, labels, True)


def coded(memory: Memory, x: Any, contr: Any = None, levels: Any = None) -> Labels:
    """`C`. The coding is spelt as in R (contr.sum, sum) or as in formulaic (Sum)."""
    result = factor(memory, x, levels)
    if contr is None:
        return result
    coding = str(contr).lower().removeprefix("contr.")
    if coding not in _CODINGS:
        raise GLMMTreeError(
            f"its coding must be one of {listing(f'contr.{name}' for name in _CODINGS)}; for "
            "another reference level, use relevel(x, ref='b')"
        )
    return replace(result, contrast=coding)


def relevel(memory: Memory, x: Any, ref: Any) -> Labels:
    """R's `relevel`, with `ref` a level."""
    labels, key = factor(memory, x), level_key(ref)
    if not memory and key not in map(level_key, labels.levels):
        raise GLMMTreeError(f"{key!r} is not one of the levels {listing(labels.levels)}")
    memory["ref"] = key
    is_other = [level_key(level) != key for level in labels.levels]
    levels = labels.levels.take(np.argsort(is_other, kind="stable"))
    return replace(labels, codes=labels.codes_in(levels), levels=levels)


def dummy(memory: Memory, f: Any, levelsToKeep: Any = None) -> Numbers | Basis:
    """lme4's `dummy`: a column of 0 and 1 for each of some levels, by default all but the first."""
    labels = factor(memory, f)
    known = memory.setdefault("levels", list(map(level_key, labels.levels)))
    wanted = levelsToKeep if isinstance(levelsToKeep, tuple) else (levelsToKeep,)
    keys = known[1:] if levelsToKeep is None else list(map(level_key, wanted))
    if isinstance(levelsToKeep, Numbers | Labels) or not keys or not set(keys) <= set(known):
        raise GLMMTreeError(f"it needs one or more of the levels {listing(known)}, in quotes")
    codes = _known_codes(labels, known)
    kept = {key: j for j, key in enumerate(known) if key in keys}
    columns = np.array([np.where(codes < 0, np.nan, codes == j) for j in kept.values()])
    return Basis(columns, tuple(kept)) if len(kept) > 1 else Numbers(columns[0])


def as_numeric(memory: Memory, x: Any) -> Any:
    """As in R: the number that text spells, or a category's position from 1."""
    if not memory and not isinstance(x, Labels):
        return wrap(floats(x))
    if not memory and x.from_text:
        return Numbers(np.array([*map(float, x.levels), np.nan]).take(x.codes))
    known = memory.setdefault("levels", list(map(level_key, getattr(x, "levels", ()))))
    codes = _known_codes(as_labels(x), known)
    return Numbers(np.where(codes < 0, np.nan, codes + 1))


def _known_codes(labels: Labels, known: list[str]) -> Ints:
    codes = labels.codes_in(known)
    if other := labels.unmatched(codes):
        raise GLMMTreeError(f"the model has not seen the level {listing(other)}")
    return codes
