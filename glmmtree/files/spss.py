"""SPSS and Stata files, which one library reads."""

from pathlib import Path

import pandas as pd

from glmmtree.files.labels import apply_labels
from glmmtree.files.libraries import reading, require
from glmmtree.files.options import Options


def read_spss(path: Path, options: Options) -> pd.DataFrame:
    """Read a .sav or .zsav file; user-missing codes become missing."""
    return _read("read_sav", "SPSS", path, options)


def read_stata(path: Path, options: Options) -> pd.DataFrame:
    """Read a .dta file; the codes .a to .z become missing."""
    return _read("read_dta", "Stata", path, options)


def _read(function: str, kind: str, path: Path, options: Options) -> pd.DataFrame:
    reader = getattr(require("pyreadstat", "spss"), function)
    with reading(kind):
        frame, meta = reader(str(path), encoding=options.encoding, dates_as_pandas_datetime=True)
    for name in frame.columns:
        column = frame[name].infer_objects()
        # Neither program has a missing value for text other than the empty string.
        if column.dtype.kind == "O":
            column = column.mask(column == "").infer_objects()
        labels = meta.variable_value_labels.get(name, {})
        ordered = meta.variable_measure.get(name) == "ordinal"
        frame[name] = (
            apply_labels(name, column, labels, options, ordered=ordered) if labels else column
        )
    return frame
