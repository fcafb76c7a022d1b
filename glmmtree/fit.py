"""The object that every fitting function returns."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Never

import pandas as pd

from glmmtree.arrays import Floats
from glmmtree.formula.update import update_formula
from glmmtree.report.leaf_tables import by_subgroup, split_table
from glmmtree.report.notes import interval_notes
from glmmtree.report.printing import describe
from glmmtree.report.summary import Summary
from glmmtree.report.table import ResultTable, titled
from glmmtree.results import (
    checks,
    effects,
    predict,
    profiles,
    prune,
    refit,
    rules,
    simulate,
    tables,
)
from glmmtree.results.arguments import ARRAY, changed
from glmmtree.results.curvature import with_curvature
from glmmtree.results.description import description
from glmmtree.results.locate import Request
from glmmtree.results.record import Record, Training, need_data
from glmmtree.results.remodel import Kept, remodel
from glmmtree.results.residual_types import residuals
from glmmtree.results.sampling import provenance
from glmmtree.storage import file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted tree or mixed model. It is immutable, and every table is a new copy.

    Nodes are numbered from 1, depth first, as in R. A fit of `lmer` or `glmer` has the one node.

    Examples
    --------
    >>> from glmmtree import lmertree, load_dataset
    >>> data = load_dataset("growth_curve")
    >>> fit = lmertree("y ~ time | (1 + time | id) | u1 + u2 + u3", data, method="marginal")
    >>> fit.converged, fit.nobs
    (True, 1250)
    """

    _record: Record
    _training: Training | None
    _function: Callable[..., "Fit"]

    def __repr__(self) -> str:
        return describe(self._record)

    def _titled(
        self,
        frame: pd.DataFrame,
        title: str,
        level: float | None,
        notes: Sequence[str] = (),
        **known: Any,
    ) -> ResultTable:
        notes = [*notes, *interval_notes(self._record)]
        known |= provenance(self._record)
        return by_subgroup(self._record, frame, title, notes, level, **known)

    def _by_leaf(self, values: Floats, which: str, title: str) -> pd.DataFrame | pd.Series:
        found = tables.by_leaf(self._record, values, which)
        return found if isinstance(found, pd.Series) else by_subgroup(self._record, found, title)

    def _scale(self, kind: str) -> str:
        if self._record.family.is_linear:
            return ""
        return " on the link scale" if kind == "link" else " (population averages)"

    @property
    def formula(self) -> str:
        """The model formula."""
        return self._record.encoding.formula.whole.text

    @property
    def family(self) -> str:
        """The family and link, in R's notation."""
        return str(self._record.family)

    @property
    def loglik(self) -> float:
        """The log-likelihood, restricted if the fit used REML."""
        return float(self._record.estimates.loglik)

    @property
    def df(self) -> float:
        """The number of parameters, and of splits if `dfsplit`."""
        return self._record.df

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(self._record.aic)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the number of rows as n."""
        return float(self._record.bic)

    @property
    def sigma(self) -> float:
        """The residual SD (pooled over leaves that have their own), or the family's counterpart.

        That is √dispersion for Gamma and inverse Gaussian models, θ for the negative binomial,
        the precision for beta models, and 1 for binomial and Poisson ones. With `variance`, it is
        the SD at that column's first value.
        """
        family, phi = self._record.family, self._record.estimates.dispersion
        if family.dispersion == "shape":
            return float(family.reported(phi)[1])
        return float(phi**0.5)

    @property
    def thresholds(self) -> pd.Series | None:
        """The ordinal family's θ in P(y ≤ k) = F(θₖ - η), of which the first is 0; else None."""
        family, labels = self._record.family, self._record.encoding.response_labels
        if not family.has_categories:
            return None
        return pd.Series(family.own, family.own_names(labels), name="threshold")

    @property
    def zero_probability(self) -> float | None:
        """With `zero_inflation`, the probability of an extra zero; else None."""
        family = self._record.family
        return family.own[0] if family.has_extra_zeros else None

    @property
    def autocorrelation(self) -> "float | pd.Series | None":
        """With `correlation`, that of two residuals one unit of time apart; otherwise None.

        The summary gives it over the typical gap between visits. A minus sign means that the sign
        changes with each step of a regular schedule. An SEM tree has a Series, by leaf.
        """
        return self._record.variances.autocorrelation(over_span=False)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._record.nobs

    @property
    def iterations(self) -> int:
        """How many trees the alternation grew; 1 for a method without one."""
        return self._record.iterations

    @property
    def converged(self) -> bool:
        """Whether both the alternation and the final model converged."""
        return bool(self._record.converged)

    @property
    def singular(self) -> bool:
        """Whether a random-effect variance is 0 or a correlation is ±1."""
        return bool(self._record.estimates.singular)

    def coef(self, which: Literal["tree", "global"] = "tree") -> pd.DataFrame | pd.Series:
        """The fixed effects: a row per leaf, or a Series for `lmer` and `glmer`.

        Parameters
        ----------
        which
            "global" gives the global fixed effects, as a Series.

        Examples
        --------
        >>> fit.coef().columns.tolist()
        ['Intercept', 'time']
        """
        return self._by_leaf(self._record.estimates.fixed, which, "Coefficients")

    fixef = coef

    def se(self, which: Literal["tree", "global"] = "tree") -> pd.DataFrame | pd.Series:
        """The standard errors of `coef`, in the same shape. They take the tree as given.

        Examples
        --------
        >>> z = fit.coef() / fit.se()
        """
        return self._by_leaf(tables.standard_errors(self._record), which, "Standard errors")

    def vcov(self) -> pd.DataFrame:
        """The covariance of all fixed effects, by (node, coefficient); "global" is a node too.

        Examples
        --------
        >>> fit.vcov().shape
        (8, 8)
        """
        index = tables.fixed_index(self._record)
        named = self._record.estimates.vcov[: len(index), : len(index)]
        return titled(pd.DataFrame(named, index, index, copy=True), "Covariance of the estimates")

    def confint(self, level: float = 0.95) -> ResultTable:
        """Wald intervals, `lower` and `upper`, for all fixed effects, indexed as in `vcov`.

        They are those of `tidy`, and ignore the tree search; see `refit` and `calibrate`.

        Examples
        --------
        >>> fit.confint(0.9).loc[3].index.tolist()
        ['Intercept', 'time']
        """
        return self._titled(tables.intervals(self._record, level), "Confidence intervals", level)

    def ranef(self, cond_var: bool = False) -> dict[str, pd.DataFrame]:
        """The conditional modes of the random effects, by grouping factor.

        Parameters
        ----------
        cond_var
            Add their conditional variances and covariances, as ``var(a)`` and ``cov(a, b)``.

        Examples
        --------
        >>> fit.ranef(cond_var=True)["id"].columns.tolist()
        ['Intercept', 'time', 'var(Intercept)', 'var(time)', 'cov(Intercept, time)']
        """
        found = tables.random_effects(self._record, cond_var)
        return {name: titled(table, "Random effects") for name, table in found.items()}

    def splits(self) -> ResultTable:
        """A row per inner node: its variable, `threshold` or `left_levels`, and test.

        `checked_p` is the split's p-value under the test of ``method="marginal"``, and `level`
        names the units of that test. If gaps were kept, `missing` is the side that they took.
        `differs_in` names the terms in which the sides clearly differ; it is no test.

        Examples
        --------
        >>> fit.splits()["variable"].tolist()
        ['u1', 'u2', 'u3']
        """
        return split_table(self._record)

    def nodes(self) -> ResultTable:
        """A row per node: its `depth`, `children`, `size`, `parameters`, `objective` and `gain`.

        The objective is the node model's residual sum of squares, or -2 log-likelihood. The gain
        is the fall in deviance from a node to its children, which pruning by AIC or BIC weighs.

        Examples
        --------
        >>> fit.nodes().loc[1, "children"]
        [2, 5]
        """
        return titled(prune.node_table(self._record, need_data(self._training, "nodes()")), "Nodes")

    def sctest(self, node: int = 1) -> ResultTable:
        """A node's tests: each variable's `statistic` and adjusted `p_value`, NaN if not tested.

        With ``method="marginal"``, `level` names the units of each test.

        Examples
        --------
        >>> fit.sctest(1)["p_value"].idxmin()
        'u1'
        """
        return titled(tables.node_tests(self._record, node), f"Tests in node {node}")

    def rules(self) -> pd.Series:
        """Each leaf's rule, simplified, in the language of `DataFrame.query`.

        Examples
        --------
        >>> rows = data.query(fit.rules()[3])
        >>> set(fit.predict(rows, type="node"))
        {3}
        """
        return pd.Series(rules.leaf_rules(self._record), self._record.leaf_ids, name="rule")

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
        history: Any = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict for the rows used in the fit, or for new ones.

        A missing regressor gives NaN. A missing or unseen value at a split sends the row to the
        larger child, with a warning. With `correlation`, only `history` carries a subject's
        residuals forward.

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
            For binomial tallies it is a share of the row's trials.
        history
            Earlier rows with their outcomes. The random effects of its subjects, new or known, are
            estimated from these rows alone, and so are those of other new groups in it. A known
            school keeps its effect. With `average`, the mean is over what remains unknown of them.

        Examples
        --------
        >>> new = {"time": [0, 4], "u1": ["b", "b"], "u2": [0, 0], "u3": [9, 9]}
        >>> fit.predict(new, type="node").tolist()
        [7, 7]
        >>> curve = fit.predict(new, re_form="~0", interval="prediction")
        >>> child = data.query("id == 1").assign(id="new")
        >>> forecast = fit.predict(child.tail(1), history=child.head(3), interval="prediction")
        """
        request = Request(newdata, re_form, allow_new_levels, offset, history)
        return predict.predict(
            self._record, self._training, request, type, average, interval, level
        )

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
        if between:
            title += ": differences between leaves, with Holm's p-values"
        notes = effects.averaging_notes(self._record, self._training, variable, at, compare, type)
        return self._titled(table, title, level, notes, effect=variable, ratios=exponentiate)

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

    def varcorr(self, level: float | None = None) -> ResultTable:
        """The variance components, as R's ``as.data.frame(VarCorr(fit))``.

        Parameters
        ----------
        level
            Add `lower` and `upper` for `sdcor`, from the profile of the unrestricted likelihood.
            They need the training data, and take the tree as given. With `correlation`, a last
            row has ρ over the typical gap between visits.

        Examples
        --------
        >>> fit.varcorr()["grp"].tolist()
        ['id', 'id', 'id', 'Residual']
        """
        if level is None:
            return by_subgroup(self._record, self._record.variances.table(), "Variance components")
        table = profiles.profiled(self._record, self._training, level)
        note = "The intervals are for SDs and correlations, from the profile likelihood."
        return titled(table, "Variance components", [note], level)

    def fitted(self) -> pd.Series:
        """The fitted means of the rows used, with all random effects.

        Examples
        --------
        >>> len(fit.fitted())
        1250
        """
        need_data(self._training, "fitted()")
        return self.predict().rename("fitted")

    def residuals(
        self,
        type: Literal["response", "pearson", "deviance", "normalized", "quantile"] | None = None,
        random_state: Any = None,
    ) -> pd.Series:
        """The residuals of the rows used. As in R: "response" for linear models, else "deviance".

        "normalized", for linear mixed models, divides by the residual SD and takes out any
        `correlation`, as nlme does. If the model is right, these are about independent.

        "quantile" residuals (Dunn & Smyth, 1996) are near standard normal in any family, if the
        model is right. For a discrete response they are randomised, which `random_state` fixes.

        Examples
        --------
        >>> bool((fit.fitted() + fit.residuals() - data["y"]).abs().max() < 1e-9)
        True
        """
        training = need_data(self._training, "residuals()")
        values = residuals(self._record, training, type, random_state)
        return pd.Series(values, training.index, name="residual")

    def diagnose(self, *, time: str | None = None, random_state: Any = 0) -> ResultTable:
        """Test the model's assumptions: a row for each `check` that applies.

        The checks are "curvature", "serial correlation", "equal variances", "dispersion" and
        "zeros". Each has a `statistic` and a `p_value`, and below 0.05 its `advice` says what to
        change. They take the tree as given.

        Parameters
        ----------
        time
            The column that orders a subject's rows, if the one found is not the one you want.
        random_state
            The seed of the simulations behind the p-values.

        Examples
        --------
        >>> fit.diagnose()["check"].tolist()
        ['curvature', 'serial correlation', 'equal variances']
        """
        training = need_data(self._training, "diagnose()")
        table = checks.diagnose(self._record, training, time, random_state)
        note = (
            "The statistic is χ² for curvature and equal variances, and otherwise z. The p-values "
            "are not adjusted for the number of checks."
        )
        return titled(table, "Model checks", [note], None)

    def simulate(
        self,
        n: int = 1,
        newdata: Any = None,
        re_form: str | None = "~0",
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Draw responses from the fitted model, as the columns `sim_1` to `sim_n`.

        They are coded as the response is: labels stay labels, and `cbind` gives the successes. A
        transformed response, such as ``log(y)``, is drawn on that scale. Gaussian weights are
        precisions; in other families a row gets one draw, however many rows it stands for.

        Parameters
        ----------
        newdata
            Rows to draw for, in place of those used. They need the groups, and any columns that
            give weights, trials, `correlation` or `variance`. A missing value gives a missing draw.
        re_form
            The predicted random effects to keep, as in `predict`. All others are drawn anew, as
            are those of groups that the model has not seen.
        random_state
            A seed or a NumPy generator.

        Examples
        --------
        >>> fit.simulate(3, random_state=1).shape
        (1250, 3)
        """
        request = Request(newdata, re_form, allow_new=True)
        return simulate.simulate(self._record, self._training, request, n, random_state)

    def describe(
        self, variables: str | Sequence[str] | None = None, data: Any = None
    ) -> ResultTable:
        """A paper's Table 1: a row for each `variable`, `level` and `node`, and for "all" rows.

        It has `n` values and the number `missing`; for numbers the `mean`, `sd`, `median`, `q1`
        and `q3`; and for categories the `count` and `share`. A variable that is constant within
        subjects counts each subject once, as `unit` says. Written out, the table has a column for
        each subgroup.

        Parameters
        ----------
        variables
            Columns. By default the model's variables, and all that `data` adds.
        data
            More columns: for the same rows by their index, or with one row for each subject.

        Examples
        --------
        >>> table = fit.describe(["u1", "u2"])
        >>> table.query("variable == 'u2' and node == 'all'")["n"].tolist()
        [250]
        """
        training = need_data(self._training, "describe()")
        table, notes = description(self._record, training, variables, data)
        return by_subgroup(self._record, table, "Description of the sample", notes)

    def report(
        self,
        path: str | os.PathLike[str],
        labels: Mapping[Any, str] | None = None,
        effect: str | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        digits: int | None = None,
    ) -> None:
        """Write a draft of a paper's method and results, with its tables, figures and cautions.

        Parameters
        ----------
        path
            Ends in .docx, .html or .tex. LaTeX's figures are PDF files beside it.
        labels
            Text for columns and levels, as for `plot`.
        effect
            The regressor whose effect is reported. By default that of the fit's `effect`, or the
            node model's only one. Without any, the draft has the coefficients alone.
        at
            Where that effect is taken, as for `effects`.
        digits
            The decimals of estimates, and the most for cuts.

        Examples
        --------
        >>> fit.report("analysis.html", labels={"y": "Score", "id": "children"})
        """
        from glmmtree.paper.draft import Draft  # matplotlib is slow to import

        training = need_data(self._training, "report()")
        Draft(self, self._record, training, labels, effect, at, digits).write(path)

    def summary(self, level: float = 0.95) -> Summary:
        """A report with intervals at `level`, as text, HTML, LaTeX and data frames.

        Examples
        --------
        >>> latex = fit.summary().as_latex()
        """
        return Summary(with_curvature(self._record, self._training), level)

    def plot(
        self,
        which: Literal[
            "tree",
            "growth",
            "curves",
            "effects",
            "ranef",
            "tree.coef",
            "global.coef",
            "checks",
            "residuals",
        ] = "tree",
        *,
        type: Literal["extended", "simple", "link", "response"] = "extended",
        fitted: Literal["typical", "population", "combined", "none", "marginal"] = "typical",
        observed: bool = True,
        nodesize_level: Literal[1, 2] | None = None,
        time: str | None = None,
        x: str | Sequence[str] | None = None,
        by: str | None = None,
        xticks: Mapping[float, str] | Sequence[float] | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        xlim: tuple[Any, Any] | None = None,
        ylim: tuple[float, float] | None = None,
        xscale: Literal["linear", "log", "sqrt"] = "linear",
        panel: "Callable[[Axes, pd.DataFrame, int], object] | None" = None,
        level: float = 0.95,
        figure: "Figure | SubFigure | None" = None,
        width: float | None = None,
        orientation: Literal["vertical", "horizontal"] = "vertical",
        node: int | None = None,
        depth: int | None = None,
        labels: Mapping[Any, str] | None = None,
        bands: bool = False,
        variable: str | None = None,
        at: Mapping[str, Any] | None = None,
        compare: Sequence[Any] | None = None,
        digits: int | None = None,
        **unknown: Never,
    ) -> "Figure":
        """Draw the fit as a matplotlib figure, which sizes itself from its content.

        A notebook shows the figure when it is a cell's last value. In a script, call its
        ``savefig`` or ``show``.

        Parameters
        ----------
        which
            "tree" picks the leaves' panels to suit the model, and "growth" draws trajectories.
            "curves" puts all leaves' curves in one panel, and "effects" is a forest plot of
            `effects`. "ranef", "tree.coef" and "global.coef" show estimates with intervals, and
            "checks", or "residuals", shows how well the model fits.
        type
            "simple" writes each leaf's coefficients in place of a panel. For "effects", the scale
            as in `effects`: by default ratios where the link gives them, and otherwise "response".
        fitted
            "typical" (R's "marginal", which works too) holds other predictors at their mean or
            commonest level, and random effects at 0. "population" averages over both, as `means`
            does. "combined" averages the rows' own fitted values, random effects included.
        observed
            Whether to draw the data.
        nodesize_level
            Count only each leaf's rows (1) or clusters (2). By default it has both.
        time
            The column to draw trajectories or residuals over, if the one found is not right.
        x
            Instead of `time`: the columns to draw the response against, a row of panels for each.
        by
            A categorical column whose levels get a colour and a curve each.
        xticks
            Positions on the x axis, or a dict from positions to labels for a transformed one.
        xlabel, ylabel, ylim
            The axes' names, and the limits of the response's axis.
        xlim
            The ends of the x axis, as numbers or dates; also for "effects". Rows beyond them are
            out of sight, but still in the fit.
        xscale
            "log" or "sqrt" spreads out the low values of x. Ticks stay in the data's units.
        panel
            Your own ``panel(axes, rows, node)``, called with the data of each leaf that has any.
        level
            The coverage of the intervals and bands.
        figure
            A figure or subfigure to draw into. It keeps its size, and the text shrinks to fit.
        width
            The figure's width in inches, with no text under 6 points. If the plot cannot fit, the
            error says which options help.
        orientation
            "horizontal" gives each leaf a row, which suits large trees.
        node
            Draw only the branch of this node.
        depth
            Draw this many levels, counted as for `maxdepth`, and collapse the branches below.
        labels
            Text for columns and levels: ``{"y": "Score", "a": "Girls", ("u4", 1): "Yes"}``. A
            grouping column's text is used to count its groups, so give the plural.
        digits
            The most decimals of a cut. By default it has the fewest that divide the rows alike.
        bands
            Draw pointwise confidence bands around the fitted curves; calibrated if the fit is.
        variable, at, compare
            For "effects", as in `effects`. By default, the node model's only regressor.

        Examples
        --------
        >>> figure = fit.plot("growth", xlabel="Years since baseline")
        >>> len(figure.axes)
        4
        >>> figure.savefig("tree.pdf")
        >>> figure = fit.plot("effects", variable="time", width=5, labels={"id": "children"})
        """
        options = {k: v for k, v in locals().items() if k not in ("self", "which", "unknown")}
        from glmmtree.plot import draw  # matplotlib is slow to import

        return draw(self._record, self._training, which, **options, **unknown)

    def refit(
        self,
        newdata: Any = None,
        *,
        weights: Any = None,
        offset: Any = None,
        cluster: Any = None,
        **model: Any,
    ) -> "Fit":
        """Keep the splits, and estimate everything else on new data, or under another model.

        If new data had no part in finding the tree, the intervals are honest. Rows that grew
        it get a warning, and no tests between leaves. An empty leaf gets NaN and a warning.

        Parameters
        ----------
        newdata
            A data frame with the model's columns. Without one, the rows are the fit's own:
            `anova` can compare the two fits, and the intervals still ignore the search.
        weights, offset, cluster
            By default the fit's own columns. New data needs them if the fit was given arrays.
        model
            Any of `formula` (with '.' as in `update`), `family`, `zero_inflation`, `correlation`,
            `variance`, `residual`, `REML`, `nAGQ` and `functions`. With `family`, a linear model
            becomes a generalized one.

        Examples
        --------
        >>> from glmmtree import simulate_growth
        >>> honest = fit.refit(simulate_growth(random_state=5))
        >>> honest.rules().equals(fit.rules())
        True
        >>> serial = fit.refit(correlation="ar1(time | id)")
        >>> serial.df - fit.df
        1
        """
        per_row = {"weights": weights, "offset": offset, "cluster": cluster}
        if newdata is not None and not model:
            return Fit(*refit.refit(self._record, self._training, newdata, per_row), self._function)
        model |= {name: value for name, value in per_row.items() if value is not None}
        fit: Fit = remodel(Kept(self._record, self._training, newdata), model)
        return fit

    def prune(self, nodes: int | Sequence[int] | Literal["unsupported"]) -> "Fit":
        """Make some inner nodes leaves, and estimate the rest again. Nodes are numbered anew.

        Parameters
        ----------
        nodes
            Their numbers, or "unsupported" for those whose `checked_p` is above `alpha`.

        Examples
        --------
        >>> fit.prune([2, 5]).rules().tolist()
        ["u1 == 'a'", "u1 == 'b'"]
        """
        training = need_data(self._training, "prune()")
        return Fit(*prune.prune(self._record, training, nodes), self._function)

    def update(self, formula: str | None = None, **changes: Any) -> "Fit":
        """Fit again with some arguments changed, `data` among them.

        Parameters
        ----------
        formula
            As in R, a '.' stands for the old part in its place: ``". ~ . | . | . - u3"``.

        Examples
        --------
        >>> len(fit.update(maxdepth=2).coef())
        2
        >>> fit.update(". ~ . | id | . - u3").formula
        'y ~ time | id | u1 + u2 + u3 - u3'
        """
        record = self._record
        arguments = dict(record.arguments)
        if functions := record.encoding.functions:
            arguments["functions"] = functions
        for name, value in record.arguments.items():
            if value == ARRAY and name not in changes:
                arguments[name] = need_data(self._training, f"`{name}`").arrays[name]
        if "data" not in changes:
            changes["data"] = need_data(self._training, "update()").frame
        data = changes.pop("data")
        text = self.formula if formula is None else update_formula(record.encoding.formula, formula)
        return self._function(text, data, **changed(arguments, changes))

    def save(self, path: str | os.PathLike[str], *, data: bool = False) -> None:
        """Write the model as versioned JSON, for `glmmtree.load`.

        Parameters
        ----------
        data
            Store the rows and columns used too, which residuals, resampling and plots of the
            observations need. Group labels and their random effects are always stored.

        Examples
        --------
        >>> fit.save("model.json")
        """
        rows = need_data(self._training, "data=True") if data else None
        record = with_curvature(self._record, self._training)
        file.write(path, record, rows, record.kind.saved(record))


class Contents(NamedTuple):
    """What is inside a `Fit`; ``Fit(*contents)`` puts one together."""

    record: Record
    training: Training | None
    function: Callable[..., Fit]


def contents(fit: Fit) -> Contents:
    """The one way into a fit for the package's later layers."""
    return Contents(fit._record, fit._training, fit._function)
