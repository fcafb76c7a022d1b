"""The members of `Fit` that give the tables of a results section."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd

from glmmtree.report.notes import interval_notes
from glmmtree.report.table import ResultTable, titled
from glmmtree.results import effects, tables, variances
from glmmtree.results.record import Record, Training


class FitTables:
    """Each table is flat, and runs leaf by leaf."""

    _record: Record
    _training: Training | None

    def _titled(self, frame: pd.DataFrame, title: str, level: float | None) -> ResultTable:
        return titled(frame, title, interval_notes(self._record), level)

    def _scale(self, kind: str) -> str:
        if self._record.family.is_linear:
            return ""
        return " on the link scale" if kind == "link" else " (population averages)"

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
            averaged over the leaf's rows.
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
        return self._titled(table, title, level)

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
