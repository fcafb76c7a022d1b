"""A forest plot: the effect of one variable in each leaf, with its interval."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from glmmtree.arrays import Floats
from glmmtree.errors import GLMMTreeError, listing
from glmmtree.plot import marks, scales
from glmmtree.plot.axis import outcome_name, response_name
from glmmtree.plot.canvas import Canvas, Drawing
from glmmtree.plot.conditions import Conditions
from glmmtree.plot.footer import with_footer
from glmmtree.plot.scales import Scale
from glmmtree.plot.scene import Scene
from glmmtree.plot.spacing import LOG
from glmmtree.plot.style import FONT, GREY, LIGHT, PALETTE
from glmmtree.plot.typesetting import GLUE, Label, height_of, width_of
from glmmtree.plot.window import read_limits
from glmmtree.report.numbers import minus
from glmmtree.results import effects
from glmmtree.results.reference_grid import averaged_over
from glmmtree.results.regressors import (
    check_regressor,
    columns_read,
    fixed_variables,
    read_values,
)

#: Widths: the panel's usual and least, and the most for a rule. Then between columns, and leaves.
_PANEL, _NARROWEST, _RULES = 160.0, 80.0, 190.0
_GAP, _AIR = 10.0, 8.0


@dataclass(frozen=True)
class _Effects:
    """For L leaves with k `rows` each, the (3, L, k) estimates and their lower and upper bounds."""

    table: Floats
    rows: list[str]
    measure: str
    title: str
    is_ratio: bool
    notes: list[str]


def _variable(scene: Scene) -> str:
    """The one that was named, or else the node model's only regressor."""
    encoding = scene.record.encoding
    names = columns_read(encoding, encoding.formula.local.variables)
    names = [name for name in names if name not in (scene.options.at or {})] or names
    if scene.options.variable is None and len(names) != 1:
        choices = f"one of {listing(names)}" if names else "a regressor"
        raise GLMMTreeError(f"Say whose effect to plot: give {choices} as `variable`.")
    return scene.options.variable or names[0]


def _compared(scene: Scene, variable: str) -> list[Any] | None:
    """The values to compare, the reference first; None for a slope. A 0/1 column is compared."""
    record, training, options = scene.record, scene.training, scene.options
    if options.compare is not None:
        return read_values(record, training, variable, options.compare)
    return effects.natural_comparison(record, training, variable, options.at)


def _estimate(scene: Scene) -> _Effects:
    record, training, options, names = scene.record, scene.training, scene.options, scene.names
    variable, has_ratios = _variable(scene), record.family.ratio_name is not None
    regressors = columns_read(record.encoding, fixed_variables(record.encoding))
    check_regressor(record, variable, "variable", regressors)
    values = _compared(scene, variable)
    on_link = options.type == "link" or (options.type != "response" and has_ratios)
    is_ratio = on_link and has_ratios
    table = effects.effects(
        record,
        training,
        variable,
        options.at,
        compare=values,
        kind="link" if on_link else "response",
        exponentiate=is_ratio,
        level=options.level,
    )
    measure = "Difference" if values else "Slope"
    if is_ratio:
        measure = table["measure"].iloc[0].capitalize()
    contrasts = [f"per unit of {names(variable)}"]
    if values:
        reference = names.level(variable, values[0])
        contrasts = [f"{names.value(variable, value)} vs {reference}" for value in values[1:]]
    # What all rows share is said once, under the axis.
    at = [
        [names.equals(name, value) for value in read_values(record, training, name, given)]
        for name, given in (options.at or {}).items()
    ]
    varying = [part for part in [*at, contrasts] if len(part) > 1]
    rows = [", ".join(row) for row in product(*varying)]
    fixed = ", ".join(part[0] for part in at if len(part) == 1)
    title = f"{_of(scene, measure, on_link, is_ratio)}, "
    title += f"by {names(variable)}" if len(contrasts) > 1 else contrasts[0]
    numbers = table[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, -1, len(rows))
    notes = _averaging(scene, variable, bool(values), on_link)
    title += f", at {fixed}" if fixed else ""
    return _Effects(numbers[:, scene.leaves], rows, measure, title, is_ratio, notes)


