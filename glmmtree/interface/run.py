"""The steps that every fitting function takes, from formula and data to a `Fit`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.algorithms.solve import solve
from glmmtree.errors import GLMMTreeError, check_choice, warn
from glmmtree.families import Family
from glmmtree.fit import Fit
from glmmtree.formula.design import Design, build_design, redesign
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.frame import Table, as_frame
from glmmtree.formula.parts import Formula, parse_formula
from glmmtree.interface.advice import ordinal_formula, warn_of_weights
from glmmtree.interface.settings import seed_of
from glmmtree.progress import watched
from glmmtree.results.arguments import check_functions, per_row_arguments, split_arguments
from glmmtree.results.assemble import make_problem, make_record
from glmmtree.results.cautions import cautions, offset_doubts
from glmmtree.results.identification import warn_of_unidentified
from glmmtree.results.record import Training, need_data
from glmmtree.results.refit import Call, estimate_kept
from glmmtree.results.remodel import Kept

#: Turns a call's plain arguments into settings, and refuses what the function cannot fit.
Configure = Callable[[Mapping[str, Any], Problem, Encoding], Settings]
#: Parses a formula that has a grammar of its own, given the columns that '.' may stand for.
Read = Callable[[Sequence[str]], Formula]


def run(
    function: Callable[..., Fit],
    formula: str,
    data: Any,
    n_parts: int,
    family: Family,
    keywords: Mapping[str, Any],
    configure: Configure,
    read: Read | None = None,
) -> Fit:
    """Fit a formula of `n_parts` parts. `update` calls the public `function` again.

    So does `refit`, with the splits to be `Kept` as its data.
    """
    arguments, arrays, design = prepare(function, formula, data, n_parts, family, keywords, read)
    problem = make_problem(design, family)
    if isinstance(data, Kept):
        # Variables that no split uses were not read, and the search's checks must pass them by.
        variables = replace(problem.variables, values=np.nan_to_num(design.partition))
        settings = configure(arguments, replace(problem, variables=variables), design.encoding)
        call = Call(function.__name__, arguments, arrays, settings)
        return Fit(*estimate_kept(data, call, design, problem), function)
    settings = configure(arguments, problem, design.encoding)
    doubts = warn_of_unidentified(problem, design.encoding)
    warn_of_weights(problem, n_parts > 1 and settings.control.caseweights)

    def monitor(iteration: int, n_leaves: int, loglik: float) -> None:
        if arguments.get("verbose"):
            print(f"Iteration {iteration}: {n_leaves} leaves, log-likelihood {loglik:.4f}")

    try:
        with watched():
            solution = solve(problem, settings, monitor, check=True)
    except GLMMTreeError as error:
        doubts += offset_doubts(design.encoding, family)
        error.args = (" ".join([str(error), *doubts]),)  # the engines know no column's name
        raise
    training = Training(design.frame, design.rows, problem, solution.leaf, arrays)
    record = make_record(function.__name__, arguments, design, training, settings, solution)
    for message in cautions(record):
        warn(message)
    return Fit(record, training, function)


def prepare(
    function: Callable[..., object],
    formula: str,
    data: Any,
    n_parts: int,
    family: Family,
    keywords: Mapping[str, Any],
    read: Read | None = None,
) -> tuple[dict[str, Any], dict[str, Any], Design]:
    """A call's plain arguments, its arrays, and its data as a design."""
    if not isinstance(formula, str):
        parse_formula(formula, n_parts)  # its error explains swapped arguments
    table = table_of(data)
    frame = table.frame
    arguments, arrays = split_arguments(keywords)
    functions = arguments.pop("functions", None) or {}
    check_functions(functions)
    if arguments.get("random_state") is not None:
        arguments["random_state"] = seed_of(arguments["random_state"])
    for key in ("parm", "effect"):
        if is_list_like(arguments.get(key)):
            arguments[key] = [str(name) for name in arguments[key]]
    per_row = per_row_arguments(arguments, arrays)
    # A column given by its values, as in cluster=data['id'], is used as well.
    taken = [v if isinstance(v, str) else getattr(v, "name", None) for v in per_row.values()]
    spare = [column for column in frame.columns.tolist() if column not in taken]
    residuals = arguments.get("correlation"), _variance_columns(arguments.get("variance"), table)
    parsed = read(spare) if read else parse_formula(formula, n_parts, spare, *residuals)
    if family.has_categories and (mended := ordinal_formula(parsed)):
        parsed = parse_formula(mended, n_parts, spare, *residuals)
    missing = arguments.get("missing", "drop")
    check_choice("missing", missing, ("drop", "keep"))
    choice = missing if "missing" in inspect.signature(function).parameters else None
    if isinstance(data, Kept):
        earlier, needed = _earlier(data, parsed, family)
        design = redesign(parsed, earlier, table, family, per_row, dict(functions), needed)
    else:
        design = build_design(parsed, frame, family, per_row, dict(functions), choice)
    for message in offset_doubts(design.encoding, family):
        warn(message)
    return arguments, arrays, design


def table_of(data: Any) -> Table:
    """The rows that a fitting function was given."""
    if not isinstance(data, Kept):
        return Table(as_frame(data))
    if data.newdata is not None:
        return Table(as_frame(data.newdata))
    training = need_data(data.training, "refit()")
    return Table(training.frame, training.rows)


def _variance_columns(variance: Any, table: Table) -> Any:
    """The columns of an interaction such as "arm:time", unless one column has that very name."""
    if isinstance(variance, str) and ":" in variance and variance not in table.names:
        return tuple(column.strip().strip("`") for column in variance.split(":"))
    return variance


def _earlier(kept: Kept, formula: Formula, family: Family) -> tuple[Encoding, list[int]]:
    """The coding that another model takes over, and the partitioning variables that it needs."""
    record, encoding = kept.record, kept.record.encoding
    if formula.response != encoding.formula.response or type(family) is not type(record.family):
        encoding = replace(encoding, response_labels=())
    return encoding, record.needed_variables


def node_parameters(problem: Problem, encoding: Encoding) -> tuple[str, ...]:
    """The names of a node's parameters, among which `parm` chooses."""
    return encoding.local_names + problem.family.node_parameters
