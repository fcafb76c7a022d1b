"""Warnings about calls that will run, but not do what the user probably expects."""

from collections.abc import Mapping
from typing import Any

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import is_constant_within
from glmmtree.errors import listing, warn
from glmmtree.formula.encoding import Encoding
from glmmtree.interface.keywords import DEFAULTS

_PAPER_ONLY = ("cluster", "ranefstart", "joint", "abstol", "ordinal", "vcov", "ties")


def warn_of_unused_arguments(arguments: Mapping[str, Any]) -> None:
    """For ``method="marginal"``, whose tests have no use for the settings of the paper's."""
    if given := [n for n in _PAPER_ONLY if arguments.get(n, DEFAULTS[n]) != DEFAULTS[n]]:
        warn(
            f'method="marginal" finds the level of each variable itself, and grows the same tree '
            f"without {listing(given)}. Leave that out."
        )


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
