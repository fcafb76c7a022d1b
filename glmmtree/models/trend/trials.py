"""Tallied binomial data, counted as the single trials that it stands for."""

from dataclasses import replace

import numpy as np

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints
from glmmtree.families import Outcome


def trial_counts(problem: Problem) -> Floats:
    """How many observations each row stands for, (n,). Whole binomial weights count trials too."""
    total = problem.outcome.total_weights
    if problem.family.has_trials and (total == total.round()).all():
        return total
    return problem.outcome.trials


def by_outcome(problem: Problem) -> tuple[Problem, Ints]:
    """With a row for each tally's failures and one for its successes; and the rows they came from.

    Each new row stands for `trials` equal ones. So every weighted sum, of squares and deviances
    too, is that of one row per trial, however many trials there are.
    """
    if not problem.family.has_trials:
        return problem, np.arange(problem.n)
    outcome, counts = problem.outcome, trial_counts(problem)
    trials = counts[:, None] * np.column_stack([1 - outcome.y, outcome.y])
    trials = np.where(np.isclose(trials, trials.round(), 1e-12, 0), trials.round(), trials)
    rows, y = np.nonzero(trials)
    weights = (outcome.total_weights / counts).take(rows)
    parted = Outcome(y.astype(float), weights, trials[rows, y])
    return replace(problem.take(rows), outcome=parted), rows


def quantiles(ascending: Floats, counts: Floats, shares: Floats) -> Floats:
    """`numpy.quantile` of values that each occur `counts` times, without repeating them."""
    ends = counts.cumsum()
    below, part = np.divmod(shares * (ends[-1] - 1), 1)
    low, high = (
        ascending.take(ends.searchsorted(place, "right"), mode="clip")
        for place in (below, below + 1)
    )
    return np.asarray(low + part * (high - low))
