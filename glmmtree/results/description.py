"""A paper's Table 1: each variable's distribution in each leaf."""

from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, suggest
from glmmtree.formula.frame import Table, as_frame
from glmmtree.formula.values import Column, Labels, Numbers, as_labels
from glmmtree.results.record import Record, Training
from glmmtree.results.regressors import columns_read, fixed_variables, levels_of

_MOMENTS = ["mean", "sd", "median", "q1", "q3"]
COLUMNS = ["variable", "level", "node", "n", "missing", *_MOMENTS, "count", "share", "unit"]


def description(
    record: Record, training: Training, variables: Any, data: Any
) -> tuple[pd.DataFrame, list[str]]:
    """See `Fit.describe`. Also returns the table's notes."""
    own = Table(training.frame, training.rows)
    brought = own if data is None else _aligned(record, training, as_frame(data))
    if variables is None:
        names = _model_columns(record)
        if data is not None:
            used = {*record.encoding.formula.names(), record.subject}
            names += [name for name in brought.names if name not in used]
    else:
        names = [variables] if isinstance(variables, str) else list(variables)
    rows, dates = [], []
    for name in dict.fromkeys(names):
        if name not in own.names and name not in brought.names:
            hint = suggest(name, own.names | brought.names)
            raise GLMMTreeError(f"There is no column {name!r}.{hint} `data` can bring others.")
        column = brought[name] if name in brought.names else own[name]
        if isinstance(column, Numbers) and column.kind == "date":
            dates.append(name)
        else:
            rows += _variable(record, training, name, column)
    notes = []
    if dates:
        notes.append(f"Dates are left out: {listing(dates)}. To describe one, make it a number.")
        if variables is not None:
            raise GLMMTreeError(notes[0])
    outcome = training.problem.outcome
    if np.any(outcome.weights * outcome.trials != 1):
        notes.append("The figures ignore weights, and a row of several trials counts once.")
    table = pd.DataFrame(rows, columns=COLUMNS)
    return table.astype(dict.fromkeys([*_MOMENTS, "count", "share"], float)), notes


def _model_columns(record: Record) -> list[str]:
    formula = record.encoding.formula
    expressions = [*formula.partition, *fixed_variables(record.encoding), formula.response]
    return columns_read(record.encoding, expressions)


def _aligned(record: Record, training: Training, frame: pd.DataFrame) -> Table:
    """The rows of `frame` that belong to those of the fit: by subject, or else by their index."""
    index, subject = training.index, record.subject or ""
    own = Table(training.frame, training.rows)
    if subject in own.names and subject in frame and frame[subject].is_unique:
        ids = as_labels(Table(frame)[subject])
        rows = as_labels(own[subject]).codes_in(ids.levels.take(ids.codes))
    elif frame.index.equals(training.frame.index):
        rows = training.rows
    elif frame.index.is_unique:
        rows = frame.index.get_indexer(index)
    else:
        rows = np.full(len(index), -1)
    advice = "Give the frame that was fitted, with more columns"
    advice += f", or one with a row for each {subject!r}." if subject in own.names else "."
    if (rows < 0).any():
        raise GLMMTreeError(f"`data` has nothing for {(rows < 0).sum()} of the rows. {advice}")
    table = Table(frame, rows)
    for name in dict.fromkeys([*_model_columns(record), subject]):
        if name in table.names and name in own.names and not _agree(table[name], own[name]):
            raise GLMMTreeError(f"`data` does not match the fitted rows in {name!r}. {advice}")
    return table


def _agree(first: Column, second: Column) -> bool:
    if isinstance(first, Numbers) and isinstance(second, Numbers):
        return np.allclose(first.floats, second.floats, rtol=1e-9, atol=0, equal_nan=True)
    labels = as_labels(second)
    return np.array_equal(as_labels(first).codes_in(labels.levels), labels.codes)


def _is_categorical(record: Record, training: Training, name: str, column: Column) -> bool:
    """A column of numbers is so only if the model takes it so."""
    encoding = record.encoding
    if isinstance(column, Labels) or column.kind == "boolean":
        return True
    if name not in _model_columns(record):
        return False
    values = column.floats[~column.missing()]
    is_coded = any(
        variable.levels is not None
        and columns_read(encoding, [term]) == [name]
        and len(variable.levels) == len(np.unique(values))
        for variable, term in zip(encoding.variables, encoding.formula.partition, strict=True)
    )
    is_outcome = encoding.formula.response.label == name and (
        record.family.has_categories or set(values) == {0, 1}
    )
    return is_coded or is_outcome or levels_of(record, training, name) is not None


def _variable(
    record: Record, training: Training, name: str, column: Column
) -> list[dict[str, Any]]:
    levels = None
    if _is_categorical(record, training, name, column):
        labels = as_labels(column)
        levels, values = labels.levels.tolist(), np.where(labels.missing(), np.nan, labels.codes)
    else:
        assert isinstance(column, Numbers)
        values = column.floats
    units: Ints = np.arange(len(values))
    unit = "row"
    subjects = training.problem.subjects
    if subjects is not None and record.subject is not None:
        by_subject = pd.Series(values).groupby(subjects)
        if (by_subject.nunique() <= 1).all():
            # A baseline value that stands in only one of a subject's rows is that subject's.
            values = by_subject.transform("first").to_numpy()
            units, unit = subjects, record.subject
    places = {"all": np.ones(len(values), bool)}
    if record.is_tree:
        places |= {node: training.leaf == j for j, node in enumerate(record.leaf_ids.tolist())}
    samples = {node: _once(values[inside], units[inside]) for node, inside in places.items()}
    about = {"variable": name, "unit": unit}
    if not levels:
        return [about | {"node": node} | _figures(sample) for node, sample in samples.items()]
    return [
        about | {"level": level, "node": node} | _figures(sample, code)
        for code, level in enumerate(levels)
        for node, sample in samples.items()
    ]


def _once(values: Floats, units: Ints) -> Floats:
    return values[np.unique(units, return_index=True)[1]]


def _figures(sample: Floats, code: int | None = None) -> dict[str, Any]:
    """Of numbers, or of the level with some code."""
    known = pd.Series(sample).dropna()
    found: dict[str, Any] = {"n": len(known), "missing": len(sample) - len(known)}
    if code is not None:
        return found | {"count": (known == code).sum(), "share": (known == code).mean()}
    figures = [known.mean(), known.std(), *known.quantile([0.5, 0.25, 0.75])]
    return found | dict(zip(_MOMENTS, figures, strict=True))
