"""SEM trees: by likelihood ratios (Brandmaier et al., 2013) or scores (Arnold et al., 2021)."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import floor
from typing import Self

import numpy as np

from glmmtree.arrays import Bools, Floats, Ints, renumber
from glmmtree.models.growth.climb import maximise
from glmmtree.models.growth.latent import LatentGrowth
from glmmtree.models.growth.level_scores import between_levels
from glmmtree.models.growth.panel import Panel
from glmmtree.models.growth.patterns import Blocks
from glmmtree.partition.control import Control
from glmmtree.partition.cuts import Cuts, OrderedCuts, SubsetCuts
from glmmtree.partition.grow import Untestable
from glmmtree.partition.pvalues import log_chi2, log_sup_lm
from glmmtree.partition.sample import Sample, Variables, batches
from glmmtree.partition.search import best_split, ordered_cuts, subset_cuts
from glmmtree.partition.tree import Tests

# All were chosen by trial.
_BUDGET = 2**19  # numbers that one step holds, for the children that are fitted together
_LEAST_ROOM = 16  # such children
_TOLERANCE = 1e-6  # on the fall in a child's deviance that a step promises
_LEAST_EIGENVALUE = 1e-15  # of a regular information matrix, as a share of the largest
_ROUNDING = 1e-9  # keeps a whole number of subjects from being rounded down
_MOST_DOUBLINGS = 1000  # keeps the number of subsets a finite float


class _GrowthNode:
    """The latent growth model of some `subjects`."""

    def __init__(
        self, panel: Panel, variables: Variables, control: Control, subjects: Ints
    ) -> None:
        self.model = LatentGrowth(panel.of(subjects))
        self.n_parameters = self.model.n_parameters
        self.control, self._variables, self._subjects = control, variables, subjects

    def is_testable(self) -> bool:
        """A node of exactly twice `minsize` is a leaf too, as in R's semtree."""
        if len(self._subjects) <= 2 * self.control.minsize:
            return False
        if not self.model.converged:
            raise Untestable("the growth model has no unique maximum of its likelihood")
        return True

    @cached_property
    def _white(self) -> Floats:
        values, vectors = np.linalg.eigh(self.model.information())
        if not values[0] > _LEAST_EIGENVALUE * values[-1]:
            raise Untestable("the information matrix of the growth model is singular")
        white: Floats = (vectors / np.sqrt(values)).T @ self.model.scores()
        return white

    def scores(self) -> Floats:
        """Times the inverse root of the node's expected information, (k, n)."""
        return self._white

    def objective(self) -> float:
        return self.model.deviance + self.model.constant

    def gain(self, children: Sequence[Self], size: float) -> float:
        return self.objective() - sum(child.objective() for child in children)


class ScoreNode(_GrowthNode):
    """Prices cuts by their score statistics, without refitting."""

    exact_levels = 18

    def process(self, order: Ints) -> Floats:
        """C'J⁻¹C / (n·t(1 - t)) after each subject in `order`; -∞ where it is trimmed."""
        n, trim = len(order), self.control.trim
        first = max(floor(trim * n + _ROUNDING), 1)
        last = min(floor((1 - trim) * n + _ROUNDING), n - 1)
        sums = self.scores().take(order[:last], axis=1).cumsum(axis=1)[:, first - 1 :]
        process = np.full(n, -np.inf)
        process[first - 1 : last] = self._statistic(sums, np.arange(first, last + 1.0))
        return process

    def _statistic(self, sums: Floats, count: Floats) -> Floats:
        share = count / len(self._subjects)
        statistic: Floats = (sums * sums).sum(axis=0) / (share * (1 - share))
        return statistic

    def losses(self, cuts: Cuts) -> Floats:
        if isinstance(cuts, OrderedCuts) and not self._variables.n_levels[cuts.variable]:
            # A position among tied values stands for the cut after the last of them.
            values = self._variables.values[cuts.variable].take(self._subjects.take(cuts.order))
            starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
            peaks = np.maximum.reduceat(self.process(cuts.order), starts)
            best: Floats = peaks.take(starts.searchsorted(cuts.ends, side="right") - 1)
            if np.isfinite(best).any():
                return -best
        count = cuts.sums(np.ones((1, len(self._subjects))))[0]
        return -self._statistic(cuts.sums(self.scores()), count)


def score_test(node: ScoreNode, sample: Sample, chosen: Bools) -> Tests | None:
    """The supLM or χ² test of all parameters."""
    if not node.is_testable():
        return None
    statistic, log_p = np.full((2, len(chosen)), np.nan)
    numeric = [j for j in sample.variables.numeric if chosen[j]]
    statistic[numeric] = [node.process(sample.order_of(j)).max() for j in numeric]
    log_p[numeric] = log_sup_lm(statistic[numeric], node.n_parameters, node.control.trim)
    for j in sample.variables.categorical:
        if chosen[j]:
            statistic[j], log_p[j] = between_levels(node.scores(), sample, j)
    supplied = min(len(chosen), node.control.mtry or len(chosen))
    return Tests(statistic, log_p, _sidak(log_p, supplied, node.control))


