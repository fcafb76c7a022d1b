"""A data frame of results that can be written for a paper."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_dict_like

from glmmtree.errors import GLMMTreeError
from glmmtree.files.paths import replacing, suffix_of
from glmmtree.report.description_cells import description_cells, is_description
from glmmtree.report.document import Document, write_html, write_latex
from glmmtree.report.names import Names, check_labels
from glmmtree.report.office import word, write_word, write_workbook
from glmmtree.report.render import Report
from glmmtree.report.result_cells import Wording, flat, result_cells

SUFFIXES = (".docx", ".xlsx", ".tex", ".html", ".md", ".csv")
_MOST_DIGITS = 15
# pandas would cut rules and advice short, and in a terminal leave out the middle columns.
_UNCUT = (
    *("display.max_colwidth", None),
    *("display.max_columns", None),
    *("display.expand_frame_repr", False),
)
Labels = Mapping[Any, str] | None


class ResultTable(pd.DataFrame):  # type: ignore[misc]
    """An ordinary data frame that can also be written for a paper, whole or after any selection.

    Its title and cautions stay when it is merged, or when its columns are renamed.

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

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> "ResultTable":
        super().__finalize__(other, method, **kwargs)
        if method in ("merge", "concat"):
            # pandas drops `attrs` unless all are equal. Its versions name the tables differently.
            tables = getattr(other, "input_objs", None) or getattr(other, "objs", None)
            self.attrs = _combined([table.attrs for table in tables or (other.left, other.right)])
        return self

    def __repr__(self) -> str:
        with pd.option_context(*_UNCUT):
            return str(super().__repr__())

    def _repr_html_(self) -> str | None:
        with pd.option_context(*_UNCUT):
            table: str | None = super()._repr_html_()
        # A notebook's reader must see the cautions too, such as that intervals ignore the search.
        return table and table + Report("", [], [], list(self.attrs.get("notes", ()))).html()

    def rename(self, *args: Any, **kwargs: Any) -> Any:
        """As for any data frame. A renamed column is written as before, under its new name."""
        before, earlier = list(self.columns), self.attrs.get("renamed", {})
        result = super().rename(*args, **kwargs)
        table = self if result is None else result
        pairs = zip(table.columns, before, strict=True)
        renamed = {new: earlier.get(old, old) for new, old in pairs if new != old or old in earlier}
        if renamed:
            table.attrs = table.attrs | {"renamed": renamed}
        return result

    def round(self, decimals: Any = 0, *args: Any, **kwargs: Any) -> "ResultTable":
        """As for any data frame. The written table then has no more decimals."""
        table: ResultTable = super().round(decimals, *args, **kwargs)
        given = dict(decimals) if is_dict_like(decimals) else dict.fromkeys(self, decimals)
        table.attrs = self.attrs | {"decimals": self.attrs.get("decimals", {}) | given}
        return table

    def as_html(
        self, digits: int | None = None, labels: Labels = None, caption: str | None = None
    ) -> str:
        """The rounded table and its notes, as HTML. The arguments are those of `write`."""
        return written(self, digits, labels, caption).html()

    def as_latex(
        self, digits: int | None = None, labels: Labels = None, caption: str | None = None
    ) -> str:
        """The same as LaTeX, which needs no packages."""
        return written(self, digits, labels, caption).latex()

    def as_markdown(
        self, digits: int | None = None, labels: Labels = None, caption: str | None = None
    ) -> str:
        """The same as Markdown."""
        return written(self, digits, labels, caption).markdown()

    def write(
        self,
        path: str | os.PathLike[str],
        digits: int | None = None,
        labels: Labels = None,
        caption: str | None = None,
    ) -> None:
        """Write the table with its title and cautions. A failure leaves an earlier file whole.

        An estimate and its interval share a cell, and subgroups are named by their rules.

        Parameters
        ----------
        path
            Ends in .docx, .xlsx, .tex, .html, .md or .csv. The last is for other programs: it has
            the frame's own columns, and the title and cautions in a column `note`.
        digits
            The decimals of estimates, and the most for cuts. P-values keep three.
        labels
            Text for columns and levels, as for `Fit.plot`.
        caption
            A title in place of the table's own.

        Examples
        --------
        >>> fit.effects("time").write("slopes.html", digits=2, labels={"u1": "Group"})
        """
        suffix = suffix_of(path, SUFFIXES)
        report = written(self, digits, labels, caption)
        with replacing(path) as draft:
            if suffix == ".csv":
                _write_csv(self, wording_of(self, digits, labels), report, draft)
            elif suffix == ".xlsx":
                write_workbook(report, draft)
            elif suffix in (".docx", ".html"):
                document_writer(path)(Document("", [report]), draft)
            else:
                draft.write_text(report.latex() if suffix == ".tex" else report.markdown(), "utf-8")


