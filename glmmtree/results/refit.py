"""The same splits, with everything else estimated on new data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from glmmtree.algorithms.problem import Solution
from glmmtree.algorithms.solve import estimate
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.formula.design import rebuild_design
from glmmtree.formula.frame import as_frame
from glmmtree.progress import watched
from glmmtree.results.arguments import ARRAY, per_row_arguments, split_arguments
from glmmtree.results.assemble import make_problem, make_record
from glmmtree.results.cautions import cautions
from glmmtree.results.identification import warn_of_unidentified
from glmmtree.results.predict import route
from glmmtree.results.record import Record, Training


def refit(record: Record, newdata: Any, per_row: Mapping[str, Any]) -> tuple[Record, Training]:
    """See `Fit.refit`. `per_row` replaces the fit's own weights, offset or cluster."""
    arguments = record.arguments | {name: v for name, v in per_row.items() if v is not None}
    for name in per_row:
        if isinstance(value := arguments.get(name), str) and value == ARRAY:
            raise GLMMTreeError(
                f"The model was fitted with an array as `{name}`, so new data needs one too: "
                f"refit(newdata, {name}=...)."
            )
    arguments, arrays = split_arguments({k: v for k, v in arguments.items() if k != "ranefstart"})
    used = sorted({split.variable for split in record.tree.splits.values()})
    design = rebuild_design(
        record.encoding,
        as_frame(newdata),
        record.family.name,
        per_row_arguments(arguments, arrays),
        used,
    )
    problem = make_problem(design, record.family)
    leaf = route(record, design.partition, problem.n)
    warn_of_unidentified(problem, design.encoding)
    with watched():
        estimates = estimate(problem, record.settings, leaf, len(record.tree.leaves))
    solution = Solution(record.tree, leaf, estimates)
    new = make_record(record.function, arguments, design, problem, record.settings, solution, True)
    new = replace(new, pruned=record.pruned)
    for message in cautions(new):
        warn(message)
    return new, Training(design.frame, design.rows, problem, leaf, arrays)
