"""The training rows in a saved model: only the rows and columns that the fit used."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import holding_warnings
from glmmtree.formula.design import rebuild_design
from glmmtree.formula.frame import Table, read_column
from glmmtree.formula.values import Column, Labels, Numbers
from glmmtree.results.arguments import per_row_arguments
from glmmtree.results.assemble import make_problem
from glmmtree.results.record import Record, Training
from glmmtree.storage import schema
from glmmtree.storage.json_values import Part, fields

_TYPES = {"f": "float64", "i": "int64", "u": "uint64", "b": "bool"}


def pack(record: Record, training: Training) -> dict[str, Any]:
    """The columns, the index and the per-row arrays, as the section "data"."""
    table, formula = Table(training.frame, training.rows), record.encoding.formula
    given = per_row_arguments(record.arguments, training.arrays).values()
    used = {*formula.names(), *(v for v in given if isinstance(v, str))}
    used.update(name for variable in formula.residual_variables() for name in variable.names())
    index = training.index
    return {
        "columns": [_written(name, table[name]) for name in table.names if name in used],
        "arrays": [_written(k, table.per_row(k, v)) for k, v in training.arrays.items()],
        "index": [
            _written(name, read_column(index.get_level_values(i).to_series(), "index"))
            for i, name in enumerate(index.names)
        ],
    }


def _written(name: object, column: Column) -> dict[str, Any]:
    named = {"name": None if name is None else str(name)}
    if isinstance(column, Labels):
        return named | fields(column, schema.LABELS)
    values = {"type": _TYPES[column.values.dtype.kind], "values": column.values}
    return named | values | fields(column, schema.NUMBERS)


def unpack(record: Record, stored: Part) -> Training:
    """Rebuild the training rows."""
    columns, given, index = (
        [_series(part.sized(rows=record.nobs)) for part in stored(key, [Part])]
        for key in ("columns", "arrays", "index")
    )
    frame = pd.DataFrame({series.name: series for series in columns})
    levels = [series.infer_objects() for series in index]
    frame.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    arrays = {series.name: series.set_axis(frame.index) for series in given}
    needed = record.needed_variables if record.refitted else range(len(record.encoding.variables))
    with holding_warnings():  # they were given when it was fitted
        per_row = per_row_arguments(record.arguments, arrays)
        design = rebuild_design(record.encoding, frame, record.family, per_row, needed)
        problem = make_problem(replace(design, encoding=record.encoding), record.family)
    leaf, _ = record.tree.route(lambda j: design.partition[j], problem.n)
    return Training(frame, design.rows, problem, leaf, arrays)


def _series(part: Part) -> pd.Series:
    name = part("name", str, default=None)
    if "codes" in part.values:
        held = Labels(**part.take(schema.LABELS))
        series = pd.Series(pd.Categorical.from_codes(held.codes, held.levels, held.ordered))
        return (series.astype(held.levels.dtype) if held.from_text else series).rename(name)
    column = Numbers(part("values", part("type", str), ("rows",)), **part.take(schema.NUMBERS))
    if column.kind == "number":
        return pd.Series(column.values, name=name)
    missing = column.missing()
    series = pd.Series(column.shown(np.where(missing, 0, column.values)), name=name)
    return series.mask(missing) if missing.any() else series
