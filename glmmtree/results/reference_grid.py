"""A model's means at chosen values of some regressors, averaged over each leaf's other values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, listing, warn
from glmmtree.formula.frame import Table
from glmmtree.formula.values import as_labels
from glmmtree.inference.averages import pooled
from glmmtree.inference.wald import Sampling, Targets
from glmmtree.results.predictor import Located
from glmmtree.results.record import Record, Training
from glmmtree.results.regressors import columns_read, fixed_variables, slope_variables

_MOST_ROWS = 200_000  # evaluated at once


@dataclass(frozen=True)
class Grid:
    """Each leaf's distinct values of the regressors that `at` leaves out.

    Attributes
    ----------
    others, leaf, share : DataFrame, (n,), (n,)
        Those values, their leaf, and their share of its trials.
    variable : str or None
        If only the differences in this variable matter, so that terms without it can be left out.
    integrates : bool
        As in `Located`.
    """

    record: Record
    sampling: Sampling
    response: bool
    at: pd.DataFrame
    others: pd.DataFrame
    leaf: Ints
    share: Floats
    variable: str | None
    is_typical: bool
    integrates: bool

    def means(self) -> Targets:
        """For each leaf and combination."""
        return self.each_block(lambda frame, cell: self.pool(frame, cell, 1.0))

    def each_block(self, measure: Callable[[pd.DataFrame, Ints], Targets]) -> Targets:
        """Measure a few combinations at a time, given their rows and each row's cell."""
        n, n_leaves, parts = len(self.leaf), self.sampling.n_leaves, []
        size = max(_MOST_ROWS // n, 1)
        for start in range(0, len(self.at), size):
            at = self.at.iloc[start : start + size]
            combination, row = np.divmod(np.arange(len(at) * n), n)
            frame = self.others.take(row).reset_index(drop=True)
            for name in at:
                frame[name] = at[name].array.take(combination)
            parts.append(measure(frame, combination * n_leaves + self.leaf[row]))
        by_leaf = np.arange(len(self.at) * n_leaves).reshape(-1, n_leaves).T.ravel()
        return Targets.join(parts).take(by_leaf)

    def pool(self, frame: pd.DataFrame, cell: Ints, factor: Floats | float) -> Targets:
        """Each cell's average of its rows' means times a `factor`."""
        record, repeats = self.record, len(frame) // len(self.leaf)
        evaluator = record.encoding.evaluator(Table(frame), in_days=True)
        leaf = cell % self.sampling.n_leaves
        located = Located(
            evaluator,
            leaf,
            averages=self.response,
            variable=self.variable,
            is_typical=self.is_typical,
            integrates=self.integrates,
        )
        rows = record.kind.predictor(record, located)
        weights = np.tile(self.share, repeats) * factor
        return pooled(self.sampling, rows, cell, weights, self.response)


def averaged_over(
    record: Record, variable: str, fixed: Iterable[str], is_slope: bool, response: bool
) -> list[str]:
    """The columns on which the effect of `variable` depends, apart from those that are `fixed`."""
    encoding, over = record.encoding, []
    is_bent = bool(encoding.formula.curve) or (response and not record.family.is_linear)
    for term in encoding.formula.local.terms + encoding.formula.shared.terms:
        columns = columns_read(encoding, term)
        if is_bent or variable in columns:
            own = [v for v in term if variable in v.names()]
            is_curve = is_bent or len(own) > 1 or any(v.kind != "name" for v in own)
            over += [name for name in columns if name != variable or (is_curve and is_slope)]
    return [name for name in dict.fromkeys(over) if name not in fixed]


def make_grid(
    record: Record,
    training: Training | None,
    sampling: Sampling,
    at: pd.DataFrame,
    response: bool,
    variable: str | None = None,
) -> Grid:
    """The grid for the mean, or for the effect of a `variable`, of the `response` or else of η."""
    encoding, formula = record.encoding, record.encoding.formula
    integrates, response = response, response and not record.family.is_linear
    variable = None if response or formula.curve else variable
    slopes = slope_variables(encoding) if response else []
    read = columns_read(encoding, fixed_variables(encoding) + slopes)
    needed = read
    if variable is not None:
        terms = [columns_read(encoding, t) for t in formula.local.terms + formula.shared.terms]
        needed = [name for name in read if any(name in t and variable in t for t in terms)]
    needed = [name for name in needed if name not in at]
    # With all else fixed, a linear model's mean over the covariates is its typical value.
    covariates = columns_read(encoding, record.kind.covariates(record))
    overlaps = not set(covariates).isdisjoint(read)
    is_typical = not (response or needed or overlaps)
    if training is None:
        unset = [name for name in covariates if name not in at and (response or overlaps)]
        _check_without_data(list(dict.fromkeys(needed + unset)), read, overlaps)
    if not is_typical:
        variable = None if variable in covariates else variable
        read = list(dict.fromkeys(read + covariates))
        needed = list(dict.fromkeys(needed + [name for name in covariates if name not in at]))
    n_leaves, spare = sampling.n_leaves, [name for name in read if name not in at]
    if training is None:
        others = pd.DataFrame(np.nan, range(n_leaves), spare)
        leaf: Ints = np.arange(n_leaves)
        share = np.ones(n_leaves)
    else:
        rows, leaf, share = _distinct(training, needed, n_leaves)
        others = training.frame[spare].take(training.rows.take(rows))
    return Grid(
        record, sampling, response, at, others, leaf, share, variable, is_typical, integrates
    )


def _check_without_data(needed: list[str], regressors: list[str], overlaps: bool) -> None:
    """Refuse to average over the `needed` columns, with a remedy that will work.

    Only `regressors` can be given values. On the link's scale the prognosis needs no average,
    unless it `overlaps` with them.
    """
    if not needed:
        return
    if set(needed) <= set(regressors):
        remedy = f"Give values, as in at={{{needed[0]!r}: ...}}, or save"
    else:
        remedy = "Save it" if overlaps else "Use type='link', or save"
    raise GLMMTreeError(
        "This model was saved without its data, so it cannot average over "
        f"{listing(needed)}. {remedy} with data=True."
    )


def _distinct(training: Training, names: list[str], n_leaves: int) -> tuple[Ints, Ints, Floats]:
    """A row for each leaf's distinct values of some columns. An empty leaf borrows the first."""
    table, codes = Table(training.frame, training.rows), training.leaf
    for name in names:
        labels = as_labels(table[name])
        codes = pd.factorize(codes * len(labels.levels) + labels.codes)[0]
    _, rows, codes = np.unique(codes, return_index=True, return_inverse=True)
    family, outcome = training.problem.family, training.problem.outcome
    counts = np.bincount(codes, outcome.trials)
    leaf, sizes = training.leaf.take(rows), np.bincount(training.leaf, outcome.trials, n_leaves)
    if names and family.has_trials and np.ptp(outcome.weights):
        warn(
            f"The average over {listing(names)} counts each row once, whatever its weight. If the "
            "weights are numbers of trials, give the response as cbind(successes, failures)."
        )
    empty = np.flatnonzero(sizes == 0)
    share = np.append(counts / sizes.take(leaf), np.ones(len(empty)))
    return np.append(rows, np.zeros_like(empty)), np.append(leaf, empty), share
