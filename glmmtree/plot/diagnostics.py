"""The panels that show how well a model fits."""

from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from glmmtree.arrays import Floats, Ints, group_rows
from glmmtree.errors import GLMMTreeError
from glmmtree.inference.averages import normal_average
from glmmtree.plot import marks, scales
from glmmtree.plot.canvas import Canvas
from glmmtree.plot.panel_rows import WIDTH, Cell, paint_grid
from glmmtree.plot.scene import Scene
from glmmtree.plot.series import evenly, tenths
from glmmtree.plot.style import BLUE, LIGHT, PALETTE, SILVER, VERMILION
from glmmtree.results import checks
from glmmtree.results.checks import FollowUp
from glmmtree.results.predictor import training_predictor
from glmmtree.results.record import need_data
from glmmtree.results.residual_types import residuals
from glmmtree.results.simulate import population_of

_MOST_POINTS, _TAIL = 4000, 100
_MOST_LAGS, _MOST_EFFECTS, _MOST_BINS = 5, 4, 12
_MOST_SIMULATED = 10_000  # rows, beyond which some subjects stand for all in the panel of lags
_BAND = float(ndtri(0.975))


@dataclass
class _Page:
    """The panels and notes so far, about the training `rows` that have fitted values."""

    scene: Scene
    rows: Ints
    cells: list[Cell] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def paint_checks(canvas: Canvas, scene: Scene) -> None:
    """Residuals or shares against the fit and time, lags, normal quantiles, and the leaves."""
    record, training = scene.record, need_data(scene.training, "A plot of residuals")
    family, line = record.family, checks.follow_up(record, training, scene.options.time)
    is_plain = family.is_linear and not training.problem.structure
    is_plain = is_plain and training.problem.weights is None and record.variances.are_shared
    values = residuals(record, training, None if is_plain else "quantile", random_state=0)
    name = "Residual" if is_plain else "Normalized residual"
    name = name if family.is_linear else "Quantile residual"
    page = _Page(scene, np.flatnonzero(np.isfinite(values)))
    if not len(page.rows):
        raise GLMMTreeError("No row has a residual, as the model has no usable variances.")
    values = values.take(page.rows)
    if family.has_categories or (family.has_trials and record.encoding.response_labels):
        _shares(page, line)
    else:
        _trends(page, line, values, name)
    if line:
        _lags(page, line)
    page.cells.append(_normal("Normal Q–Q", values, name, is_standard=not family.is_linear))
    _effects(page)
    page.notes.append("In a Q–Q panel, normal values follow the line.")
    if record.tree.splits:
        page.cells.append(_by_leaf(page, values, name))
    if len(values) > _MOST_POINTS + 2 * _TAIL:
        shown = len(_thinned(len(values)))
        page.notes.append(
            f"{shown:,} of {len(values):,} points are drawn, the most extreme among them."
        )
    paint_grid(canvas, page.cells, page.notes)


def _thinned(n: int) -> Ints:
    """Ranks to draw. Both tails are kept whole, as they are what the plots are for."""
    ranks = np.arange(n)
    return np.unique(np.r_[ranks[:_TAIL], evenly(n, _MOST_POINTS), ranks[-_TAIL:]])


def _across(*values: Floats) -> scales.Scale:
    return scales.numeric(*scales.limits(values), WIDTH)


def _up(*values: Floats) -> scales.Scale:
    return scales.numeric(*scales.limits(values), WIDTH, horizontal=False)


def _bins(x: Floats) -> list[Ints]:
    """The rows at each value of x, or in each tenth of many values."""
    known = np.flatnonzero(np.isfinite(x))
    levels, codes = np.unique(x[known], return_inverse=True)
    bins = codes if len(levels) <= _MOST_BINS else tenths(x[known])
    return [known[rows] for rows in group_rows(bins, _MOST_BINS) if len(rows)]