def _averaging(scene: Scene, variable: str, compares: bool, on_link: bool) -> list[str]:
    """Notes on what the effect was averaged over."""
    record = scene.record
    bent = scene.is_curved and not on_link
    over = averaged_over(record, variable, scene.options.at or {}, not compares, bent)
    names = [scene.names(name) for name in over]
    notes = [f"Averaged over each leaf's values of {', '.join(names)}."] if names else []
    if scene.has_curved_random_effects:
        notes.append(f"{'Averaged over' if bent else 'Conditional on'} the random effects.")
    return notes


def _of(scene: Scene, measure: str, on_link: bool, is_ratio: bool) -> str:
    """The measure with its outcome."""
    link = scene.record.family.link
    if is_ratio:
        return f"{measure} of {'higher ' if scene.is_ordinal else ''}{outcome_name(scene)}"
    if on_link and link != "identity":
        return f"{measure} in {outcome_name(scene)} ({link} scale)"
    return f"{measure} in {response_name(scene)}"


def paint_effects(canvas: Canvas, scene: Scene) -> None:
    """A table with a panel for one of its columns."""
    found, conditions = _estimate(scene), Conditions(scene)
    groups = [
        [
            Label(scene.title(node), bold=True),
            Label(conditions.rule(node)),
            Label(", ".join(size.replace(" ", GLUE, 1) for size in sizes), colour=GREY),
        ]
        for node, sizes in zip(scene.tips, scene.sizes(), strict=True)
    ]
    printed = _in_print(found)
    head = Label(f"{found.measure} [{100 * scene.options.level:g}%{GLUE}CI]", bold=True)
    head = head.wrapped(max(map(width_of, printed)))
    first = Label("Subgroup" if scene.record.is_tree else "", bold=True)
    right = max(head.width, *map(width_of, printed))

    def plan(room: float | None) -> Drawing:
        rows = [Label(row).wrapped(150 if room is None else room / 3.5) for row in found.rows]
        middle = width_of(rows) + (_GAP if len(rows) > 1 else 0)
        free = None if room is None else room - middle - right - 2 * _GAP
        most = _RULES if free is None else max(min(0.55 * free, free - _NARROWEST), 50.0)
        labels = [[line.wrapped(most) for line in lines] for lines in groups]
        left = max(map(width_of, labels)) + _GAP + middle
        width = _PANEL if room is None else max(room - left - _GAP - right, _NARROWEST)
        x = _scale(scene, found, 1.1 * width)
        width = max(width, x.length())
        name = scene.options.xlabel if scene.options.xlabel is not None else found.title
        x_name = Label(name, FONT).wrapped(width + 2 * min(left, right))
        pitch = max(Label("0").height, *(row.height for row in rows)) + 2
        heights = np.array([max(height_of(lines), pitch * len(rows)) + _AIR for lines in labels])
        top, height = head.height + 3, heights.sum()
        middles = heights.cumsum() - heights / 2
        y = middles[:, None] + pitch * (np.arange(len(rows)) - (len(rows) - 1) / 2)
        total = max(left + width + _GAP + right, left + (width + x_name.width) / 2)

        def paint(canvas: Canvas) -> None:
            axes = canvas.axes((left, top, width, height), x, Scale(height, 0))
            _paint_marks(axes, found, y)
            canvas.text(first, 0, head.height - first.height, "left")
            canvas.text(head, total, 0, "right")
            canvas.line([(0, top - 1), (total, top - 1)], linewidth=0.6)
            for leaf, lines in enumerate(labels):
                canvas.stack(lines, 0, top + middles[leaf] - height_of(lines) / 2, "left")
                for row, text, at in zip(rows, printed[leaf], top + y[leaf], strict=True):
                    canvas.text(row, left - middle, at - row.height / 2, "left")
                    canvas.text(text, total, at - text.height / 2, "right")
            for edge in heights.cumsum()[:-1]:
                axes.axhline(edge, color=LIGHT, linewidth=0.5, zorder=0)
                for ends in ((0, left - 0.1), (left + width + 0.1, total)):
                    canvas.line([(end, top + edge) for end in ends], color=LIGHT, linewidth=0.5)
            centre = max(left + width / 2, x_name.width / 2)
            canvas.text(x_name, centre, top + height + x.depth() + 1)

        return Drawing(total, top + height + x.depth() + 1 + x_name.height, paint)

    notes = [*conditions.branch(), *found.notes, *scene.interval_notes("intervals")]
    canvas.show(with_footer(plan, [], notes))


