"""Warnings about calls that will run, but not do what the user probably expects."""

from collections.abc import Mapping
from typing import Any

from glmmtree.algorithms.problem import Problem, Settings
from glmmtree.arrays import Ints, is_constant_within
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
    """Compare the level at which each variable was measured with the one that the tests assume."""
    if settings.control.maxdepth == 1:
        return
    cluster = problem.cluster
    if cluster is not None and (names := _variables(problem, encoding, cluster, constant=False)):
        warn(
            f"False splits are likely: `cluster` is for variables that are constant within "
            f"clusters, but these vary inside them: {listing(names)}. Use {_marginal(problem)}, "
            "which tests each variable at its own level."
        )
    if settings.ranefstart or problem.start is not None:
        return
    units, n_units = ("rows", problem.n) if cluster is None else ("clusters", cluster.max() + 1)
    groups = zip(problem.factors, encoding.groups, strict=True)
    for factor, group in sorted(groups, key=lambda pair: -pair[0].n_levels):
        if factor.n_levels >= n_units:
            continue
        if names := _variables(problem, encoding, factor.codes, constant=True):
            # With random slopes, `ranefstart` absorbs the subgroups and often finds none.
            start = " or ranefstart=True" * (len(group.columns) == 1)
            warn(
                f"False splits are likely: the tests take {units} as independent, but these "
                f"variables are constant within '{group.name}': {listing(names)}. Use "
                f"{_marginal(problem)}, or the paper's cluster={group.name!r}{start}."
            )
            return


def _variables(problem: Problem, encoding: Encoding, codes: Ints, constant: bool) -> list[str]:
    """The partitioning variables that are `constant` within groups, or not, and vary overall."""
    n_groups = int(codes.max()) + 1
    return [
        variable.name
        for variable, values in zip(
            encoding.variables, problem.variables.filled().values, strict=False
        )
        if is_constant_within(values, codes, n_groups) == constant and values.min() < values.max()
    ]


def _marginal(problem: Problem) -> str:
    if problem.family.name == "beta":
        return 'glmertree with family="beta" and method="marginal"'
    function = "" if problem.factors else "lmertree or glmertree with "
    return f'{function}method="marginal"'
