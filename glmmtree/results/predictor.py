"""The predictor η of some rows, where it is linear in the fixed and the random effects."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glmmtree.algorithms.problem import fixed_predictor, random_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.formula.encoding import Group, fixed_columns, random_columns
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.parts import Grouping
from glmmtree.inference.averages import Rows
from glmmtree.mixed.blocks import Factor
from glmmtree.results.record import Record, Training


class Known(NamedTuple):
    """Each row's group of one factor, negative for a new one, and which of its terms count."""

    codes: Ints
    terms: Grouping


@dataclass(frozen=True)
class Located:
    """Some rows in their leaves, and what is asked about them.

    Attributes
    ----------
    known
        By the factor's position, the random effects that are added to η.
    averages
        Whether the other random effects will be averaged over, and not held at 0.
    variable
        If only the differences in this column matter, so that terms without it can be left out.
    is_typical
        Whether the rows have their leaf's average of the kind's `covariates`, and not their own.
    integrates
        Whether η itself is to be that average, if it is not linear in the random effects.
    """

    evaluator: Evaluator
    leaf: Ints
    known: Mapping[int, Known] = field(default_factory=dict)
    averages: bool = False
    variable: str | None = None
    is_typical: bool = False
    integrates: bool = False


def linear_predictor(record: Record, located: Located) -> Rows:
    """Xβ + Wγ + Zb, whose gradients are X, W and Z."""
    formula, evaluator = record.encoding.formula, located.evaluator
    local, shared = fixed_columns(formula, evaluator)
    if located.variable:
        for matrix in (local, shared):
            cancels = [all(located.variable not in v.names() for v in t) for t in matrix.terms]
            matrix.values[cancels] = 0
    eta = fixed_predictor(
        record.estimates.fixed[: record.n_named], local.values, shared.values, located.leaf
    )
    seen, unseen = [], []
    for j, effects in enumerate(record.estimates.random):
        group, grouping = record.encoding.groups[j], formula.groupings[j]
        seen.append(_seen(group, grouping, located.known.get(j), evaluator))
        if j in located.known:
            eta += seen[j].times(effects.modes.ravel())
        if located.averages:
            unseen.append(random_columns(grouping, evaluator)[0].values - seen[j].values)
    return Rows(eta, local.values, shared.values, located.leaf, tuple(seen), tuple(unseen))


def _seen(group: Group, grouping: Grouping, known: Known | None, evaluator: Evaluator) -> Factor:
    """A factor's columns, with 0 for the groups and the effects that are not known."""
    n = evaluator.table.n
    values = np.zeros((len(group.columns), n))
    # New groups need no columns, but terms that `re_form` spells out are still checked.
    if known is None or (known.terms is grouping and (known.codes < 0).all()):
        return Factor(np.zeros(n, np.intp), values, len(group.levels), ())
    columns = random_columns(known.terms, evaluator)[0]
    if unknown := [name for name in columns.names if name not in group.columns]:
        raise GLMMTreeError(
            f"`re_form` asks for {listing(unknown)}, but the random effects of '{group.name}' "
            f"are {listing(group.columns)}."
        )
    positions = [group.columns.index(name) for name in columns.names]
    values[positions] = columns.values * (known.codes >= 0)
    return Factor(np.maximum(known.codes, 0), values, len(group.levels), ())


def training_predictor(record: Record, training: Training) -> Floats:
    """η on the training rows, with the offset and all random effects."""
    problem, estimates = record.linearised(training), record.estimates
    eta = fixed_predictor(estimates.fixed, problem.local, problem.shared, training.leaf)
    eta += problem.offset + random_predictor(problem, estimates)
    return np.where(record.unestimated.take(training.leaf), np.nan, eta)
