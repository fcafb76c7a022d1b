"""The partitioning variables of a trend in new data, and their functions in a saved model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glmmtree.arrays import Floats
from glmmtree.errors import warn
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.evaluate import Evaluator
from glmmtree.models.trend.basis import Interpolant
from glmmtree.storage.json_values import Field, Part, fields

INTERPOLANT = {
    "knots": Field("knots", float, ("knots",)),
    "values": Field("values", float, ("functions", "knots")),
    "if_missing": Field("missing", float, ("functions",)),
    "straight": Field("n_plain", int),
}


def smooth_values(
    encoding: Encoding, evaluator: Evaluator, tables: Sequence[Interpolant], fate: str
) -> Floats:
    """All partitioning variables, (m, n). The warning about unknown values tells their `fate`."""
    values, lost = np.empty((len(tables), evaluator.table.n)), []
    for j, (variable, table) in enumerate(zip(encoding.variables, tables, strict=True)):
        values[j] = encoding.partition_values(evaluator, j)
        unknown = (values[j] == -1) & (variable.levels is not None)
        if not (variable.gaps or table.missing.any()):
            unknown |= np.isnan(values[j])
        if unknown.any():
            lost.append(f"{variable.name!r}: {unknown.sum()}")
    if lost:
        counts = ", ".join(lost)
        warn(
            f"Rows with a missing value, or a level that the model has not seen, {fate} ({counts})."
        )
    return values


def saved_interpolants(tables: Sequence[Interpolant]) -> list[dict[str, Any]]:
    """As the fields of a saved model."""
    return [fields(table, INTERPOLANT) for table in tables]


def read_interpolants(section: Part, key: str) -> tuple[Interpolant, ...]:
    """The inverse of `saved_interpolants`."""
    sized = (
        part.sized(knots=len(part("knots", list)), functions=len(part("if_missing", list)))
        for part in section(key, [Part])
    )
    return tuple(Interpolant(**part.take(INTERPOLANT)) for part in sized)