class RatioNode(_GrowthNode):
    """Prices cuts by refitting both children, from the node's own estimates."""

    exact_levels = 12

    @cached_property
    def _known(self) -> dict[tuple[int, bytes], Floats]:
        """The ratios that the test found, so that the search for the cut need not refit."""
        return {}

    def losses(self, cuts: Cuts) -> Floats:
        known = self._known.get(_key(cuts))
        return -(self.ratios([cuts])[0] if known is None else known)

    def ratios(self, candidates: Sequence[Cuts]) -> list[Floats]:
        """The likelihood ratio of each cut of each set; -∞ if a child has no maximum."""
        model, blocks = self.model, self.model.blocks.for_subsets()
        t, n_patterns = blocks.structure.seen.shape
        # A step holds each child's moments, and four matrices for each of its patterns.
        room = max(_BUDGET // (n_patterns * (len(blocks.moments) + 4 * t * t)), _LEAST_ROOM)
        children = _children(blocks, candidates, room)
        start = blocks.structure.start(model.theta)
        optimum = maximise(blocks.structure, children, start, _TOLERANCE, room)
        deviances = np.where(optimum.converged, optimum.deviance, np.inf)
        both = model.deviance - deviances.reshape(-1, 2).sum(axis=1)
        ratios = np.split(both, np.cumsum([len(cuts) for cuts in candidates[:-1]], dtype=int))
        self._known.update(zip(map(_key, candidates), ratios, strict=True))
        return ratios


def _children(blocks: Blocks, candidates: Sequence[Cuts], room: int) -> Iterator[Floats]:
    """The moments of each cut's left and right child, side by side, for `room` at a time."""
    totals = blocks.totals
    for cuts in candidates:
        for part in batches(len(cuts), 2, room):
            left = cuts.take(part).sums_within(blocks.moments, blocks.pattern, totals.shape[1])
            yield np.stack([left, totals - left], axis=3).reshape(*totals.shape[:2], -1)


def _key(cuts: Cuts) -> tuple[int, bytes]:
    return cuts.variable, (cuts.ends if isinstance(cuts, OrderedCuts) else cuts.masks).tobytes()


def ratio_test(node: RatioNode, sample: Sample, chosen: Bools) -> Tests | None:
    """Each variable's largest likelihood ratio, adjusted for the cuts of all variables."""
    if not node.is_testable():
        return None
    found = [_candidates(node, sample, j) for j in np.flatnonzero(chosen).tolist()]
    candidates = [cuts for cuts, _ in found if len(cuts)]
    if not candidates:
        return None
    largest = np.array([ratios.max() for ratios in node.ratios(candidates)])
    if not np.isfinite(largest).any():
        raise Untestable("at every cut, a child's likelihood has no maximum")
    statistic = np.full(len(chosen), np.nan)
    # A variable without a usable cut gets an infinite statistic and no p, which results report.
    statistic[[cuts.variable for cuts in candidates]] = np.abs(largest)
    log_p = log_chi2(np.where(np.isinf(statistic), np.nan, statistic), node.n_parameters)
    return Tests(statistic, log_p, _sidak(log_p, sum(count for _, count in found), node.control))


def _candidates(node: RatioNode, sample: Sample, variable: int) -> tuple[Cuts, float]:
    """The cuts to try, and how many they stand for."""
    variables, minsize = sample.variables, node.control.minsize
    cuts: Cuts
    if not variables.n_levels[variable] or variables.ordered[variable]:
        cuts = ordered_cuts(sample, variable, minsize)
        return cuts, len(cuts)
    codes, present = renumber(sample.codes(variable), variables.n_levels[variable])
    if len(present) <= node.exact_levels:
        cuts = subset_cuts(sample, variable, minsize)
        return cuts, len(cuts)
    split = best_split(node, sample, variable, node.control)
    if split is None:
        return SubsetCuts(variable, codes, np.zeros((len(present), 0), bool)), 0
    left = np.array(split.branches).take(present) == 0
    n_subsets = 2.0 ** min(len(present) - 1, _MOST_DOUBLINGS) - 1
    return SubsetCuts(variable, codes, left[:, None]), n_subsets


def _sidak(log_p: Floats, n_tests: float, control: Control) -> Floats:
    """1 - (1 - p)^m."""
    p = np.exp(log_p)
    return -np.expm1(n_tests * np.log1p(-p)) if control.bonferroni else p
