"""The variances of a tree whose leaves each have their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem
from glmmtree.arrays import Bools, Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.encoding import Encoding
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.values import as_labels, level_key
from glmmtree.mixed.residuals import Noise
from glmmtree.models.growth.subject_trees import LeafVariances, occasions
from glmmtree.results.record import Record, Training
from glmmtree.results.variances import COMPONENTS, Variances, covariance_rows


def time_columns(encoding: Encoding) -> list[str]:
    """The data's columns from which the node model and the random effects are built."""
    formula = encoding.formula
    parts = [formula.local, *formula.groupings[0].terms]
    names = (name for part in parts for variable in part.variables for name in variable.names())
    return list(dict.fromkeys(names))


class OwnVariances(Variances):
    """There is one grouping factor, and the strata are the occasions."""

    are_shared = False

    @property
    def own(self) -> LeafVariances:
        return cast(LeafVariances, self.record.estimates.extra)

    def improper(self) -> tuple[Bools, Bools]:
        """Which leaves have a negative variance, and which others a correlation beyond ±1."""
        covariance = np.nan_to_num(self.own.covariance)
        variances = np.hstack([covariance.diagonal(axis1=1, axis2=2), self.own.residual])
        negative = np.asarray((variances < 0).any(axis=1))
        return negative, (np.linalg.eigvalsh(covariance) < 0).any(axis=1) & ~negative

    def table(self) -> pd.DataFrame:
        """Each leaf's components, after a `node` column. A negative variance has no SD."""
        record, own = self.record, self.own
        (group,) = record.encoding.groups
        labels = record.occasions or (None,)
        rows = []
        for node, covariance, residual in zip(
            record.leaf_ids, own.covariance, own.residual, strict=True
        ):
            block = covariance_rows(group.name, group.columns, group.widths, covariance)
            block += [
                ("Residual", label, None, variance, variance**0.5 if variance >= 0 else np.nan)
                for label, variance in zip(labels, residual, strict=True)
            ]
            rows += [(node, *row) for row in block]
        return pd.DataFrame(rows, columns=["node", *COMPONENTS])

    def autocorrelation(self, over_span: bool) -> Any:
        rho = self.own.span_correlation if over_span else self.own.autocorrelation
        return None if rho is None else pd.Series(rho, self.record.leaf_ids, copy=True)

    def doubt(self) -> str | None:
        if not np.any(self.improper()):
            return None
        return (
            "The growth model has a negative variance or a correlation beyond ±1; see varcorr(). "
            'Remove a random effect, or use residual="common" or lmertree.'
        )

    def leaf_df(self) -> Floats:
        assert self.record.leaf_subjects is not None
        return np.asarray(np.maximum(self.record.leaf_subjects - 1.0, 1))

    def of_effects(self, columns: Sequence[Floats], leaf: Ints) -> Floats:
        (z,) = columns
        return np.asarray(np.einsum("an,nab,bn->n", z, self.own.covariance[leaf], z))

    def dispersions(self) -> Floats:
        return self.own.residual

    def strata(self, evaluator: Evaluator) -> Ints:
        if not self.record.occasions:
            return super().strata(evaluator)
        (name,) = time_columns(self.record.encoding)
        known = [label.removeprefix(f"{name} = ") for label in self.record.occasions]
        return np.maximum(as_labels(evaluator.table[name]).codes_in(known), -1)

    def covariances(self) -> list[Floats]:
        return [self.own.covariance]

    def row_dispersions(self, problem: Problem, leaf: Ints) -> Floats:
        if self.record.settings.residual == "common":
            return self.own.residual[:, 0].take(leaf)
        occasion = occasions(problem)[0]
        if occasion.max() + 1 != self.own.residual.shape[1]:
            raise GLMMTreeError(
                'These rows lack one of the model\'s occasions. Use residual="common".'
            )
        return np.asarray(self.own.residual[leaf, occasion])

    def noise(self, training: Training) -> Noise:
        problem, leaf = training.problem, training.leaf
        weights = np.nan_to_num(1 / self.row_dispersions(problem, leaf))
        if problem.structure is None:
            return Noise(weights)
        rho, span = self.correlations()
        return replace(problem.structure, rho=rho.take(leaf), span=span).noise(weights)

    def described(self, training: Training) -> Record:
        """The record with its occasions' labels, each leaf's ICC, and their mean over rows."""
        record, leaf, values = self.record, training.leaf, training.problem.factors[0].values
        if record.settings.residual == "occasion":
            (name,) = time_columns(record.encoding)
            times = training.frame[name].iloc[training.rows[occasions(training.problem)[1]]]
            record = replace(record, occasions=tuple(f"{name} = {level_key(t)}" for t in times))
        if not len(values):
            return record
        between = np.bincount(leaf, self.of_effects([values], leaf), len(record.leaf_rows))
        within = np.bincount(
            leaf, self.row_dispersions(training.problem, leaf), len(record.leaf_rows)
        )
        with np.errstate(invalid="ignore"):
            by_leaf = between / (between + within)
        by_row = by_leaf.take(leaf)
        mean = float(np.nanmean(by_row)) if np.isfinite(by_row).any() else np.nan
        return replace(record, icc=(mean,), leaf_icc=by_leaf)