def _scale(scene: Scene, found: _Effects, length: float) -> Scale:
    if scene.options.xlim is None:
        make = scales.logarithmic if found.is_ratio else scales.numeric
        return make(*_limits(scene, found), length)
    low, high = read_limits(scene.options.xlim, "effects")
    if not found.is_ratio:
        return scales.numeric(low, high, length, flush=True)
    if low <= 0:
        raise GLMMTreeError("Ratios have a log axis, so give `xlim` above 0, such as (0.25, 4).")
    return scales.uneven(low, high, length, LOG, flush=True)


def _limits(scene: Scene, found: _Effects) -> tuple[float, float]:
    """They hold "no effect", but not a separated leaf, which would shrink the others to dots."""
    steady = [leaf not in scene.record.estimates.separated for leaf in scene.leaves]
    with np.errstate(divide="ignore"):
        values = np.log(found.table) if found.is_ratio else found.table
    return scales.limits([values[:, steady], np.zeros(1)], 0.08)


def _paint_marks(axes: Axes, found: _Effects, y: Floats) -> None:
    """An interval that leaves the axis ends in an arrow."""
    axes.spines["left"].set_visible(False)
    marks.zero_line(axes, horizontal=False, at=1.0 if found.is_ratio else 0.0)
    low, high = axes.get_xlim()
    for j, (estimate, lower, upper) in enumerate(found.table.transpose(2, 0, 1)):
        colour, marker = PALETTE[j % len(PALETTE)], marks.MARKERS[j % len(PALETTE)]
        ends = np.clip([lower, upper], low, high)
        axes.hlines(y[:, j], ends[0], ends[1], colour, linewidth=1.2)
        axes.plot(estimate, y[:, j], marker, color=colour, markersize=4.5, gid="estimate")
        for cut, end, arrow in ((lower < low, low, "<"), (upper > high, high, ">")):
            if cut.any():
                places = np.full(cut.sum(), end), y[cut, j]
                axes.plot(*places, arrow, color=colour, markersize=4, clip_on=False)


def _in_print(found: _Effects) -> list[list[Label]]:
    """Two decimals throughout, or as many as show two digits of a narrow interval's margin."""
    with np.errstate(invalid="ignore"):
        margins = (found.table[2] - found.table[1]).ravel() / 2
    margin = min(margins[margins > 0], default=1.0)
    decimals = 0 if margin >= 100 else int(np.clip(1 - np.floor(np.log10(margin)), 2, 8))

    def text(value: float) -> str:
        if abs(value) >= 1e7 or (found.is_ratio and value < 10.0**-decimals):
            return minus(f"{value:.1g}".replace("inf", "∞"))
        return minus(f"{value:.{decimals}f}")

    def row(estimate: float, lower: float, upper: float) -> Label:
        if np.isnan(estimate):
            return Label("not estimable")
        interval = "" if np.isnan(lower) else f" [{text(lower)}, {text(upper)}]"
        return Label(text(estimate) + interval)

    return [[row(*each) for each in leaf] for leaf in found.table.transpose(1, 2, 0)]
