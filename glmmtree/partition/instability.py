"""Score-based tests of parameter instability (Zeileis, Hothorn & Hornik, 2008, section 3.2)."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Protocol

import numpy as np
from scipy.linalg import lapack

from glmmtree.arrays import Bools, Floats, Ints, group_sums, renumber
from glmmtree.partition.control import Control
from glmmtree.partition.gaps import fold, trimming, with_twins
from glmmtree.partition.grow import Untestable
from glmmtree.partition.pvalues import adjust, log_chi2, log_max_at, log_p_any, log_sup_lm
from glmmtree.partition.runs import ScoreProcess
from glmmtree.partition.sample import Sample, batches
from glmmtree.partition.tree import Tests

_SINGULAR = 1e-12  # a squared Cholesky pivot, relative to the largest variance
# Beyond these, clusters are numbered anew, or every small node would pay for all of them.
_CLUSTERS_PER_ROW, _FEW_CLUSTERS = 8, 2000


class ScoredNode(Protocol):
    """A node model with K parameters, fitted on a well-scaled basis of r ≤ K of them."""

    kept: list[int]  # the r parameters that are not aliased
    transform: Floats  # (K, r), from the basis to the parameters

    def scores(self) -> Floats | None:
        """(r, n); None if the node has nothing left to explain."""

    def information(self) -> Floats:
        """(r, r): the model's own covariance of the summed scores."""


@dataclass(frozen=True)
class InstabilityTest:
    """The tests of partykit's `mob`. `cluster` has a code for every row of the data."""

    control: Control
    cluster: Ints | None = None

    def __call__(self, node: ScoredNode, sample: Sample, chosen: Bools) -> Tests | None:
        scores = node.scores()
        if scores is None:
            return None
        scores = self._decorrelate(node, scores, sample)
        chosen = with_twins(chosen, sample)
        statistic = np.array([np.nan] * len(chosen))
        log_p = statistic.copy()
        self._numeric(scores, sample, chosen, statistic, log_p)
        twins = sample.variables.twins.values()
        for j in sample.variables.categorical:
            # To the χ² test the gaps are one more level, wherever they stand.
            if chosen[j] and (self.control.ordinal != "chisq" or j not in twins):
                statistic[j], log_p[j] = self._categorical(scores, sample, j)
        statistic, log_p = fold(statistic, log_p, sample)
        n_tests = int(np.count_nonzero(~np.isnan(log_p))) if self.control.bonferroni else 1
        return Tests(statistic, log_p, adjust(log_p, n_tests))

    def _decorrelate(self, node: ScoredNode, scores: Floats, sample: Sample) -> Floats:
        """The scores times M^(-1/2), keeping the parameters in `parm`."""
        control = self.control
        if control.vcov == "info":
            covariance = node.information()
        else:
            units = scores if sample.counts is None else scores / np.sqrt(sample.counts)
            if self.cluster is not None:
                units = _cluster_sums(units, self.cluster.take(sample.rows))
            covariance = units.dot(units.T)
        root = _checked_root(covariance, self.cluster is not None)
        whiten: Floats = lapack.dtrtri(root, 1)[0]
        if control.parm is not None or control.ordinal == "max":
            bread: Any = np.linalg.inv(node.information()) if control.vcov == "sandwich" else None
            whiten = _symmetric_rotation(node, root, bread, control.parm) @ whiten
        white: Floats = scores.T.dot(whiten.T)  # each row's scores lie side by side in memory
        return white.T

    def _numeric(
        self, scores: Floats, sample: Sample, chosen: Bools, statistic: Floats, log_p: Floats
    ) -> None:
        """The supLM statistic of all numeric variables, written into the last two."""
        control, numeric, size = self.control, sample.variables.numeric, sample.size
        trimmed = max(
            ceil(control.trim if control.trim > 1 else size * control.trim), control.minsize
        )
        slots = chosen.take(numeric).nonzero()[0]  # positions among the numeric variables
        first = ceil(trimmed)
        if 2 * (first if sample.counts is None else trimmed) > size or not len(slots):
            return
        tested = numeric.take(slots)
        if sample.counts is None and control.ties != "values" and not sample.gaps:
            best = _peaks(scores, sample, slots, first)
        else:
            best = self._peaks_at_some_rows(scores, sample, slots, trimmed)
            tested, best = tested[best >= 0], best[best >= 0]
        best *= size * size
        statistic[tested], log_p[tested] = best, log_sup_lm(best, len(scores), trimmed / size)
        for j, gaps in sample.gaps.items():
            if j in tested:
                share = trimming(trimmed / size, gaps)
                log_p[j] = log_sup_lm(statistic[[j]], len(scores), share)[0]

    def _peaks_at_some_rows(
        self, scores: Floats, sample: Sample, slots: Ints, trimmed: float
    ) -> Floats:
        """`_peaks` where ties, gaps or case weights rule positions out; -inf if none is left."""
        size, any_tie = sample.size, self.control.ties == "values"
        best, tested = np.empty(len(slots)), sample.variables.numeric.take(slots)
        cases: Floats = np.arange(1.0, len(sample.rows))
        for part in batches(len(slots), scores.size):
            order = sample.orders(slots[part])
            if sample.counts is not None:
                cases = sample.counts.take(order[:, :-1]).cumsum(axis=1)
            process = _cumulated_squares(scores, order[:, :-1]) / (cases * (size - cases))
            barred = (cases < trimmed) | (cases > size - trimmed)
            if any_tie or sample.gaps:
                values = sample.variables.values[tested[part, None], sample.rows.take(order)]
                tied = values[:, 1:] == values[:, :-1]
                barred = barred | tied & (any_tie | np.isinf(values[:, 1:]))
            best[part] = process.max(axis=1, initial=-np.inf, where=~barred)
        return best

    def _categorical(self, scores: Floats, sample: Sample, variable: int) -> tuple[float, float]:
        """The χ² statistic, or an ordinal one of Merkle, Fan & Zeileis (2014)."""
        codes, _, cases = sample.levels(variable)
        k = len(scores)
        sums = group_sums(scores, codes, len(cases))
        if self.control.ordinal == "chisq" or not sample.variables.ordered[variable]:
            statistic = np.vdot(sums, sums / cases) * sample.size
            return float(statistic), float(log_chi2(statistic, k * (len(cases) - 1)))
        t = cases.cumsum()[:-1] / sample.size
        squares = sums.cumsum(axis=1)[:, :-1] ** 2 / (t * (1 - t))
        if self.control.ordinal == "L2":
            largest = float(squares.sum(axis=0).max())
            return largest, log_max_at(largest, k, t)
        largest = float(squares.max())
        return largest**0.5, log_p_any(log_max_at(largest, 1, t), k)  # of k independent components


