"""Instability tests at each variable's own level."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import pinvh

from glmmtree.arrays import Bools, Floats, Ints, quadratic_forms, renumber
from glmmtree.models.marginal.node import ZERO_VARIANCE, MarginalNode, joint_form
from glmmtree.models.marginal.scaling import Correction, Scaling
from glmmtree.models.marginal.tails import log_p_maximum, log_p_single
from glmmtree.models.marginal.unit_scores import UnitScores
from glmmtree.partition.control import MIN_GROUPS, Control
from glmmtree.partition.gaps import fold, with_twins
from glmmtree.partition.grow import Untestable
from glmmtree.partition.pvalues import adjust
from glmmtree.partition.sample import Sample, batches
from glmmtree.partition.search import WEIGHT_ROUNDING
from glmmtree.partition.tree import ROWS, Tests

_BUDGET = 2**18  # numbers held at once for a batch of variables


@dataclass(frozen=True)
class MarginalTest:
    """Score tests of a change in β, in a tree of `total` cases.

    The first `n_free` coefficients may change untested. Their scores are partialled out before
    the rescaling, which would otherwise mix a change in them into the tested ones.

    Gaps that had to join one side of a split may be a mixture of both sides, which would bias every
    leaf below. With `parts_gaps`, they are tested against that side, and go first if they differ.
    """

    control: Control
    total: float
    n_free: int = 0
    parts_gaps: bool = True

    def __call__(self, node: MarginalNode, sample: Sample, chosen: Bools) -> Tests | None:
        if node.scores() is None:
            return None
        free = sum(j < self.n_free for j in node.kept)
        if free == len(node.kept):
            raise Untestable("the coefficients in `parm` are aliased, or are only the precision")
        variables, levels = sample.variables, node.model.hierarchy.levels
        unordered = (np.array(variables.n_levels) > 0) & ~np.array(variables.ordered)
        chosen = with_twins(chosen, sample)
        results = np.full((2, len(chosen)), np.nan)  # the statistics and their log p
        joined, of_gaps = sample.joined, (np.nan, np.nan)
        for level in set(levels[chosen].tolist()):
            units, least = node.units(level), 1 if level == ROWS else MIN_GROUPS
            if len(units) < max(2 * least, len(node.kept) + 2):
                continue
            around = [
                node.per_unit(level, node.factors[f].codes)
                for f in node.model.hierarchy.around(level)
            ]
            cutter, scaling = Cutter(self.control, units, least, free), Scaling(units, around, free)
            rows, here = sample.rows.take(node.representatives(level)), chosen & (levels == level)
            ordered = np.flatnonzero(here & ~unordered)
            for part in batches(len(ordered), units.own.size, _BUDGET):
                values = variables.values[ordered[part, None], rows]
                results[:, ordered[part]] = cutter.ordered(values, scaling)
            for j in np.flatnonzero(here & unordered):
                codes = variables.values[j].take(rows).astype(np.intp)
                results[:, j] = cutter.unordered(renumber(codes, variables.n_levels[j])[0], scaling)
            if joined is not None and here[joined] and self.parts_gaps:
                gaps = np.isnan(variables.unfilled(joined).take(rows))
                of_gaps = cutter.unordered(gaps.astype(np.intp), scaling)
        statistic, log_p = fold(results[0], results[1], sample)
        n_tests, gaps_first = int(np.count_nonzero(~np.isnan(log_p))), None
        p_gaps = self.adjusted(np.array(of_gaps[1:]), max(n_tests, 1), sample.size)[0]
        if not np.isnan(of_gaps[1]) and p_gaps <= self.control.alpha:
            gaps_first = joined
            statistic[joined], log_p[joined] = of_gaps
        p_value = self.adjusted(log_p, n_tests, sample.size)
        return Tests(statistic, log_p, p_value, levels[: len(log_p)], gaps_first)

    def adjusted(self, log_p: Floats, n_variables: int, size: float) -> Floats:
        """The p-values in a node of `size` cases.

        A node gets its share of alpha, which bounds the chance of any false split in the whole
        tree (the hierarchical rule of Meinshausen, 2008).
        """
        return adjust(log_p, n_variables * self.total / size if self.control.bonferroni else 1)


@dataclass(frozen=True)
class Cutter:
    """The tests on one kind of unit. Each gives the statistic and its log p, or NaN."""

    control: Control
    units: UnitScores
    least: int
    free: int

    def _admissible(self, values: Floats, order: Ints, sizes: Ints | int) -> Bools:
        """After which units of the sorted `values`, (m, G), a cut is tried."""
        control, left = self.control, np.arange(1, order.shape[1] + 1)
        cases = self.units.cases.take(order).cumsum(axis=1)
        total = cases[:, -1:]
        trimmed = control.trim if control.trim > 1 else control.trim * total
        smaller = np.minimum(cases, total - cases) + WEIGHT_ROUNDING * total
        possible = np.zeros(values.shape, bool)
        possible[:, :-1] = values[:, 1:] != values[:, :-1]
        possible &= (np.minimum(left, sizes - left) >= self.least) & (smaller >= control.minsize)
        inside = possible & (smaller >= trimmed)
        # A rare yes/no variable has its one cut in the trimmed end, and is tested there.
        return np.where(inside.any(axis=1, keepdims=True), inside, possible)

    def ordered(self, values: Floats, scaling: Scaling) -> Floats:
        """For m numeric or ordered variables, (m, G)."""
        order, ranked = values.argsort(axis=1), np.sort(values, axis=1)
        return self.maxima(order, ranked, len(self.units), scaling.for_ordered(values, ranked))

    def maxima(
        self, order: Ints, ranked: Floats, sizes: Ints | int, correction: Correction
    ) -> Floats:
        """Along m orders of units, (m, G), of which the first `sizes`, (m, 1), are no padding."""
        tried = self._admissible(ranked, order, sizes)
        rescale, df, roughness = correction
        scores, variance = self.units.along(order)
        for _ in range(self.free):
            pivot, column = variance[0, 0], variance[1:, 0]
            slopes = column / np.where(pivot > ZERO_VARIANCE, pivot, np.inf)
            scores = scores[1:] - slopes * scores[0]
            variance = variance[1:, 1:] - slopes[:, None] * column
        scores = (rescale @ scores.transpose(1, 0, 2)).transpose(1, 0, 2)
        process = quadratic_forms(variance, scores)
        best = np.where(tried, process, -np.inf).max(axis=1)
        t = np.einsum("aag->g", self.units.own).take(order).cumsum(axis=1)
        logit = np.where(tried, np.log(t / (t[:, -1:] - t)), -np.inf)
        steps = logit[:, 1:] - np.maximum.accumulate(logit, axis=1)[:, :-1]
        steps = np.where(np.isfinite(steps), steps, 0) * roughness[:, None]
        k = np.full(len(best), len(scores), float)
        best = np.where(tried.any(axis=1) & (df > k), np.maximum(best, 0), np.nan)
        return np.array([best, log_p_maximum(best, k, df, steps)])

    def unordered(self, codes: Ints, scaling: Scaling) -> tuple[float, float]:
        """For one variable's level codes, (G,), of which none is unused."""
        counts, cases = np.bincount(codes), np.bincount(codes, self.units.cases)
        other_units, other_cases = len(codes) - counts.max(), cases.sum() - cases.max()
        if other_units < self.least or other_cases < self.control.minsize:
            return np.nan, np.nan
        rescale, df, _ = scaling.for_levels(codes)
        if np.isnan(rescale).any():
            return np.nan, np.nan
        scores, covariance = self.units.by_level(codes, len(counts))
        if self.free:
            flat, m = covariance.reshape(scores.size, -1), self.free * len(counts)
            slopes = flat[m:, :m] @ pinvh(flat[:m, :m], atol=ZERO_VARIANCE)
            scores = (scores.ravel()[m:] - slopes @ scores.ravel()[:m]).reshape(-1, len(counts))
            covariance = flat[m:, m:] - slopes @ flat[:m, m:]
        statistic, k = joint_form(rescale[0] @ scores, covariance)
        # Pillai's trace has the range of this many Beta variables.
        n = df * min(len(scores), len(counts) - 1)
        if not 0 < k < n[0]:
            return np.nan, np.nan
        return statistic, float(log_p_single(np.array([statistic]), np.array([k]), n)[0])
