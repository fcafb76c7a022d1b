"""The table of `Fit.describe` as a paper has it, with a column for each subgroup."""

import math
from dataclasses import replace
from typing import Any

import pandas as pd

from glmmtree.report.result_cells import Wording
from glmmtree.report.text_table import TextTable
from glmmtree.results.description import COLUMNS


def is_description(table: pd.DataFrame) -> bool:
    """Whether it is that table, or a selection of its rows."""
    return list(table) == COLUMNS and not table.duplicated(["variable", "level", "node"]).any()


def description_cells(
    table: pd.DataFrame, wording: Wording, title: str
) -> tuple[TextTable, list[str]]:
    """The cells, and a note that says what was counted."""
    names, nodes = wording.names, list(dict.fromkeys(table["node"]))
    if wording.attrs.get("subgroups") == {"1": []} and "all" in nodes:
        nodes = ["all"]  # the only leaf would repeat it
    header = ["", *("All" if node == "all" else wording.subgroup(node) for node in nodes)]
    rows, by_unit = [], {}
    for unit, part in table.groupby("unit", sort=False):
        sizes = (part["n"] + part["missing"]).groupby(part["node"], sort=False).first()
        by_unit[unit] = list(dict.fromkeys(map(names, part["variable"])))
        counts = [f"{sizes[node]:,}" if node in sizes else "" for node in nodes]
        rows.append([f"Number of {names.plural(unit)}", *counts])
    for variable, part in table.groupby("variable", sort=False):
        lines: dict[str, dict[Any, str]] = {}
        own = wording if wording.digits is not None else replace(wording, digits=_digits(part))
        for row in part.to_dict("records"):
            for heading, text in _lines(row, own):
                lines.setdefault(heading, {})[row["node"]] = text
        if part["missing"].any():
            gaps = zip(part["node"], map("{:,}".format, part["missing"]), strict=True)
            lines[f"{names(variable)}, missing"] = dict(gaps)
        rows += [[head, *(texts.get(node, "") for node in nodes)] for head, texts in lines.items()]
    notes = []
    if len(by_unit) > 1:
        unit = next(unit for unit in by_unit if unit != "row")
        notes.append(
            f"These variables count each of the {names.plural(unit)} once: "
            f"{', '.join(by_unit[unit])}. The others count rows."
        )
    return TextTable(title, header, rows, "l".ljust(len(header), "r")), notes


def _digits(variable: pd.DataFrame) -> int | None:
    """The decimals that show a variable's largest SD to three digits, whatever its unit."""
    sd = variable["sd"].max()
    return max(2 - math.floor(math.log10(sd)), 0) if 1e-6 < sd < math.inf else None


def _lines(row: dict[str, Any], wording: Wording) -> list[tuple[str, str]]:
    """One row of the frame gives one or two cells, each with the heading of its line."""
    name = wording.names(row["variable"])
    if not pd.isna(row["level"]):
        heading = f"{name}: {wording.names.level(row['variable'], row['level'])}, n (%)"
        return [(heading, f"{row['count']:,.0f} ({100 * row['share']:.1f})" if row["n"] else "")]
    mean, sd, median, q1, q3 = (
        wording.number(row[k]) for k in ("mean", "sd", "median", "q1", "q3")
    )
    spread = f"{mean} ({sd})" if row["n"] > 1 else mean
    return [
        (f"{name}, mean (SD)", spread if row["n"] else ""),
        (f"{name}, median (quartiles)", f"{median} ({q1}, {q3})" if row["n"] else ""),
    ]
