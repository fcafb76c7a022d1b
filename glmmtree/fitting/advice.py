"""Warnings about calls in which the paper's tests are known to split on noise."""

from glmmtree.arrays import Ints, is_constant_within
from glmmtree.errors import listing, warn
from glmmtree.estimation.problem import Problem, Settings
from glmmtree.formula.encoding import Encoding


def warn_of_false_splits(problem: Problem, encoding: Encoding, settings: Settings) -> None:
    """Compare the level at which each variable was measured with the one that the tests assume."""
    if settings.control.maxdepth == 1:
        return
    values, cluster = problem.variables.values, problem.cluster
    varying = [j for j, row in enumerate(values) if row.min() < row.max()]

    def within(codes: Ints, constant: bool) -> list[str]:
        n_groups = int(codes.max()) + 1
        return [
            encoding.variables[j].name
            for j in varying
            if is_constant_within(values[j], codes, n_groups) == constant
        ]

    marginal = (
        'method="marginal"' if problem.factors else 'lmertree or glmertree with method="marginal"'
    )
    if problem.family.name == "beta":
        marginal = 'glmertree with family="beta" and method="marginal"'
    if cluster is not None and (names := within(cluster, False)):
        warn(
            f"False splits are likely: `cluster` is for variables that are constant within "
            f"clusters, but these vary inside them: {listing(names)}. Use {marginal}, which tests "
            "each variable at its own level."
        )
    if settings.ranefstart or problem.start is not None:
        return
    n_units = problem.n if cluster is None else int(cluster.max()) + 1
    for factor, group in sorted(
        zip(problem.factors, encoding.groups, strict=True), key=lambda p: -p[0].n_levels
    ):
        if factor.n_levels < n_units and (names := within(factor.codes, True)):
            warn(
                f"False splits are likely: the tests take {'rows' if cluster is None else 'clusters'} "
                f"as independent, but these variables are constant within '{group.name}': "
                f"{listing(names)}. Use {marginal}, or the paper's cluster={group.name!r} or "
                "ranefstart=True."
            )
            return
