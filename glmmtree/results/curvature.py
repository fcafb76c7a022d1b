"""The regressors in which a fit's straight lines are clearly wrong."""

from dataclasses import replace

import numpy as np

from glmmtree.inference.bends import Bend, curvature_tests
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import Record, Training

_ALPHA = 0.01  # for a summary's note, which nobody asked for


def with_curvature(record: Record, training: Training | None) -> Record:
    """The record for a summary or a file. Only they need the test, so fitting does not wait."""
    if training is None:
        return record
    found = bends(record, training)
    return replace(record, curved=tuple(name for name in found if found[name].p_value < _ALPHA))


def bend_advice(record: Record, name: str) -> str:
    """What a bend in a regressor means, and its remedy."""
    where = " within the leaves" if record.tree.splits else ""
    risk = " A wrong curve can make false subgroups." if record.is_tree else ""
    text = next(t.text for t in record.encoding.formula.local.variables if t.label == name)
    return (
        f"The response is curved in {name!r}{where}, but the model is straight.{risk} Try "
        f"poly({text}, 2) in its place, or ns({text}, 3) if it has many values."
    )


def bends(record: Record, training: Training) -> dict[str, Bend]:
    """The tests of the node model's straight regressors, with p-values that allow for them all."""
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
        return {}
    eta = training_predictor(record, training)
    with np.errstate(all="ignore"):
        rows = record.family.derivatives(problem.outcome, eta, estimates.dispersion)
        columns = problem.local[[names.index(name) for name in straight]]
        found = curvature_tests(problem, training.leaf, len(record.tree.leaves), rows, columns)
    tested = {name: bend for name, bend in zip(straight, found, strict=True) if bend}
    return {
        name: bend._replace(p_value=min(bend.p_value * len(tested), 1.0))
        for name, bend in tested.items()
    }
