"""The response in other rows than the fit's: earlier outcomes, and the trials of new tallies."""

from typing import cast

import numpy as np

from glmmtree.arrays import Bools, Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.families import Outcome
from glmmtree.families.inflated import ZeroInflated
from glmmtree.families.outcome import is_count
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.frame import Table, with_columns
from glmmtree.formula.response import read_response
from glmmtree.formula.text import numbers_only
from glmmtree.formula.values import Basis, as_labels
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record


def weights_in(record: Record, table: Table) -> Floats:
    """The rows' values in the fit's column of `weights`, or else 1."""
    name = record.arguments.get("weights")
    if name is None:
        return np.ones(table.n)
    if name == ARRAY:
        raise GLMMTreeError(
            "The model was fitted with an array as `weights`, so those of other rows are not "
            "known. Fit it with the name of a column."
        )
    weights = numbers_only(table[name], name).floats
    if ((weights < 0) | np.isinf(weights)).any():
        raise GLMMTreeError(f"The weights in '{name}' must be finite, and 0 or more.")
    return weights


def has_outcome(record: Record, evaluator: Evaluator) -> Bools:
    """Which rows have a response and some weight."""
    value = evaluator.value(record.encoding.formula.response)
    if isinstance(value, Basis):
        is_there = value.values.any(axis=0) & ~np.isnan(value.values).any(axis=0)
    else:
        is_there = ~value.missing()
    return np.asarray(is_there & (weights_in(record, evaluator.table) > 0))


def outcome_in(record: Record, evaluator: Evaluator) -> Outcome:
    """The response, coded as in the fit. A few rows need not show every category, or any zero."""
    family, expression = record.family, record.encoding.formula.response
    value, labels = evaluator.value(expression), record.encoding.response_labels
    weights = weights_in(record, evaluator.table)
    if family.has_categories and not isinstance(value, Basis):
        found = as_labels(value)
        ranks = found.codes_in(labels)
        if (ranks < 0).any():
            raise GLMMTreeError(
                f"The response '{expression.label}' has {listing(found.unmatched(ranks))}, but the "
                f"model's categories are {listing(labels, 12)}. Recode it."
            )
        return Outcome(ranks.astype(float) + 1, weights, np.ones_like(weights))
    if family.has_extra_zeros:
        family = cast(ZeroInflated, family).plain
    response = read_response(value, expression.label, family, weights, labels)
    return Outcome(response.y, response.weights, response.trials)


def trials_in(record: Record, evaluator: Evaluator) -> Floats:
    """The number of trials in each row to be predicted; NaN if it is missing or 0."""
    if not record.family.has_trials:
        return np.ones(evaluator.table.n)
    if record.encoding.response_labels:
        raise GLMMTreeError(
            f"interval='prediction' is not available for {record.family} with a response of two "
            "values, since one outcome can only be either. Use interval='confidence' for the "
            "probability."
        )
    try:
        trials = _trials(record, evaluator)
    except GLMMTreeError as error:
        raise GLMMTreeError(
            f"A prediction interval of a share needs each row's number of trials. {error}"
        ) from None
    if not (is_count(trials) | np.isnan(trials)).all():
        raise GLMMTreeError("The numbers of trials must be counts (1, 2, 3, ...). Correct them.")
    return np.where(trials > 0, trials.round(), np.nan)


def _trials(record: Record, evaluator: Evaluator) -> Floats:
    response, table = record.encoding.formula.response, evaluator.table
    if not record.encoding.formula.has_tallies:
        return weights_in(record, table)
    successes, failures = response.parts
    if successes.kind == "name" and successes.value in failures.names():
        # In cbind(k, n - k), the successes cancel, and so need not be known yet.
        frame = with_columns(table.frame, {str(successes.value): 0})
        evaluator = record.encoding.evaluator(Table(frame, table.rows))
    return np.asarray(cast(Basis, evaluator.value(response)).values.sum(axis=0), float)
