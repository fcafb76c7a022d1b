"""A data frame of results that can be written as the summary is."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_dict_like

from glmmtree.formula.values import level_key
from glmmtree.report.numbers import degrees, number, p_value
from glmmtree.report.render import Report, TextTable

_HEADINGS = {
    **{name: name.capitalize() for name in ("node", "other", "coefficient", "contrast", "term")},
    **{name: name.capitalize() for name in ("measure", "estimate", "statistic", "method")},
    **{name: name.capitalize() for name in ("model", "formula", "parameters", "rule")},
    **{name: name.upper() for name in ("se", "aic", "bic")},
    **{"p_value": "p", "loglik": "Log-likelihood", "grp": "Group", "vcov": "(Co)variance"},
    **{"var1": "Effect", "var2": "With", "sdcor": "SD or correlation"},
}
_FORMATS = {
    **dict.fromkeys(("estimate", "se", "statistic", "lower", "upper", "vcov", "sdcor"), number),
    **dict.fromkeys(("loglik", "aic", "bic"), "{:.2f}".format),
    **{"df": degrees, "p_value": p_value},
}
_MOST_DECIMALS = 5  # that any of those formats prints


class ResultTable(pd.DataFrame):  # type: ignore[misc]
    """An ordinary data frame that can also be written for a paper, whole or after any selection.

    Examples
    --------
    >>> table = fit.tidy()
    >>> latex = table.query("coefficient == 'time'").as_latex()
    """

    @property
    def _constructor(self) -> type["ResultTable"]:
        return ResultTable

    def _constructor_from_mgr(self, mgr: Any, axes: Any) -> Any:
        # Without this, pandas 2.2.0 warns at every selection from a subclass.
        return self._from_mgr(mgr, axes=axes)

    def _repr_html_(self) -> str | None:
        # A notebook's reader must see the cautions too, such as that intervals ignore the search.
        table: str | None = super()._repr_html_()
        return table and table + Report("", [], [], list(self.attrs.get("notes", ()))).html()

    def round(self, decimals: Any = 0, *args: Any, **kwargs: Any) -> "ResultTable":
        """As for any data frame. `as_html` and `as_latex` then print no more decimals."""
        table: ResultTable = super().round(decimals, *args, **kwargs)
        given = dict(decimals) if is_dict_like(decimals) else dict.fromkeys(self, decimals)
        table.attrs = self.attrs | {"decimals": self.attrs.get("decimals", {}) | given}
        return table

    def as_html(self) -> str:
        """The rounded table and its notes, as HTML."""
        return self._report().html()

    def as_latex(self) -> str:
        """The same as LaTeX, which needs no packages."""
        return self._report().latex()

    def _report(self) -> Report:
        shown = self.reset_index() if any(self.index.names) else self
        share = f"{100 * self.attrs['level']:g}% " if "level" in self.attrs else ""
        headings = _HEADINGS | {end: share + end for end in ("lower", "upper")}
        rounded = self.attrs.get("decimals", {})
        columns = []
        for name, column in shown.items():
            decimals = _decimals(name, column, rounded.get(name))
            columns.append([_cell(name, value, decimals) for value in column])
        table = TextTable(
            self.attrs.get("title", ""),
            [headings.get(name, str(name)) for name in shown],
            [list(row) for row in zip(*columns, strict=True)],
            "".join("r" if dtype.kind in "iuf" else "l" for dtype in shown.dtypes),
        )
        return Report("", [], [table], list(self.attrs.get("notes", ())))


def titled(frame: pd.DataFrame, title: str, notes: list[str], level: float | None) -> ResultTable:
    """A frame with what `ResultTable` prints around it."""
    table = ResultTable(frame)
    table.attrs = {"title": title, "notes": tuple(notes)} | ({"level": level} if level else {})
    return table


def _decimals(name: Any, column: pd.Series, rounded: int | None) -> int | None:
    """The decimals to which a column has been rounded, by `ResultTable.round` or on its own."""
    if name not in _FORMATS or name == "df" or column.dtype.kind != "f":
        return None
    values = column.dropna().to_numpy()
    values = values[np.isfinite(values)]
    tried = [] if rounded is None else [max(rounded, 0)]
    if (values % 1).any() or (name != "p_value" and values.any()):  # a p may be 0 or 1 as it is
        tried += range(_MOST_DECIMALS + 1)
    return next((d for d in tried if (values.round(d) == values).all()), None)


def _cell(name: Any, value: Any, decimals: int | None) -> str:
    if pd.isna(value) is True:
        return ""
    if not isinstance(value, float | np.floating):
        return level_key(value)
    text = _FORMATS.get(name, "{:g}".format)(float(value))
    if decimals is None or "e" in text or decimals >= len(text.partition(".")[2]):
        return text
    if name == "p_value" and value == 0:
        return f"< {10.0**-decimals:.{decimals}f}"
    return f"{value + 0.0:.{decimals}f}"  # adding 0 drops the sign of a -0
