"""The search for the best cut of one variable."""

from collections.abc import Iterator
from math import isnan
from typing import Protocol, TypeVar

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, group_sums
from glmmtree.partition.control import Control
from glmmtree.partition.cuts import Cuts, OrderedCuts, SubsetCuts
from glmmtree.partition.sample import Sample, batches
from glmmtree.partition.tree import Split

_BUDGET = 2**23  # numbers held at once for a batch of cuts
# Relative differences that count as rounding error.
_TIED_LOG_P, _TIED_LOSS, _NO_GAIN = 1e-11, 1e-12, 1e-10
WEIGHT_ROUNDING = 1e-10  # in a sum of weights
# The effort spent on a variable with too many levels for an exact search.
_RANKINGS, _MOVES = 3, 30
C = TypeVar("C", OrderedCuts, SubsetCuts)


class Splittable(Protocol):
    """A fitted node that can price cuts."""

    #: Up to this many levels, every two-way partition of an unordered variable is tried.
    exact_levels: int

    @property
    def n_parameters(self) -> int: ...

    def losses(self, cuts: Cuts) -> Floats:
        """The criterion to minimise; infinite for a cut that is not allowed or cannot be best."""

    def scores(self) -> Floats | None:
        """(r, n), to rank the levels of a variable that has too many for an exact search."""


def best_variable(log_p: list[float]) -> int | None:
    """The first of the least; values that differ by rounding alone are a tie. NaN is no test."""
    least = min([value for value in log_p if not isnan(value)], default=0) * (1 - _TIED_LOG_P)
    return next((j for j, value in enumerate(log_p) if value <= least), None)


def best_split(node: Splittable, sample: Sample, variable: int, control: Control) -> Split | None:
    """The first best of the cuts that leave both sides large enough, if there is one."""
    variables = sample.variables
    if variables.n_levels[variable] and not variables.ordered[variable]:
        return _unordered(node, sample, variable, control)
    split, least = None, np.inf
    columns = [variable, variables.twins[variable]] if variable in sample.gaps else [variable]
    for column in columns:
        if column not in sample.cuts:
            cuts = ordered_cuts(sample, column, control.minsize)
            sample.cuts[column] = _with_enough_groups(cuts, sample, control)
        cuts = sample.cuts[column]
        best, loss = _first_minimum(node, cuts)
        if best is not None and loss < least:
            split, least = _ordered_split(sample, variable, cuts, best, control), loss
    return split


def _ordered_split(
    sample: Sample, variable: int, cuts: OrderedCuts, best: int, control: Control
) -> Split:
    """The split at one of the cuts in a variable or its twin."""
    values, end = sample.variables.unfilled(variable), cuts.ends[best]
    low, high = (values.item(sample.rows[i]) + 0.0 for i in cuts.order[end : end + 2])  # no -0
    missing = int(cuts.variable == variable) if variable in sample.gaps else None
    if isnan(low) or isnan(high):  # the cut parts the gaps from all values
        low, missing = np.inf, 1
    if n_levels := sample.variables.known_levels(variable):
        branches = tuple(int(level > low) for level in range(n_levels))
        present = sample.levels(variable)[1]
        seen = present[present < n_levels]
        return Split(variable, None, branches, tuple(seen.tolist()), missing=missing)
    middle = (low + high) / 2
    threshold = middle if control.numsplit == "center" and middle < high else low
    return Split(variable, threshold, missing=missing)


def gap_split(sample: Sample, variable: int, control: Control) -> Split | None:
    """The split of a variable's gaps from its values, if it leaves both sides large enough."""
    gaps = np.isnan(sample.variables.unfilled(variable).take(sample.rows))
    cuts = SubsetCuts(variable, gaps.astype(np.intp), np.array([[True], [False]]))
    if not len(_with_enough_groups(_admissible(cuts, sample, control.minsize), sample, control)):
        return None
    if not (n_levels := sample.variables.known_levels(variable)):
        return Split(variable, np.inf, missing=1)
    seen, ordered = sample.levels(variable)[1][:-1].tolist(), sample.variables.ordered[variable]
    branches = tuple(0 if ordered or level in seen else -1 for level in range(n_levels))
    return Split(variable, None, branches, tuple(seen), missing=1)


def _with_enough_groups(cuts: C, sample: Sample, control: Control) -> C:
    if sample.subjects is None or control.mingroups is None:
        return cuts
    return cuts.take(np.flatnonzero(cuts.fewest(sample.subjects) >= control.mingroups))


def ordered_cuts(sample: Sample, variable: int, minsize: float) -> OrderedCuts:
    """The admissible cuts of a numeric or ordered variable."""
    order = sample.order_of(variable)
    values = sample.values(variable).take(order)
    ends = (values[1:] != values[:-1]).nonzero()[0]
    cases = ends + 1 if sample.counts is None else sample.counts.take(order).cumsum().take(ends)
    first, last = cases.searchsorted(_limits(sample.size, minsize))
    return OrderedCuts(variable, order, ends[first:last])


