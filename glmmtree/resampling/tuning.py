"""Choosing a fit's arguments by cross-validation."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from glmmtree.errors import check_choice
from glmmtree.fit import Fit, contents
from glmmtree.interface.settings import seed_of
from glmmtree.report.table import ResultTable, titled
from glmmtree.resampling.candidates import grid_points, model_at
from glmmtree.resampling.model import training_of
from glmmtree.resampling.validation import validate


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """What `tune` found.

    Attributes
    ----------
    best : Fit
        The chosen model on all the data: ``fit.update(**params)``.
    params : dict
        The chosen arguments.

    Examples
    --------
    >>> from glmmtree import tune
    >>> tuned = tune(fit, {"maxdepth": [1, 2]}, folds=2, random_state=1)
    >>> tuned.results["chosen"].tolist()
    [False, True]
    """

    best: Fit
    params: dict[str, Any]
    _results: pd.DataFrame
    _folds: pd.DataFrame

    @property
    def results(self) -> ResultTable:
        """A row for each grid point.

        It has the arguments, the means over folds of `mse`, `deviance` and `n_splits`, the
        standard errors `mse_se` and `deviance_se`, `n_failed`, and whether it was `chosen`.
        """
        return titled(self._results.copy(), "Cross-validated error of each setting")

    @property
    def folds(self) -> ResultTable:
        """The rows of `cross_validate` for every `point`, which is a row of `results`."""
        return titled(self._folds.copy(), "Error of each setting in each fold")

    def __repr__(self) -> str:
        table = self._results.to_string(float_format="{:.4g}".format)
        return f"Chosen by cross-validation: {self.params}\n\n{table}"


def tune(
    fit: Fit,
    grid: Mapping[str, Any] | Sequence[Mapping[str, Any]],
    folds: int = 5,
    by: Any = None,
    repeats: int = 1,
    n_jobs: int | None = 1,
    random_state: int | np.random.Generator | None = None,
    *,
    rule: Literal["min", "one_se"] = "min",
) -> Tuning:
    """Cross-validate each point of a grid on the same folds, and fit the best to all the data.

    Parameters
    ----------
    fit
        The model whose other arguments are kept.
    grid
        Lists of values for arguments of `Fit.update`, of which every combination is tried; or a
        list of such dicts. `data`, `weights`, `family` and the response must stay as they are.
    folds, by, repeats, n_jobs, random_state
        As for `cross_validate`.
    rule
        "min" chooses the lowest mean deviance. "one_se" chooses the fewest splits within one
        standard error of that (Breiman et al., 1984).

    Returns
    -------
    Tuning
        With `results`, the chosen `params`, and the `best` fit.

    Examples
    --------
    >>> from glmmtree import tune
    >>> tuned = tune(fit, {"maxdepth": [1, 3]}, folds=3, rule="one_se", random_state=1)
    >>> tuned.params
    {'maxdepth': 3}
    >>> len(tuned.best.coef())
    4
    """
    training_of(fit, "tune()")
    check_choice("rule", rule, ("min", "one_se"))
    points = grid_points(fit, grid)
    models = [model_at(fit, point) for point in points]
    rng = np.random.default_rng(seed_of(random_state))
    tables = validate(fit, models, folds, by, repeats, n_jobs, rng)
    summary = pd.DataFrame([_summarise(table) for table in tables])
    chosen = _choose(summary[_comparable(tables)], rule)
    params = dict(points[chosen])
    is_seeded = contents(fit).record.arguments.get("random_state") is not None
    if models[chosen].settings.control.mtry and not is_seeded:
        params["random_state"] = seed_of(rng)
    results = _arguments(fit, points).join(summary).assign(chosen=summary.index == chosen)
    by_fold = pd.concat(dict(enumerate(tables)), names=["point"]).reset_index("point")
    return Tuning(fit.update(**params), params, results, by_fold.reset_index(drop=True))


def _summarise(table: pd.DataFrame) -> dict[str, float]:
    # Repeats reuse the same data, so they do not count towards the standard error's n.
    root = table["fold"].max() ** 0.5
    return {
        "mse": table["mse"].mean(),
        "mse_se": table["mse"].std() / root,
        "deviance": table["deviance"].mean(),
        "deviance_se": table["deviance"].std() / root,
        "n_splits": table["n_splits"].mean(),
        "n_failed": table["deviance"].isna().sum(),
    }


def _comparable(tables: list[pd.DataFrame]) -> list[bool]:
    """The points scored on the most folds: none may win by failing on the hard ones."""
    scored = [table["deviance"].notna().tolist() for table in tables]
    fullest = max(scored, key=sum)
    return [folds == fullest for folds in scored]


def _choose(summary: pd.DataFrame, rule: str) -> int:
    """Ties go to fewer splits, and then to the earlier point."""
    lowest = summary.loc[summary["deviance"].idxmin()]
    margin = np.nan_to_num(lowest["deviance_se"]) if rule == "one_se" else 0.0
    close = summary[summary["deviance"] <= lowest["deviance"] + margin]
    return int(close.sort_values(["n_splits", "deviance"], kind="stable").index[0])


def _arguments(fit: Fit, points: list[dict[str, Any]]) -> pd.DataFrame:
    """A column for each argument, with the fit's own value where a point leaves it alone."""
    declared = inspect.signature(contents(fit).function).parameters
    own = contents(fit).record.arguments | {"formula": fit.formula}
    columns = {}
    for name in dict.fromkeys(name for point in points for name in point):
        values = [point.get(name, own.get(name, declared[name].default)) for point in points]
        # pandas would turn None, which means "no limit", into NaN.
        columns[name] = pd.Series(values, dtype=None if all(map(np.isscalar, values)) else object)
    return pd.DataFrame(columns)
