"""A data frame of results that can be written as the summary is."""

from typing import Any

import numpy as np
import pandas as pd

from glmmtree.formula.values import level_key
from glmmtree.report.numbers import degrees, number, p_value
from glmmtree.report.render import Report, Table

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
        columns = [[_cell(name, value) for value in column] for name, column in shown.items()]
        table = Table(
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


def _cell(name: Any, value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if not isinstance(value, float | np.floating):
        return level_key(value)
    return _FORMATS.get(name, "{:g}".format)(float(value))
