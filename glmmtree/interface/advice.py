"""Warnings about calls that will run, but not do what the user probably expects."""

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats
from glmmtree.errors import warn
from glmmtree.formula.parts import Formula, split_parts
from glmmtree.formula.shapes import with_intercept

_HEAVY = 10  # a mean weight from which rows are unlikely to have been repeated so often
_WHOLE = 1e-7  # a weight this near to a whole number is one
#: A frequency table has at most so many outcomes, and over this share of rows repeat a cell.
_FEW_OUTCOMES, _REPEATED = 20, 0.25


def ordinal_formula(formula: Formula) -> str | None:
    """The formula to fit, with a warning, in place of one without an intercept.

    The intercept stands for the first threshold, which would otherwise be held at 0.
    """
    if formula.local.intercept is not False or formula.shared.intercept is True:
        return None
    text = with_intercept(*split_parts(formula.whole, formula.n_parts))
    message = (
        "An ordinal model needs an intercept, which stands for its first threshold, so '0 +' or "
        f"'- 1' cannot remove it. The formula fitted is '{text}'."
    )
    if formula.n_parts > 1:
        message += " For one intercept that all leaves share, write '1 +' in the global part."
    warn(message)
    return text


def warn_of_weights(problem: Problem, in_tests: bool) -> None:
    """Weights that are no counts of rows, yet count so in the likelihood, or `in_tests` too."""
    weights = problem.weights
    if weights is None or _are_counts(weights, problem):
        return
    opening = (
        f"The weights ({weights.min():.4g} to {weights.max():.4g}) do not look like counts of "
        f"repeated rows, but these {problem.n:,} rows count as {weights.sum():,.0f}"
    )
    # Only a Gaussian model's weights are precisions; the others multiply the log-likelihood.
    misscaled = not problem.family.is_normal and not 0.5 < weights.mean() < 2
    rescale = "divide the weights by their mean"
    if in_tests:
        remedy = f"caseweights=False and {rescale}" if misscaled else "caseweights=False"
        warn(
            f"{opening} in the tests and for `minsize`, which can invent splits or hide them. For "
            f"sampling or precision weights, use {remedy}."
        )
    elif misscaled:
        warn(
            f"{opening} in the likelihood and the standard errors. For sampling weights, {rescale}."
        )


def _are_counts(weights: Floats, problem: Problem) -> bool:
    if np.abs(weights - weights.round()).max() > _WHOLE or weights.min() < 0.5:
        return False
    if weights.mean() < _HEAVY:
        return True
    # A frequency table has large counts too. It lists each of a few outcomes once in each cell.
    groups = [factor.codes for factor in problem.factors]
    cells = [problem.local, problem.shared, problem.variables.values, *groups]
    rows = pd.DataFrame(np.vstack([problem.outcome.y, *cells]).T)
    repeats_cells = rows.drop(columns=0).duplicated().mean() > _REPEATED
    return bool(
        rows[0].nunique() <= _FEW_OUTCOMES and repeats_cells and not rows.duplicated().any()
    )