def _time_axis(page: _Page, line: FollowUp) -> tuple[Floats, scales.Scale, str]:
    time = line.time
    values = time.values.take(page.rows)
    if time.kind == "labels":
        scale = scales.categories(list(time.levels), in_order=True)
    else:
        scale = scales.continuous(*scales.limits([values]), WIDTH, time.kind, values)
    return values, scale, page.scene.names(time.name)


def _trends(page: _Page, line: FollowUp | None, values: Floats, name: str) -> None:
    record = page.scene.record
    fitted = record.family.mean(training_predictor(record, page.scene.data).take(page.rows))
    shown = np.argsort(values, kind="stable")[_thinned(len(values))]

    def cell(title: str, x: Floats, scale: scales.Scale, x_name: str) -> Cell:
        def paint(axes: Axes) -> None:
            marks.zero_line(axes, horizontal=True)
            if not record.family.is_linear:
                axes.axhspan(-1, 1, color=LIGHT, linewidth=0, zorder=0)
            marks.points(axes, x[shown], values[shown], BLUE, len(shown))
            moments = [
                (x[rows].mean(), values[rows].mean(), values[rows].std()) for rows in _bins(x)
            ]
            at, mean, sd = np.transpose(moments)
            axes.plot(at, mean, color=VERMILION, linewidth=1.3)
            for edge in (mean - sd, mean + sd):
                axes.plot(at, edge, color=VERMILION, linewidth=0.9, linestyle=marks.DASHES[1])

        return Cell(title, scale, _up(values), x_name, name, paint)

    page.cells.append(cell("Residuals and fit", fitted, _across(fitted), "Fitted value"))
    if line:
        page.cells.append(cell("Over time", *_time_axis(page, line)))
    page.notes.append("The residuals' mean (solid) and SD (dashed) should stay level.")
    if not record.family.is_linear:
        page.notes[-1] += " The SD should be about 1, as shaded."
    if page.scene.has_random_effects:
        page.notes[-1] += " Random effects make the mean rise a little with the fitted value."


def _shares(page: _Page, line: FollowUp | None) -> None:
    """Of the rows above each threshold. The modes follow the data, so they are averaged out."""
    record, training, rows = page.scene.record, page.scene.data, page.rows
    family, outcome = record.family, training.problem.outcome.take(rows)
    model = population_of(record, training.problem, training.leaf)
    variance = sum(
        ((block.values**2).sum(axis=0) for block in model.loadings), np.zeros(len(model.eta))
    )
    eta, variance = model.eta.take(rows), variance.take(rows)
    if family.has_categories:
        predicted = 1 - normal_average(family.probabilities, eta, variance).cumsum(axis=0)[:-1]
        observed = np.less.outer(np.arange(1, len(predicted) + 1), outcome.y).astype(float)
    else:
        predicted, observed = (
            normal_average(family.bounded_mean, eta, variance)[None],
            outcome.y[None],
        )

    def means(bins: list[Ints], values: Floats) -> Floats:
        return np.array([np.average(values[at], weights=outcome.weights[at]) for at in bins])

    def cell(title: str, xs: Floats, scale: scales.Scale | None, x_name: str) -> Cell:
        curves = []
        for x, expected, seen in zip(xs, predicted, observed, strict=True):
            bins = _bins(x)
            share, size = (
                means(bins, expected),
                np.array([outcome.weights[at].sum() for at in bins]),
            )
            margin = _BAND * np.sqrt(np.abs(share * (1 - share)) / size)
            band = np.clip([share - margin, share + margin], 0, 1)
            curves.append((means(bins, x), share, band, means(bins, seen)))

        def paint(axes: Axes) -> None:
            for k, (at, share, band, seen) in enumerate(curves):
                colour = PALETTE[k % len(PALETTE)]
                marks.fit(axes, at, share, band, {"color": colour, "linewidth": 0.9}, bars=False)
                axes.plot(at, seen, "o", color=colour, markersize=3.5, zorder=5, gid="observed")

        y = _up(*(np.r_[band.ravel(), seen] for _, _, band, seen in curves))
        x_scale = scale or _across(*(curve[0] for curve in curves))
        return Cell(title, x_scale, y, x_name, "Observed share", paint)

    page.cells.append(cell("Shares and fit", predicted, None, "Predicted share"))
    if line:
        times, scale, name = _time_axis(page, line)
        page.cells.append(cell("Over time", np.broadcast_to(times, predicted.shape), scale, name))
    what = " above each threshold" if family.has_categories else ""
    page.notes.append(
        f"Dots are the observed shares{what}. Lines are the population's predicted ones, with "
        "rough 95% bands."
    )


