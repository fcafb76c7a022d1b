"""Warnings about random parts that the data cannot identify, whatever the estimates."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, is_constant_within, orthonormalise
from glmmtree.errors import listing, warn
from glmmtree.formula.encoding import Encoding, Group
from glmmtree.mixed.blocks import Factor

_ENOUGH = 10_000  # rows that are tried first, which saves a quarter of lmer's time on 200,000
#: As shares of a vector's length: a remainder, and a column's part in it, that are only rounding.
_NO_REMAINDER, _NO_PART = 1e-7, 1e-6


def warn_of_unidentified(problem: Problem, encoding: Encoding) -> list[str]:
    """Each warning names the columns and the remedy. Returns their texts."""
    pairs = [(f, g) for f, g in zip(problem.factors, encoding.groups, strict=True) if g.columns]
    if encoding.formula.curve:  # its columns are not known before the fit
        found = [_also_partitioning(problem, encoding, *pair) for pair in pairs]
    else:
        checks = (_also_fixed, _also_partitioning, _no_variation)
        found = [check(problem, encoding, *pair) for pair in pairs for check in checks]
        found.append(_confounded(problem, pairs))
    doubts = [message for message in found if message]
    for message in doubts:
        warn(message)
    return doubts


def _probe(size: int) -> Floats:
    """Numbers in general position: a linear relation that holds for them holds for all."""
    return np.random.default_rng(0).standard_normal(size)


def _makers(columns: Floats, target: Floats) -> list[int]:
    """The columns, (k, n), of which `target` is a combination; none if it is not one."""
    basis, transform, _ = orthonormalise(columns)
    coef, length = basis @ target, float(np.linalg.norm(target))
    if np.linalg.norm(target - coef @ basis) >= _NO_REMAINDER * length:
        return []
    shares = np.abs(transform @ coef) * np.linalg.norm(columns, axis=1)
    return [j for j, share in enumerate(shares) if share > _NO_PART * length]


def _also_fixed(problem: Problem, encoding: Encoding, factor: Factor, group: Group) -> str | None:
    names = encoding.local_names + encoding.shared_names
    if len(names) < factor.n_levels:
        return None
    columns = np.concatenate([problem.local, problem.shared])
    effects = _probe(factor.n_levels).take(factor.codes)
    for effect, values in zip(group.columns, factor.values, strict=True):
        if fixed := [names[j] for j in _makers(columns, values * effects)]:
            return (
                f"The fixed effects {listing(fixed, most=3)} already give each group of "
                f"'{group.name}' its own '{effect}', so the variance of that random effect cannot "
                "be estimated. Remove the fixed term or the random one."
            )
    return None


def _also_partitioning(
    problem: Problem, encoding: Encoding, factor: Factor, group: Group
) -> str | None:
    for variable, values in zip(encoding.variables, problem.variables.values, strict=True):
        if variable.name == group.name or (
            variable.levels is not None
            and len(variable.levels) == factor.n_levels
            and is_constant_within(values, factor.codes, factor.n_levels)
        ):
            return (
                f"The partitioning variable '{variable.name}' has a value for each group of "
                f"'{group.name}', so the leaves' fixed effects and the random effects explain the "
                "same differences. Remove it from the partitioning variables."
            )
    return None


def _no_variation(problem: Problem, encoding: Encoding, factor: Factor, group: Group) -> str | None:
    family, outcome, response = problem.family, problem.outcome, encoding.formula.response.label
    if factor.n_levels < problem.n:
        constant = is_constant_within(outcome.y, factor.codes, factor.n_levels)
        if not (constant and _makers(factor.values, np.ones(problem.n))):
            return None
        return (
            f"The response '{response}' is constant within every group of '{group.name}', so the "
            "random effects can fit it exactly, and their variance cannot be estimated. Keep one "
            "row for each group, and leave out that random term."
        )
    # A Poisson or binomial count has a known variance, which such an effect can add to.
    is_count = family.is_discrete and family.mean_range[1] == np.inf
    if (is_count and not family.dispersion) or outcome.trials.max() > 1:
        return None
    return (
        f"Every group of '{group.name}' has one row, so its variance cannot be told from the "
        f"variation of '{response}' within groups. Leave out that random term."
    )


def _confounded(problem: Problem, pairs: list[tuple[Factor, Group]]) -> str | None:
    """Whether the response's covariance, which is linear in the (co)variances, determines them."""
    if sum(len(group.columns) for _, group in pairs) < 2:
        return None
    if problem.n > 2 * _ENOUGH:  # what a part of the groups identifies, all of them do
        rows = np.flatnonzero(pairs[0][0].codes < _ENOUGH * pairs[0][0].n_levels / problem.n)
        part = [(factor.take(rows), group) for factor, group in pairs]
        if len(rows) < problem.n / 2 and not _confounded(problem.take(rows), part):
            return None
    probe = _probe(problem.n)
    parts = [(j, part) for j, (factor, _) in enumerate(pairs) for part in _parts(factor, probe)]
    if problem.family.is_normal and all(factor.size < problem.n for factor, _ in pairs):
        parts.insert(0, (-1, probe / problem.outcome.weights))  # -1 stands for the residuals
    columns = np.array([part for _, part in parts])
    kept = orthonormalise(columns)[2] if parts else []
    first = next((i for i in range(len(parts)) if i not in kept), None)
    if first is None:
        return None
    owners = {parts[i][0] for i in (*_makers(columns[:first], columns[first]), first)}
    groups = [pairs[j][1] for j in sorted(owners) if j >= 0]
    if len(groups) > 1:
        return (
            f"{listing(group.name for group in groups)} group the rows in the same way, so only "
            "the sum of their variances can be estimated. Keep one of these random terms."
        )
    cause = "a random slope is constant within groups, or two terms overlap"
    if -1 in owners:
        cause = "together they can stand in for the residual variance"
    return (
        f"The variances and correlations of {listing(groups[0].columns)} in '{groups[0].name}' "
        f"cannot all be estimated: {cause}. Remove one of these random effects."
    )


def _parts(factor: Factor, probe: Floats) -> Iterator[Floats]:
    """ZEZ' times `probe`, for the matrix E that marks each of a factor's (co)variances."""
    for term in np.split(factor.values, np.cumsum(factor.terms)[:-1]):
        basis = orthonormalise(term)[0]
        sums = [np.bincount(factor.codes, column * probe).take(factor.codes) for column in basis]
        for a, b in combinations_with_replacement(range(len(basis)), 2):
            yield basis[a] * sums[b] + basis[b] * sums[a]
