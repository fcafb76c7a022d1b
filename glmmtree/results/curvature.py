"""The regressors in which a fit's straight lines are clearly wrong."""

from dataclasses import replace

import numpy as np

from glmmtree.inference.bends import curvature_p_values
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import Record, Training

_ALPHA = 0.01  # for all regressors together


def with_curvature(record: Record, training: Training | None) -> Record:
    """The record for a summary or a file. Only they need the test, so fitting does not wait."""
    return record if training is None else replace(record, curved=_curved(record, training))


def _curved(record: Record, training: Training) -> tuple[str, ...]:
    """Those of the node model that bend, and for which the formula has no curve already."""
    formula, names = record.encoding.formula, record.encoding.local_names
    terms = {*formula.local.variables, *formula.shared.variables}
    straight = [
        term.label
        for term in formula.local.variables
        if term.label in names
        and not any(set(term.names()) & set(other.names()) for other in terms - {term})
    ]
    problem, estimates = record.linearised(training), record.estimates
    if not straight or not estimates.converged or record.unestimated.any():
        return ()
    eta = training_predictor(record, training)
    with np.errstate(all="ignore"):
        rows = record.family.derivatives(problem.outcome, eta, estimates.dispersion)
        columns = problem.local[[names.index(name) for name in straight]]
        found = curvature_p_values(problem, training.leaf, len(record.tree.leaves), rows, columns)
    return tuple(name for name, p in zip(straight, found, strict=True) if p * len(found) < _ALPHA)
