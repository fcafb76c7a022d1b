"""The tables of a results section: coefficients, means, effects and moderation."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Bools, Ints
from glmmtree.errors import GLMMTreeError, check_choice, listing, warn
from glmmtree.formula.frame import Table, with_columns
from glmmtree.formula.terms import term_label
from glmmtree.formula.values import Numbers, as_labels, level_key
from glmmtree.inference.averages import mean_bounds
from glmmtree.inference.distributions import holm
from glmmtree.inference.wald import Targets, Wald
from glmmtree.results.record import Record, Training
from glmmtree.results.reference_grid import averaged_over, make_grid
from glmmtree.results.regressors import (
    check_regressor,
    columns_read,
    combinations,
    fixed_variables,
    levels_of,
    read_values,
    term_columns,
)
from glmmtree.results.sampling import check_level, ignores_search, sampling_of, why_no_interval
from glmmtree.results.slopes import mean_slopes, no_slope
from glmmtree.results.tables import fixed_index, name_nodes

#: The tables' own columns. A regressor of such a name is shown as "at(name)".
_RESERVED = {"node", "other", "contrast", "measure"}
_RESERVED |= {"estimate", "se", "df", "statistic", "p_value", "lower", "upper"}


def tidy(record: Record, exponentiate: bool, level: float) -> pd.DataFrame:
    """See `Fit.tidy`."""
    labels = fixed_index(record).to_frame(index=False)
    table = _table(labels, sampling_of(record).coefficients(), level)
    _warn_of_unknown(record, table, "Some coefficients")
    if exponentiate:
        _exponentiate(record, table, labels["coefficient"].isin(_level_names(record)).to_numpy())
    return table


def _level_names(record: Record) -> list[str]:
    """The coefficients that are means and not differences.

    That is the intercept, or without one the columns of a term that has one for every level.
    """
    encoding = record.encoding
    names = encoding.local_names + encoding.shared_names
    if "Intercept" in names:
        return ["Intercept"]
    for term in encoding.formula.local.terms + encoding.formula.shared.terms:
        codings = [encoding.memory.get(f"levels of {variable.text}") for variable in term]
        columns = [
            [f"{variable.label}[{level}]" for level in coding.get("levels", (False, True))]
            for variable, coding in zip(term, codings, strict=True)
            if coding
        ]
        if len(columns) == len(term):
            cells = [":".join(parts) for parts in product(*columns)]
            if set(cells) <= set(names):
                return cells
    return []


def means(
    record: Record, training: Training | None, at: Any, kind: str, level: float
) -> pd.DataFrame:
    """See `Fit.means`."""
    check_choice("type", kind, ("response", "link"))
    sampling, points = sampling_of(record), combinations(record, training, at)
    grid = make_grid(record, training, sampling, points, kind == "response")
    wald = sampling.test(grid.means())
    table = _table(_labels(record, points), wald, level).drop(columns=["statistic", "p_value"])
    if grid.response:
        bounds = mean_bounds(record.family, wald.estimate, wald.margin(level))
        table["lower"], table["upper"] = bounds
    _warn_of_unknown(record, table, "Some means")
    return table


def effects(
    record: Record,
    training: Training | None,
    variable: str,
    at: Any = None,
    *,
    compare: Any = None,
    between: bool = False,
    kind: str = "response",
    exponentiate: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """See `Fit.effects`."""
    check_choice("type", kind, ("response", "link"))
    encoding, sampling = record.encoding, sampling_of(record)
    known = columns_read(encoding, fixed_variables(encoding))
    check_regressor(record, variable, "variable", known)
    if exponentiate and kind != "link":
        raise GLMMTreeError("exponentiate=True needs type='link', whose effects are log ratios.")
    points = combinations(record, training, at)
    values = compared_values(record, training, variable, compare, points)
    uses = [v for v in fixed_variables(encoding) if variable in v.names()]
    if not values and all(f"levels of {v.text}" in encoding.memory for v in uses):
        raise no_slope(variable)
    # A placeholder spares the user a value that cannot matter.
    is_plain = all(v.kind == "name" for v in uses)
    is_free = variable not in points and is_plain and (kind == "link" or record.family.is_linear)
    held = with_columns(points, {variable: 0.0}) if values or is_free else points
    grid = make_grid(record, training, sampling, held, kind == "response", variable)
    if values:
        grids = (replace(grid, at=with_columns(held, {variable: value})) for value in values)
        first, *others = (each.means() for each in grids)
        parts = [other - first for other in others]
        names = [f"{level_key(value)} - {level_key(values[0])}" for value in values[1:]]
    else:
        parts, names = [mean_slopes(grid, training, variable)], [f"slope in {variable}"]
        if grid.response:
            warn_of_two_values(training, variable)
    # From contrast by contrast, to the contrasts of each leaf and point together.
    order = np.arange(len(parts) * len(parts[0].estimate)).reshape(len(parts), -1).T.ravel()
    targets = Targets.join(parts).take(order)
    points = points.loc[points.index.repeat(len(names))]
    labels = _labels(record, points).assign(contrast=names * (len(order) // len(names)))
    if between:
        _check_differs(record, variable, grid.response)
        first_rows, other_rows = _pairs(sampling.n_leaves, len(points))
        targets = targets.take(first_rows) - targets.take(other_rows)
        other = labels["node"].to_numpy()[other_rows]
        labels = labels.take(first_rows).reset_index(drop=True)
        labels.insert(1, "other", other)
    table = _table(labels, sampling.test(targets), level)
    _warn_of_unknown(record, table, f"The effect of {variable!r}")
    if between:
        table["p_value"] = holm(table["p_value"].to_numpy())
        _withhold_tests(record, table)
    if exponentiate:
        _exponentiate(record, table, np.zeros(len(table), bool))
    return table


def averaging_notes(
    record: Record, training: Training | None, variable: str, at: Any, compare: Any, kind: str
) -> list[str]:
    """What a reader must know where `effects` is an average of effects that differ."""
    is_slope = compare is None and levels_of(record, training, variable) is None
    over = averaged_over(record, variable, at or {}, is_slope, kind == "response")
    whose = "each leaf's" if record.is_tree else "the data's"
    notes = []
    if variable in over:
        notes.append(
            f"The slope changes with {variable!r}, so this is its average over {whose} values of "
            f"{variable!r}. For the slope at one value, use at={{{variable!r}: ...}}."
        )
    if others := [name for name in over if name != variable]:
        notes.append(f"The effect is averaged over {whose} values of {listing(others)}.")
    return notes


def compared_values(
    record: Record, training: Training | None, variable: str, compare: Any, points: pd.DataFrame
) -> list[Any] | None:
    """The values whose means are compared with the first's, or None for a slope."""
    values = levels_of(record, training, variable)
    if compare is not None:
        values = read_values(record, training, variable, compare)
        if len(set(map(level_key, values))) < max(len(values), 2):
            raise GLMMTreeError(
                "`compare` needs two or more different values, the reference first."
            )
    if values and variable in points:
        raise GLMMTreeError(
            f"The effect compares values of {variable!r}, so `at` cannot fix it. Choose those "
            "values with `compare`, the reference first."
        )
    return values