def subset_cuts(sample: Sample, variable: int, minsize: float) -> SubsetCuts:
    """All admissible two-way partitions of the levels present, with the last on the right."""
    codes, present, _ = sample.levels(variable)
    # Cut i sends a level to the left if that binary digit of i is 1.
    numbers = np.arange(1, 2 ** (len(present) - 1), dtype=np.int32)
    masks = (numbers >> np.arange(len(present), dtype=np.int32)[:, None] & 1).astype(bool)
    return _admissible(SubsetCuts(variable, codes, masks), sample, minsize)


def _admissible(cuts: SubsetCuts, sample: Sample, minsize: float) -> SubsetCuts:
    cases = np.bincount(cuts.codes, sample.counts) @ cuts.masks
    low, high = _limits(sample.size, minsize)
    return cuts.take(((cases >= low) & (cases < high)).nonzero()[0])


def _limits(size: float, minsize: float) -> tuple[float, float]:
    """The range of cases that a left child may have."""
    slack = WEIGHT_ROUNDING * size
    return minsize - slack, size - minsize + slack


def _first_minimum(node: Splittable, cuts: Cuts) -> tuple[int | None, float]:
    if not len(cuts):
        return None, np.inf
    width = (node.n_parameters + 1) ** 2 + (len(cuts.masks) if isinstance(cuts, SubsetCuts) else 0)
    parts = batches(len(cuts), width, _BUDGET)
    if len(parts) == 1:
        losses = node.losses(cuts)
    else:
        losses = np.concatenate([node.losses(cuts.take(part)) for part in parts])
    least = float(np.fmin.reduce(losses))
    if not least < np.inf:
        return None, np.inf
    # Losses that differ by rounding alone are a tie, which the first one wins.
    return int((losses <= least + _TIED_LOSS * abs(least)).argmax()), least


def _unordered(node: Splittable, sample: Sample, variable: int, control: Control) -> Split | None:
    n_levels = sample.variables.n_levels[variable]
    codes, present, _ = sample.levels(variable)
    multiway = control.catsplit == "multiway"
    exact = multiway or len(present) <= node.exact_levels
    branches = np.full(n_levels, -1)
    if multiway:
        branches[present] = np.arange(len(present))
        alone = SubsetCuts(variable, codes, np.eye(len(present), dtype=bool))
        if len(_with_enough_groups(alone, sample, control)) < len(present):
            return None
    else:
        if exact:
            cuts = subset_cuts(sample, variable, control.minsize)
            cuts = _with_enough_groups(cuts, sample, control)
            best, _ = _first_minimum(node, cuts)
            left = None if best is None else cuts.masks[:, best]
        else:
            left = _ranked_search(node, sample, variable, codes, control)
        if left is None:
            return None
        branches[present] = left == left[-1]  # the last level's side is child 1
    known = sample.variables.known_levels(variable)  # gaps come after
    missing = int(branches[-1]) if present[-1] == known else None
    seen = tuple(present[present < known].tolist())
    return Split(variable, None, tuple(branches[:known].tolist()), seen, exact, missing)


def _ranked_search(
    node: Splittable, sample: Sample, variable: int, codes: Ints, control: Control
) -> Bools | None:
    """For many levels: cut along rankings of their mean scores, then move single levels."""
    n_levels = int(codes.max()) + 1
    best, least = None, np.inf

    def improves(masks: Bools) -> bool:
        nonlocal best, least
        cuts = _admissible(SubsetCuts(variable, codes, masks), sample, control.minsize)
        cuts = _with_enough_groups(cuts, sample, control)
        i, loss = _first_minimum(node, cuts)
        if i is None or (best is not None and loss >= least - _NO_GAIN * abs(least)):
            return False
        best, least = cuts.masks[:, i], loss
        return True

    for rank in _rankings(node, sample, codes, n_levels):
        improves(rank[:, None] < np.arange(1, n_levels))
    for _ in range(_MOVES):
        if best is None or not improves(best[:, None] ^ np.eye(n_levels, dtype=bool)):
            break
    return best


def _rankings(node: Splittable, sample: Sample, codes: Ints, n_levels: int) -> Iterator[Ints]:
    """The levels' ranks on the leading principal components of their mean scores."""
    scores, cases = node.scores(), np.bincount(codes, sample.counts)
    assert scores is not None, "a node without scores is never split"
    sums = group_sums(scores / (scores.std(axis=1, keepdims=True) + 1e-300), codes, n_levels)
    directions = np.linalg.eigh((sums / cases) @ sums.T)[1].T[::-1]
    for direction in directions[:_RANKINGS]:
        # An eigenvector's sign is arbitrary; fixing it keeps the search reproducible.
        yield (direction * np.sign(direction.sum() or 1) @ sums / cases).argsort().argsort()
