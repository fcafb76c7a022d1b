"""What a fit holds: the `Record`, which is saved, and the `Training` rows, which need not be."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.estimation.problem import Problem, Settings, Solution
from glmmtree.formula.design import Design
from glmmtree.formula.encoding import Encoding
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.estimates import Estimates, Outcome
from glmmtree.mixed.families import Family
from glmmtree.partition.sample import Variables
from glmmtree.partition.tree import Tree
from glmmtree.results.leaf_variances import leaf_icc, occasion_labels

#: The arguments that can have one value for each row.
PER_ROW = ("weights", "offset", "cluster", "ranefstart")
#: Stands in `Record.arguments` for an array, which is kept with the training rows.
ARRAY = "<one value for each row>"


@dataclass(frozen=True)
class Record:
    """A fitted model without its data.

    Attributes
    ----------
    function, arguments
        The name of the fitting function, and its keyword arguments as plain values.
    leaf_rows, leaf_subjects : (L,)
        The rows in each leaf, and the groups of `subject` that have a row there.
    icc : tuple of float
        Each grouping factor's share of the unexplained variance.
    leaf_icc : (L,) or None
        The same in each leaf, if the leaves have their own variances.
    occasions : tuple of str
        The labels of the occasions, if each has its own residual variance.
    casts : dict
        For split variables held as Python objects, the dtype in which a rule can compare them.
    """

    function: str
    arguments: dict[str, Any]
    encoding: Encoding
    family: Family
    settings: Settings
    tree: Tree
    estimates: Estimates
    iterations: int
    ending: str
    cycle: int
    leaf_rows: Ints
    leaf_subjects: Ints | None
    subject: str | None
    icc: tuple[float, ...]
    n_dropped: int
    refitted: bool
    leaf_icc: Floats | None = None
    occasions: tuple[str, ...] = ()
    casts: dict[str, str] = field(default_factory=dict)

    @property
    def is_tree(self) -> bool:
        return self.encoding.formula.n_parts > 1

    @property
    def leaf_ids(self) -> pd.Index:
        """The leaves' numbers as users see them."""
        return pd.Index(np.array(self.tree.leaves) + 1, name="node")

    @property
    def n_local(self) -> int:
        """How many of the fixed effects belong to leaves."""
        return len(self.tree.leaves) * len(self.encoding.local_names)

    @property
    def unestimated(self) -> Bools:
        """Which leaves have no model: the empty ones, and those too small for their own."""
        own, empty = self.estimates.leaf_variances, self.leaf_rows == 0
        return np.asarray(empty if own is None else np.isnan(own.residual).all(axis=1))

    @property
    def nobs(self) -> int:
        return int(self.leaf_rows.sum())

    @property
    def df(self) -> float:
        splits = 0 if self.refitted else self.settings.control.dfsplit * len(self.tree.splits)
        total = self.estimates.n_parameters + splits
        return int(total) if total % 1 == 0 else total

    @property
    def converged(self) -> bool:
        return self.ending == "converged" and self.estimates.converged

    def criterion(self, penalty: float) -> float:
        """AIC for a penalty of 2, and BIC for ln n."""
        return -2 * self.estimates.loglik + penalty * self.df


@dataclass(frozen=True)
class Training:
    """The data of a fit: the whole `frame`, the `rows` used, and those as arrays.

    `leaf` has each used row's position among the leaves, and `arrays` the arguments that were
    given with one value for each row of the frame.
    """

    frame: pd.DataFrame
    rows: Ints
    problem: Problem
    leaf: Ints
    arrays: Mapping[str, Any]

    @property
    def index(self) -> pd.Index:
        index = self.frame.index
        return index.copy() if len(self.rows) == len(index) else index.take(self.rows)


def need_data(training: Training | None, purpose: str) -> Training:
    """The training rows, or an error saying that a saved model came without them."""
    if training is None:
        raise GLMMTreeError(
            f"{purpose} needs the training data, and this model was saved without it. "
            "Save with data=True, or use refit(data) or predict(data)."
        )
    return training


