"""The search for the maxima of many growth models' likelihoods."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.models.growth.likelihood import GrowthPoint, GrowthStructure

_MOST_STEPS = 100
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
    # system. Fetching them again can double the time. No page of the block is touched.
    np.empty(2**21)
    finished: list[tuple[Any, ...]] = []
    waiting: list[_Pool] = []
    count = 0
    for moments in batches:
        new = moments.shape[2]
        theta, number = np.repeat(start[:, None], new, axis=1), count + np.arange(new)
        count += new
        waiting.append(_Pool(number, 0 * number, moments, theta, 0 * theta, np.full(new, np.inf)))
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
    proposal, fall = point.step(newton=pool.steps >= 2)
    better = (point.deviance <= pool.deviance + 1e-9) & (fall > -tolerance)
    pool = pool._replace(
        steps=pool.steps + 1,
        theta=np.where(better, trial, pool.theta),
        step=np.where(better, proposal, pool.step / 2),
        deviance=np.where(better, point.deviance, pool.deviance),
    )
    converged = better & (fall < tolerance)
    # Toward a singular covariance the likelihood rises without bound.
    unbounded = better & (point.precision.diagonal().max(axis=(0, 2)) > _MOST_PRECISION)
    stuck = ~(np.abs(pool.step).max(axis=0) > 1e-14) | (pool.steps == _MOST_STEPS)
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