def _lags(page: _Page, line: FollowUp) -> None:
    rows, subjects = page.rows, line.subjects.take(page.rows)
    step = -(-len(rows) // _MOST_SIMULATED)
    rows = rows[np.unique(subjects, return_inverse=True)[1] % step == 0]
    pairs = line.pairs(rows, _MOST_LAGS)
    if not pairs:
        return
    statistics, rng = {"lags": checks.lag_correlations(pairs)}, np.random.default_rng(0)
    try:
        found = checks.verdicts(page.scene.record, page.scene.data, rows, statistics, rng)["lags"]
    except GLMMTreeError as error:
        page.notes.append(f"Correlations by lag are not shown: {error}.")
        return
    lags, band = np.arange(len(pairs)), found.expected + np.outer([-_BAND, _BAND], found.sd)

    def paint(axes: Axes) -> None:
        marks.zero_line(axes, horizontal=True)
        axes.bar(lags, band[1] - band[0], 0.5, band[0], color=SILVER, alpha=0.45, gid="band")
        axes.plot(lags, found.observed, "o", color=BLUE, markersize=3.5, gid="observed")

    x = scales.categories([str(lag + 1) for lag in lags], in_order=True)
    y = _up(band.ravel(), found.observed, np.zeros(1))
    page.cells.append(Cell("Within subjects", x, y, "Visits apart", "Residual correlation", paint))
    some = f", for one subject in {step}" if step > 1 else ""
    page.notes.append(f"Grey bars hold 95% of the correlations that the model would give{some}.")


def _normal(title: str, values: Floats, name: str, is_standard: bool = False) -> Cell:
    """The line is the standard normal's, which shows overdispersion, or joins the quartiles."""
    ranks = _thinned(len(values))
    quantiles = ndtri((ranks + 0.5) / len(values))

    def paint(axes: Axes) -> None:
        marks.points(axes, quantiles, np.sort(values)[ranks], BLUE, 1)
        low, high = np.quantile(values, [0.25, 0.75])
        ends = quantiles[[0, -1]]
        line = (low + high) / 2 + ends * (high - low) / (2 * ndtri(0.75))
        axes.plot(ends, ends if is_standard else line, color=VERMILION, linewidth=1.0)

    return Cell(title, _across(quantiles), _up(values), "Normal quantile", name, paint)


def _effects(page: _Page) -> None:
    record, names, cells = page.scene.record, page.scene.names, []
    for group, effects in zip(record.encoding.groups, record.estimates.random, strict=True):
        for column, modes in zip(group.columns, effects.modes, strict=True):
            known = modes[np.isfinite(modes)]
            if known.any():
                cells.append(_normal(f"Q–Q of {names(group.name)}", known, names(column)))
    page.cells += cells[:_MOST_EFFECTS]
    if len(cells) > _MOST_EFFECTS:
        page.notes.append(f"The first {_MOST_EFFECTS} of {len(cells)} random effects are shown.")


def _by_leaf(page: _Page, values: Floats, name: str) -> Cell:
    leaf, ids = page.scene.data.leaf.take(page.rows), page.scene.record.leaf_ids

    def paint(axes: Axes) -> None:
        marks.zero_line(axes, horizontal=True)
        for j, rows in enumerate(group_rows(leaf, len(ids))):
            if len(rows):
                marks.box(axes, j, 0.6, values[rows], BLUE)

    nodes = scales.categories([str(node) for node in ids], in_order=True)
    return Cell("By leaf", nodes, _up(values), "Node", name, paint)
