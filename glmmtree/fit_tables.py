"""The members of `Fit` that give intervals: predictions, and the tables of a results section."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from glmmtree.report.notes import interval_notes
from glmmtree.report.table import ResultTable, titled
from glmmtree.results import effects, forecast, tables, variances
from glmmtree.results.record import Record, Training


class FitTables:
    """Half of `Fit`, which holds the record and the training rows."""

    _record: Record
    _training: Training | None

    def _titled(
        self, frame: pd.DataFrame, title: str, level: float | None, notes: Sequence[str] = ()
    ) -> ResultTable:
        return titled(frame, title, [*notes, *interval_notes(self._record)], level)

    def _scale(self, kind: str) -> str:
        if self._record.family.is_linear:
            return ""
        return " on the link scale" if kind == "link" else " (population averages)"

    def predict(
        self,
        newdata: Any = None,
        type: Literal["response", "link", "node", "probabilities"] = "response",
        re_form: str | None = None,
        allow_new_levels: bool = False,
        *,
        offset: Any = None,
        average: bool = False,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows used in the fit, or for new ones.

        A missing regressor gives NaN. A missing or unseen value at a split sends the row to the
        larger child, with a warning. With `correlation`, a subject's earlier residuals are not
        extrapolated: the prediction has its random effects only.

        Parameters
        ----------
        newdata
            A data frame. It needs only the columns that the prediction uses.
        type
            The mean, the linear predictor, or the number of the leaf. The ordinal family's mean is
            the expected rank, from 1, and its "probabilities" have a column for each category.
        re_form
            None for all random effects, ``"~0"`` for none, or terms such as ``"~(1 | school)"``.
        allow_new_levels
            Give groups that the model has not seen a random effect of 0.
        offset
            For a model fitted with an array as its offset: the new rows' values, or their column.
        average
            Average the mean over the random effects that `re_form` leaves out, and over those of
            new groups. With a link, that differs from the mean at effects of 0.
        interval
            Give a frame of `fit`, `lower` and `upper`: for the mean ("confidence"), or for one new
            observation of weight 1 ("prediction"). A known group's allow for its own rows.

        Examples
        --------
        >>> new = {"time": [0, 4], "u1": ["b", "b"], "u2": [0, 0], "u3": [9, 9]}
        >>> fit.predict(new, type="node").tolist()
        [7, 7]
        >>> curve = fit.predict(new, re_form="~0", interval="prediction")
        """
        request = forecast.Request(newdata, type, re_form, allow_new_levels, offset)
        return forecast.predict(self._record, self._training, request, average, interval, level)

    def tidy(self, exponentiate: bool = False, level: float = 0.95) -> ResultTable:
        """A row for each fixed effect, in the order of `vcov`, with its test and interval.

        The columns are `node` (for trees), `coefficient`, `estimate`, `se`, `df`, `statistic`,
        `p_value`, `lower` and `upper`. A linear mixed model's `df` is Satterthwaite's.

        Parameters
        ----------
        exponentiate
            Give odds, rate, risk or hazard ratios, which the column `measure` names.

        Examples
        --------
        >>> fit.tidy()["df"].round().tolist()[:2]
        [246.0, 246.0]
        """
        return self._titled(effects.tidy(self._record, exponentiate, level), "Fixed effects", level)

    def means(
        self,
        at: Mapping[str, Any] | None = None,
        *,
        type: Literal["response", "link"] = "response",
        level: float = 0.95,
    ) -> ResultTable:
        """Each leaf's mean at each combination of some regressors' values, with its interval.

        Parameters
        ----------
        at
            A value or a list for each regressor, the last varying fastest. Those left out are
            averaged over the leaf's rows, of which a tally counts for all its trials. A date may
            be text, such as "2024-03-01".
        type
            "response" averages over the random effects too. An offset counts as 0, so counts
            give rates.

        Examples
        --------
        >>> fit.means(at={"time": [0, 4]})[["node", "time"]].to_numpy().tolist()[:3]
        [[3, 0], [3, 4], [4, 0]]
        """
        table = effects.means(self._record, self._training, at, type, level)
        return self._titled(table, "Means" + self._scale(type), level)

    def effects(
        self,
        variable: str,
        at: Mapping[str, Any] | None = None,
        *,
        compare: Sequence[Any] | None = None,
        between: bool = False,
        type: Literal["response", "link"] = "response",
        exponentiate: bool = False,
        level: float = 0.95,
    ) -> ResultTable:
        """A regressor's effect in each leaf: its levels against the first, or a number's slope.

        An effect that a leaf cannot estimate is NaN, with a warning.

        Parameters
        ----------
        variable
            A column of the data. Its effect runs through every term that uses it.
        at, type
            As for `means`.
        compare
            Values of `variable` to set against the first of them, such as [0, 4] for a change.
        between
            Give each pair of leaves' difference, `node` minus `other`, with Holm's p-values over
            the whole table. Tests and intervals need a fit from `refit` or `calibrate`.
        exponentiate
            With ``type="link"``, give ratios as `tidy` does.

        Examples
        --------
        >>> fit.effects("time", compare=[0, 4])["contrast"].tolist()
        ['4 - 0', '4 - 0', '4 - 0', '4 - 0']
        """
        table = effects.effects(
            self._record,
            self._training,
            variable,
            at,
            compare=compare,
            between=between,
            kind=type,
            exponentiate=exponentiate,
            level=level,
        )
        title = f"Effect of {variable}" + ("" if exponentiate else self._scale(type))
        title += ": differences between leaves, with Holm's p-values" * bool(between)
        notes = effects.averaging_notes(self._record, self._training, variable, at, compare, type)
        return self._titled(table, title, level, notes)

    def moderation(self) -> ResultTable:
        """For each `term` of the node model, an F test that it is the same in all leaves.

        The `statistic` has `df1` and `df` degrees of freedom. Its `p_value` needs a fit from
        `refit` or `calibrate`.

        Examples
        --------
        >>> from glmmtree import simulate_growth
        >>> fit.refit(simulate_growth(random_state=5)).moderation()["df1"].tolist()
        [3, 3]
        """
        return self._titled(effects.moderation(self._record), "Differences between leaves", None)

    def varcorr(self, level: float | None = None) -> pd.DataFrame:
        """The variance components, as R's ``as.data.frame(VarCorr(fit))``.

        Parameters
        ----------
        level
            Add `lower` and `upper` for `sdcor`, from the profile of the unrestricted likelihood.
            They need the training data, and take the tree as given.

        Examples
        --------
        >>> fit.varcorr()["grp"].tolist()
        ['id', 'id', 'id', 'Residual']
        """
        if level is None:
            return tables.variance_components(self._record)
        table = variances.profiled(self._record, self._training, level)
        note = "The intervals are for SDs and correlations, from the profile likelihood."
        return titled(table, "Variance components", [note], level)
