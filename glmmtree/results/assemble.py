"""From a design to a problem, and from its solution to a record."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem, Settings, Solution
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.families import Family, Outcome
from glmmtree.formula.design import Design
from glmmtree.formula.encoding import Encoding
from glmmtree.inference.aliases import null_space
from glmmtree.inference.sensitivity import Deferred
from glmmtree.mixed.blocks import Factor
from glmmtree.mixed.residuals import Structure
from glmmtree.partition.sample import Variables
from glmmtree.partition.short_cuts import with_short_cuts
from glmmtree.results.record import Record, Training, subjects

_SAME_CORRELATION = 1e-4  # a difference that three printed digits do not show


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
    if family.is_normal:
        _check_group_sizes(factors, encoding)
    outcome = Outcome(response.y, response.weights, response.trials)
    residuals = design.residuals
    return Problem(
        family.guessed(outcome),
        outcome,
        design.offset,
        design.local,
        design.shared,
        factors,
        variables,
        design.cluster,
        design.start,
        residuals and Structure(*residuals[:3], np.ones(len(residuals.labels) or 1)),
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


def make_record(
    function: str,
    arguments: dict[str, Any],
    design: Design,
    training: Training,
    settings: Settings,
    solution: Solution,
    refitted: bool = False,
) -> Record:
    """Label a solution, and count what the summary needs from the rows."""
    subject = subjects(training.problem, design.encoding, arguments.get("cluster"))
    bare = Record(
        function,
        arguments,
        design.encoding,
        training.problem.family,
        settings,
        solution.tree,
        solution.estimates,
        solution.iterations,
        solution.ending,
        solution.cycle,
        leaf_rows=np.zeros(0, np.intp),
        leaf_subjects=None,
        subject=subject[0] if subject else None,
        n_dropped=len(design.frame) - training.problem.n,
        refitted=refitted,
        times_in_days=bool(design.residuals and design.residuals.in_days),
    )
    record = with_leaf_facts(replace(bare, casts=_casts(design, bare.split_variables)), training)
    _check_autocorrelation(record)
    return record


def _check_autocorrelation(record: Record) -> None:
    """Warn if no power of ρ over one unit of time is the correlation that was fitted."""
    span = record.estimates.span
    if span is None:
        return
    fitted = np.array(record.variances.autocorrelation(over_span=True))
    unit = np.array(record.variances.autocorrelation(over_span=False))
    if np.any(np.abs(np.abs(unit) ** span - np.abs(fitted)) > _SAME_CORRELATION):
        warn(
            "The correlation over one unit of time is so close to 0 or 1 that `autocorrelation` "
            f"is rounded. The fit is not affected: read the correlation over {record.span_text} "
            "in the summary, or rescale the time in `correlation`."
        )
    elif np.any(fitted < 0) and span % 2 != 1:
        warn(
            f"The correlation over {record.span_text} is negative, which no correlation over one "
            "unit of time can give. `autocorrelation` has its size per unit, with a minus sign. "
            "Report the value in the summary, or count time in waves."
        )


def with_leaf_facts(record: Record, training: Training) -> Record:
    """The record with all that depends on the rows in its leaves."""
    problem, leaf, n_leaves = record.linearised(training), training.leaf, len(record.tree.leaves)
    leaf_subjects = None
    if problem.subjects is not None:
        pairs = pd.unique(problem.subjects * n_leaves + leaf)
        leaf_subjects = np.bincount(pairs % n_leaves, minlength=n_leaves)
    is_joint = record.variances.are_shared and record.estimates.leaf_dispersion is None
    counted = replace(
        record,
        tree=with_short_cuts(record.tree, problem.variables, leaf),
        leaf_rows=np.bincount(leaf, minlength=n_leaves),
        leaf_subjects=leaf_subjects,
        aliases=null_space(problem, leaf, n_leaves, np.isnan(record.estimates.fixed)),
        sensitivity=Deferred(problem, record.settings, leaf, n_leaves) if is_joint else None,
        calibration=None,
    )
    return counted.variances.described(training)


def _casts(design: Design, split_variables: list[int]) -> dict[str, str]:
    """See `Record.casts`."""
    casts = {}
    for j in split_variables:
        variable = design.encoding.variables[j]
        if variable.levels is None and variable.kind == "number":
            continue
        column = design.frame.get(variable.name)
        if not isinstance(column, pd.Series):
            continue
        content = pd.api.types.infer_dtype(column) if column.dtype == object else None
        is_foreign = content or isinstance(column.dtype, pd.ArrowDtype)
        if is_foreign and variable.kind == "duration":
            casts[variable.name] = "timedelta64[us]"
        elif content == "date" or (is_foreign and variable.kind == "date" and not variable.zone):
            casts[variable.name] = "datetime64[us]"
        elif content in ("mixed", "mixed-integer") and variable.levels is not None:
            casts[variable.name] = "str"
    return casts
