"""The same splits, with everything else estimated anew."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glmmtree.algorithms.problem import Problem, Settings, Solution
from glmmtree.algorithms.solve import estimate
from glmmtree.errors import GLMMTreeError, holding_warnings, warn
from glmmtree.formula.design import Design, rebuild_design
from glmmtree.formula.frame import as_frame
from glmmtree.progress import watched
from glmmtree.results.arguments import ARRAY, per_row_arguments, split_arguments
from glmmtree.results.assemble import make_problem, make_record
from glmmtree.results.cautions import cautions
from glmmtree.results.identification import warn_of_unidentified
from glmmtree.results.locate import route
from glmmtree.results.overlap import count_reused
from glmmtree.results.record import Record, Training
from glmmtree.results.remodel import Kept, missing_array, with_units_of

_SAME_LOGLIK = 1e-3  # more than two searches for one optimum differ by


class Call(NamedTuple):
    """A fitting function's name, its plain arguments and its arrays, and their meaning."""

    function: str
    arguments: dict[str, Any]
    arrays: Mapping[str, Any]
    settings: Settings


def refit(
    record: Record, training: Training | None, newdata: Any, per_row: Mapping[str, Any]
) -> tuple[Record, Training]:
    """See `Fit.refit`. `per_row` replaces the fit's own weights, offset or cluster."""
    arguments = record.arguments | {name: v for name, v in per_row.items() if v is not None}
    for name in per_row:
        if isinstance(arguments.get(name), str) and arguments[name] == ARRAY:
            raise missing_array(name)
    arguments, arrays = split_arguments({k: v for k, v in arguments.items() if k != "ranefstart"})
    frame, given = as_frame(newdata), per_row_arguments(arguments, arrays)
    design = rebuild_design(record.encoding, frame, record.family, given, record.needed_variables)
    problem = make_problem(design, record.family)
    call = Call(record.function, arguments, arrays, record.settings)
    return estimate_kept(Kept(record, training, newdata, False), call, design, problem)


def estimate_kept(
    kept: Kept, call: Call, design: Design, problem: Problem
) -> tuple[Record, Training]:
    """The model of `call` on the leaves of an earlier fit."""
    record = kept.record
    leaf = route(record, design.partition, problem.n)
    warn_of_unidentified(problem, design.encoding)
    with watched():
        estimates = estimate(problem, call.settings, leaf, len(record.tree.leaves))
    solution = Solution(with_units_of(record, design.encoding), leaf, estimates)
    rows = Training(design.frame, design.rows, problem, leaf, call.arrays)
    new = make_record(call.function, call.arguments, design, rows, call.settings, solution, True)
    new = replace(new, pruned=record.pruned)
    if kept.newdata is None:  # a saved model has lost the rows that it dropped
        new = replace(new, n_dropped=record.n_dropped + record.nobs - new.nobs)
    if kept.newdata is not None:
        new = replace(new, n_reused=_reused(kept, new, rows))
    elif not record.is_tree:
        new = replace(new, refitted=record.refitted)
    elif record.refitted and not record.same_rows:
        new = replace(new, n_reused=min(record.n_reused, new.nobs))
    else:
        new = replace(new, n_reused=new.nobs, same_rows=True)
    for message in cautions(new):
        warn(message)
    return new, rows


def _reused(kept: Kept, new: Record, rows: Training) -> int:
    """How many of the new rows grew the tree, as far as the fit can tell."""
    record, training = kept.record, kept.training
    if record.is_confirmed or not record.tree.splits:
        return 0
    if training is not None:
        return count_reused(record.encoding.formula, training, rows)
    # Without the old rows, only the whole of them can be known, by the fit that they give.
    if kept.is_remodelled:
        with suppress(GLMMTreeError), holding_warnings():  # rows that it cannot take are new
            per_row = {name: rows.arrays.get(name) for name in ("weights", "offset", "cluster")}
            return min(refit(record, None, kept.newdata, per_row)[0].n_reused, new.nobs)
        return 0
    is_same = np.array_equal(record.leaf_rows, new.leaf_rows) and np.isclose(
        record.estimates.loglik, new.estimates.loglik, rtol=0, atol=_SAME_LOGLIK
    )
    return new.nobs if is_same else 0
