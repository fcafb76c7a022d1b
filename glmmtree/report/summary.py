"""The summary of a fit: what it says. `render` decides how it looks."""

import numpy as np
import pandas as pd

from glmmtree.report.leaf_tables import by_subgroup, split_table
from glmmtree.report.names import Names
from glmmtree.report.notes import interval_notes, model_notes
from glmmtree.report.numbers import degrees, number, p_value
from glmmtree.report.render import Report, Reported
from glmmtree.report.subgroups import rule_text, subgroups
from glmmtree.report.table import titled
from glmmtree.report.text_table import TextTable
from glmmtree.results import tables
from glmmtree.results.arguments import ARRAY
from glmmtree.results.cautions import cautions
from glmmtree.results.record import Record
from glmmtree.results.rules import edge_text, leaf_rules
from glmmtree.results.sampling import check_level, sampling_of

_ASCII = str.maketrans({"≤": "<=", "−": "-"})  # not every console has those signs


class Summary(Reported):
    """A fit's summary. Print it, display it in a notebook, or take its tables.

    Attributes
    ----------
    splits : DataFrame
        As `Fit.splits`.
    leaves : DataFrame
        A row per leaf: its `rule`, `rows` and `subjects`, and for each coefficient the estimate,
        ``se(name)``, ``lower(name)`` and ``upper(name)``. Leaves with variances of their own
        have an `icc` too.
    coefficients : DataFrame
        A row per leaf and coefficient: `estimate`, `se`, `lower`, `upper`, `df`, `p_value`.
    global_effects : DataFrame
        The same for the global fixed effects.
    family_parameters : DataFrame
        Ordinal thresholds after the first, or the probability of an extra zero, with intervals.
    variances : DataFrame
        As `Fit.varcorr`.
    icc : Series
        Each grouping factor's intraclass correlation.
    statistics : Series
        `loglik`, `df`, `aic`, `bic` and `nobs`.

    Examples
    --------
    >>> from glmmtree import lmertree, load_dataset
    >>> data = load_dataset("growth_curve")
    >>> summary = lmertree("y ~ time | id | u1", data, method="marginal").summary()
    >>> summary.leaves["rule"].tolist()
    ["u1 == 'a'", "u1 == 'b'"]
    """

    def __init__(self, record: Record, level: float = 0.95) -> None:
        self._record, self._level = record, level
        check_level(level)
        tests = sampling_of(record).coefficients()
        lower, upper = tests.bounds(level)
        columns = {"estimate": tests.estimate, "se": tables.standard_errors(record)}
        columns |= {"lower": lower, "upper": upper, "df": tests.df, "p_value": tests.p_value}
        fixed = pd.DataFrame(columns, tables.fixed_index(record))
        notes = interval_notes(record)
        local = fixed.iloc[: record.n_local]
        self.coefficients = by_subgroup(record, local, "Fixed effects", notes, level)
        shared = pd.Index(record.encoding.shared_names, name="coefficient")
        common = fixed.iloc[record.n_local :].set_axis(shared)
        self.global_effects = titled(common, "Global fixed effects", notes, level)
        own = tables.own_parameters(record, level)
        self.family_parameters = titled(own, "Parameters of the family", (), level)
        self.splits = split_table(record)
        self.leaves = by_subgroup(record, _leaves(record, local), "Leaves", notes, level)
        self.variances = by_subgroup(record, record.variances.table(), "Variance components")
        groups = [group.name for group in record.encoding.groups][: len(record.icc)]
        self.icc = pd.Series(record.icc, groups, float, "icc")
        criteria = {"aic": record.aic, "bic": record.bic}
        self.statistics = pd.Series(
            {"loglik": record.estimates.loglik, "df": record.df, **criteria, "nobs": record.nobs}
        )

    def _report(self) -> Report:
        record = self._record
        main = "Leaf coefficients" if record.is_tree else "Fixed effects"
        parts = [
            _split_table(record),
            _leaf_table(record),
            self._estimates(main, self.coefficients),
            self._estimates("Global fixed effects", self.global_effects),
            self._estimates("Parameters of the family", self.family_parameters),
            variance_table(record),
        ]
        title = record.kind.titles[record.function] + (", pruned" if record.pruned else "")
        if record.refitted:
            title += ", refitted on new data" if record.is_confirmed else ", refitted"
        return Report(
            title, _facts(record), [part for part in parts if part.rows], all_notes(record)
        )

    def _estimates(self, title: str, frame: pd.DataFrame) -> TextTable:
        labels = frame.index.to_frame().astype(str).to_numpy().tolist()
        share = f"{100 * self._level:g}%"
        header = ["Coefficient", "Estimate", "SE", f"{share} lower", f"{share} upper"]
        cells = frame.iloc[:, :4].map(number)
        if "df" in frame and np.isfinite(frame["df"]).any():
            header, cells["df"] = [*header, "df"], frame["df"].map(degrees)
        if "p_value" in frame:
            header, cells["p"] = [*header, "p"], frame["p_value"].map(p_value)
        rows = [label + row for label, row in zip(labels, cells.to_numpy().tolist(), strict=True)]
        table = TextTable(title, header, rows, "l".ljust(len(header), "r"))
        return _by_node(table) if frame.index.nlevels > 1 else table


