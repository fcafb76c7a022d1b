"""A fit's variances, as its tables and intervals ask for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations, pairwise
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Floats, Ints
from glmmtree.formula.encoding import group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.inference.averages import random_variance
from glmmtree.inference.sensitivity import dispersions
from glmmtree.mixed.residuals import Noise
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import Record, Training

VarianceRow = tuple[str, str | None, str | None, float, float]
COMPONENTS = ["grp", "var1", "var2", "vcov", "sdcor"]


def covariance_rows(
    group: str, names: tuple[str, ...], widths: tuple[int, ...], covariance: Floats
) -> list[VarianceRow]:
    """Term by term, the variances and then the covariances, as in lme4's `VarCorr`."""
    rows: list[VarianceRow] = []
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(covariance.diagonal())
        for start, stop in pairwise(accumulate(widths, initial=0)):
            term = range(start, stop)
            rows += [(group, names[a], None, covariance[a, a], sd[a]) for a in term]
            rows += [
                (group, names[a], names[b], covariance[a, b], covariance[a, b] / (sd[a] * sd[b]))
                for a, b in combinations(term, 2)
            ]
    return rows


def variance_rows(record: Record) -> list[VarianceRow]:
    """The rows of `Variances.table`, where all leaves share the variances."""
    estimates, rows = record.estimates, []
    pairs = zip(record.encoding.groups, estimates.random, strict=True)
    for group, effects in sorted(pairs, key=lambda pair: -len(pair[0].levels)):
        rows += covariance_rows(group.name, group.columns, group.widths, effects.covariance)
    if estimates.residual_variances is not None:
        strata = zip(record.encoding.strata, estimates.residual_variances, strict=True)
        rows += [("Residual", label, None, variance, variance**0.5) for label, variance in strata]
    elif record.family.dispersion == "scale":
        rows.append(("Residual", None, None, estimates.dispersion, estimates.dispersion**0.5))
    return rows


@dataclass(frozen=True)
class Variances:
    """Those of a model whose leaves share the random effects' covariance."""

    record: Record

    are_shared: ClassVar[bool] = True

    def table(self) -> pd.DataFrame:
        """`grp, var1, var2, vcov, sdcor`, with the factor of most groups first."""
        table = pd.DataFrame(variance_rows(self.record), columns=COMPONENTS)
        return table.astype({"vcov": float, "sdcor": float})

    def autocorrelation(self, over_span: bool) -> Any:
        """ρ over one unit of time, or over the typical gap: a number, a Series by leaf, or None."""
        estimates = self.record.estimates
        return estimates.span_correlation if over_span else estimates.autocorrelation

    def doubt(self) -> str | None:
        """Why they may give no interval."""
        return None

    def leaf_df(self) -> Floats | None:
        """Where each leaf is fitted on its own: its subjects less one, or its residual df."""
        record = self.record
        if record.estimates.leaf_dispersion is None:
            return None
        if record.leaf_subjects is not None and record.refitted:
            return np.asarray(np.maximum(record.leaf_subjects - 1.0, 1))
        if record.family.dispersion != "scale":
            return None
        ranks = np.isfinite(record.estimates.fixed).reshape(len(record.leaf_rows), -1).sum(axis=1)
        return np.asarray(np.maximum(record.leaf_rows - ranks, 1.0))

    def of_effects(self, columns: Sequence[Floats], leaf: Ints) -> Floats:
        """The variance of Zb, (n,), for each factor's `columns`, (q, n), of rows in some leaves."""
        return random_variance(columns, [each.covariance for each in self.record.estimates.random])

    def covariances(self) -> list[Floats]:
        """Each factor's covariance in each leaf, (L, q, q)."""
        shape = (len(self.record.tree.leaves), 1, 1)
        return [np.tile(each.covariance, shape) for each in self.record.estimates.random]

    def correlations(self) -> tuple[Floats, float]:
        """The residuals' ρ in each leaf, (L,), and the time over which it holds."""
        span = self.record.estimates.span
        rho = np.nan_to_num(np.asarray(self.autocorrelation(over_span=bool(span)), float))
        return np.broadcast_to(rho, len(self.record.tree.leaves)), span or 1.0

    def row_dispersions(self, problem: Problem, leaf: Ints) -> Floats:
        """The one of `dispersions` that each row has, (n,), for rows of the training problem."""
        strata = problem.structure.strata if problem.structure else None
        return np.asarray(self.dispersions()[leaf, 0 if strata is None else strata])

    def dispersions(self) -> Floats:
        """The residual variance, or the family's φ, of each leaf and stratum."""
        estimates = self.record.estimates
        if estimates.leaf_dispersion is not None:
            return estimates.leaf_dispersion[:, None]
        return np.tile(dispersions(estimates), (len(self.record.tree.leaves), 1))

    def strata(self, evaluator: Evaluator) -> Ints:
        """Which of a leaf's `dispersions` each row has; -1 if none was estimated for it."""
        encoding = self.record.encoding
        if encoding.formula.stratum is None:
            return np.zeros(evaluator.table.n, np.intp)
        labels = group_labels(encoding.formula.strata, evaluator)
        return np.maximum(labels.codes_in(encoding.strata), -1)

    def noise(self, training: Training) -> Noise:
        """The training rows' residual covariance, or that of their working residuals."""
        problem, estimates = training.problem, self.record.estimates
        if problem.family.is_linear:
            weights = problem.outcome.weights / estimates.dispersion
            structure = problem.structure_at(estimates)
            return structure.noise(weights) if structure else Noise(weights)
        eta = training_predictor(self.record, training)
        rows = self.record.family.derivatives(problem.outcome, eta, estimates.dispersion)
        return Noise(rows.expected)

    def described(self, training: Training) -> Record:
        """The record with each factor's ICC.

        Variances that differ between rows, as by random slopes, are averaged (Johnson, 2014).
        """
        record, problem = self.record, self.record.linearised(training)
        if not problem.factors:
            return record
        shares = problem.outcome.trials / problem.outcome.trials.sum()
        between = [
            float((effects.covariance * ((shares * factor.values) @ factor.values.T)).sum())
            for factor, effects in zip(problem.factors, record.estimates.random, strict=True)
        ]
        phi, structure = record.estimates.dispersion, problem.structure_at(record.estimates)
        if structure and structure.strata is not None:
            phi *= float(structure.ratios.take(structure.strata).mean())
        within = record.family.residual_variance(float(shares @ problem.outcome.y), phi)
        return replace(record, icc=tuple(each / (sum(between) + within) for each in between))
