"""The draft as a whole: its sections, and the numbers of its tables and figures."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import pandas as pd
from matplotlib.figure import Figure

from glmmtree.errors import GLMMTreeError, holding_warnings, warn
from glmmtree.files.paths import replacing
from glmmtree.paper import findings, methods
from glmmtree.paper.phrases import series
from glmmtree.paper.references import cited_in
from glmmtree.report.document import WIDTH, Block, Document, Heading, Picture
from glmmtree.report.names import Names
from glmmtree.report.summary import all_notes
from glmmtree.report.table import document_writer, titled, wording_of, written
from glmmtree.results.cautions import cautions
from glmmtree.results.effects import natural_comparison
from glmmtree.results.record import Record, Training
from glmmtree.results.reference_grid import averaged_over
from glmmtree.results.regressors import check_regressor, columns_read, fixed_variables
from glmmtree.results.sampling import ignores_search
from glmmtree.results.tables import own_parameters

#: Ways to draw a tree, from the fullest to the one that needs the least width.
_TREE_PLOTS: tuple[dict[str, Any], ...] = (
    {},
    {"orientation": "horizontal"},
    {"orientation": "horizontal", "type": "simple"},
    {"orientation": "horizontal", "type": "simple", "depth": 4},
)
_LEVEL = 0.95  # of every interval, as the sentences say
_TALLEST = 10.5  # inches; a taller tree would shrink too much on a page
_NEEDLESS = ["se", "df", "statistic"]  # columns that an interval makes needless


class Results(Protocol):
    """What a draft asks of a `Fit`, which lies in a later layer."""

    @property
    def describe(self) -> Callable[..., pd.DataFrame]: ...
    @property
    def diagnose(self) -> Callable[..., pd.DataFrame]: ...
    @property
    def effects(self) -> Callable[..., pd.DataFrame]: ...
    @property
    def tidy(self) -> Callable[..., pd.DataFrame]: ...
    @property
    def varcorr(self) -> Callable[..., pd.DataFrame]: ...
    @property
    def plot(self) -> Callable[..., Figure]: ...


@dataclass
class Draft:
    """A document while it is put together. See `Fit.report` for the options."""

    fit: Results
    record: Record
    training: Training
    labels: Mapping[Any, str] | None
    effect: str | None
    at: Mapping[str, Any] | None
    digits: int | None
    _blocks: list[Block] = field(default_factory=list)
    _waiting: list[Block] = field(default_factory=list)
    _advice: list[str] = field(default_factory=list)
    _counts: dict[str, int] = field(default_factory=dict)

    def write(self, path: Any) -> None:
        """Make the document, and write it in the format that the path's ending names."""
        writer = document_writer(path)
        wording_of(pd.DataFrame(), self.digits, self.labels)  # refuses bad ones before the work
        with holding_warnings() as met:
            self._method()
            self._results()
            self._checks()
        self._closing(met)
        title = f"{self.record.kind.titles[self.record.function]} for {self._outcome}"
        with replacing(path) as file:
            writer(Document(title, self._blocks), file)
        for message in dict.fromkeys(met):
            warn(message)

    @property
    def _names(self) -> Names:
        return Names(self.labels, self.record.encoding.formula.groupings)

    @property
    def _outcome(self) -> str:
        return self._names(self.record.encoding.formula.outcome.label)

    def _say(self, *sentences: str) -> None:
        """A paragraph, followed by the tables and figures that it is the first to name."""
        self._blocks += [" ".join(sentences), *self._waiting]
        self._waiting = []

    def _number(self, noun: str) -> str:
        self._counts[noun] = self._counts.get(noun, 0) + 1
        return f"{noun} {self._counts[noun]}"

    def _table(self, table: pd.DataFrame, caption: str, notes: list[str] | None = None) -> str:
        """Returns the table's name. `notes` replace its own, which speak to the analyst."""
        name = self._number("Table")
        report = written(table, self.digits, self.labels, f"{name}. {caption}")
        self._waiting.append(report if notes is None else replace(report, notes=notes))
        return name

    def _figure(self, figure: Figure, caption: str) -> str:
        name = self._number("Figure")
        self._waiting.append(Picture(figure, f"{name}. {caption}"))
        return name

    def _plot(self, which: str, *ways: dict[str, Any]) -> Figure:
        """In the first of the `ways` that fits a page; or else in the last, to be shrunk."""
        common: dict[str, Any] = {"labels": self.labels}
        if which in ("tree", "effects"):
            common["digits"] = self.digits
        for way in ways:
            try:
                figure = self.fit.plot(which, width=WIDTH, **common, **way)
            except GLMMTreeError:  # too wide; any other error comes again below
                continue
            if figure.get_figheight() <= _TALLEST:
                return figure
        return self.fit.plot(which, **common, **ways[-1])

    def _method(self) -> None:
        self._blocks.append(Heading("Method"))
        self._say(methods.model_paragraph(self.record, self._names))
        if self.record.is_tree:
            self._say(methods.search_paragraph(self.record, self._names))

    def _results(self) -> None:
        record = self.record
        self._blocks.append(Heading("Results"))
        self._say(methods.sample_paragraph(record, self.training, self._names))
        opening = findings.doubts(record)
        if record.is_tree:
            figure = self._figure(self._plot("tree", *_TREE_PLOTS), "The tree.")
            opening = [findings.tree_paragraph(record, self._names, figure)]
        what = "the sample and its subgroups" if record.tree.splits else "the sample"
        table = self._table(self.fit.describe(), f"Description of {what}")
        self._say(*opening, f"{table} describes {what}.")
        variable = self._variable()
        if variable is not None:
            self._effects(variable)
        self._coefficients(with_figure=variable is None)

    def _variable(self) -> str | None:
        """The one that was named, or that the tree was grown for, or the only regressor."""
        encoding = self.record.encoding
        if encoding.formula.curve and self.effect is None and not self.at:
            return None  # a curve's parameters say more than its average slope
        local = columns_read(encoding, encoding.formula.local.variables)
        if self.effect is not None:
            known = columns_read(encoding, fixed_variables(encoding))
            check_regressor(self.record, self.effect, "effect", known)
        sought = self.record.arguments.get("effect")
        free = [name for name in local if name not in (self.at or {})] or local
        candidates = [sought] if isinstance(sought, str) and sought in local else free
        if self.effect is None and len(candidates) != 1 and self.at:
            raise GLMMTreeError("`at` is for the table of an effect. Say whose, with `effect`.")
        return self.effect or (candidates[0] if len(candidates) == 1 else None)

    def _effects(self, variable: str) -> None:
        record, names = self.record, self._names
        values = natural_comparison(record, self.training, variable, self.at)
        is_ratio = record.family.ratio_name is not None
        asked = {"at": self.at, "compare": values}
        scale = {"type": "link", "exponentiate": True} if is_ratio else {}
        table = self.fit.effects(variable, **asked, **scale)
        notes = [
            *self._scale_notes(variable, values, is_ratio),
            *findings.interval_sentence(record),
        ]
        subject = f"effect of {names(variable)}"
        subject += " in each subgroup" if record.tree.splits else ""
        shown = table.drop(columns=_NEEDLESS)
        name = self._table(self._without_single_leaf(shown), f"The {subject}", notes)
        picture = self._plot("effects", {"variable": variable, **asked})
        figure = self._figure(picture, f"The {subject}, with 95% confidence intervals.")
        wording = wording_of(table, self.digits, self.labels)
        what = self._measure(table, variable, values)
        self._say(
            f"{name} and {figure} show the {subject}.",
            *findings.estimates_sentence(table, wording, what),
            *notes,
            *self._differences(variable, asked | scale),
        )

    def _without_single_leaf(self, table: pd.DataFrame) -> pd.DataFrame:
        is_needless = not self.record.tree.splits and "node" in table
        return table.drop(columns="node") if is_needless else table

    def _measure(self, table: pd.DataFrame, variable: str, values: list[Any] | None) -> str:
        """The subject of the sentence that lists the estimates."""
        names, family, outcome = self._names, self.record.family, self._outcome
        if "measure" in table:
            subject = f"The {table['measure'].iloc[0]}"
            subject += f" for a higher category of {outcome}" if family.has_categories else ""
        else:
            mean = "mean rank of" if family.has_categories else "mean of"
            subject = f"The {'difference' if values else 'change'} in the {mean} {outcome}"
        if values:
            levels = names.value(variable, values[1]), names.value(variable, values[0])
            subject += ", comparing {} with {},".format(*levels)
        else:
            subject += f" per unit of {names(variable)}"
        if self.at:
            held = table.rename(columns={f"at({name})": name for name in self.at}).iloc[0]
            where = series(names.equals(name, held[name]) for name in self.at)
            subject = f"At {where}, {subject[0].lower()}{subject[1:]}"
        return subject

    def _scale_notes(self, variable: str, values: list[Any] | None, is_ratio: bool) -> list[str]:
        record, notes = self.record, []
        is_curve = record.encoding.formula.curve is not None
        is_bent = is_curve or not (is_ratio or record.family.is_linear)
        if over := averaged_over(record, variable, self.at or {}, not values, is_bent):
            notes.append(
                f"The effect is averaged over the values of {series(map(self._names, over))}."
            )
        if record.is_approximate or is_curve:
            how = "averaged over" if is_bent else "conditional on"
            notes.append(f"The estimates are {how} the random effects.")
        return notes

    def _differences(self, variable: str, options: dict[str, Any]) -> list[str]:
        record = self.record
        if not record.tree.splits:
            return []
        if variable not in columns_read(record.encoding, record.encoding.formula.local.variables):
            return ["The model gave it the same coefficients in all subgroups."]
        if ignores_search(record):
            return ["For that reason, we did not test the subgroups against each other."]
        table = self.fit.effects(variable, between=True, **options).drop(columns=_NEEDLESS)
        relation = "divided by" if "measure" in table else "less"
        notes = [f"Each estimate is the effect in the subgroup {relation} that in the other."]
        if len(table) > 1:
            notes.append("The p-values are adjusted by Holm's method, and the intervals are not.")
        caption = f"Comparisons of the effect of {self._names(variable)} between subgroups"
        table = table.drop(columns="measure", errors="ignore")
        return [findings.differences_sentence(table, self._table(table, caption, notes))]

    def _coefficients(self, with_figure: bool) -> None:
        record, intervals = self.record, findings.interval_sentence(self.record)
        table = self.fit.tidy().drop(columns=["statistic"])
        table["coefficient"] = table["coefficient"].map(self._readable)
        if not table["df"].lt(float("inf")).any():
            table = table.drop(columns="df")
        if not record.encoding.shared_names:
            table = self._without_single_leaf(table)
        scale = "" if record.family.is_linear else f", on the {record.family.link} scale"
        name = self._table(table, f"Fixed effects{scale}", intervals)
        sentences = [f"{name} has the model's fixed effects."]
        if with_figure:
            picture = self._plot("tree.coef", {})
            figure = self._figure(picture, f"Fixed effects{scale}, with 95% confidence intervals.")
            sentences = [f"{name} and {figure} show the model's fixed effects.", *intervals]
            if record.tree.splits:
                sentences.append("These are not tests of differences between the subgroups.")
        if record.encoding.groups:
            variances = self.fit.varcorr().dropna(axis=1, how="all")
            name = self._table(variances, "Variance components", [])
            sentences.append(f"{name} has the variance components.")
        if len(own := own_parameters(record, _LEVEL)):
            name = self._table(titled(own, "", (), _LEVEL), "Parameters of the family")
            sentences.append(f"{name} has the parameters of the family.")
        sentences += findings.other_parameters(record, wording_of(table, self.digits, self.labels))
        if record.estimates.singular:
            sentences.append("The fit was singular: a variance was 0, or a correlation was ±1.")
        if cautions(record):
            sentences.append("The fit gave warnings, which are listed at the end.")
        self._say(*sentences)

    def _readable(self, coefficient: str) -> str:
        """Such as "arm: therapy" for ``arm[T.therapy]``, unless `labels` will reword it."""
        if self._names.coefficient(coefficient) != coefficient:
            return coefficient
        return re.sub(r"\[T\.(.*?)\]", r": \1", coefficient.replace(":", " × "))

    def _checks(self) -> None:
        self._blocks.append(Heading("Checks of the model"))
        table = self.fit.diagnose()
        sentences = []
        if len(table):
            name = self._table(table.drop(columns="advice"), "Checks of the model's assumptions")
            sentences.append(findings.checks_paragraph(table, name))
            self._advice = [advice for advice in table["advice"].dropna() if advice]
        figure = self._figure(self._plot("checks", {}), "Checks of the model.")
        self._say(*sentences, f"{figure} has the diagnostic plots.")

    def _closing(self, met: list[str]) -> None:
        """The references, and then all that the summary and the work on this draft warned of."""
        if works := cited_in([block for block in self._blocks if isinstance(block, str)]):
            self._blocks += [Heading("References"), *works]
        if notes := list(dict.fromkeys([*all_notes(self.record), *met, *self._advice])):
            self._blocks += [Heading("Cautions and notes for the authors"), *notes]
