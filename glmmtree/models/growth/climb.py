"""The search for the maxima of many growth models' likelihoods.

It does not use `mixed.optimise.backtrack`, which shortens one step until it succeeds. Here one pass
evaluates hundreds of sets, of which some try a new step and others half of their last.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.models.growth.likelihood import GrowthPoint, GrowthStructure

# All were chosen by trial.
_MOST_STEPS, _FISHER_STEPS = 100, 2
_ROUNDING = 1e-9  # a rise in deviance that counts as none
_SHORTEST_STEP = 1e-14
_MOST_PRECISION = 1e9  # of a standardised response, given the others


class Optimum(NamedTuple):
    """For each of B sets: θ, the deviance, and whether the search reached a maximum."""

    theta: Floats
    deviance: Floats
    converged: Bools


class _Pool(NamedTuple):
    """The sets that are still climbing, along the last axis of each field."""

    number: Ints
    steps: Ints
    moments: Floats
    theta: Floats
    step: Floats
    deviance: Floats


def maximise(
    structure: GrowthStructure,
    batches: Iterable[Floats],
    start: Floats,
    tolerance: float,
    room: int = 1,
) -> Optimum:
    """Climb from one θ with step halving, until a step promises less than `tolerance`.

    Most sets need five steps, and a few small ones a hundred. So the next batch of moments joins
    when fewer than `room` sets are left, and the slow sets of all batches climb together.
    """
    # Once glibc has freed a block this large, it stops handing each step's arrays back to the
    # system. Without this, likelihood-ratio trees took 7% longer, and 2.5 times as long in
    # continuous time. No page of the block is touched.
    np.empty(2**21)
    finished: list[tuple[Any, ...]] = []
    waiting: list[_Pool] = []
    count = 0
    for moments in batches:
        new = moments.shape[2]
        pool = _Pool(
            number=count + np.arange(new),
            steps=np.zeros(new, int),
            moments=moments,
            theta=np.repeat(start[:, None], new, axis=1),
            step=np.zeros((len(start), new)),
            deviance=np.full(new, np.inf),
        )
        waiting.append(pool)
        count += new
        while sum(len(pool.number) for pool in waiting) >= room:
            waiting = [_advance(structure, _Pool(*_joined(waiting)), tolerance, finished)]
    pool = _Pool(*_joined(waiting))
    while len(pool.number):
        pool = _advance(structure, pool, tolerance, finished)
    number, *results = _joined(finished)
    return Optimum(*(each.take(number.argsort(), axis=-1) for each in results))


def _advance(
    structure: GrowthStructure, pool: _Pool, tolerance: float, finished: list[tuple[Any, ...]]
) -> _Pool:
    """Try a step in each set, and move those that have ended to `finished`.

    Two of Fisher's steps come first, because Newton's are short while a variance is far too small.
    """
    trial = pool.theta + pool.step
    point = GrowthPoint(structure, pool.moments, trial)
    proposal, fall = point.step(newton=pool.steps >= _FISHER_STEPS)
    better = (point.deviance <= pool.deviance + _ROUNDING) & (fall > -tolerance)
    pool = pool._replace(
        steps=pool.steps + 1,
        theta=np.where(better, trial, pool.theta),
        step=np.where(better, proposal, pool.step / 2),
        deviance=np.where(better, point.deviance, pool.deviance),
    )
    converged = better & (fall < tolerance)
    # Toward a singular covariance the likelihood rises without bound.
    unbounded = better & (point.precision.diagonal().max(axis=(0, 2)) > _MOST_PRECISION)
    stuck = ~(np.abs(pool.step).max(axis=0) > _SHORTEST_STEP) | (pool.steps == _MOST_STEPS)
    going = ~(converged | unbounded | stuck)
    if going.all():
        return pool
    results = pool.number, pool.theta, pool.deviance, converged
    finished.append(tuple(each[..., ~going] for each in results))
    return _Pool(*(each.compress(going, axis=-1) for each in pool))


def _joined(parts: list[Any]) -> Any:
    """Tuples of arrays as one tuple."""
    if len(parts) == 1:
        return parts[0]
    return [np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)]
