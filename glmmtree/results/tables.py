"""A fit's estimates and tests as labelled tables."""

from itertools import pairwise
from numbers import Integral

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice, listing
from glmmtree.inference.averages import logit_bounds
from glmmtree.inference.distributions import t_quantile
from glmmtree.mixed.estimates import LeafVariances
from glmmtree.results.record import Record
from glmmtree.results.rules import split_cells
from glmmtree.results.sampling import check_level, sampling_of


def by_leaf(record: Record, values: Floats, which: str) -> pd.DataFrame | pd.Series:
    """Values for all fixed effects as a row per leaf, or the global ones as a Series."""
    check_choice("which", which, ("tree", "global"))
    encoding = record.encoding
    if not record.is_tree:
        return pd.Series(values, encoding.local_names, copy=True)
    if which == "global":
        return pd.Series(values[record.n_local :], encoding.shared_names, float, copy=True)
    table = values[: record.n_local].reshape(len(record.tree.leaves), -1)
    return pd.DataFrame(table, record.leaf_ids, list(encoding.local_names), copy=True)


def standard_errors(record: Record) -> Floats:
    """Of all fixed effects."""
    return np.sqrt(np.abs(record.estimates.vcov.diagonal()))


def fixed_index(record: Record) -> pd.Index:
    """(node, coefficient) for a tree, where a global effect's node is "global"; else the names."""
    encoding = record.encoding
    if not record.is_tree:
        return pd.Index(encoding.local_names, name="coefficient")
    pairs: list[tuple[int | str, str]] = [
        (node, name) for node in record.leaf_ids.tolist() for name in encoding.local_names
    ]
    pairs += [("global", name) for name in encoding.shared_names]
    # Levels in order of appearance count as sorted, which spares users pandas' sorting warning.
    codes, levels = zip(
        *(pd.factorize(pd.Index(part)) for part in zip(*pairs, strict=True)), strict=True
    )
    return pd.MultiIndex(levels, codes, names=["node", "coefficient"])


def intervals(record: Record, level: float) -> pd.DataFrame:
    """Wald intervals for all fixed effects."""
    check_level(level)
    lower, upper = sampling_of(record).coefficients().bounds(level)
    return pd.DataFrame({"lower": lower, "upper": upper}, fixed_index(record))


def random_effects(record: Record, cond_var: bool) -> dict[str, pd.DataFrame]:
    """The conditional modes by factor; with `cond_var`, their variances and covariances too."""
    tables = {}
    for group, effects in zip(record.encoding.groups, record.estimates.random, strict=True):
        names = group.columns
        columns = dict(zip(names, effects.modes, strict=True))
        if cond_var:
            columns |= {f"var({name})": effects.variances[a, a] for a, name in enumerate(names)}
            for a, b in zip(*np.triu_indices(len(names), 1), strict=True):
                columns[f"cov({names[a]}, {names[b]})"] = effects.variances[a, b]
        tables[group.name] = pd.DataFrame(columns, group.levels.rename(group.name), copy=True)
    return tables


VarianceRow = tuple[str, str | None, str | None, float, float]
_COMPONENTS = ["grp", "var1", "var2", "vcov", "sdcor"]


def covariance_rows(
    group: str, names: tuple[str, ...], widths: tuple[int, ...], covariance: Floats
) -> list[VarianceRow]:
    """Term by term, the variances and then the covariances, as in lme4's `VarCorr`."""
    rows: list[VarianceRow] = []
    start = 0
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(covariance.diagonal())
        for width in widths:
            term = range(start, start := start + width)
            rows += [(group, names[a], None, covariance[a, a], sd[a]) for a in term]
            rows += [
                (group, names[a], names[b], covariance[a, b], covariance[a, b] / (sd[a] * sd[b]))
                for a in term
                for b in range(a + 1, term.stop)
            ]
    return rows


def variance_components(record: Record) -> pd.DataFrame:
    """`grp, var1, var2, vcov, sdcor`, with the factor of most groups first."""
    if record.estimates.leaf_variances is not None:
        return _leaf_components(record, record.estimates.leaf_variances)
    table = pd.DataFrame(variance_rows(record), columns=_COMPONENTS)
    return table.astype({"vcov": float, "sdcor": float})


def variance_rows(record: Record) -> list[VarianceRow]:
    """Its rows, where all leaves share the variances."""
    estimates, rows = record.estimates, []
    pairs = zip(record.encoding.groups, estimates.random, strict=True)
    for group, effects in sorted(pairs, key=lambda pair: -len(pair[0].levels)):
        rows += covariance_rows(group.name, group.columns, group.widths, effects.covariance)
    if estimates.residual_variances is not None:
        strata = zip(record.encoding.strata, estimates.residual_variances, strict=True)
        rows += [("Residual", label, None, variance, variance**0.5) for label, variance in strata]
    elif record.family.dispersion == "scale":
        rows.append(("Residual", None, None, estimates.dispersion, estimates.dispersion**0.5))
    return rows