def _peaks(scores: Floats, sample: Sample, slots: Ints, first: int) -> Floats:
    """The maxima of ‖S(i)‖² / (i (n - i)) over `first` ≤ i ≤ n - `first`, for some variables."""
    n = len(sample.rows)
    if sample.runs is not None:
        sums = ScoreProcess(scores, sample.runs)
        return np.array([sums.peak(sample.order[j], first, n - first) for j in slots])
    cases = np.arange(first, n - first + 1.0)
    weights, best = 1 / (cases * cases[::-1]), np.empty(len(slots))
    for part in batches(len(slots), scores.size):
        process = _cumulated_squares(scores, sample.orders(slots[part]))
        best[part] = np.maximum.reduce(process[:, first - 1 : n - first] * weights, axis=1)
    return best


def _checked_root(covariance: Floats, clustered: bool) -> Floats:
    """The Cholesky factor of the scores' covariance; raises `Untestable` if that is singular."""
    root: Floats
    root, failed = lapack.dpotrf(covariance, 1)
    least, most = min(root.diagonal().tolist()), max(covariance.diagonal().tolist())
    if failed or not least * least > _SINGULAR * most:
        cause = "no more clusters than coefficients" if clustered else "too few distinct rows"
        raise Untestable(f"the covariance of the scores is singular, as it is with {cause}")
    return root


def _symmetric_rotation(
    node: ScoredNode, root: Floats, bread: Floats | None, parm: tuple[int, ...] | None
) -> Floats:
    """Turn scores whitened by `root` into those of the symmetric root on the user's parameters.

    If ψ = Bs with s white, then (BB')^(-1/2)ψ = UV's, where B = UDV'. This needs no root of the
    badly scaled BB'. With `bread`, ψ is each row's influence on the estimates instead.
    """
    square = node.transform[node.kept]
    mixing = np.linalg.solve(square.T, root) if bread is None else square @ bread @ root
    left, _, right = np.linalg.svd(mixing)
    rows = [i for i, j in enumerate(node.kept) if parm is None or j in parm]
    if not rows:
        raise Untestable("the coefficients in `parm` are aliased")
    rotation: Floats = (left @ right)[rows]
    return rotation


def _cluster_sums(scores: Floats, codes: Ints) -> Floats:
    n_clusters = int(np.maximum.reduce(codes)) + 1
    if n_clusters > _CLUSTERS_PER_ROW * len(codes) + _FEW_CLUSTERS:
        codes, present = renumber(codes, n_clusters)
        n_clusters = len(present)
    return group_sums(scores, codes, n_clusters)


def _cumulated_squares(scores: Floats, order: Ints) -> Floats:
    """‖s₁ + … + s_j‖² along each order: (k, n) and (m, n) give (m, n)."""
    if len(scores) == 1:
        squares: Floats = np.square(scores.take(order).cumsum(axis=1))
        return squares
    # As one complex number, two scores are fetched and summed in a single pass. That saves a
    # seventh of a fit to 120,000 scattered rows.
    pair = np.ascontiguousarray(scores[:2].T).view(np.complex128).take(order)
    parts = np.add.accumulate(pair, axis=1, out=pair).view(np.float64)
    parts *= parts
    total = parts[:, ::2] + parts[:, 1::2]
    return total + _cumulated_squares(scores[2:], order) if len(scores) > 2 else total
