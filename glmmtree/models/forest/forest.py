"""The object that `lmerforest` and `glmerforest` return."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Never

import pandas as pd

from glmmtree.errors import GLMMTreeError
from glmmtree.models.forest import predictions
from glmmtree.models.forest.forest_summary import ForestSummary, describe
from glmmtree.models.forest.predictions import ForestRecord
from glmmtree.models.forest.section import forest_section
from glmmtree.report.table import ResultTable, titled
from glmmtree.results import tables
from glmmtree.results.locate import Request
from glmmtree.results.record import Training, need_data
from glmmtree.storage import file

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure


@dataclass(frozen=True, eq=False, repr=False)
class Forest:
    """A fitted forest. It is immutable, and every table is a new copy.

    Examples
    --------
    >>> from glmmtree import lmerforest
    >>> forest = lmerforest("y ~ time | id | u1 + u2 + u3 + u4", data, n_trees=24, random_state=1)
    >>> bool(forest.oob_error < data["y"].var())
    True
    """

    _forest: ForestRecord
    _rows: Training | None

    def __repr__(self) -> str:
        return describe(self._forest).text()

    def _repr_html_(self) -> str:
        return describe(self._forest).html()

    @property
    def formula(self) -> str:
        """The model formula."""
        return self._forest.model.encoding.formula.whole.text

    @property
    def family(self) -> str:
        """The family and link, in R's notation."""
        return str(self._forest.model.family)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._forest.model.nobs

    @property
    def oob_error(self) -> float:
        """The mean squared error, or a family's mean deviance, for subjects that were left out."""
        return self._forest.assessment.error

    if not TYPE_CHECKING:  # which would otherwise accept any name

        def __getattr__(self, name: str) -> Never:
            if name in ("report", "describe", "diagnose", "simulate"):
                raise AttributeError(f"A forest has no {name}(). Fit a single tree for that.")
            raise AttributeError(f"'Forest' object has no attribute {name!r}", name=name, obj=self)

    def predict(
        self,
        newdata: Any = None,
        type: Literal["response", "link"] = "response",
        re_form: str | None = None,
        allow_new_levels: bool = False,
        *,
        offset: Any = None,
        interval: Literal["prediction"] | None = None,
        level: float = 0.95,
        history: Any = None,
        **unknown: Never,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows used in the fit, or for new ones, as `Fit.predict` does.

        Under any link, the prediction is the mean over the random effects that are left out or
        unknown. So without any, it is the mean over all groups.

        Parameters
        ----------
        interval, level
            "prediction" gives a frame of `fit`, `lower` and `upper`, for one new observation.
        history
            Earlier rows with their outcomes, from which the subjects' random effects are estimated.

        Examples
        --------
        >>> new = {"time": [0, 4], "u1": "b", "u2": 0, "u3": 9, "u4": 0}
        >>> curve = forest.predict(new, re_form="~0")
        >>> bounds = forest.predict(new, re_form="~0", interval="prediction")
        """
        if unknown:
            name = next(iter(unknown))
            raise GLMMTreeError(
                f"A forest's predict() has no argument {name!r}. It always averages over the "
                "random effects that it leaves out."
            )
        request = Request(newdata, re_form, allow_new_levels, offset, history)
        return predictions.predictions(self._forest, self._rows, request, type, interval, level)

    def effects(
        self,
        variable: str,
        newdata: Any = None,
        at: Mapping[str, Any] | None = None,
        *,
        compare: Sequence[Any] | None = None,
        type: Literal["response", "link"] = "response",
    ) -> pd.DataFrame:
        """Each row's own effect of a regressor, as its partitioning variables predict it.

        For the training rows it is out of bag. Random slopes are not included, and an offset
        counts as 0, so the effects on counts are on rates.

        Parameters
        ----------
        variable
            A number gives its slope, and a category each level's difference from the first.
        newdata, type
            As for `predict`.
        at
            Values of regressors, such as ``{"time": 4}``, in place of the rows' own.
        compare
            The values of `variable` to compare, the reference first.

        Returns
        -------
        DataFrame
            With the data's index: the columns of `at`, the `contrast` and its `estimate`. A row is
            repeated for each further contrast or combination in `at`.

        Examples
        --------
        >>> slopes = forest.effects("time", at={"time": 2})
        >>> slopes.columns.tolist(), len(slopes)
        (['time', 'contrast', 'estimate'], 1250)
        """
        table = predictions.effects(self._forest, self._rows, variable, newdata, at, compare, type)
        return titled(table, f"Effect of {variable} in each row", effect=variable)

    def importance(self) -> ResultTable:
        """The rise in `oob_error` when a variable's values are swapped between whole subjects.

        Returns
        -------
        DataFrame
            `variable`, `importance` and its `se` over subjects, the most important first.

        Examples
        --------
        >>> forest.importance()["variable"].iloc[[0, -1]].tolist()
        ['u1', 'u4']
        """
        return titled(predictions.importance(self._forest), "Importance of the variables")

    def ranef(self, cond_var: bool = False) -> dict[str, pd.DataFrame]:
        """As `Fit.ranef`, from the out-of-bag residuals.

        Examples
        --------
        >>> forest.ranef()["id"].shape
        (250, 1)
        """
        found = tables.random_effects(self._forest.model, cond_var)
        return {name: titled(table, "Random effects") for name, table in found.items()}

    def varcorr(self) -> ResultTable:
        """As `Fit.varcorr`, from the out-of-bag residuals.

        Examples
        --------
        >>> forest.varcorr()["grp"].tolist()
        ['id', 'Residual']
        """
        return titled(self._forest.model.variances.table(), "Variance components")

    def summary(self) -> ForestSummary:
        """A report, as text, HTML, LaTeX and data frames.

        Examples
        --------
        >>> latex = forest.summary().as_latex()
        """
        return ForestSummary(self._forest)

    def plot(
        self,
        which: Literal["importance", "dependence"] = "importance",
        *,
        variable: str | None = None,
        values: Sequence[Any] | None = None,
        x: str | None = None,
        by: str | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        labels: Mapping[Any, str] | None = None,
        width: float | None = None,
        figure: "Figure | SubFigure | None" = None,
        **unknown: Never,
    ) -> "Figure":
        """Draw the variables' importance, or how the predictions depend on one of them.

        Parameters
        ----------
        which
            "dependence" draws a curve for each of several values of `variable`: the mean
            prediction if all rows had that value (Friedman, 2001).
        variable, values
            A partitioning variable, by default the most important. The values are by default its
            levels, or its 10th, 50th and 90th percentiles.
        x
            The column on the horizontal axis: by default the node model's first numeric one. With
            `variable` itself there is one curve.
        by
            A column whose values get a panel each; by default a category of the node model.
        xlabel, ylabel, labels, width, figure
            As for `Fit.plot`.

        Examples
        --------
        >>> figure = forest.plot("dependence", variable="u3")
        """
        options = {k: v for k, v in locals().items() if k not in ("self", "which", "unknown")}
        from glmmtree.models.forest.figures import draw_forest  # matplotlib is slow to import

        return draw_forest(self._forest, self._rows, which, options | unknown)

    def save(self, path: str | os.PathLike[str], *, data: bool = False) -> None:
        """Write the forest as versioned JSON, for `glmmtree.load`.

        Parameters
        ----------
        data
            Store the rows and columns used too, which out-of-bag effects and dependence plots need.

        Examples
        --------
        >>> forest.save("forest.json")
        """
        rows = need_data(self._rows, "data=True") if data else None
        file.write(path, self._forest.model, rows, {"forest": forest_section(self._forest)})


def record_of(forest: Forest) -> ForestRecord:
    """A forest's contents, for the package's later layers."""
    return forest._forest


def rows_in(forest: Forest) -> Training | None:
    """Its training rows, unless it was saved without them."""
    return forest._rows
