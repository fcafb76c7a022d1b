"""A forest in words."""

import pandas as pd

from glmmtree.models.forest.predictions import ForestRecord, importance
from glmmtree.report.numbers import number
from glmmtree.report.render import Report, Reported
from glmmtree.report.summary import data_facts, variance_table
from glmmtree.report.table import titled
from glmmtree.report.text_table import TextTable
from glmmtree.results.arguments import ARRAY

TITLES = {
    "lmerforest": "Linear mixed model forest",
    "glmerforest": "Generalized linear mixed model forest",
}
_PARTS = (
    "trend",
    "clear splits without the trend",
    "weak splits without the trend",
    "clear splits on the trend",
    "weak splits on the trend",
)
_MOST_VARIABLES = 20


class ForestSummary(Reported):
    """A forest's summary. Print it, display it in a notebook, or take its tables.

    Attributes
    ----------
    importance : DataFrame
        As `Forest.importance`.
    variances : DataFrame
        As `Forest.varcorr`.
    weights : Series
        What the out-of-bag error gave to each part of the forest.
    statistics : Series
        `oob_error`; `pooled_error`, the same without the partitioning variables; and `nobs`.

    Examples
    --------
    >>> from glmmtree import lmerforest
    >>> summary = lmerforest("y ~ time | id | u1 + u2", data, n_trees=20).summary()
    >>> summary.statistics.index.tolist()
    ['oob_error', 'pooled_error', 'nobs']
    """

    def __init__(self, forest: ForestRecord) -> None:
        self._forest, found = forest, forest.assessment
        self.importance = titled(importance(forest), "Importance of the variables")
        self.variances = titled(forest.model.variances.table(), "Variance components")
        self.weights = pd.Series(found.weights, _PARTS, name="weight", copy=True)
        errors = {"oob_error": found.error, "pooled_error": found.pooled_error}
        self.statistics = pd.Series({**errors, "nobs": forest.model.nobs})

    def _report(self) -> Report:
        forest, top = self._forest, self.importance.head(_MOST_VARIABLES)
        ranks = [[name, number(rise), number(se)] for name, rise, se in top.to_numpy().tolist()]
        title = (
            f"Importance (the top {len(top)})" if len(top) < len(self.importance) else "Importance"
        )
        weights = [[part.capitalize(), f"{weight:.2f}"] for part, weight in self.weights.items()]
        tables = [
            TextTable(title, ["Variable", "Rise in error", "SE"], ranks, "lrr"),
            TextTable("Weights", ["Part", "Weight"], weights, "lr"),
            variance_table(forest.model),
        ]
        notes = [
            *forest.cautions,
            f"Errors are for groups of {forest.unit!r} that a tree did not see, without any random "
            "effects. The variance components are those of these out-of-bag residuals.",
            "Importance is no test, and correlated variables share theirs.",
        ]
        if forest.model.estimates.singular:
            notes.append("The random part is singular: a variance is 0 or a correlation is ±1.")
        return Report(TITLES[forest.model.function], _facts(forest), tables, notes)


def describe(forest: ForestRecord) -> Report:
    """What printing a forest shows."""
    return Report(TITLES[forest.model.function], _facts(forest), [], forest.cautions)


def _facts(forest: ForestRecord) -> list[tuple[str, str]]:
    found, bags, arguments = forest.assessment, forest.ensemble.bags, forest.model.arguments
    leaves = [len(grown.tree.leaves) for bag in bags for grown in bag.trees]
    method = [f"{len(leaves):,} trees of {sum(leaves) / len(leaves):.0f} leaves on average"]
    for name in ("mtry", "minsize", "trend", "weights", "offset", "random_state"):
        value = arguments.get(name)
        if value is not None:
            method.append(f"{name}={'array' if value == ARRAY else repr(value)}")
    error = (
        f"{forest.loss} {number(found.error)}; without the partitioning variables, "
        f"{number(found.pooled_error)}"
    )
    return [*data_facts(forest.model), ("Method", ", ".join(method)), ("Out of bag", error)]