def _leaf_components(record: Record, own: LeafVariances) -> pd.DataFrame:
    """The same after a `node` column. A negative variance has no SD."""
    (group,), labels = record.encoding.groups, record.occasions or (None,)
    rows = []
    for node, covariance, residual in zip(
        record.leaf_ids, own.covariance, own.residual, strict=True
    ):
        block = covariance_rows(group.name, group.columns, group.widths, covariance)
        block += [
            ("Residual", label, None, variance, variance**0.5 if variance >= 0 else np.nan)
            for label, variance in zip(labels, residual, strict=True)
        ]
        rows += [(node, *row) for row in block]
    return pd.DataFrame(rows, columns=["node", *_COMPONENTS])


def splits(record: Record) -> pd.DataFrame:
    """A row for each inner node."""
    rows = []
    for i, split in record.tree.splits.items():
        variable, tests = record.encoding.variables[split.variable], record.tree.nodes[i].tests
        assert tests is not None
        test = tests.statistic[split.variable], tests.p_value[split.variable]
        threshold, left, gaps = split_cells(variable, split)
        rows.append((variable.name, threshold, left, *test, *checked(record, i), gaps))
    index = pd.Index([i + 1 for i in record.tree.splits], dtype=int, name="node")
    columns = ["variable", "threshold", "left_levels", "statistic", "p_value", "checked_p"]
    table = pd.DataFrame(rows, index, [*columns, "level", "missing"])
    if not any(variable.gaps for variable in record.encoding.variables):
        del table["missing"]
    return table if rows else table.astype(dict.fromkeys(["threshold", *columns[3:]], float))


def checked(record: Record, i: int) -> tuple[float, str | None]:
    """An inner node's p-value under the marginal method's test, and the units of that test."""
    node, j = record.tree.nodes[i], record.tree.splits[i].variable
    if node.check:
        return node.check.p_value, _unit_names(record)[node.check.units]
    if node.tests and record.settings.algorithm == "marginal":
        return node.tests.p_value[j], levels_tested(record, i)[j]
    return np.nan, None


def _unit_names(record: Record) -> list[str]:
    return [*(group.name for group in record.encoding.groups), "row"]


def node_tests(record: Record, node: int) -> pd.DataFrame:
    """A row for each partitioning variable."""
    nodes, variables = record.tree.nodes, record.encoding.variables
    if not isinstance(node, Integral) or not 1 <= node <= len(nodes):
        raise GLMMTreeError(f"There is no node {node!r}. The nodes are numbered 1 to {len(nodes)}.")
    tests, index = nodes[node - 1].tests, pd.Index([v.name for v in variables], name="variable")
    table = pd.DataFrame(np.nan, index, ["statistic", "p_value"])
    if tests is not None:
        table["statistic"], table["p_value"] = tests.statistic.copy(), tests.p_value.copy()
    if record.settings.algorithm == "marginal":
        table["level"] = levels_tested(record, node - 1)
    return table


def levels_tested(record: Record, node: int) -> list[str | None]:
    """For each variable, the units of a node's test: a grouping factor's name, or "row"."""
    tests = record.tree.nodes[node].tests
    if tests is None or tests.units is None:
        return [None] * len(record.encoding.variables)
    names, pairs = _unit_names(record), zip(tests.units, tests.log_p, strict=True)
    return [None if np.isnan(log_p) else names[unit] for unit, log_p in pairs]


def name_nodes(nodes: list[int], most: int = 10) -> str:
    """The words "node 3" or "nodes 3, 4", for nodes counted from 0."""
    numbers = listing([node + 1 for node in nodes], most).replace("'", "")
    return f"node{'s' * (len(nodes) > 1)} {numbers}"


def own_names(record: Record) -> list[str]:
    """The names of the family's own parameters. A threshold has its two categories'."""
    if record.family.name != "ordinal":
        return ["zero_probability"] * len(record.family.own)
    return [f"{low}|{high}" for low, high in pairwise(record.encoding.response_labels)]


def own_parameters(record: Record, level: float) -> pd.DataFrame:
    """The thresholds that are free, or the probability of an extra zero, with Wald intervals."""
    estimate = np.array(record.family.own)
    found = sampling_of(record).sensitivity if len(estimate) else None
    se = np.linalg.norm(found.own, axis=0) if found else estimate * np.nan
    margin = se * t_quantile(np.array(np.inf), level)
    if is_ordinal := record.family.name == "ordinal":
        lower, upper = estimate - margin, estimate + margin
    else:
        lower, upper = logit_bounds(estimate, margin)
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, pd.Index(own_names(record), name="parameter"))[int(is_ordinal) :]