def document_writer(path: object) -> Callable[[Document, Path], None]:
    """For a file's ending. A missing library is reported now, before any work is done."""
    writers = {".docx": write_word, ".html": write_html, ".tex": write_latex}
    suffix = suffix_of(path, list(writers))
    if suffix == ".docx":
        word()
    return writers[suffix]


def titled(
    frame: pd.DataFrame,
    title: str,
    notes: Sequence[str] = (),
    level: float | None = None,
    **known: Any,
) -> ResultTable:
    """A frame with what is written around it, and what else `result_cells.Wording` should know."""
    table = ResultTable(frame)
    table.attrs = {"title": title, "notes": tuple(notes), **known}
    if level:
        table.attrs["level"] = level
    return table


def written(
    table: pd.DataFrame, digits: int | None, labels: Labels, caption: str | None = None
) -> Report:
    """A table's cells and notes."""
    wording = wording_of(table, digits, labels)
    if not isinstance(caption, str | None):
        raise GLMMTreeError(f"caption={caption!r} is not possible. Give text.")
    title = table.attrs.get("title", "") if caption is None else caption
    if caption is None and (effect := table.attrs.get("effect")):
        title = title.replace(f"Effect of {effect}", f"Effect of {wording.names(effect)}", 1)
    notes = list(table.attrs.get("notes", ()))
    if is_description(table):
        cells, own = description_cells(table, wording, title)
        return Report("", [], [cells], own + notes)
    return Report("", [], [result_cells(table, wording, title)], notes)


def wording_of(table: pd.DataFrame, digits: Any, labels: Labels) -> Wording:
    """The user's options for a table, checked."""
    is_count = isinstance(digits, Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_count and 0 <= digits <= _MOST_DIGITS):
        raise GLMMTreeError(f"digits={digits!r} is not possible. Give a whole number, such as 2.")
    check_labels(labels)
    return Wording(table.attrs, Names(labels), digits)


def _combined(every: list[dict[Any, Any]]) -> dict[Any, Any]:
    """The `attrs` of tables that were put together: all titles and notes, and what they agree on.

    So the leaves of two different trees are not named by the rules of one.
    """
    found: dict[Any, Any] = {}
    for key in {key: None for attrs in every for key in attrs}:
        values = [attrs[key] for attrs in every if key in attrs]
        if key == "title":
            found[key] = "; ".join(dict.fromkeys(values))
        elif key == "notes":
            found[key] = tuple(dict.fromkeys(note for notes in values for note in notes))
        elif key in ("renamed", "decimals"):
            found[key] = {name: entry for value in values for name, entry in value.items()}
        elif all(value is values[0] or (value == values[0]) is True for value in values):
            found[key] = values[0]
    return found


def _write_csv(table: pd.DataFrame, wording: Wording, report: Report, path: Path) -> None:
    frame = pd.DataFrame(flat(table)).reset_index(drop=True)
    if wording.digits is not None:
        frame = frame.round({n: wording.digits for n in frame if n not in ("p_value", "checked_p")})
    for name in ("variable", "coefficient"):
        if name in frame:
            frame[name] = frame[name].map(wording.names.coefficient, na_action="ignore")
    if "subgroups" in table.attrs and "node" in frame and "rule" not in frame:
        frame.insert(1, "rule", frame["node"].map(wording.subgroup))
    note = " ".join([report.tables[0].title.rstrip(".") + ".", *report.notes]).lstrip(". ")
    frame.insert(frame.shape[1], "note", pd.Series([note]), allow_duplicates=True)
    frame = frame.astype(object).map(_inert).rename(columns=lambda n: _inert(wording.names(str(n))))
    frame.to_csv(path, index=False, encoding="utf-8-sig")  # the mark tells Excel the encoding


def _inert(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets its sign for text, an apostrophe."""
    is_formula = isinstance(value, str) and re.match(r"[=+@\t\r]|-(?![\d.]+$)", value)
    return f"'{value}" if is_formula else value