def natural_comparison(
    record: Record, training: Training | None, variable: str, at: Any
) -> list[Any] | None:
    """A category's levels, or the two values of a column such as 0/1. None stands for a slope."""
    known = columns_read(record.encoding, fixed_variables(record.encoding))
    check_regressor(record, variable, "variable", known)
    levels = levels_of(record, training, variable)
    if levels is None and training is not None and variable not in (at or {}):
        column = Table(training.frame, training.rows)[variable]
        if isinstance(column, Numbers) and column.kind == "number":
            values = np.unique(column.floats).tolist()
            return values if len(values) == 2 else None
    return levels


def warn_of_two_values(training: Training | None, variable: str) -> None:
    """Under a curved link, the slope in a 0/1 column is not the difference that it makes."""
    if training is None:
        return
    seen = as_labels(Table(training.frame, training.rows)[variable]).levels.tolist()
    if len(seen) == 2:
        warn(
            f"{variable!r} is a number with two values, and this is its slope. For the "
            f"difference between them, use compare={seen}."
        )


def _check_differs(record: Record, variable: str, response: bool) -> None:
    _check_tree(record, "between=True")
    local = columns_read(record.encoding, record.encoding.formula.local.variables)
    if variable not in local and not response:
        raise GLMMTreeError(
            f"{variable!r} is a global regressor, so the model gives it the same coefficients in "
            "every leaf. Move it to the node model to let them differ."
        )


def _pairs(n_leaves: int, each: int) -> tuple[Ints, Ints]:
    """The rows of the first and of the second leaf of every pair, with `each` rows to a leaf."""
    rows = np.arange(n_leaves * each).reshape(-1, each)
    first, second = np.triu_indices(n_leaves, 1)
    return rows[first].ravel(), rows[second].ravel()


