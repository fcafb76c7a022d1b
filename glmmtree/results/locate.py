"""From the arguments of `predict` to rows in their leaves and groups, and to their predictor."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.design import counts_as_offset
from glmmtree.formula.encoding import formula_offset, group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table, as_frame
from glmmtree.formula.parts import Grouping, parse_groupings
from glmmtree.formula.syntax import parse
from glmmtree.formula.terms import expand
from glmmtree.formula.text import numbers_only
from glmmtree.inference.averages import Rows
from glmmtree.results.arguments import ARRAY
from glmmtree.results.predictor import Known, Located
from glmmtree.results.record import Record, Training, need_data


class Request(NamedTuple):
    """The arguments of `predict` that choose the rows, and what is known of them."""

    newdata: Any = None
    re_form: str | None = None
    allow_new: bool = False
    offset: Any = None
    history: Any = None


def place(record: Record, training: Training | None, request: Request) -> tuple[pd.Index, Located]:
    """The index and the leaves of the new rows, or without any of the training rows."""
    if request.newdata is None:
        if request.offset is not None:
            raise GLMMTreeError("`offset` goes with `newdata`; the training rows have their own.")
        training = need_data(training, "Prediction without `newdata`")
        evaluator = record.encoding.evaluator(Table(training.frame, training.rows))
        return training.index, Located(evaluator, training.leaf)
    frame = as_frame(request.newdata)
    evaluator = record.encoding.evaluator(Table(frame))
    # Only the variables that were split on are read.
    values = {j: record.encoding.partition_values(evaluator, j) for j in record.split_variables}
    return frame.index, Located(evaluator, route(record, values, len(frame)))


def with_groups(
    record: Record, training: Training | None, request: Request, located: Located
) -> Located:
    """The same rows with their groups, for the random effects that `re_form` asks for."""
    known = {}
    for j, terms in selected_terms(record, request.re_form).items():
        if request.newdata is None and training is not None:
            known[j] = Known(training.problem.factors[j].codes, terms)
        else:
            known[j] = Known(group_codes(record, located.evaluator, j, request.allow_new), terms)
    return replace(located, known=known)


def rows_of(record: Record, training: Training | None, request: Request, located: Located) -> Rows:
    """The predictor with its offset; NaN in a leaf that `refit` found empty."""
    rows = record.kind.predictor(record, located)
    empty = record.unestimated.take(located.leaf)
    if request.newdata is None and training is not None:
        offset = training.problem.offset
    else:
        offset = _offset(record, located.evaluator, request.offset)
        if empty.any():
            warn(f"{empty.sum()} rows fall in leaves without estimates; their predictions are NaN.")
    return replace(rows, eta=np.where(empty, np.nan, rows.eta + offset))


def route(record: Record, values: Any, n: int) -> Ints:
    """Send rows down the tree, given each variable's `values`, and warn of any that were lost."""
    leaf, lost = record.tree.route(lambda j: values[j], n)
    if lost:
        counts = ", ".join(f"{record.encoding.variables[j].name!r}: {n}" for j, n in lost.items())
        warn(
            f"Rows with a missing value, or a level that the split has not seen, went to the "
            f"larger child ({counts})."
        )
    return leaf


def _offset(record: Record, evaluator: Evaluator, given: Any) -> Floats:
    formula = record.encoding.formula
    total = formula_offset(formula, evaluator)
    offset = record.arguments.get("offset") if given is None else given
    if isinstance(offset, str) and offset == ARRAY:
        raise GLMMTreeError(
            "The model was fitted with an array as its offset, so new data needs one too: "
            "predict(newdata, offset=...)."
        )
    if counts_as_offset(formula, offset):
        total += numbers_only(evaluator.table.per_row("offset", offset), "offset").floats
    return total


def selected_terms(record: Record, re_form: str | None) -> dict[int, Grouping]:
    """By each factor's position, its terms that `re_form` asks for."""
    groupings = record.encoding.formula.groupings
    if re_form is None:
        return dict(enumerate(groupings))
    usage = "Use None for all random effects, '~0' for none, or terms such as '~(1 | school)'."
    if not isinstance(re_form, str):
        raise GLMMTreeError(f"re_form={re_form!r} is not possible. {usage}")
    text = re_form.strip().removeprefix("~").strip()
    terms = expand(parse("0" if text == "NA" else text or "1"))
    if terms.terms or terms.offsets or not (terms.bars or terms.intercept is False):
        raise GLMMTreeError(f"re_form={re_form!r} is not possible. {usage}")
    known = {frozenset(grouping.variables): j for j, grouping in enumerate(groupings)}
    selection = {}
    for grouping in parse_groupings(terms.bars):
        if frozenset(grouping.variables) not in known:
            raise GLMMTreeError(
                f"`re_form` names the group '{grouping.name}', but the model's groups are "
                f"{listing(g.name for g in groupings) or 'none'}."
            )
        selection[known[frozenset(grouping.variables)]] = grouping
    return selection


def group_codes(record: Record, evaluator: Evaluator, j: int, allow_new: bool) -> Ints:
    """Each row's group of factor j; negative for a new one."""
    grouping, group = record.encoding.formula.groupings[j], record.encoding.groups[j]
    if not group.columns:
        return np.full(evaluator.table.n, -1)
    try:
        labels = group_labels(grouping, evaluator)
    except GLMMTreeError as error:
        needed = {name for variable in grouping.variables for name in variable.names()}
        if allow_new and not needed.issubset(evaluator.table.names):
            return np.full(evaluator.table.n, -1)
        raise GLMMTreeError(
            f"{error} To predict without random effects, use re_form='~0'."
        ) from None
    codes = labels.codes_in(group.levels)
    if (codes < 0).any() and not allow_new:
        new = listing(labels.levels[np.unique(labels.codes[codes == -2])]) or "missing values"
        raise GLMMTreeError(
            f"'{group.name}' has groups that the model has not seen ({new}). Use "
            'allow_new_levels=True to give them no random effect, or re_form="~0" to predict '
            "without random effects."
        )
    return codes
