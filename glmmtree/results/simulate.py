"""Draws from a fitted model: for rows of its own problem, and for a user's rows."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.algorithms.problem import Problem, fixed_predictor
from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError, warn
from glmmtree.families import Outcome
from glmmtree.families.outcome import is_count
from glmmtree.formula.encoding import group_labels
from glmmtree.formula.evaluate import Evaluator
from glmmtree.formula.text import numbers_only
from glmmtree.inference.averages import Rows
from glmmtree.inference.simulation import Population
from glmmtree.mixed.blocks import Block
from glmmtree.mixed.residuals import Noise, Structure
from glmmtree.results.arguments import ARRAY
from glmmtree.results.locate import Request, place, rows_of, with_groups
from glmmtree.results.record import Record, Training


def generator(random_state: Any) -> np.random.Generator:
    """The argument `random_state`, checked."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise GLMMTreeError(
            f"random_state={random_state!r} is not possible. Give a whole number, 0 or more."
        ) from None


def population_of(record: Record, problem: Problem, leaf: Ints) -> Population:
    """The fitted model on any rows of the training problem, with all random effects to draw."""
    surface = record.kind.surface(problem, record.estimates, leaf)
    if surface is None:
        return linear_population(
            record, record.kind.linearised(problem, record.estimates, leaf), leaf
        )
    eta = surface.at(np.zeros_like(problem.factors[0].values))
    return replace(_around(record, problem, leaf, eta), shift=lambda b: surface.at(b) - eta)


def linear_population(record: Record, columns: Problem, leaf: Ints) -> Population:
    """The same for rows that are linearised already."""
    eta = fixed_predictor(record.estimates.fixed, columns.local, columns.shared, leaf)
    return _around(record, columns, leaf, eta)


def _around(record: Record, problem: Problem, leaf: Ints, eta: Floats) -> Population:
    return Population(
        record.family,
        np.where(record.unestimated.take(leaf), np.nan, eta + problem.offset),
        problem.factors,
        tuple(record.variances.covariances()),
        leaf,
        record.variances.row_dispersions(problem, leaf),
        problem.outcome.trials,
        _noise(record, problem.structure, problem.outcome.weights, leaf),
    )


def draw_outcome(record: Record, problem: Problem, leaf: Ints, rng: np.random.Generator) -> Outcome:
    """One new response, with new random effects, for any rows of the training problem.

    A subject that is there twice needs two codes, in the factors and in the residuals' structure.
    """
    _warn_if_improper(record)
    return replace(problem.outcome, y=next(population_of(record, problem, leaf).draws(rng, 1)))


def simulate(
    record: Record, training: Training | None, request: Request, n: int, random_state: Any
) -> pd.DataFrame:
    """See `Fit.simulate`."""
    if isinstance(n, bool) or not isinstance(n, Integral) or n < 1:
        raise GLMMTreeError(f"n={n!r} is not possible. It must be a whole number, 1 or more.")
    rng = generator(random_state)
    index, located = place(record, training, request)
    located = replace(with_groups(record, training, request, located), averages=True)
    rows = rows_of(record, training, request, located)
    if request.newdata is None and training is not None:
        whole = population_of(record, training.problem, training.leaf)
        pairs = zip(whole.factors, rows.unseen, strict=True)
        factors = tuple(replace(factor, values=values) for factor, values in pairs)
        population = replace(whole, eta=rows.eta, factors=factors)
    else:
        population = _of_new_rows(record, located.evaluator, rows)
    if rows.warp:
        population = replace(population, shift=rows.warp.shift)
    _warn_if_improper(record)
    draws = (_coded(record, y, population.trials) for y in population.draws(rng, int(n)))
    return pd.DataFrame({f"sim_{i}": y for i, y in enumerate(draws, 1)}, index)


def _warn_if_improper(record: Record) -> None:
    if doubt := record.variances.doubt():
        warn(f"The draws use the nearest variances that are possible. {doubt}")


def _noise(record: Record, structure: Structure | None, weights: Floats, leaf: Ints) -> Noise:
    """Without the strata, whose variances are in the rows' dispersions."""
    if structure is None or structure.series is None:
        return Noise(weights)
    rho, span = record.variances.correlations()
    return replace(structure, strata=None, rho=rho.take(leaf), span=span).noise(weights)


