"""The steps that every fitting function takes, from formula and data to a `Fit`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pandas.api.types import is_list_like

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.algorithms.solve import solve
from glmmtree.errors import GLMMTreeError, check_choice, warn
from glmmtree.fit import Fit
from glmmtree.formula.design import Design, build_design
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.frame import as_frame
from glmmtree.formula.parts import parse_formula
from glmmtree.interface.advice import (
    ordinal_formula,
    warn_of_false_splits,
    warn_of_unused_arguments,
    warn_of_weights,
)
from glmmtree.interface.settings import read_settings, seed_of
from glmmtree.mixed.families import Family
from glmmtree.progress import watched
from glmmtree.results.arguments import per_row_arguments, split_arguments
from glmmtree.results.assemble import make_problem, make_record
from glmmtree.results.cautions import cautions, offset_doubts
from glmmtree.results.identification import warn_of_unidentified
from glmmtree.results.record import Training

#: Turns a call's plain arguments into settings, and refuses what the function cannot fit.
Configure = Callable[[Mapping[str, Any], Problem, Encoding], Settings]


def run(
    function: Callable[..., Fit],
    formula: str,
    data: Any,
    n_parts: int,
    family: Family,
    keywords: Mapping[str, Any],
    configure: Configure,
) -> Fit:
    """Fit a formula of `n_parts` parts. `update` calls the public `function` again."""
    arguments, arrays, design = prepare(function, formula, data, n_parts, family, keywords)
    problem = make_problem(design, family)
    settings = configure(arguments, problem, design.encoding)
    doubts = warn_of_unidentified(problem, design.encoding)
    warn_of_weights(problem, settings)
    if settings.algorithm in ("lm", "glm"):
        warn_of_false_splits(problem, design.encoding, settings)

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
    record = make_record(function.__name__, arguments, design, problem, settings, solution)
    for message in cautions(record):
        warn(message)
    return Fit(
        record, Training(design.frame, design.rows, problem, solution.leaf, arrays), function
    )


def prepare(
    function: Callable[..., object],
    formula: str,
    data: Any,
    n_parts: int,
    family: Family,
    keywords: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, Any], Design]:
    """A call's plain arguments, its arrays, and its data as a design."""
    if not isinstance(formula, str):
        parse_formula(formula, n_parts)  # its error explains swapped arguments
    frame = as_frame(data)
    arguments, arrays = split_arguments(keywords)
    functions = arguments.pop("functions", None) or {}
    if not isinstance(functions, Mapping) or not all(map(callable, functions.values())):
        raise GLMMTreeError("`functions` must be a dict from names to functions.")
    if arguments.get("random_state") is not None:
        arguments["random_state"] = seed_of(arguments["random_state"])
    if is_list_like(arguments.get("parm")):
        arguments["parm"] = [str(name) for name in arguments["parm"]]
    per_row = per_row_arguments(arguments, arrays)
    # A column given by its values, as in cluster=data['id'], is used as well.
    taken = [v if isinstance(v, str) else getattr(v, "name", None) for v in per_row.values()]
    spare = [column for column in frame.columns.tolist() if column not in taken]
    residuals = arguments.get("correlation"), arguments.get("variance")
    parsed = parse_formula(formula, n_parts, spare, *residuals)
    if family.name == "ordinal" and (mended := ordinal_formula(parsed)):
        parsed = parse_formula(mended, n_parts, spare, *residuals)
    check_choice("missing", missing := arguments.get("missing", "drop"), ("drop", "keep"))
    choice = missing if "missing" in inspect.signature(function).parameters else None
    design = build_design(parsed, frame, family.name, per_row, dict(functions), choice)
    for message in offset_doubts(design.encoding, family):
        warn(message)
    return arguments, arrays, design


def configure_model(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    """For `lmer` and `glmer`."""
    return _mixed_settings("mixed", arguments, problem, encoding)


def configure_tree(arguments: Mapping[str, Any], problem: Problem, encoding: Encoding) -> Settings:
    """For `lmtree`, and for `glmtree`, whose arguments name a family."""
    if arguments.get("mingroups") is not None and problem.cluster is None:
        raise GLMMTreeError("`mingroups` counts the groups of `cluster`. Give that, or `minsize`.")
    algorithm = "glm" if "family" in arguments else "lm"
    return read_settings(algorithm, arguments, _parameters(problem, encoding))


def configure_mixed_tree(
    arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    """For `lmertree`, `glmertree` and `betamertree`."""
    check_choice("method", method := arguments.get("method", "offset"), ("offset", "marginal"))
    settings = _mixed_settings(method, arguments, problem, encoding)
    if method == "marginal":
        warn_of_unused_arguments(arguments)
    return settings


def _parameters(problem: Problem, encoding: Encoding) -> tuple[str, ...]:
    return encoding.local_names + ("phi",) * (problem.family.name == "beta")


def _mixed_settings(
    algorithm: str, arguments: Mapping[str, Any], problem: Problem, encoding: Encoding
) -> Settings:
    if problem.family.is_linear:
        arguments = {"REML": True, **arguments}  # as in lme4, where glmer hands over to lmer
    settings = read_settings(algorithm, arguments, _parameters(problem, encoding))
    if algorithm == "marginal" and problem.family.name == "gaussian":
        # These weights are precisions, whose scale means nothing.
        settings = replace(settings, control=replace(settings.control, caseweights=False))
    for group in encoding.groups:
        if not group.columns:
            raise GLMMTreeError(
                f"The random term of '{group.name}' has no effects. Write (1 | {group.name}), or "
                "use lmtree or glmtree for a model without random effects."
            )
    if settings.n_points > 1 and sum(len(group.columns) for group in encoding.groups) > 1:
        raise GLMMTreeError(
            f"nAGQ={settings.n_points} needs one scalar random term, such as (1 | id). Use nAGQ=1."
        )
    return settings
