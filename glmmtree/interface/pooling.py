"""One table from the tables of several completed data sets."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.inference.distributions import holm, t_quantile, t_tail
from glmmtree.inference.rubin import combine
from glmmtree.report.table import ResultTable, titled
from glmmtree.results.sampling import check_level

_NEEDED = ("estimate", "se", "df")
_NUMBERS = (*_NEEDED, "statistic", "p_value", "lower", "upper")
_USUAL_LEVEL = 0.95
_SAME_SPLITS = "Grow one tree, and give each completed data set to its refit()."
_SEARCHED_APART = (
    "The trees were searched separately, so a node's number need not mean the same subgroup in "
    f"each table, and the pooled rows may mix subgroups. {_SAME_SPLITS}"
)


def pool(tables: Iterable[pd.DataFrame], level: float | None = None) -> ResultTable:
    """Combine the tables from multiply imputed data sets by Rubin's rules, as R's mice does.

    Rows are matched by their labels. Ratios from ``exponentiate=True`` are pooled as logs, and
    everything else on the scale of its table. Nothing is imputed here.

    Parameters
    ----------
    tables
        Two or more tables from `tidy`, `means` or `effects`, one for each completed data set. For
        a tree, they should come from `refit`, so that a node is the same subgroup in each.
    level
        The coverage of the intervals; by default that of the first table.

    Returns
    -------
    ResultTable
        The same rows and columns, with Barnard and Rubin's (1999) `df`, and with `fmi`, the
        fraction of missing information.

    Examples
    --------
    >>> from glmmtree import pool, simulate_growth
    >>> completed = [simulate_growth(random_state=seed) for seed in range(3)]  # stand-ins
    >>> pool([fit.refit(each).tidy() for each in completed]).columns[-1]
    'fmi'
    """
    given = _checked(tables)
    first = given[0]
    level = first.attrs.get("level", _USUAL_LEVEL) if level is None else level
    check_level(level)
    matched = _matched(given)

    def stacked(column: str) -> Floats:
        return np.array([table[column].to_numpy(float) for table in matched])

    estimates, errors, is_ratio = stacked("estimate"), stacked("se"), "measure" in first
    with np.errstate(all="ignore"):
        if is_ratio:
            estimates, errors = np.log(estimates), errors / estimates
        estimate, se, df, fmi = combine(estimates, errors, stacked("df").mean(axis=0))
        margin, statistic = se * t_quantile(df, level), estimate / se
        lower, upper, p_value = estimate - margin, estimate + margin, t_tail(df, statistic)
        if is_ratio:
            estimate, lower, upper = np.exp([estimate, lower, upper])
            se = se * estimate
    if "lower" in first:  # a test that a table withholds is no more valid for being pooled
        withheld = np.isnan(stacked("lower")).any(axis=0)
        lower[withheld] = upper[withheld] = p_value[withheld] = np.nan
    if "other" in first:
        p_value = holm(p_value)
    if unknown := int(np.isnan(lower).sum()):
        warn(f"{unknown} pooled rows have no interval, because they have none in some table.")
    numbers = dict(zip(_NUMBERS, (estimate, se, df, statistic, p_value, lower, upper), strict=True))
    table = pd.DataFrame(first).assign(**{k: v for k, v in numbers.items() if k in first}, fmi=fmi)
    title = f"{first.attrs.get('title', 'Estimates')}, pooled over {len(given)} data sets"
    result = titled(table, title, _notes(given), level)
    result.attrs = first.attrs | result.attrs
    return result


def _checked(tables: Iterable[pd.DataFrame]) -> list[pd.DataFrame]:
    is_list = isinstance(tables, Iterable) and not isinstance(tables, pd.DataFrame)
    given = list(tables) if is_list else []
    if len(given) < 2 or not all(isinstance(table, pd.DataFrame) for table in given):
        raise GLMMTreeError(
            "pool() takes a list of two or more tables, as in pool([fit.tidy() for fit in fits])."
        )
    titles = {table.attrs["title"] for table in given if "title" in table.attrs}
    if len(titles) > 1:
        raise GLMMTreeError(
            f"The tables hold different things: {listing(sorted(titles))}. Make each by the same "
            "call."
        )
    for number, table in enumerate(given, 1):
        if not set(_NEEDED) <= set(table) or "fmi" in table:
            raise GLMMTreeError(
                f"Table {number} is not from tidy(), means() or effects(). pool() needs their "
                f"columns {listing(_NEEDED)}, and cannot pool a table twice."
            )
        if different := set(table) ^ set(given[0]):
            raise GLMMTreeError(
                f"Tables 1 and {number} differ in the columns {listing(sorted(different, key=str))}"
                ". Make each by the same call."
            )
        if table.attrs.get("calibrated"):
            raise GLMMTreeError(
                f"Table {number} is from calibrate(), whose wider intervals Rubin's rules would "
                f"lose, since they use only the standard errors. {_SAME_SPLITS}"
            )
    return given


def _matched(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """The tables with their rows in the order of the first."""
    names = [name for name in tables[0] if name not in _NUMBERS]
    keys = [_row_keys(table, names) for table in tables]
    matched = []
    for number, (table, own) in enumerate(zip(tables, keys, strict=True), 1):
        position = {key: i for i, key in enumerate(own)}
        if len(position) < len(own):
            raise GLMMTreeError(
                f"Table {number} has several rows with the same labels, so they cannot be matched. "
                "Keep all the columns that name a row."
            )
        odd = [key for key in (*keys[0], *own) if key not in position or key not in keys[0]]
        if odd:
            row = ", ".join(f"{name}={label!r}" for name, label in odd[0])
            advice = f" {_SAME_SPLITS}" if "node" in names else ""
            raise GLMMTreeError(
                f"Tables 1 and {number} have different rows: only one of them has {row}. Use the "
                f"same model and the same `at` for each.{advice}"
            )
        matched.append(table.take([position[key] for key in keys[0]]))
    return matched


def _row_keys(table: pd.DataFrame, names: list[str]) -> list[tuple[tuple[str, object], ...]]:
    """Each row's labels with their names. A user may have moved some into the index."""
    in_index = [name for name in table.index.names if name is not None]
    labels = pd.DataFrame(table).reset_index(drop=not in_index)[[*in_index, *names]]
    return [tuple(zip(labels, row, strict=True)) for row in labels.astype(object).to_numpy()]


def _notes(tables: list[pd.DataFrame]) -> list[str]:
    """How the table was made, and the tables' own cautions."""
    notes = [
        "The estimates are pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom. "
        "fmi is the fraction of missing information."
    ]
    if len({table.attrs.get("search") for table in tables}) > 1:
        warn(_SEARCHED_APART)
        notes.append(_SEARCHED_APART)
    own = (note for table in tables for note in table.attrs.get("notes", ()))
    return notes + [n for n in dict.fromkeys(own) if not n.startswith("The degrees of freedom")]