def split_arguments(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A call's arguments as plain values, and copies of the arrays that `ARRAY` then stands for."""
    plain, arrays = {}, {}
    for name, value in arguments.items():
        value = value.item() if isinstance(value, np.generic) else value
        if name in PER_ROW and not isinstance(value, str | bool | None):
            arrays[name], value = copy.deepcopy(value), ARRAY
        plain[name] = value
    return plain, arrays


def per_row_arguments(arguments: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    """The column names and arrays among a call's arguments."""
    named = {name: arguments.get(name) for name in PER_ROW if name != "ranefstart"}
    if isinstance(start := arguments.get("ranefstart"), str) and start != "full":
        named["ranefstart"] = start
    return {name: value for name, value in (named | dict(arrays)).items() if value is not None}


def make_problem(design: Design, family: Family) -> Problem:
    """A design's arrays, in the numerical layers' own containers."""
    encoding, response = design.encoding, design.response
    factors = tuple(
        Factor(codes, values, len(group.levels), group.widths)
        for group, (codes, values) in zip(encoding.groups, design.random, strict=True)
    )
    variables = Variables(
        design.partition,
        tuple(0 if v.levels is None else len(v.levels) for v in encoding.variables),
        tuple(variable.ordered for variable in encoding.variables),
    )
    if family.name == "gaussian":
        _check_group_sizes(factors, encoding)
    outcome = Outcome(response.y, response.weights, response.trials)
    return Problem(
        family,
        outcome,
        design.offset,
        design.local,
        design.shared,
        factors,
        variables,
        design.cluster,
        design.start,
    )


def _check_group_sizes(factors: tuple[Factor, ...], encoding: Encoding) -> None:
    for factor, group in zip(factors, encoding.groups, strict=True):
        if factor.n_levels == len(factor.codes) and group.columns:
            raise GLMMTreeError(
                f"Every group of '{group.name}' has one row, so its variance cannot be told from "
                "the residual's. Reshape wide data to one row per occasion, or use lmtree."
            )
        if factor.size >= len(factor.codes):
            warn(
                f"'{group.name}' has {factor.size} random effects for {len(factor.codes)} rows, so "
                "the variance components are probably not identified. Remove a random slope."
            )


def subjects(problem: Problem, encoding: Encoding, cluster: Any) -> tuple[str, Ints] | None:
    """The name and codes of the units that leaves count: the clusters, or the finest factor."""
    if problem.cluster is not None:
        return "cluster" if cluster == ARRAY else cluster, problem.cluster
    if not problem.factors:
        return None
    finest = max(range(len(problem.factors)), key=lambda j: problem.factors[j].n_levels)
    return encoding.groups[finest].name, problem.factors[finest].codes


def make_record(
    function: str,
    arguments: dict[str, Any],
    design: Design,
    problem: Problem,
    settings: Settings,
    solution: Solution,
    refitted: bool = False,
) -> Record:
    """Label a solution, and count what the summary needs from the rows."""
    n_leaves, leaf = len(solution.tree.leaves), solution.leaf
    subject, leaf_subjects = None, None
    if found := subjects(problem, design.encoding, arguments.get("cluster")):
        subject, codes = found
        leaf_subjects = np.bincount(pd.unique(codes * n_leaves + leaf) % n_leaves, None, n_leaves)
    by_leaf, rows = leaf_icc(problem, settings, solution), np.bincount(leaf, minlength=n_leaves)
    icc = _icc(problem, solution.estimates) if by_leaf is None else (_mean(by_leaf, rows),)
    return Record(
        function,
        arguments,
        design.encoding,
        problem.family,
        settings,
        solution.tree,
        solution.estimates,
        solution.iterations,
        solution.ending,
        solution.cycle,
        rows,
        leaf_subjects,
        subject,
        icc,
        len(design.frame) - problem.n,
        refitted,
        by_leaf,
        occasion_labels(design, problem, settings),
        _casts(design, solution.tree),
    )


def _casts(design: Design, tree: Tree) -> dict[str, str]:
    casts = {}
    for j in sorted({split.variable for split in tree.splits.values()}):
        variable = design.encoding.variables[j]
        if variable.levels is None and variable.kind == "number":
            continue
        column = design.frame.get(variable.name)
        if not isinstance(column, pd.Series) or column.dtype != object:
            continue
        content = pd.api.types.infer_dtype(column)
        if content == "date":
            casts[variable.name] = "datetime64[us]"
        elif content in ("mixed", "mixed-integer") and variable.levels is not None:
            casts[variable.name] = "str"
    return casts


def _mean(values: Floats, weights: Ints) -> float:
    known = np.isfinite(values)
    return float(np.average(values[known], weights=weights[known])) if known.any() else np.nan


def _icc(problem: Problem, estimates: Estimates) -> tuple[float, ...]:
    """With random slopes, a factor's variance is averaged over the rows (Johnson, 2014)."""
    if not any(len(effects.modes) for effects in estimates.random):
        return ()
    variances = [
        float((effects.covariance * (factor.values @ factor.values.T)).sum()) / problem.n
        for factor, effects in zip(problem.factors, estimates.random, strict=True)
    ]
    total = sum(variances) + _residual_variance(problem, estimates.dispersion)
    return tuple(variance / total for variance in variances)


def _residual_variance(problem: Problem, phi: float) -> float:
    """On the link scale: the latent variable's, or by the delta method (Nakagawa et al., 2017)."""
    family = problem.family
    if family.is_linear:
        return phi
    latent = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
    if family.name == "binomial" and family.link in latent:
        return latent[family.link]
    mean: Floats = problem.outcome.y.mean(keepdims=True)
    one = Outcome(mean, np.ones(1), np.ones(1))
    with np.errstate(all="ignore"):
        return float(1 / family.derivatives(one, family.predictor(mean), phi).expected[0])
