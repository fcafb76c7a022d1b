"""Cross-validation of the whole fitting procedure, the search for splits included."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from glmmtree.fit import Fit, contents
from glmmtree.interface.settings import count, seed_of
from glmmtree.models.forest.calls import plan_of
from glmmtree.models.forest.forest import Forest, record_of, rows_in
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.attempts import run_all
from glmmtree.resampling.ensembles import grow_forest, score_ensemble
from glmmtree.resampling.model import Model, resampled_rows, training_of, warn_of_given_start
from glmmtree.resampling.scoring import FAILED, Score, score_fold
from glmmtree.resampling.units import Resample, choose_units, draw_folds
from glmmtree.results.record import Record, Training

#: Scores a fold under a dispersion, as `score_fold` does for a model.
Scorer = Callable[[Resample, float], tuple[Score, list[str]]]


def cross_validate(
    fit: Fit | Forest,
    folds: int = 5,
    by: Any = None,
    repeats: int = 1,
    n_jobs: int | None = 1,
    random_state: int | np.random.Generator | None = None,
) -> ResultTable:
    """Estimate the error of prediction for new groups, by fitting anew without each fold.

    A held-out group is predicted by the average over its random effects. Those of groups that do
    have training rows, such as the levels of a crossed factor, are used.

    Parameters
    ----------
    fit
        Any fitted model or forest that still has its data.
    folds
        The number of folds.
    by
        The units that are held out whole: a column, a grouping factor, or an array. By default
        the subjects (`cluster`, or else the factor with most groups), or the outermost factor in
        which they are nested. "rows" holds out rows within groups, as is the default without any.
    repeats
        How many times to draw the folds.
    n_jobs
        The number of joblib workers; -1 for one on each core. It does not change the results.
    random_state
        A seed or a generator.

    Returns
    -------
    DataFrame
        A row for each `repeat` and `fold`: the rows `n_train` and `n_test`, the `mse` and mean
        `deviance` of the held-out rows (both weighted, and over the single trials of binomial
        tallies), `n_splits` and `converged`. A fold that failed has NaN. A forest has no
        `n_splits`.

    Examples
    --------
    >>> from glmmtree import cross_validate
    >>> scores = cross_validate(fit, folds=5, random_state=1)
    >>> scores["n_test"].tolist()
    [250, 250, 250, 250, 250]
    >>> error = scores["mse"].mean()
    """
    record, training = _parts(fit, "cross_validate()")
    rng = np.random.default_rng(seed_of(random_state))
    if isinstance(fit, Forest):
        plan = plan_of(record.arguments, record.encoding)
        scorer = partial(score_ensemble, training.problem, grow_forest, plan)
        (scores,) = validate(fit, [], folds, by, repeats, n_jobs, rng, [scorer])
        scores = scores.drop(columns="n_splits")
    else:
        model = Model(training.problem, record.settings)
        (scores,) = validate(fit, [model], folds, by, repeats, n_jobs, rng)
    return titled(scores, "Error in each fold")


def _parts(fit: Fit | Forest, purpose: str) -> tuple[Record, Training]:
    if isinstance(fit, Forest):
        record = record_of(fit).model
        return record, resampled_rows(record, rows_in(fit), purpose)
    training = training_of(fit, purpose)
    return contents(fit).record, training


def validate(
    fit: Fit | Forest,
    models: list[Model],
    folds: int,
    by: Any,
    repeats: int,
    n_jobs: int | None,
    rng: np.random.Generator,
    others: Sequence[Scorer] = (),
    has_by: bool = True,
) -> list[pd.DataFrame]:
    """The table of `cross_validate` for each of several models of `fit`'s rows, on shared folds.

    Before them come those of the `others`. These are slower, and by starting first they leave the
    quick models to fill a worker's idle time. `has_by` is as for `run_all`.
    """
    folds = count({"folds": folds}, "folds", least=2)
    repeats = count({"repeats": repeats}, "repeats")
    record, training = _parts(fit, "Cross-validation")
    arguments = ("by", "folds") if has_by else ("folds",)
    units = choose_units(record, training, by, folds, arguments)
    resamples = draw_folds(units, folds, repeats, rng)
    warn_of_given_start(models)
    dispersion = record.estimates.dispersion
    scorers: list[Scorer] = [*others, *(partial(score_fold, model) for model in models)]
    tasks = [partial(scorer, fold, dispersion) for scorer in scorers for fold in resamples]
    scores = [score or FAILED for score in run_all(tasks, n_jobs, "Cross-validating", has_by)]
    rows = [
        (i // folds + 1, i % folds + 1, len(fold.train), len(fold.test))
        for i, fold in enumerate(resamples)
    ]
    layout = pd.DataFrame(rows, columns=["repeat", "fold", "n_train", "n_test"])
    starts = range(0, len(scores), len(resamples))
    return [layout.join(pd.DataFrame(scores[i : i + len(resamples)])) for i in starts]