def moderation(record: Record) -> pd.DataFrame:
    """See `Fit.moderation`."""
    _check_tree(record, "moderation()")
    sampling, vcov = sampling_of(record), record.estimates.vcov
    usable = sampling.estimable(np.eye(len(vcov))) & np.isfinite(vcov.diagonal())
    rows = []
    for variables, columns in term_columns(record.encoding).items():
        term = term_label(variables)
        positions = np.arange(record.n_local).reshape(sampling.n_leaves, -1)[:, columns]
        kept = usable[positions].all(axis=1)
        if not kept.all():
            nodes = name_nodes([record.tree.leaves[j] for j in np.flatnonzero(~kept)])
            warn(f"{term!r} cannot be estimated in {nodes}, so only the other leaves are compared.")
        test = sampling.equality(positions[kept]) if kept.sum() > 1 else (np.nan, 0, np.nan, np.nan)
        rows.append((term, *test))
    table = pd.DataFrame(rows, columns=["term", "statistic", "df1", "df", "p_value"])
    untested = (table["df1"] > 0) & table["p_value"].isna()
    if untested.any():
        warn(f"{listing(table['term'][untested])} has no p-value. {why_no_interval(record)}")
    _withhold_tests(record, table)
    return table


def _check_tree(record: Record, what: str) -> None:
    if not record.is_tree:
        raise GLMMTreeError(
            f"{what} compares a tree's leaves, and a fit of {record.function}() has none. Test an "
            "interaction with tidy() or anova()."
        )
    if not record.tree.splits:
        warn("The tree has no splits, so there are no leaves to compare.")


def _withhold_tests(record: Record, table: pd.DataFrame) -> None:
    if ignores_search(record):
        table[[name for name in ("p_value", "lower", "upper") if name in table]] = np.nan
        warn(
            "These leaves were chosen because they differ in these rows, so a test of that would "
            "be invalid: p-values and intervals are NaN. Use refit() on new data, or calibrate()."
        )


def _labels(record: Record, points: pd.DataFrame) -> pd.DataFrame:
    """A row for each leaf and point."""
    leaf, point = np.divmod(np.arange(len(record.leaf_ids) * len(points)), len(points))
    labels = points.take(point).reset_index(drop=True)
    labels.columns = [f"at({name})" if name in _RESERVED else name for name in labels]
    if record.is_tree:
        labels.insert(0, "node", record.leaf_ids.to_numpy()[leaf])
    return labels


def _table(labels: pd.DataFrame, wald: Wald, level: float) -> pd.DataFrame:
    check_level(level)
    lower, upper = wald.bounds(level)
    tests = {"df": wald.df, "statistic": wald.statistic, "p_value": wald.p_value}
    return labels.assign(estimate=wald.estimate, se=wald.se, **tests, lower=lower, upper=upper)


def _warn_of_unknown(record: Record, table: pd.DataFrame, what: str) -> None:
    """Say why some rows have no estimate, and why others have no interval."""
    unknown = table["estimate"].isna()
    if unknown.any():
        warn(
            f"{what} cannot be estimated{_where(table[unknown])}, giving NaN. The rows there lack "
            "a level, a regressor is constant or collinear, or a value is outside the formula's "
            "domain."
        )
    unsure = table[["lower", "upper"]].isna().any(axis=1) & ~unknown
    if unsure.any():
        warn(f"There is no interval or test{_where(table[unsure])}. {why_no_interval(record)}")


def _where(rows: pd.DataFrame) -> str:
    if "node" not in rows:
        return ""
    nodes = rows["node"].astype(str)
    if "other" in rows:
        nodes += " against " + rows["other"].astype(str)
    return f" in node {listing(nodes.unique(), most=10)}".replace("'", "")


def _exponentiate(record: Record, table: pd.DataFrame, is_level: Bools) -> None:
    """Turn log ratios into ratios, and name them. The tests stay those of the logs."""
    measure = record.family.ratio_name
    if measure is None:
        raise GLMMTreeError(
            f"exponentiate=True needs a logit, log or cloglog link. Under {record.family} the "
            "exponential of an effect is no ratio."
        )
    with np.errstate(over="ignore"):
        for column in ("estimate", "lower", "upper"):
            table[column] = np.exp(table[column])
    table["se"] *= table["estimate"]
    measures = np.where(is_level, measure, f"{measure} ratio")
    table.insert(table.columns.get_loc("estimate"), "measure", measures)
