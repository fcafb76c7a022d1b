"""Warnings about calls that will run, but not do what the user probably expects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Floats, is_constant_within
from glmmtree.errors import listing, warn
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.parts import Formula, split_parts
from glmmtree.formula.shapes import with_intercept
from glmmtree.interface.keywords import DEFAULTS

_PAPER_ONLY = ("cluster", "ranefstart", "joint", "abstol", "ordinal", "vcov", "ties")
_HEAVY = 10  # a mean weight from which rows are unlikely to have been repeated so often


def warn_of_unused_arguments(arguments: Mapping[str, Any]) -> None:
    """For ``method="marginal"``, whose tests have no use for the settings of the paper's."""
    if given := [n for n in _PAPER_ONLY if arguments.get(n, DEFAULTS[n]) != DEFAULTS[n]]:
        warn(
            f'method="marginal" finds the level of each variable itself, and grows the same tree '
            f"without {listing(given)}. Leave that out."
        )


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


def warn_of_false_splits(problem: Problem, encoding: Encoding, settings: Settings) -> None:
    """For `lmtree` and `glmtree`, whose splits have no mixed model to be checked against."""
    if problem.cluster is None or settings.control.maxdepth == 1:
        return
    cluster, columns = problem.cluster, problem.variables.filled().values
    names = [
        variable.name
        for variable, values in zip(encoding.variables, columns, strict=False)
        if not is_constant_within(values, cluster, int(cluster.max()) + 1)
    ]
    if names:
        warn(
            f"False splits are likely: `cluster` is for variables that are constant within "
            f"clusters, but these vary inside them: {listing(names)}. Use lmertree or glmertree "
            'with method="marginal", which tests each variable at its own level.'
        )


def warn_of_weights(problem: Problem, settings: Settings) -> None:
    """Weights that will be taken for counts of rows, and are not."""
    weights = problem.weights
    if weights is None or _are_counts(weights, problem):
        return
    opening = (
        f"The weights ({weights.min():.4g} to {weights.max():.4g}) do not look like counts of "
        f"repeated rows, but these {problem.n:,} rows count as {weights.sum():,.0f}"
    )
    # Only a Gaussian model's weights are precisions; the others multiply the log-likelihood.
    misscaled = problem.family.name != "gaussian" and not 0.5 < weights.mean() < 2
    rescale = "divide the weights by their mean"
    if settings.algorithm != "mixed" and settings.control.caseweights:
        warn(
            f"{opening} in the tests and for `minsize`, which can invent splits or hide them. For "
            f"sampling or precision weights, use caseweights=False{f' and {rescale}' * misscaled}."
        )
    elif misscaled:
        warn(
            f"{opening} in the likelihood and the standard errors. For sampling weights, {rescale}."
        )


def _are_counts(weights: Floats, problem: Problem) -> bool:
    if np.abs(weights - weights.round()).max() > 1e-7 or weights.min() < 0.5:
        return False
    if weights.mean() < _HEAVY:
        return True
    # A frequency table has large counts too. It lists each of a few outcomes once in each cell.
    groups = [factor.codes for factor in problem.factors]
    rows = pd.DataFrame(
        np.vstack(
            [problem.outcome.y, problem.local, problem.shared, problem.variables.values, *groups]
        ).T
    )
    cells = rows.drop(columns=0).duplicated()
    return bool(rows[0].nunique() <= 20 and cells.mean() > 0.25 and not rows.duplicated().any())