def variance_table(record: Record) -> TextTable:
    """The variance components, formatted."""
    variances = record.variances.table()
    rows, by_leaf = [], "node" in variances
    for row in variances.to_dict("records"):
        term = ", ".join(name for name in (row["var1"], row["var2"]) if isinstance(name, str))
        if row["grp"] == "Residual" and (column := record.encoding.formula.stratum):
            term = f"{column.label} = {term}"
        node = [str(row["node"])] if by_leaf else []
        rows.append([*node, row["grp"], term, number(row["vcov"]), number(row["sdcor"])])
    header = ["Group", "Effect", "(Co)variance", "SD or correlation"]
    table = TextTable("Variance components", header, rows, "llrr")
    return _by_node(table) if by_leaf else table


def _by_node(table: TextTable) -> TextTable:
    """For rows that begin with a node's number: head that column, and show each number once."""
    rows, previous = [], None
    for node, *cells in table.rows:
        rows.append(["" if node == previous else node, *cells])
        previous = node
    return TextTable(table.title, ["Node", *table.header], rows, "r" + table.align)


def _leaves(record: Record, coefficients: pd.DataFrame) -> pd.DataFrame:
    subjects = np.nan if record.leaf_subjects is None else record.leaf_subjects
    columns = {"rule": leaf_rules(record), "rows": record.leaf_rows, "subjects": subjects}
    if record.leaf_icc is not None:
        columns["icc"] = record.leaf_icc
    names = record.encoding.local_names
    for j, name in enumerate(names):
        estimate, *rest = coefficients.to_numpy()[j :: len(names), :4].T
        columns[f"estimate({name})" if name in columns else name] = estimate
        columns |= dict(zip((f"se({name})", f"lower({name})", f"upper({name})"), rest, strict=True))
    return pd.DataFrame(columns, record.leaf_ids)


def _split_table(record: Record) -> TextTable:
    has_checks = record.tree.nodes[0].check is not None
    has_levels = has_checks or record.kind.tests_by_level
    header, align, rows = ["Node", "Variable", "Statistic", "p"], "rlrr", []
    if has_checks:
        header, align = [*header, "Checked p"], align + "r"
    if has_levels:
        header, align = [*header, "Level"], align + "l"
    for i, split in record.tree.splits.items():
        j, tests = split.variable, record.tree.nodes[i].tests
        assert tests is not None
        variable = record.encoding.variables[j]
        checked_p, level = tables.checked(record, i)
        edge = edge_text(variable, split, 0) if split.n_children == 2 else "a child for each level"
        row = [str(i + 1), variable.name, number(tests.statistic[j]), p_value(tests.p_value[j])]
        if has_checks:
            verdict = "not run" if np.isnan(checked_p) else p_value(checked_p)
            row.append(f"unsupported: {verdict}" if i in record.unsupported else verdict)
        if has_levels:
            row.append(str(level))
        rows.append([*row, edge])
    title = "Splits (from the original data)" if record.refitted else "Splits"
    if record.same_rows:
        title = "Splits (from the original model)"
    return TextTable(title, [*header, "Left child"], rows, align + "l")


def _leaf_table(record: Record) -> TextTable:
    columns = {"Node": record.leaf_ids, "Rows": record.leaf_rows}
    if record.leaf_subjects is not None:
        columns[f"Groups ({record.subject})"] = record.leaf_subjects
    if record.leaf_icc is not None:
        columns["ICC"] = [f"{icc:.3f}" for icc in record.leaf_icc]
    columns["Rule"] = [
        rule_text(conditions, Names()).translate(_ASCII)
        for conditions in subgroups(record).values()
    ]
    rows = [list(map(str, row)) for row in zip(*columns.values(), strict=True) if record.is_tree]
    return TextTable("Leaves", list(columns), rows, "r" * (len(columns) - 1) + "l")


