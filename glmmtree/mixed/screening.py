"""One regression, fitted roughly to many sets of rows at once.

On a few hundred rows a fit's time goes to the number of calls, not to their arithmetic. Laying the
sets end to end lets each of Newton's steps serve them all. Under links such as a Gamma's identity,
that makes a tree of 500 rows two to five times as fast.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.mixed.regression import Regression

_SETTLED = 1e-6  # a promised fall, as a share of the misfit, at which a set is done
# What is left to gain, as a multiple of that promise. It is 1 near an optimum, and 2 on the way to
# an infinite estimate.
_MARGIN = 10
_MAX_ITERATIONS, _SHRINK = 40, 0.3  # chosen by trial
_RIDGE = 1e-12  # the least eigenvalue of a set's information, as a share of the largest


class Screened(NamedTuple):
    """For S sets: the `misfit`, (S,), at `coef`, (K, S); and a `bound` on the least, or -inf."""

    misfit: Floats
    coef: Floats
    bound: Floats


def screen(model: Regression, sets: Sequence[Ints], start: Floats) -> Screened:
    """Newton's method with a line search for each set, from valid coefficients `start`, (K,)."""
    count, sizes = len(sets), np.array([len(rows) for rows in sets])
    misfit, bound = np.full(count, np.inf), np.full(count, -np.inf)
    coef, step = np.repeat(start[:, None], count, axis=1), np.zeros((len(start), count))
    floor = 0.0 if model.family.dispersion == "scale" else 1.0
    going, stack = np.arange(count), model.take(np.concatenate(sets))
    for _ in range(_MAX_ITERATIONS):
        lengths, trial = sizes[going], (coef + step)[:, going]
        starts, by_row = lengths.cumsum() - lengths, trial.repeat(lengths, axis=1)
        reached = np.add.reduceat(stack.misfit(by_row), starts)
        scores, information = (np.add.reduceat(x, starts, axis=-1) for x in stack.exact(by_row))
        better = (reached < misfit[going]) & np.isfinite(information).all(axis=(0, 1))
        onward, is_convex = _steps(scores, np.where(better, information, 1.0))
        slight = _SETTLED * (np.abs(reached) + floor)
        done = better & is_convex & ((scores * onward).sum(axis=0) <= slight)
        if walls := stack.walls:
            eta = stack.eta(by_row)
            end = stack.eta(by_row + onward.repeat(lengths, axis=1))
            onward *= np.minimum.reduceat(walls.share_of_step(eta, end), starts)
            # A wall's stiffness hides what a row would gain by leaving it.
            leaves = (walls.clip(eta) != eta) & (walls.clip(end) == end)
            done &= ~np.logical_or.reduceat(leaves, starts)
        misfit[going[better]], coef[:, going[better]] = reached[better], trial[:, better]
        step[:, going] = np.where(better, onward, _SHRINK * step[:, going])
        bound[going[done]] = (reached - _MARGIN * slight)[done]
        if done.all():
            break
        if done.any():
            going, stack = going[~done], stack.take(np.flatnonzero(~done.repeat(lengths)))
    return Screened(misfit, coef, bound)


def _steps(scores: Floats, information: Floats) -> tuple[Floats, Bools]:
    """Newton's steps, (K, S), turned downhill where the information, (K, K, S), is not positive."""
    values, vectors = np.linalg.eigh(information.T)
    least = _RIDGE * np.abs(values).max(axis=1, keepdims=True)
    along = np.einsum("ks,skj->sj", scores, vectors) / np.maximum(np.abs(values), least)
    return np.einsum("skj,sj->ks", vectors, along), (values > -least).all(axis=1)
