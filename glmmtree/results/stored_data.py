"""The training rows in a saved model: only the rows and columns that the fit used."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.errors import GLMMTreeWarning
from glmmtree.formula.design import rebuild_design
from glmmtree.formula.frame import Table, read_column
from glmmtree.formula.values import Column, Labels
from glmmtree.results.arguments import per_row_arguments
from glmmtree.results.assemble import make_problem
from glmmtree.results.record import Record, Training


def pack(record: Record, training: Training) -> dict[str, Any]:
    """The columns, the index and the per-row arrays, as values that the codec takes."""
    table, formula = Table(training.frame, training.rows), record.encoding.formula
    given = per_row_arguments(record.arguments, training.arrays).values()
    used = {*formula.whole.names(), *formula.dot, *(v for v in given if isinstance(v, str))}
    index = training.index
    levels = [
        read_column(index.get_level_values(i).to_series(), "index") for i in range(index.nlevels)
    ]
    return {
        "columns": {name: table[name] for name in table.names if name in used},
        "arrays": {name: table.per_row(name, value) for name, value in training.arrays.items()},
        "index": levels,
        "index_names": [None if name is None else str(name) for name in index.names],
    }


def unpack(record: Record, stored: dict[str, Any]) -> Training:
    """Rebuild the training rows."""
    frame = pd.DataFrame({name: _series(column) for name, column in stored["columns"].items()})
    levels = [_series(column).infer_objects() for column in stored["index"]]
    frame.index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    frame.index.names = stored["index_names"]
    arrays = {
        name: _series(column).set_axis(frame.index) for name, column in stored["arrays"].items()
    }
    needed = {split.variable for split in record.tree.splits.values()}
    if not record.refitted:
        needed = set(range(len(record.encoding.variables)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GLMMTreeWarning)  # they were given when it was fitted
        per_row = per_row_arguments(record.arguments, arrays)
        design = rebuild_design(record.encoding, frame, record.family.name, per_row, needed)
        problem = make_problem(replace(design, encoding=record.encoding), record.family)
    leaf, _ = record.tree.route(design.partition.__getitem__, problem.n)
    return Training(frame, design.rows, problem, leaf, arrays)


def _series(column: Column) -> pd.Series:
    if isinstance(column, Labels):
        series = pd.Series(pd.Categorical.from_codes(column.codes, column.levels, column.ordered))
        return series.astype(column.levels.dtype) if column.from_text else series
    if column.kind == "number":
        return pd.Series(column.values)
    missing = column.missing()
    series = pd.Series(column.shown(np.where(missing, 0, column.values)))
    return series.mask(missing) if missing.any() else series