def data_facts(record: Record) -> list[tuple[str, str]]:
    """The formula, the family, and the numbers of rows and groups."""
    encoding, estimates = record.encoding, record.estimates
    family = record.family.describe(encoding.response_labels)
    if record.family.dispersion == "shape":
        name, value = record.family.reported(estimates.dispersion)
        if estimates.leaf_dispersion is None:
            family += f"; {name} = {number(value)}"
        else:
            values = (number(record.family.reported(phi)[1]) for phi in estimates.leaf_dispersion)
            family += f"; {name} by leaf = {', '.join(values)}"
    rows = f"{record.nobs:,}" + (f" ({record.n_dropped:,} dropped)" if record.n_dropped else "")
    own = record.family.own_facts(encoding.response_labels, list(map(number, record.family.own)))
    facts = [("Formula", encoding.formula.whole.text), ("Family", family), *own, ("Rows", rows)]
    if encoding.groups:
        facts.append(("Groups", ", ".join(f"{g.name}: {len(g.levels):,}" for g in encoding.groups)))
    return facts


def _facts(record: Record) -> list[tuple[str, str]]:
    encoding, estimates, facts = record.encoding, record.estimates, data_facts(record)
    if residuals := _residuals(record):
        facts.append(("Residuals", residuals))
    facts += [("Method", _method(record)), ("Convergence", _convergence(record))]
    loglik = f"log-likelihood {estimates.loglik:.2f} (df = {record.df})"
    facts.append(("Fit", f"{loglik}, AIC {record.aic:.2f}, BIC {record.bic:.2f}"))
    if record.icc:
        pairs = zip(encoding.groups, record.icc, strict=True)
        scale = "" if record.family.is_linear else " (on the link scale)"
        scale += "" if record.leaf_icc is None else " (the leaves' mean, weighted by rows)"
        facts.append(("ICC", ", ".join(f"{g.name}: {icc:.3f}" for g, icc in pairs) + scale))
    return facts


def _residuals(record: Record) -> str:
    formula, parts = record.encoding.formula, []
    if formula.serial:
        parts.append(f"{formula.serial.whole.text}, autocorrelation {_autocorrelation(record)}")
    if formula.stratum:
        parts.append(f"a variance for each '{formula.stratum.label}'")
    return "; ".join(parts)


def _autocorrelation(record: Record) -> str:
    """Over the typical gap; or over one unit of time, if an older file has no more."""
    span = record.estimates.span
    rhos = np.array(record.variances.autocorrelation(over_span=bool(span)), float, ndmin=1)
    # A correlation that lies close to 1 has its digits after the nines.
    digits = 3 + int(-np.log10(max(1 - np.nanmax(np.abs(rhos), initial=0), 1e-13)))
    text = ", ".join(f"{rho:.{digits}g}" for rho in rhos)
    text = text if record.variances.are_shared else f"by leaf {text}"
    return f"{text} over {record.span_text}" if span else text


def _method(record: Record) -> str:
    settings, parts = record.settings, []
    if record.is_tree:
        if record.arguments.get("effect") is not None:
            parts.append(f"effect={record.arguments['effect']!r}")
        elif "method" in record.arguments:
            parts.append(f"method={record.arguments['method']!r}")
        if "residual" in record.arguments:
            parts.append(f"residual={settings.residual!r}")
        parts.append(f"alpha={settings.control.alpha:g}")
    for name in ("by", "cluster", "ranefstart", "weights", "offset"):
        if value := record.arguments.get(name):
            parts.append(f"{name}={'array' if value == ARRAY else repr(value)}")
    criterion = "REML" if settings.reml else "maximum likelihood"
    if record.is_approximate:
        criterion += f" (nAGQ={settings.n_points})" if settings.n_points != 1 else " (Laplace)"
    return ", ".join([criterion, *parts])


def _convergence(record: Record) -> str:
    text = "converged" if record.converged else "did NOT converge"
    if record.kind.iterates and record.is_tree and not record.refitted:
        noun = "iteration" if record.iterations == 1 else "iterations"
        text += f" in {record.iterations} {noun}"
    return text + ("; singular fit" if record.estimates.singular else "")


def all_notes(record: Record) -> list[str]:
    """The cautions, and then all else that a reader of the summary must know."""
    notes = cautions(record) + model_notes(record) + record.kind.notes(record)
    if record.encoding.formula.serial:
        notes.append("Predictions carry a subject's residuals forward only if given its `history`.")
    if record.settings.reml:
        what = "trees" if record.is_tree else "models with other fixed effects"
        notes.append(f"An AIC or BIC from REML cannot compare {what}. For that, use REML=False.")
    return notes + interval_notes(record)
