"""Tables about a tree's nodes, with what is needed to name those for a reader."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from glmmtree.report.subgroups import subgroups
from glmmtree.report.table import ResultTable, titled
from glmmtree.results import tables
from glmmtree.results.record import Record
from glmmtree.results.rules import leaf_rules, shown_cut


def by_subgroup(
    record: Record,
    frame: pd.DataFrame,
    title: str,
    notes: Sequence[str] = (),
    level: float | None = None,
    **known: Any,
) -> ResultTable:
    """A table whose `node` is a leaf, which is written as its rule."""
    if record.is_tree:
        known["subgroups"] = subgroups(record)
        known["rules"] = dict(zip(leaf_rules(record), known["subgroups"], strict=True))
    return titled(frame, title, notes, level, **known)


def split_table(record: Record) -> ResultTable:
    """See `Fit.splits`. Its thresholds are exact, and are written as the short cuts."""
    cuts = {}
    for split in record.tree.splits.values():
        variable = record.encoding.variables[split.variable]
        if split.threshold is not None and variable.kind == "number":
            cuts[f"{variable.name} {float(split.threshold)!r}"] = shown_cut(variable, split)
    return titled(tables.splits(record), "Splits", cuts=cuts)
