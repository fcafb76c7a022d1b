"""A fit's estimates and tests as labelled tables."""

from numbers import Integral

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, check_choice, listing
from glmmtree.formula.terms import term_label
from glmmtree.inference.distributions import t_quantile
from glmmtree.results.differences import differing_terms
from glmmtree.results.record import Record
from glmmtree.results.regressors import levels_of
from glmmtree.results.rules import split_cells
from glmmtree.results.sampling import check_level, sampling_of


def by_leaf(record: Record, values: Floats, which: str) -> pd.DataFrame | pd.Series:
    """Values for all fixed effects as a row per leaf, or the global ones as a Series."""
    check_choice("which", which, ("tree", "global"))
    encoding, curve = record.encoding, record.encoding.formula.curve
    if curve and curve.by:
        levels = pd.Index(levels_of(record, None, curve.by), name=curve.by)
        own, shared = np.split(values, [len(levels) * len(curve.own)])
        if which == "global":
            return pd.Series(shared, curve.shared, float, copy=True)
        return pd.DataFrame(own.reshape(len(levels), -1), levels, list(curve.own), copy=True)
    if not record.is_tree:
        return pd.Series(values, encoding.local_names, copy=True)
    if which == "global":
        return pd.Series(
            values[record.n_local : record.n_named], encoding.shared_names, float, copy=True
        )
    table = values[: record.n_local].reshape(len(record.tree.leaves), -1)
    return pd.DataFrame(table, record.leaf_ids, list(encoding.local_names), copy=True)


def standard_errors(record: Record) -> Floats:
    """Of all fixed effects."""
    return np.sqrt(np.abs(record.estimates.vcov.diagonal()[: record.n_named]))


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
    columns = [pd.factorize(pd.Index(column)) for column in zip(*pairs, strict=True)]
    codes, levels = zip(*columns, strict=True)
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


def splits(record: Record) -> pd.DataFrame:
    """A row for each inner node."""
    rows = []
    for i, split in record.tree.splits.items():
        variable, tests = record.encoding.variables[split.variable], record.tree.nodes[i].tests
        assert tests is not None
        test = tests.statistic[split.variable], tests.p_value[split.variable]
        threshold, left, gaps = split_cells(variable, split)
        differs = ", ".join(map(term_label, differing_terms(record, i)))
        rows.append((variable.name, threshold, left, *test, *checked(record, i), gaps, differs))
    index = pd.Index([i + 1 for i in record.tree.splits], dtype=int, name="node")
    columns = ["variable", "threshold", "left_levels", "statistic", "p_value", "checked_p"]
    table = pd.DataFrame(rows, index, [*columns, "level", "missing", "differs_in"])
    if not any(variable.gaps for variable in record.encoding.variables):
        del table["missing"]
    return table if rows else table.astype(dict.fromkeys(["threshold", *columns[3:]], float))


def checked(record: Record, i: int) -> tuple[float, str | None]:
    """An inner node's p-value under the marginal method's test, and the units of that test."""
    node, j = record.tree.nodes[i], record.tree.splits[i].variable
    if node.check:
        return node.check.p_value, _unit_names(record)[node.check.units]
    if node.tests and node.tests.units is not None and record.kind.tests_by_level:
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
    if record.kind.tests_by_level:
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
    return f"nodes {numbers}" if len(nodes) > 1 else f"node {numbers}"


def own_parameters(record: Record, level: float) -> pd.DataFrame:
    """The thresholds that are free, or the probability of an extra zero, with Wald intervals."""
    estimate = np.array(record.family.own)
    found = sampling_of(record).sensitivity if len(estimate) else None
    se = np.linalg.norm(found.own, axis=0) if found else np.full(len(estimate), np.nan)
    margin = se * t_quantile(np.array(np.inf), level)
    lower, upper = record.family.own_bounds(margin)
    names = pd.Index(record.family.own_names(record.encoding.response_labels), name="parameter")
    columns = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, names)[record.family.n_held :]