def _of_new_rows(record: Record, evaluator: Evaluator, rows: Rows) -> Population:
    eta, factors, variances = rows.eta, [], record.variances
    for grouping, values in zip(record.encoding.formula.groupings, rows.unseen, strict=True):
        codes: Ints = np.zeros(len(eta), np.intp)
        if values.any():
            codes = group_labels(grouping, evaluator).codes
        eta = np.where(codes < 0, np.nan, eta)
        factors.append(Block(np.maximum(codes, 0), values, int(codes.max(initial=0)) + 1))
    strata = variances.strata(evaluator)
    if (strata < 0).any():
        warn(f"{np.count_nonzero(strata < 0)} rows have no known residual variance, and no draw.")
    ones, structure = np.ones(len(eta)), None
    if record.encoding.formula.serial and len(eta):
        structure, is_placed = _series(record, evaluator)
        eta = np.where(is_placed, eta, np.nan)
    weights = _weights(record, evaluator) if record.family.is_normal else ones
    return Population(
        record.family,
        eta,
        tuple(factors),
        tuple(variances.covariances()),
        rows.leaf,
        np.where(strata < 0, np.nan, variances.dispersions()[rows.leaf, strata]),
        _trials(record, evaluator),
        _noise(record, structure, weights, rows.leaf),
    )


def _series(record: Record, evaluator: Evaluator) -> tuple[Structure, Any]:
    """The rows in time, and which have a subject and a time. The others stand alone."""
    serial = record.encoding.formula.serial
    assert serial is not None
    column = evaluator.column(serial.time, "the time in `correlation`")
    times = numbers_only(column, serial.time.label).floats
    codes = group_labels(serial.subject, evaluator).codes
    is_placed = (codes >= 0) & np.isfinite(times)
    subjects = np.where(is_placed, codes, -1 - np.arange(len(codes)))
    structure = Structure(subjects, np.nan_to_num(times), None, np.ones(1))
    assert structure.series is not None
    if record.variances.correlations()[0].min() < 0:
        steps = structure.series.gaps / record.variances.correlations()[1]
        if not np.allclose(steps, steps.round()):
            raise GLMMTreeError(
                "The residuals' correlation is negative, so the times in `newdata` must be whole "
                f"steps of {record.span_text} apart."
            )
    return structure, is_placed


def _weights(record: Record, evaluator: Evaluator) -> Floats:
    """The new rows' weights, of which 0 is as good as missing."""
    name = record.arguments.get("weights")
    if name is None:
        return np.ones(evaluator.table.n)
    if name == ARRAY:
        raise GLMMTreeError(
            "The model was fitted with an array as its weights, so those of `newdata` are not "
            "known. Fit it with the name of a column as `weights`."
        )
    weights = numbers_only(evaluator.table[name], name).floats
    return np.where(weights > 0, weights, np.nan)


def _trials(record: Record, evaluator: Evaluator) -> Floats:
    if not record.family.has_trials or record.encoding.response_labels:
        return np.ones(evaluator.table.n)
    if record.encoding.formula.has_tallies:
        tally: Any = evaluator.value(record.encoding.formula.response)
        trials: Floats = tally.values.sum(axis=0)
    else:
        trials = _weights(record, evaluator)
    if not (is_count(trials) | np.isnan(trials)).all():
        raise GLMMTreeError("The numbers of trials in `newdata` must be counts (0, 1, 2, ...).")
    return np.where(trials > 0, trials, np.nan)


def _coded(record: Record, y: Floats, trials: Floats) -> Any:
    """A draw as the user's response is coded."""
    family, encoding = record.family, record.encoding
    labels = encoding.response_labels
    if not labels or (labels == ("0", "1") and family.has_trials):
        return np.round(y * trials) if record.encoding.formula.has_tallies else y
    codes = np.nan_to_num(y - 1 if family.has_categories else y, nan=-1).astype(np.intp)
    if encoding.numbered_categories:
        return np.where(codes < 0, np.nan, np.array(labels, float).take(codes))
    if labels == ("False", "True") and (codes >= 0).all():
        return codes.astype(bool)
    return pd.Categorical.from_codes(codes, pd.Index(labels), ordered=family.has_categories)
